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
from .base import Cluster
from .dashboard import LOOPBACK
from .jobqueue import SLURMRunner
from .keys import key_files, security_of
from .scheduler import open_scheduler


def _step_file(folder: Path, suffix: str) -> Path:
    step = "-".join(os.environ.get(f"SLURM_{name}", "0") for name in ("JOB_ID", "RESTART_COUNT", "STEP_ID"))
    return folder / "logs" / f"step-{step}.{suffix}"


async def _serve(config: ClusterConfig, folder: Path) -> None:
    """Work until the driver ends, however early that is."""
    address, ended = _step_file(folder, "json"), _step_file(folder, "ended")
    deadline = time.monotonic() + config.start_timeout
    while not (address.exists() or ended.exists()):
        if time.monotonic() > deadline:
            raise RunError(f"the driver did not write {address} within {config.start_timeout:g} s. Is it shared?")
        await asyncio.sleep(0.2)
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
    runner = SLURMRunner(scheduler=False, client=False, asynchronous=True, scheduler_file=name, worker_options=options)
    work = asyncio.ensure_future(runner.start_worker())
    while not (work.done() or ended.exists()):
        await asyncio.wait([work], timeout=1)
    if not ended.exists() and (error := work.exception()):
        raise RunError(f"task {runner.proc_id} could not work for the driver: {error.__cause__ or error}")


@contextmanager
def driver_or_worker(config: ClusterConfig, folder: Path) -> Iterator[None]:
    if int(os.environ.get("SLURM_STEP_NUM_TASKS", 0)) < 2:
        raise InputError(
            "cluster: kind: allocation needs two or more Slurm tasks. Start it with `srun threepcf run CONFIG`"
        )
    if int(os.environ["SLURM_PROCID"]):
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # thousands of tasks share one log
        asyncio.run(_serve(config, folder))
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
    with open_scheduler(config, folder / ".keys", config.interface, {}) as client:
        address = _step_file(folder, "json")
        address.parent.mkdir(exist_ok=True)
        with atomic_path(address) as temporary:
            temporary.write_text(json.dumps({"address": client.cluster.scheduler.address}))
        try:
            yield Cluster(client, patience=config.start_timeout)
        finally:
            with suppress(OSError):  # before the keys go, so that a late worker does not take that for a fault
                _step_file(folder, "ended").touch()
