"""Where the kernels cannot run, the user is told why."""

import ctypes
import os
import sys
import tomllib

import pytest
from support import ROOT, threepcf
from surveys import scatter, write_survey

from threepcf_dask.jit.calling import REQUIREMENT

PR_SET_MDWE, PR_GET_MDWE = 65, 66


def denied_executable_memory(tmp_path):
    """As systemd's MemoryDenyWriteExecute does it, for the one process."""
    if sys.platform != "linux" or (prctl := ctypes.CDLL(None).prctl)(PR_GET_MDWE, 0, 0, 0, 0) < 0:
        pytest.skip("denying executable memory needs Linux 6.3")
    return {"preexec_fn": lambda: prctl(PR_SET_MDWE, 1, 0, 0, 0)}, "denies executable memory"


def no_jit(tmp_path):
    variables = {"NUMBA_DISABLE_JIT": "1", "THREEPCF_CACHE_DIR": str(tmp_path / "cache")}
    return {"env": os.environ | variables}, "has NUMBA_DISABLE_JIT set"


def a_later_numba(tmp_path):
    (tmp_path / "numba-1.0.dist-info").mkdir()
    (tmp_path / "numba-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: numba\nVersion: 1.0rc1\n")
    variables = {"PYTHONPATH": str(tmp_path), "THREEPCF_CACHE_DIR": str(tmp_path / "cache")}
    return {"env": os.environ | variables}, f"pip install '{REQUIREMENT}'"


@pytest.mark.parametrize("command", ["plan", pytest.param("run", marks=pytest.mark.slow)])
@pytest.mark.parametrize("machine", [denied_executable_memory, no_jit, a_later_numba])
def test_the_reason_is_given(tmp_path, machine, command):
    options, reason = machine(tmp_path)
    done = threepcf(command, write_survey(tmp_path, scatter(1, 100), scatter(2, 300)), **options)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr
    assert reason in done.stderr.partition("error: ")[2]


def test_pip_is_given_the_same_bounds():
    assert REQUIREMENT in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
