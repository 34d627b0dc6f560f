"""Holding an output folder: one driver at a time, a note of its progress, and clear errors from the disk."""

import errno
import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..errors import InputError, RunError
from ..files import atomic_path

log = logging.getLogger(__name__)

_LOCK, _PROGRESS = ".lock", "progress.json"
_SECONDS_BETWEEN_NOTES = 5


@contextmanager
def disk_errors(output: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = f"{error.filename or output}: {error.strerror or error}"
        mend = "The disk or your quota is full: make room" if full else "Mend that"
        raise RunError(f"{cause}. {mend} and run the same command again. Finished work is kept") from error


@contextmanager
def holding(output: Path) -> Iterator[None]:
    """Lock the folder. The system frees the lock when the process ends, however it ends."""
    made = not output.exists()
    lock = FileLock(output / _LOCK, timeout=1)
    try:
        output.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise RunError(f"another run is using {output}. Wait for it or stop it; `threepcf status` shows it") from None
    except (NotImplementedError, OSError) as error:
        cause = getattr(error, "errno", errno.ENOSYS)
        if cause in (errno.ENOSPC, errno.EDQUOT):
            raise
        if cause not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise InputError(f"output: cannot write to {output}: {error}. Choose another folder") from None
        log.warning("%s is on a file system without locks: do not start a second run there", output)
    try:
        yield
    except InputError:
        if made and {entry.name for entry in output.iterdir()} <= {_LOCK, _PROGRESS}:
            for name in (_PROGRESS, _LOCK):
                (output / name).unlink(missing_ok=True)
            output.rmdir()
        raise
    finally:
        lock.release()


def is_held(output: Path) -> bool:
    if not (output / _LOCK).exists():
        return False
    try:
        with FileLock(output / _LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except (NotImplementedError, OSError):  # a folder that is not ours to write
        return False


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
