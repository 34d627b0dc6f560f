"""What Dask needs of the processes that it runs in: an event loop, enough open files, and better defaults."""

import asyncio
import logging
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
import distributed.core
import psutil
from distributed.utils import LoopRunner

from ..errors import InputError
from .silence import silence

_LAST_TIMERS = 0.025  # seconds. Dask's streams each wait up to 10 ms for more to send.

# Descriptors in the driver for each worker
LOCAL_THREAD, LOCAL_PROCESS, REMOTE, REMOTE_WITH_NANNY = 3, 11, 3, 4
_FOR_THE_RUN = 20
_AMPLE = 4096

# At Dask's defaults, its heartbeat for the event loop and its sampling of Python stacks take 3% of two cores.
_CALMER = {"distributed.admin.tick.interval": "500ms", "distributed.worker.profile.interval": "200ms"}
# A nanny makes its worker return every large array to the system, which doubles the time of scanning and staging.
_TRIM = "MALLOC_TRIM_THRESHOLD_"
_NO_TRIM = {f"distributed.nanny.pre-spawn-environ.{_TRIM}": None}


def _forget_handlers() -> None:
    """Dask caches the signature of each method that has served a request, and so keeps every server that has closed."""
    for function in list(vars(distributed.core).values()):
        if hasattr(function, "cache_clear"):
            function.cache_clear()


def release(servers: Iterable[Any]) -> None:
    """Remove what closed servers leave in the process: logs, whose lines may keep them alive, and import paths."""
    for server in servers:
        if handler := getattr(server, "_deque_handler", None):
            for role in ("scheduler", "worker", "nanny"):
                logging.getLogger(f"distributed.{role}").removeHandler(handler)
            handler.clear()
        if getattr(server, "_updated_sys_path", False):
            # A new list, since a thread that is going through the old one for an import would skip an entry.
            sys.path = [entry for entry in sys.path if entry != server.local_directory]
            sys.path_importer_cache.pop(server.local_directory, None)


@contextmanager
def event_loop() -> Iterator[Any]:
    """Yields the loop for a run's client, and for any scheduler and workers in its process.

    It outlives them for a moment, with Dask's own log silenced until it ends.
    A scheduler drops the stream to a worker that leaves, with its timer still set. If that rings in the loop's last
    turn, nothing takes its TimeoutError, and asyncio prints "Future exception was never retrieved".
    """
    runner = LoopRunner()
    with silence():
        runner.start()
        try:
            yield runner.loop
        finally:
            try:
                runner.run_sync(asyncio.sleep, _LAST_TIMERS)
            finally:
                runner.stop()
                _forget_handlers()


def allow_open_files(workers: int, each: int) -> None:
    """Raise this process's soft limit well above the need, as `dask scheduler` does. Refuses if the system will not.

    Each connection to a worker counts against the limit on open files, and the usual 1,024 is soon reached.
    """
    try:
        import resource
    except ImportError:  # Windows has no such limit
        return
    needed = psutil.Process().num_fds() + _FOR_THE_RUN + each * workers
    soft, hard = (2**62 if value < 0 else value for value in resource.getrlimit(resource.RLIMIT_NOFILE))
    # macOS has a further limit, below a hard one that it calls unlimited.
    for wanted in (_AMPLE + 2 * needed, 2 * needed, needed):
        if soft < min(wanted, hard):
            with suppress(ValueError, OSError):
                resource.setrlimit(
                    resource.RLIMIT_NOFILE, (min(wanted, hard), resource.getrlimit(resource.RLIMIT_NOFILE)[1])
                )
                soft = min(wanted, hard)
    if soft < needed:
        raise InputError(
            f"cluster: the driver needs about {needed:,} open files for {workers:,} worker{'s' * (workers > 1)}, and "
            f"the hard limit allows {soft:,} (`ulimit -Hn`). Have it raised, or use fewer worker processes"
        )


def _unless_chosen(settings: dict[str, Any]) -> dict[str, Any]:
    defaults = dask.config.merge(*dask.config.defaults)
    return {
        key: new
        for key, new in settings.items()
        if dask.config.get(key, None) == dask.config.get(key, None, config=defaults)
    }


def local_settings() -> dict[str, Any]:
    return _unless_chosen(_CALMER | _NO_TRIM)


def job_exports() -> list[str]:
    """Lines for a job script. The setting is a mapping, since Dask puts the keys in a variable's name in lower case."""
    line = f"export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON={shlex.quote(repr({_TRIM: None}))}"
    return [line] if _unless_chosen(_NO_TRIM) else []
