import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from batch import ask, jobs
from support import ROOT, program, running

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def theirs():
    """A client of a scheduler with one good worker."""
    from distributed import Client, LocalCluster  # before pytest's logging is set up, Dask would silence caplog

    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp", **LOOPBACK}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def join(theirs, tmp_path):
    """Adds a worker process on the host `bad`."""
    with ExitStack() as stack:

        def start(*options, before=(), **variables):
            options = options or ("--host", "127.0.0.1")
            worker = [sys.executable, "-m", "distributed.cli.dask_worker", theirs.scheduler.address, "--no-nanny"]
            command = [*before, *worker, "--nthreads=2", "--no-dashboard", "--dashboard-address=127.0.0.1:0", *options]
            present = len(theirs.nthreads())
            environment = os.environ | {"SLURMD_NODENAME": "bad", **variables}
            process = stack.enter_context(running(command, tmp_path / "log", cwd=tmp_path, env=environment))
            theirs.wait_for_workers(present + 1, timeout=100)
            return process

        yield start


@pytest.fixture(scope="session")
def slurm_conf(tmp_path_factory):
    for name in ("sbatch", "slurmctld", "slurmd", "munged"):
        program(name)
    folder, script = tmp_path_factory.mktemp("slurm"), ROOT / "deploy/local-slurm.sh"
    started = subprocess.run([script, "start", folder], capture_output=True, text=True)
    if started.returncode == 3 and not os.environ.get("THREEPCF_TEST_EVERYTHING"):
        pytest.skip(started.stderr)
    assert started.returncode == 0, started.stderr
    yield folder / "slurm.conf"
    ask(script, "stop", folder)


@pytest.fixture
def slurm(slurm_conf, monkeypatch):
    """However a run ends, it must leave no job behind."""
    monkeypatch.setenv("SLURM_CONF", str(slurm_conf))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    yield
    left = jobs()
    if left:
        ask("scancel", *left)
    assert not left
