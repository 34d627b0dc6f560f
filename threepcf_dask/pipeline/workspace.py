"""Holding an output folder: one driver at a time, a note of its progress, and clear errors from the disk."""

import errno
import json
import logging
import os
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from ..errors import InputError, RunError
from ..files import atomic_path

log = logging.getLogger(__name__)

_LOCK, _MARK, _PROGRESS = ".lock", ".run-", "progress.json"
_SECONDS_BETWEEN_NOTES, _SECONDS_WITHOUT_NEWS = 5, 120


@contextmanager
def disk_errors(output: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = f"{error.filename or output}: {error.strerror or error}"
        mend = "The disk or your quota is full: make room" if full else "Mend that"
        raise RunError(f"{cause}. {mend} and run the same command again. Finished work is kept") from error


def folder_lock(output: Path, seconds: float) -> FileLock:
    """Never a marker file in place of a real lock, since that would outlive a killed process."""
    return FileLock(output / _LOCK, timeout=seconds, fallback_to_soft=False)


def _acquire(lock: FileLock, output: Path) -> None:
    try:
        output.mkdir(parents=True, exist_ok=True)
        (output / _LOCK).open("a").close()
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"output: cannot write to {output}: {error}. Choose another folder") from None
    try:
        lock.acquire()
    except Timeout:
        raise RunError(f"another run is using {output}. Wait for it or stop it; `threepcf status` shows it") from None
    except (NotImplementedError, OSError):  # file systems refuse with many different numbers
        (output / _LOCK).unlink(missing_ok=True)
        log.warning("%s is on a file system without locks: do not start a second run there", output)


@contextmanager
def holding(output: Path) -> Iterator[Path]:
    """Lock the folder, and yield a mark in it that only this run has. The system frees the lock however we end."""
    made, lock, mark = not output.exists(), folder_lock(output, 1), output / f"{_MARK}{uuid.uuid4().hex}"
    _acquire(lock, output)
    try:
        for old in output.glob(f"{_MARK}*"):
            if not _may_be_alive(old):  # some file systems lock only within one machine
                old.unlink(missing_ok=True)
        mark.write_text(f"{socket.gethostname()} {os.getpid()}")
        yield mark
    except InputError:
        lock.release()  # first, since NFS only renames a file that is removed while it is open
        with suppress(OSError):  # tidying up must not hide the refusal
            if made and {entry.name for entry in output.iterdir()} <= {_LOCK, _PROGRESS, mark.name}:
                for name in (_PROGRESS, _LOCK, mark.name):
                    (output / name).unlink(missing_ok=True)
                output.rmdir()
        raise
    finally:
        with suppress(OSError):
            mark.unlink()
        lock.release()


def _may_be_alive(mark: Path) -> bool:
    """Whether the driver that left a mark still runs. Of one on another machine, only its last news tells."""
    try:
        host, process = mark.read_text().split()
        if host == socket.gethostname():
            return psutil.Process(int(process)).status() != psutil.STATUS_ZOMBIE
        news = max(path.stat().st_mtime for path in (mark, mark.with_name(_PROGRESS)) if path.exists())
    except (OSError, ValueError, psutil.Error):
        return False
    return time.time() - news < _SECONDS_WITHOUT_NEWS


def is_held(output: Path) -> bool:
    if (output / _LOCK).exists():
        try:
            with folder_lock(output, 0):
                return False
        except Timeout:
            return True
        except (NotImplementedError, OSError):  # no locks, or a folder that is not ours to write
            pass
    return any(map(_may_be_alive, output.glob(f"{_MARK}*")))


class ProgressNote:
    """`progress.json`, which tells `threepcf status` what only the driver knows. No result depends on it."""

    def __init__(self, output: Path) -> None:
        self._path, self._written, self._phase = output / _PROGRESS, -float("inf"), ""

    def update(self, phase: str, **values: Any) -> None:
        if phase != self._phase or time.monotonic() - self._written > _SECONDS_BETWEEN_NOTES:
            self._written, self._phase = time.monotonic(), phase
            with suppress(OSError), atomic_path(self._path) as temporary:
                temporary.write_text(json.dumps({"phase": phase, **values}))

    def read(self) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            if isinstance(values := json.loads(self._path.read_bytes()), dict):
                return values
        return {}
