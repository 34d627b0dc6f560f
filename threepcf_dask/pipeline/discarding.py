"""Removing folders of many files. On a parallel file system that takes one process minutes, so the workers help."""

import glob
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from .execute import Executor

_FEW = 64  # entries of a folder, which the driver removes itself
_REMOVED_TOGETHER = 32


def _remove(paths: list[str]) -> None:
    for path in paths:
        try:
            os.unlink(path)
        except OSError:
            shutil.rmtree(path, ignore_errors=True)


def _crowds(folder: str) -> Iterator[str]:
    """The entries of each folder, here or below, that has many."""
    with suppress(OSError):
        entries = list(os.scandir(folder))
        if len(entries) > _FEW:
            yield from (entry.path for entry in entries)
        else:
            yield from (
                path for entry in entries if entry.is_dir(follow_symlinks=False) for path in _crowds(entry.path)
            )


def discard(folders: Iterable[Path], executor: Executor) -> None:
    """Remove those that exist, as far as can be. A link to a folder is left alone.

    Each is renamed first, so that a late copy of a task cannot remove what is made there next.
    """
    doomed = []
    for folder in folders:
        if not folder.is_symlink():
            with suppress(OSError):
                folder.rename(folder.with_name(f".{folder.name}.{uuid.uuid4().hex}.gone"))
        doomed += glob.glob(glob.escape(str(folder.with_name(f".{folder.name}."))) + "*.gone")  # a killed run's too
    paths = [path for folder in doomed for path in _crowds(folder)]
    shares = [(paths[first : first + _REMOVED_TOGETHER],) for first in range(0, len(paths), _REMOVED_TOGETHER)]
    executor.map("tidy", _remove, shares, len(shares), results=False)
    _remove(doomed)
