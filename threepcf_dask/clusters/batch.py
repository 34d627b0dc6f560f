"""Workers as the jobs of a batch system. Work starts when the first job does."""

import math
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..config.cluster import ClusterConfig
from ..errors import InputError
from .base import Cluster
from .fleet import Fleet
from .scheduler import open_scheduler
from .scripts import Scripts


class _BatchCluster(Cluster):
    """A thread tends the jobs, so that a slow batch system does not hold up the tasks."""

    def __init__(self, client: Any, fleet: Fleet) -> None:
        super().__init__(client)
        self._fleet, self._stopping = fleet, threading.Event()
        self._news: str | None = None
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._watch, name="jobs")
        self._thread.start()

    def _watch(self) -> None:
        async def worker_names() -> list[str]:
            return [str(worker.name) for worker in self.client.cluster.scheduler.workers.values()]

        try:
            while not self._stopping.wait(0.05 if self._fleet.short else 0.5):
                self._news = self._fleet.tend(self.client.sync(worker_names))
        except Exception as error:
            self._failure = error
        finally:
            self._fleet.cancel()

    def check(self) -> str | None:
        if self._failure:
            raise self._failure
        waiting = super().check()
        return self._news or (waiting and "submitting jobs")

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()


@contextmanager
def open_batch(config: ClusterConfig, folder: Path) -> Iterator[Cluster]:
    scripts = Scripts(config, folder)
    command = scripts.example.submit_command.split()[0]
    if not shutil.which(command):
        raise InputError(f"cluster: {command} is not on this machine's PATH. Run on a login node, or use kind: local")
    scripts.logs.mkdir(parents=True, exist_ok=True)
    jobs = config.jobs or math.ceil((config.workers or 1) / scripts.example.worker_processes)
    with open_scheduler(config, scripts.keys, scripts.interface, scripts.setting("scheduler_options") or {}) as client:
        scheduler = client.cluster.scheduler
        cluster = _BatchCluster(client, Fleet(scripts, scheduler.contact_address or scheduler.address, jobs))
        try:
            yield cluster
        finally:
            cluster.close()
