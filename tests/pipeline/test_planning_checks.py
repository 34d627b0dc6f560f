"""`plan` makes the checks of `run`, and both know what the driver can hold."""

import json
import re
import shutil

import numpy as np
import pytest
from support import refusal, threepcf
from surveys import scatter, write_survey

import threepcf_dask as tp
from threepcf_dask.cli import exit_status
from threepcf_dask.pipeline.reducing import sizes

JACKKNIFE = {"kind": "jackknife", "regions": 8}
HUGE = {
    "statistic": "anisotropic",
    "ell_max": 10,
    "triangles": {"r": {"min": 2, "max": 42, "bins": 40}},
    "covariance": {"kind": "bootstrap", "regions": 10, "samples": 10_000},
}


def survey(folder, **keys):
    return write_survey(folder, scatter(1, 500), scatter(2, 1500), **keys)


def outcome(caplog, function, config, **options):
    """Any refusal, and the warnings that come before counting."""
    caplog.clear()
    try:
        function(config, **options)
    except tp.InputError as error:
        return [str(error)]
    return [each.message for each in caplog.records if each.levelname == "WARNING" and "products" not in each.name]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"randoms": {"path": "far.npy", "columns": {"x": 0, "y": 1, "z": 2}}}, "outside"),
        ({"covariance": {"kind": "gaussian", "power": "none.txt"}}, "none.txt"),
        ({"covariance": JACKKNIFE}, "No number of regions mends both"),
        ({"window": "mesh"}, "a mesh cannot help"),
        ({"splits": 5000}, "more than"),
        ({"method": "direct"}, "ell_max: this has no effect"),
        ({"cosmology": "Planck18"}, "cosmology: it moves no point"),
        ({"cluster": {"kind": "slurm", "cores": 2, "memory": "2GB", "qeue": "long"}}, "Did you mean 'queue'"),
    ],
)
def test_plan_says_what_run_says_and_writes_nothing(tmp_path, caplog, keys, words):
    config = json.loads(survey(tmp_path).read_text()) | keys
    (config_file := tmp_path / "run.yaml").write_text(json.dumps(config))
    np.save(tmp_path / "far.npy", scatter(3, 1500) + np.array([500, 0, 0, 0]))
    planned = outcome(caplog, tp.plan, config_file)
    assert not (tmp_path / "out").exists()
    assert words in " ".join(planned)
    assert planned == outcome(caplog, tp.run, config_file)


def test_what_may_change_before_the_run_is_only_a_warning_of_plan(tmp_path, client, caplog):
    config = survey(tmp_path)
    assert "holds no finished run yet" in outcome(caplog, tp.plan, config, overrides={"reuse_rrr": "out"})[0]
    tp.run(config, client=client)
    assert outcome(caplog, tp.plan, config) == []
    assert tp.plan(config, overrides={"ell_max": 2})["tasks"]
    assert re.search(r"would now be refused: .* differs in ell_max \(3 there, 2 here\)", caplog.text)
    with pytest.raises(tp.InputError, match=r"reuse_rrr: .* differs in splits"):
        tp.plan(config, overrides={"reuse_rrr": "out", "output": "next", "splits": 1})


def test_differences_are_told_in_words(tmp_path, client, capsys):
    tp.run(config := survey(tmp_path), client=client)
    message = refusal(capsys, "reduce", tmp_path / "out", "--set", "triangles={r12: [10, 20], r13: [20, 30]}")
    assert "triangles (all configurations there, a single configuration here)" in message
    message = refusal(capsys, "run", config, "--set", "randoms=null", "--set", "box=100")
    assert "box (none there, [100.0, 100.0, 100.0] here), randoms (only there), reduced (only here)" in message


@pytest.mark.parametrize(
    "keys",
    [
        {"covariance": {"kind": "bootstrap", "regions": 4, "samples": 300}, "statistic": "anisotropic"},
        {"covariance": {"kind": "bootstrap", "regions": 4, "samples": 300}, "statistic": "fourpoint"},
        {"covariance": JACKKNIFE, "triangles": {"r12": [10, 20], "r13": [20, 30], "bins": 200}, "method": "direct"},
    ],
    ids=lambda keys: keys.get("statistic", "direct"),
)
def test_plan_gives_the_size_of_the_result_and_resampling_shows_its_progress(tmp_path, client, keys):
    config, shown = survey(tmp_path, **keys), []
    tp.run(config, client=client, progress=lambda *report: shown.append(report[:3]))
    assert tp.plan(config)["result_bytes"] == pytest.approx((tmp_path / "out/result.fits").stat().st_size, rel=0.1)
    samples = keys["covariance"].get("samples", 8)
    assert [done for phase, done, total in shown if (phase, total) == ("resample", samples)] == list(range(samples + 1))


def test_reduce_shows_its_progress_and_refuses_samples_that_cannot_fit(tmp_path, client, monkeypatch):
    tp.run(survey(tmp_path, covariance=JACKKNIFE, statistic="anisotropic", ell_max=10), client=client)
    shown = []
    tp.reduce(tmp_path / "out", overrides={"ell_max": 1}, progress=lambda *report: shown.append(report[:3]))
    assert shown[-1] == ("resample", 8, 8)
    monkeypatch.setattr(sizes, "_memory", lambda: 8e8)
    with pytest.raises(tp.InputError, match=r"the driver would need about .* and here it has 800 MB"):
        tp.reduce(tmp_path / "out", overrides={"covariance": HUGE["covariance"] | {"regions": 8}})


def test_samples_that_cannot_fit_are_refused_before_anything_is_made(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sizes, "_memory", lambda: 32e9)
    config = survey(tmp_path, **HUGE)
    assert re.search(r"about 7\d.\d GB of memory .* has 32 GB\. Use fewer", refusal(capsys, "run", config))
    assert not (tmp_path / "out").exists()
    assert exit_status(["plan", str(config), "--galaxies=500", "--volume=1e6", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["result_bytes"] > 8 * 10_000 * 820 * 506
    assert "would now be refused: the driver would need" in err


def test_so_is_a_suite_whose_result_would_not_fit_the_disk(tmp_path, client, monkeypatch):
    for number in range(50):
        (tmp_path / f"mock{number}.npy").touch()
    config = write_survey(tmp_path, None, box=100, suite={}, statistic="anisotropic", ell_max=10)
    usage = shutil.disk_usage(tmp_path)._replace(free=70e6)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    with pytest.raises(tp.InputError, match=r"the result would take 7\d.\d MB, and .* has 70 MB free"):
        tp.run(config, overrides={"data.path": "mock*.npy"}, client=client)


def test_the_command_prints_both_figures(tmp_path):
    printed = threepcf("plan", survey(tmp_path)).stdout
    assert re.search(r"memory .* MB for the driver\n.*\nresult +\d+.?\d* kB", printed)
