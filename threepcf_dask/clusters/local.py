"""A cluster on this machine, on loopback."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Nanny, Worker

from ..config.cluster import ClusterConfig
from ..process import ignoring_warnings, shared_by_threads
from .base import Cluster, OwnCluster
from .dashboard import LOOPBACK, scheduler_options, serve_dashboard
from .runtime import LOCAL_PROCESS, LOCAL_THREAD, allow_open_files, event_loop, local_settings, release
from .silence import silence

# The kernels release the GIL, so a few workers lose nothing by sharing the driver's process, and start at once.
_MOST_IN_ONE_PROCESS = 4
_tuned = shared_by_threads(lambda: dask.config.set(local_settings()))
_until_exit = ExitStack()


class _LoopbackWorker(Worker):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        options.update(dashboard=False, dashboard_address=LOOPBACK)
        super().__init__(*arguments, **options)


def _silenced() -> type[Worker]:
    _until_exit.enter_context(silence())
    return Worker


class _SilentWorker:
    """A spawned process imports the user's script again, and so may set up the root logger as that does.

    This arrives there as Dask's own class, and silences the process before its event loop is made.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _silenced, ()

    def __call__(self, *arguments: Any, **options: Any) -> Worker:
        """In a forked process, which is silent already."""
        return Worker(*arguments, **options)


class _SilentNanny(Nanny):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        options.update(worker_class=_SilentWorker())
        super().__init__(*arguments, **options)


class _InOneProcess(OwnCluster):
    def idle(self, held: Mapping[str, Collection[str]], besides: Collection[str]) -> list[str]:
        """A task that is slow in one thread would be as slow in another."""
        return []


@contextmanager
def open_local(config: ClusterConfig) -> Iterator[Cluster]:
    workers = config.workers or CPU_COUNT
    processes = workers > _MOST_IN_ONE_PROCESS if config.processes is None else config.processes
    allow_open_files(workers, LOCAL_PROCESS if processes else LOCAL_THREAD)
    with ExitStack() as stack:
        loop = stack.enter_context(event_loop())
        with ignoring_warnings(), _tuned():  # offline, Dask warns that it finds no IP address, and none is needed
            cluster = LocalCluster(
                loop=loop,
                n_workers=workers,
                threads_per_worker=1,
                processes=processes,
                worker_class=_SilentNanny if processes else _LoopbackWorker,
                host="127.0.0.1" if processes else None,  # in one process there is no socket
                security=processes or None,  # the machine's other users can reach loopback too
                scheduler_kwargs=scheduler_options(config),
                silence_logs=False,  # Dask would raise the levels of handlers that other loggers may share
                memory_limit=0,  # Dask's answer to a full memory is to pause, which would be a silent wait
            )
        stack.callback(release, [cluster.scheduler, *cluster.workers.values()])
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        ours = (OwnCluster if processes else _InOneProcess)(client, patience=60)
        serve_dashboard(ours, config, remote="SSH_CONNECTION" in os.environ)
        yield ours
