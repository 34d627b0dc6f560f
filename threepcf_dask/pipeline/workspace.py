"""The folders that a driver holds: its output, with a lock and a note of progress, and scratch space for `measure`."""

import errno
import json
import logging
import os
import shutil
import socket
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from ..catalogues import with_files
from ..errors import InputError, RunError
from ..files import atomic_path

log = logging.getLogger(__name__)

_LOCK, _MARK, _PROGRESS = ".lock", ".run-", "progress.json"
_SECONDS_BETWEEN_NOTES, _SECONDS_WITHOUT_NEWS = 5, 120

_PREFIX, _OWNER = "threepcf-", ".owner.json"


@contextmanager
def disk_errors(output: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = f"{error.filename or output}: {error.strerror or error}"
        mend = "The disk or your quota is full: make room" if full else "Mend that"
        raise RunError(f"{cause}. {mend} and run the same command again. Finished work is kept") from error


def _folder_lock(output: Path, seconds: float) -> FileLock:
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
    made, lock, mark = not output.exists(), _folder_lock(output, 1), output / f"{_MARK}{uuid.uuid4().hex}"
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
            with _folder_lock(output, 0):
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


def _remove_if_abandoned(folder: Path, output: Path | None) -> None:
    """Some file systems lock only within one machine, so another's folder goes only when its own run is resumed."""
    with suppress(OSError, ValueError, TypeError, NotImplementedError):  # it is not ours, or it is in use
        host, served = json.loads((folder / _OWNER).read_bytes())
        if host == socket.gethostname() or (output and served == str(output) and not is_held(output)):
            with _folder_lock(folder, 0):
                (folder / _OWNER).unlink()
            shutil.rmtree(folder)


@contextmanager
def scratch_folder(output: Path | None) -> Iterator[Path]:
    """A folder for the catalogues that `measure` is given in memory. A later call removes what a killed one has left.

    It is beside `output`, where the workers can read it, or else among this machine's temporary files.
    """
    parent = output.parent if output else Path(tempfile.gettempdir())
    parent.mkdir(parents=True, exist_ok=True)
    for owner in list(parent.glob(f"{_PREFIX}*/{_OWNER}")):
        _remove_if_abandoned(owner.parent, output)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(None, _PREFIX, parent, True)))
        with suppress(OSError, NotImplementedError):  # without a lock it has no owner, and no other call removes it
            stack.enter_context(_folder_lock(folder, 0))
            (folder / _OWNER).write_text(json.dumps([socket.gethostname(), str(output)]))
        yield folder


@contextmanager
def on_the_disk(settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The settings with files for their catalogues. Without an `output`, that is in the scratch folder too."""
    kept = Path(settings["output"]).expanduser().absolute() if settings.get("output") else None
    with disk_errors(kept.parent if kept else Path(tempfile.gettempdir())), scratch_folder(kept) as scratch:
        yield with_files(settings, scratch) | ({} if kept else {"output": scratch / "output", "plots": False})
