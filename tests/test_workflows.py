"""The demo and the studies run from end to end."""

import json
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, public_file, threepcf

import threepcf_dask as tp
from threepcf_dask.demo import MODEL


def test_the_demo_finds_its_known_answer(tmp_path):
    done = threepcf("demo", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "demo/demo.png\n"), done.stderr
    assert (tmp_path / "demo/demo.png").read_bytes().startswith(b"\x89PNG")
    table = tp.Result.read(tmp_path / "demo/results").multipoles
    known = MODEL.expected_multipoles(table)
    clear = known > 5 * table["ZETA_ERR"]
    assert clear.sum() >= 20
    assert np.median((np.abs(table["ZETA"] - known) / table["ZETA_ERR"])[clear]) < 2


@pytest.mark.parametrize(
    "study",
    [
        "convergence",
        "null",
        "splits",
        "edges",
        "errors",
        "mesh",
        "subtraction",
        "anisotropy",
        "tracers",
        "fourpoint",
        "gaussian",
        "resampling",
    ],
)
@pytest.mark.slow
def test_a_study_writes_its_figure_and_numbers(tmp_path, study):
    command = [
        sys.executable,
        "-m",
        f"workflows.validation.{study}",
        "--size=toy",
        f"--output={tmp_path}",
        "--workers=1",
    ]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / f"toy/{study}.png").exists()
    assert json.loads((tmp_path / f"toy/{study}.json").read_text()) == json.loads(done.stdout)
    assert "NaN" not in done.stdout


@pytest.mark.slow
def test_the_study_of_parity_gives_chances_for_boss():
    command = [sys.executable, "-m", "workflows.validation.parity", public_file("boss_nseries.fits"), "--ell-max=1"]
    numbers = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert 1.7 < numbers["bias"] < 2.3  # as for CMASS
    assert 0 < numbers["tests of the odd rows"]["cross"]["p_value"] < 1
