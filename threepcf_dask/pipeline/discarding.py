"""Removing folders of many files, and what killed writers have left.

On a parallel file system that takes one process minutes, so the workers help.
"""

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ..files import is_half_written
from .folder import STAGED, STORE, SUITE
from .running import Executor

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


def share_out(function: Callable[[list[str]], object], paths: list[str], executor: Executor) -> None:
    shares = [(paths[first : first + _REMOVED_TOGETHER],) for first in range(0, len(paths), _REMOVED_TOGETHER)]
    executor.map("tidy", function, shares, len(shares), results=False)


def _sweep(parents: Iterable[Path], executor: Executor) -> None:
    """Remove what has been discarded in these folders, by this run or by one that was stopped."""
    doomed = [
        str(path) for parent in set(parents) for path in parent.glob(f".*.{'?' * 32}.gone") if not path.is_symlink()
    ]
    share_out(_remove, [path for folder in doomed for path in _crowds(folder)], executor)
    _remove(doomed)


def discard(folders: list[Path], executor: Executor) -> None:
    """Remove those that exist, as far as can be. A link to a folder is left alone.

    Each is renamed first, so that a late copy of a task cannot remove what is made there next.
    """
    for folder in folders:
        if not folder.is_symlink():
            with suppress(OSError):
                folder.rename(folder.with_name(f".{folder.name}.{uuid.uuid4().hex}.gone"))
    _sweep((folder.parent for folder in folders), executor)


def _clean(folders: list[str]) -> list[str]:
    """Remove the half-written files in these folders, and return the folders in them."""
    below = []
    for folder in folders:
        with suppress(OSError):
            for entry in list(os.scandir(folder)):
                if entry.is_dir(follow_symlinks=False):
                    below.append(entry.path)
                elif is_half_written(entry.name):
                    _remove([entry.path])
    return below


def _clean_trees(folders: list[str]) -> None:
    while folders:
        folders = _clean(folders)


def tidy(output: Path, executor: Executor) -> None:
    """Remove what a killed driver or worker has left in a run's folder. Call it while no task is writing there."""
    _sweep([output, output / SUITE], executor)
    _clean([str(output), str(output / SUITE)])
    folders = [str(output / STORE), str(output / STAGED)]
    while 0 < len(folders) <= _FEW:
        folders = _clean(folders)
    share_out(_clean_trees, folders, executor)
