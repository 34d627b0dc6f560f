"""A cluster of batch jobs, and the thread that watches them. Work starts when the first job does."""

import math
import shutil
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil

from ...config.cluster import ClusterConfig
from ...errors import InputError
from ..base import WAITING, Cluster, OwnCluster
from ..dashboard import serve_dashboard
from ..roster import Hand
from ..runtime import REMOTE_WITH_NANNY, allow_open_files
from ..scheduler import open_scheduler
from .fleet import Fleet
from .scripts import Scripts
from .systems import Commands

_FROZEN = 25.0  # seconds of silence, after which a job is replaced unless its nannies vouch for it
_BEYOND_DOUBT = 120.0  # the same where all jobs are silent, or where one is stuck


def _is_alive(dask_worker: Any) -> bool:
    """Run in a nanny. Its worker may be silent only because a library holds the interpreter."""
    return psutil.Process(dask_worker.pid).status() not in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)


class _BatchCluster(OwnCluster):
    """A thread tends the jobs, so that a slow batch system does not hold up the tasks."""

    def __init__(self, client: Any, fleet: Fleet, commands: Commands) -> None:
        super().__init__(client)
        self._fleet, self._commands = fleet, commands
        self._news: str | None = None
        self._failure: Exception | None = None
        self._vouched: dict[str, float] = {}  # how long a job had been quiet when it was last vouched for
        self._asking = threading.Lock()  # held while the thread talks to the scheduler
        self._thread = threading.Thread(target=self._watch, name="jobs", daemon=True)

    def _watch(self) -> None:
        try:
            while not self._commands.stopping.wait(0.05 if self._fleet.short else 0.5):
                with self._asking:
                    if self._commands.stopping.is_set():
                        return
                    jobs = self._jobs()
                    quiet = {
                        job: min(hand.quiet for hand in hands.values())
                        for job, hands in jobs.items()
                        if all(hand.silent for hand in hands.values())
                    }
                    frozen = self._frozen(jobs, quiet)
                unfit = {job: hand.fault for job, hands in jobs.items() for hand in hands.values() if hand.fault}
                self._fleet.tend(jobs.keys(), {job for job in quiet if quiet[job] > _FROZEN}, frozen, unfit)
                self._news = self._fleet.news()
        except Exception as error:
            self._failure = error
        finally:
            self._fleet.ledger.cancel_all()

    def _jobs(self) -> dict[str, dict[str, Hand]]:
        """The workers of each job that has any, by address."""
        self.refresh()
        jobs: dict[str, dict[str, Hand]] = defaultdict(dict)
        for address, hand in self.roster.hands.items():
            if (job := self._fleet.job_of(hand.name)) in self._fleet.members:
                jobs[job][address] = hand
        return jobs

    def _frozen(self, jobs: dict[str, dict[str, Hand]], quiet: dict[str, float]) -> set[str]:
        """If every one of several jobs is silent, the fault is likelier ours or the network's, and may pass."""
        stuck = {job for job, hands in jobs.items() if all(hand.stuck > _BEYOND_DOUBT for hand in hands.values())}
        self._vouched = {job: seconds for job, seconds in self._vouched.items() if job in quiet}
        patience = _BEYOND_DOUBT if len(quiet) == len(jobs) > 1 else _FROZEN
        doubted = [job for job, seconds in quiet.items() if seconds > self._vouched.get(job, 0) + patience]
        self._vouched |= {job: quiet[job] for job in doubted}

        async def ask(address: str) -> bool:
            return (await self.client.run(_is_alive, workers=[address], nanny=True))[address]

        nannied = [address for job in doubted for address, hand in jobs[job].items() if hand.nanny]
        alive = self._ask_each(ask, nannied, patience=2) if nannied else {}
        return stuck | {
            job for job in doubted if not any(alive.get(each, not hand.nanny) for each, hand in jobs[job].items())
        }

    def title(self, address: str) -> str:
        hand = self.roster.hands.get(address)
        member = hand and self._fleet.members.get(self._fleet.job_of(hand.name))
        return member.title if member else super().title(address)

    def _give_up_after(self, seconds: float) -> None:
        """Only the fleet knows whether more workers will come."""

    def check(self) -> str | None:
        if self._failure:
            raise self._failure
        waiting, command = super().check(), self._commands.waiting_for
        if waiting == WAITING:
            waiting = None if self._news else "submitting jobs"
        return ", ".join(filter(None, [self._news, waiting, command and f"waiting for {command}"])) or None

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Return once the thread has no more use for the scheduler."""
        with self._asking:
            self._commands.stopping.set()

    def finish(self) -> None:
        try:
            self._thread.join()
        finally:  # also after a second Ctrl-C
            self._fleet.ledger.warn_of_jobs_left()


@contextmanager
def open_batch(config: ClusterConfig, folder: Path) -> Iterator[Cluster]:
    # Only on Slurm can we find a job whose submission was cut short, so elsewhere that gets longer to finish.
    scripts, commands = Scripts(config, folder), Commands(2 if config.kind == "slurm" else 10)
    command, processes = scripts.example.submit_command.split()[0], scripts.example.worker_processes
    if not shutil.which(command):
        raise InputError(f"cluster: {command} is not on this machine's PATH. Run on a login node, or use kind: local")
    jobs = config.jobs or math.ceil((config.workers or 1) / processes)
    allow_open_files(jobs * processes, REMOTE_WITH_NANNY)
    scripts.logs.mkdir(parents=True, exist_ok=True)
    options = scripts.setting("scheduler_options") or {}
    # The scheduler closes while the jobs are being cancelled. Its workers then exit, however slow the batch system is.
    with ExitStack() as last, open_scheduler(config, scripts.keys, scripts.interface, options) as client:
        scheduler = client.cluster.scheduler
        fleet = Fleet(scripts, commands, scheduler.contact_address or scheduler.address, jobs)
        cluster = _BatchCluster(client, fleet, commands)
        serve_dashboard(cluster, config, remote=True)
        try:
            cluster.start()
            last.callback(cluster.finish)
            yield cluster
        finally:
            cluster.stop()
