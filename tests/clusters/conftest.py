import os
import subprocess
import sys
from pathlib import Path

import pytest
from batch import ask, jobs
from support import ROOT, program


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
