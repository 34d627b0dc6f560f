"""A preload for a Dask worker: the system calls that FAULT names fail in it, as on a node with a bad mount."""

import builtins
import errno
import io
import os

_opened, _replaced = io.open, os.replace
call, _, where = os.environ["FAULT"].partition(" ")


def _check(own, path):
    if own == call and where in str(path):
        raise OSError(errno.EIO, os.strerror(errno.EIO), str(path))


def _open(path, mode="r", *others, **options):
    _check("read" if "r" in mode else "", path)
    return _opened(path, mode, *others, **options)


def _replace(source, target, **options):
    _check("write", target)
    return _replaced(source, target, **options)


def dask_setup(worker):
    builtins.open = io.open = _open
    os.replace = _replace
