"""A run inside one Slurm allocation: `srun threepcf run CONFIG`.

The first task is the driver and holds the scheduler. The others are workers, started by `SLURMRunner`.
They meet through files, named for this step so that those of an earlier one are not mistaken for them.
"""

import asyncio
import json
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..config.cluster import ClusterConfig
from ..errors import InputError, RunError
from ..files import atomic_path
from ..process import host_name
from .base import Cluster, OwnCluster
from .dashboard import LOOPBACK, serve_dashboard
from .jobqueue import SLURMRunner
from .runtime import REMOTE, allow_open_files
from .scheduler import key_files, open_scheduler, security_of

log = logging.getLogger(__name__)


def _step_file(folder: Path, suffix: str) -> Path:
    step = "-".join(os.environ.get(f"SLURM_{name}", "0") for name in ("JOB_ID", "RESTART_COUNT", "STEP_ID"))
    return folder / "logs" / f"step-{step}.{suffix}"


class _Runner(SLURMRunner):
    async def get_worker_name(self) -> str:
        return f"{self.proc_id} on {host_name()}"


class _Allocation(OwnCluster):
    def title(self, address: str) -> str:
        return f"task {hand.name}" if (hand := self.roster.hands.get(address)) else super().title(address)


def _await_driver(config: ClusterConfig, folder: Path) -> None:
    """A task that cannot see the folder never reaches the driver, so it must tell of that itself."""
    began, files = time.monotonic(), [_step_file(folder, suffix) for suffix in ("json", "ended")]
    unseen = f"it has not found the driver's files in {folder}. Does this node share that folder?"
    try:
        while not any(map(os.path.exists, files)):
            if time.monotonic() - began > config.start_timeout:
                raise RunError(unseen)
            time.sleep(0.2)
    except KeyboardInterrupt:  # the job is ending
        raise RunError(unseen) from None


async def _serve(config: ClusterConfig, folder: Path) -> None:
    """Work until the driver ends, however early that is."""
    address, ended = _step_file(folder, "json"), _step_file(folder, "ended")
    if ended.exists():
        return
    options = {
        "nthreads": int(os.environ.get("SLURM_CPUS_PER_TASK", 1)),
        "interface": config.interface,
        "security": security_of(*key_files(folder / ".keys")) if config.security else None,
        "protocol": "tls" if config.security else "tcp",
        "dashboard_address": LOOPBACK,
        "memory_limit": 0,
        "death_timeout": 60,
    }
    name = str(address).replace("{", "{{").replace("}", "}}")  # SLURMRunner formats it
    runner = _Runner(scheduler=False, client=False, asynchronous=True, scheduler_file=name, worker_options=options)
    work = asyncio.ensure_future(runner.start_worker())
    while not (work.done() or ended.exists()):
        await asyncio.wait([work], timeout=1)
    if work.done() and (error := work.exception()) and not ended.exists():
        raise RunError(str(error.__cause__ or error))


def _work(config: ClusterConfig, folder: Path) -> None:
    """A worker's trouble is only a warning. Whether the run failed is for the driver to say."""
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # thousands of tasks share one log
    try:
        _await_driver(config, folder)
        with suppress(KeyboardInterrupt):
            asyncio.run(_serve(config, folder))
    except RunError as error:
        log.warning("task %s on %s does no work: %s", os.environ["SLURM_PROCID"], host_name(), error)


@contextmanager
def driver_or_worker(config: ClusterConfig, folder: Path) -> Iterator[None]:
    if int(os.environ.get("SLURM_STEP_NUM_TASKS", 0)) < 2:
        raise InputError(
            "cluster: kind: allocation needs two or more Slurm tasks. Start it with `srun threepcf run CONFIG`"
        )
    if int(os.environ["SLURM_PROCID"]):
        _work(config, folder)
        raise SystemExit(0)
    try:
        yield
    finally:
        with suppress(OSError):
            _step_file(folder, "ended").parent.mkdir(parents=True, exist_ok=True)
            _step_file(folder, "ended").touch()
            _step_file(folder, "json").unlink(missing_ok=True)


@contextmanager
def open_allocation(config: ClusterConfig, folder: Path) -> Iterator[Cluster]:
    allow_open_files(int(os.environ["SLURM_STEP_NUM_TASKS"]) - 1, REMOTE)
    with open_scheduler(config, folder / ".keys", config.interface, {}) as client:
        cluster = _Allocation(client, patience=config.start_timeout)
        serve_dashboard(cluster, config, remote=True)
        address = _step_file(folder, "json")
        address.parent.mkdir(exist_ok=True)
        with atomic_path(address) as temporary:
            temporary.write_text(json.dumps({"address": client.cluster.scheduler.address}))
        try:
            yield cluster
        finally:
            with suppress(OSError):  # before the keys go, so that a late worker does not take that for a fault
                _step_file(folder, "ended").touch()
