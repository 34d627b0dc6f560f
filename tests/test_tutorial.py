"""The tutorial's own blocks, in order, and the examples in the public docstrings."""

import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT
from surveys import scatter, write_survey

import threepcf_dask as tp
from threepcf_dask import mocks


@pytest.mark.slow
def test_the_tutorial_ends_with_the_true_amplitude_and_a_plot(tmp_path):
    text, script = (ROOT / "docs/tutorial.md").read_text(), ""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        print(done.stdout, done.stderr)
        return done.stdout

    for name, language, block in re.findall(r"(?s)(?:as `(\S+)`:\n\n)?```(\w+)\n(.*?)```", text):
        if language == "yaml":
            (tmp_path / name).write_text(block)
        elif language == "sh":
            run("sh", "-ec", block)
        else:
            script += block
    pattern = r"A = ([\d.]+) ± ([\d.]+), with chi2 = ([\d.]+) for 9 degrees"
    (best, error, chi2), stated = (
        list(map(float, re.search(pattern, each).groups())) for each in (run(sys.executable, "-c", script), text)
    )
    assert abs(best - 1) < 3 * error < 0.15
    assert chi2 < 27.9  # a chance of 0.001
    assert error == pytest.approx(stated[1], rel=0.3)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_every_public_name_has_an_example_that_runs(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    errors = {"kind": "jackknife", "regions": 12}
    write_survey(tmp_path, scatter(1, 300), scatter(2, 900), covariance=errors, output="results").rename("survey.yaml")
    names = {"tp": tp, "mocks": mocks, "result": tp.run("survey.yaml", overrides={"ell_max": 4}, client=client)}
    mocks.write_power("pk.txt", *mocks.linear_power())
    runner = doctest.DocTestRunner()
    for module in (tp, mocks):
        for name in sorted(set(module.__all__) - {"__version__", "InputError", "RunError"}):
            public = getattr(module, name)
            assert ">>>" in inspect.getdoc(public), name
            for example in doctest.DocTestFinder().find(public, name, globs=names):
                assert runner.run(example).failed == 0
