"""What a worker does around a task, so that the driver can tell the worker's fault from one in the run itself.

Every task first checks the worker's release, and looks for a mark that the driver has left in the output folder. So no
task runs on a node that has other code, lacks the folder, or has another of the same name, whoever started the worker
and whenever it joined.
"""

import errno
import os
import pickle
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

from ...errors import InputError, UnfitMachine
from ...process import host_name
from ...version import __version__, code_digest

_SECONDS_TO_PASS = 3.0  # for a network file system to show a new file, or to come back
_importing = threading.Lock()  # an import that fails in one thread gives odd errors in others that wait for it
_verdicts: dict[Path, str | None] = {}  # of this process, by mark or catalogue

# This goes with every task as text, since it must run where our package is missing, broken or another release.
_ENTRY = """
def enter(number, digest, task):
    import os, pickle, socket, distributed
    try:
        from threepcf_dask import version
        if version.__version__ != number:
            raise ImportError(f"it has threepcf-dask {version.__version__}, and the driver has {number}")
        if getattr(version, "code_digest", str)() != digest:
            raise ImportError(f"its threepcf-dask {number} has other source files than the driver's")
    except Exception as error:
        host = os.environ.get("SLURMD_NODENAME") or socket.gethostname()
        raise ImportError(str(distributed.get_worker().contact_address), host, str(error)) from None
    return pickle.loads(task)
"""


class Failure(Exception):
    """A worker's address and host, its trouble in words, and what that made a task raise."""

    def __init__(self, address: str, host: str, fault: str, error: Exception | None = None, path: Path | None = None):
        super().__init__(address, host, fault, error, path)
        self.address, self.host, self.fault, self.error, self.path = address, host, fault, error, path

    def __str__(self) -> str:
        return self.fault


class Unfit(Failure):
    """One that every task would meet on that worker, mostly with the `path` that it cannot use."""


@dataclass(frozen=True)
class _Call:
    """A call that is made by unpickling it.

    So the scheduler sees only bytes: it needs none of our code, and does not search the arguments for keys.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def pickled_task(function: Callable[..., Any], arguments: tuple[Any, ...], mark: Path | None) -> bytes:
    """Unpickling this on a worker calls the function. `failure_of` explains whatever that raises."""
    paths = [Path(each) for each in arguments if isinstance(each, os.PathLike)]
    task = pickle.dumps(_Call(_in_sight, (mark, paths, pickle.dumps(partial(function, *arguments)))))
    enter = _Call(eval, ("exec(source, globals()) or enter", {"source": _ENTRY}))
    return pickle.dumps(_Call(call, (enter, __version__, code_digest(), task)))


def failure_of(error: Exception) -> Failure:
    """On the driver. An error that does not say where it is from has no address."""
    match error:
        case Failure():
            return error
        case ImportError(args=(str(address), str(host), str(cause))):
            return Unfit(address, host, _lacking(cause))
    return Failure("", "", _words(error), error)


def _lacking(cause: object) -> str:
    return f"cannot run our tasks ({cause}): it needs the driver's environment"


def _words(error: Exception) -> str:
    return ": ".join(filter(None, [type(error).__name__, " ".join(str(error).split())[:300]]))


def folder_fault(mark: Path) -> str | None:
    """A full disk is no fault of one node."""
    if not os.path.exists(mark):
        return f"cannot see the output folder {mark.parent}"
    try:
        tempfile.TemporaryFile(dir=mark.parent).close()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            return f"cannot write to the output folder {mark.parent} ({error.strerror})"
    return None


def file_fault(path: Path) -> str | None:
    try:
        if path.is_dir():
            os.listdir(path)
        else:
            with path.open("rb") as file:
                file.read(1)
    except OSError as error:
        return f"cannot read {path} ({error.strerror})"
    return None


def _lasting(fault_of: Callable[[Path], str | None], path: Path) -> str | None:
    """A fault that does not pass in a moment. Once one has been found, later tasks look again but do not wait."""
    deadline = time.monotonic() + (0 if _verdicts.get(path) else _SECONDS_TO_PASS)
    while (fault := fault_of(path)) and time.monotonic() < deadline:
        time.sleep(0.1)
    _verdicts[path] = fault
    return fault


def _verdict(mark: Path) -> str | None:
    """A worker's first task makes the whole check. Later ones only look for the mark."""
    sound = mark in _verdicts and not _verdicts[mark] and os.path.exists(mark)
    return None if sound else _lasting(folder_fault, mark)


def _is_bad_input(error: BaseException) -> bool:
    """A reader also calls a file bad when the system fails to give it, which another try may not meet."""
    cause = error.__context__
    while cause and not (isinstance(cause, OSError) and cause.errno):
        cause = cause.__context__
    return isinstance(error, InputError) and cause is None


def _portable(error: Exception) -> Exception | None:
    """The error, unless pickling would lose it, and the worker's name with it."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return None


def _in_sight(mark: Path | None, paths: list[Path], task: bytes) -> Any:
    """Call a pickled function on a worker. If it fails, the `paths` that it reads are checked too."""
    from distributed import Reschedule, get_worker

    worker = str(get_worker().contact_address), host_name()
    if mark and (fault := _verdict(mark)):
        raise Unfit(*worker, fault, path=mark)
    try:
        with _importing:
            function = pickle.loads(task)
        return function()
    except Reschedule:
        raise
    except ImportError as error:
        raise Unfit(*worker, _lacking(error)) from None
    except UnfitMachine as error:
        raise Unfit(*worker, error.args[0]) from None
    except Exception as error:
        if mark and (fault := _lasting(folder_fault, mark)):
            raise Unfit(*worker, fault, _portable(error), mark) from None
        for path in paths:
            if fault := _lasting(file_fault, path):
                raise Unfit(*worker, fault, _portable(error), path) from None
        if _is_bad_input(error):
            raise
        raise Failure(*worker, _words(error), _portable(error)).with_traceback(error.__traceback__) from None
