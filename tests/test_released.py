"""Runs stored by each released format still open, reduce and resume. The files in released/ must never change."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT

import threepcf_dask as tp
from threepcf_dask.cli import exit_status
from threepcf_dask.pipeline.counting import tasks
from threepcf_dask.pipeline.store import manifest

RUNS = sorted(path.parent for path in ROOT.glob("tests/released/*/*/run.yaml"))


def assert_same(found, stored, errors=True):
    """In every column and image that was stored. A mesh is float32, so that processors differ by more."""
    pairs = {name: (getattr(found, name), old) for name, old in vars(stored).items() if isinstance(old, np.ndarray)}
    for name, table in stored.tables.items():
        pairs |= {f"{name} {column}": (found.tables[name][column], table[column]) for column in table.colnames}
    for name, (new, old) in pairs.items():
        if not errors and (name.startswith("cov_") or name.endswith("_ERR")):
            assert np.isfinite(new).all()
        elif old.dtype.kind != "f":
            np.testing.assert_array_equal(new, old, name)
        elif "mesh" in stored.info:
            np.testing.assert_allclose(
                new, old, atol=1e-4 * abs(np.array(old)[np.isfinite(old)]).max(initial=0), err_msg=name
            )
        else:
            rtol, atol = (1e-6, 1e-12) if name.startswith("cov_") else (1e-7, 1e-10)
            np.testing.assert_allclose(new, old, rtol, atol, err_msg=name)
    assert found.fingerprints == stored.fingerprints


def test_the_current_format_is_among_them():
    """A format has the runs that it was the first to store."""
    kept = {f"{run.parent.name} {run.name}" for run in RUNS}
    assert kept >= {f"format-1 {name}" for name in ("survey", "box", "suite")}
    assert kept >= {f"format-2 {name}" for name in ("parts", "anisotropic", "tracers", "fourpoint", "suite")}
    assert kept >= {f"format-2 {name}" for name in ("mesh", "mesh-gaussian", "mesh-aab", "tracers-mesh")}
    assert kept >= {f"format-3 {name}" for name in ("mesh", "tracers-mesh")}
    assert "format-4 suite" in kept
    assert kept >= {f"format-5 {name}" for name in ("parts-fourpoint", "tracers-mesh")}
    assert max(run.parent.name for run in RUNS) == f"format-{manifest.FORMAT_VERSION}"


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name} {run.name}")
def test_a_released_run_opens_reduces_and_resumes(run, tmp_path, client):
    output = shutil.copytree(run, tmp_path / "run") / "out"
    stored = tp.Result.read(output)
    assert np.isfinite(stored.triangles["ZETA"]).all()
    assert tp.status(output)["state"] == "finished"
    assert_same(tp.reduce(output), stored)
    min(output.rglob("partials/c.0.0")).unlink()
    # A survey's Gaussian errors gain its densities when its catalogues are read again.
    corrected = run.name == "mesh-gaussian"
    assert_same(tp.run(output.with_name("run.yaml"), client=client), stored, errors=not corrected)


@pytest.mark.parametrize("name", ["survey", "box", "suite"])
def test_reduce_gives_a_run_of_format_1_the_errors_of_xi_and_q(name, tmp_path):
    output = shutil.copytree(ROOT / "tests/released/format-1" / name / "out", tmp_path / "out")
    assert "XI_ERR" not in tp.Result.read(output).xi.colnames
    assert exit_status(["reduce", str(output)]) == 0
    result = tp.Result.read(output)
    assert (result.xi["XI_ERR"] > 0).all()
    if result.covariance_info["kind"] != "gaussian":
        assert (result.triangles["Q_ERR"] > 0).all()


def test_a_jackknife_of_an_earlier_format_is_told_that_its_randoms_keep_their_scale(tmp_path, client, caplog):
    run = shutil.copytree(ROOT / "tests/released/format-1/survey", tmp_path / "run")
    before = tp.reduce(run / "out")
    assert "count again with `threepcf run --overwrite`" in caplog.text
    caplog.clear()
    after = tp.run(run / "run.yaml", overwrite=True, client=client)
    assert "count again" not in caplog.text
    assert after.fingerprints == before.fingerprints
    np.testing.assert_allclose(after.multipoles["ZETA"], before.multipoles["ZETA"], 1e-7, 1e-10)
    assert not np.allclose(after.sample_multipoles, before.sample_multipoles)


def test_a_stored_gaussian_model_still_makes_the_matrix_of_its_errors():
    stored = tp.Result.read(ROOT / "tests/released/format-2/fourpoint-gaussian/out")
    np.testing.assert_allclose(stored.select(fourpoint=True).covariance.diagonal(), stored.fourpoint["ZETA_ERR"] ** 2)


def test_a_store_from_a_later_release_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(manifest, "FORMAT_VERSION", manifest.FORMAT_VERSION + 1)
        manifest.write_manifest(tmp_path, {"config": {}, "recipe": {"thinning": 1}})
    with pytest.raises(tp.InputError, match="Upgrade threepcf-dask"):
        tp.reduce(tmp_path)


def test_a_run_without_a_mesh_or_regions_is_still_stored_as_format_1(tmp_path, client):
    run = shutil.copytree(ROOT / "tests/released/format-1/survey", tmp_path / "run")
    tp.run(run / "run.yaml", overrides={"covariance": None}, overwrite=True, client=client)
    assert json.loads((run / "out/counts.zarr/zarr.json").read_text())["attributes"]["format_version"] == 1


def test_a_suite_that_format_2_began_with_a_mesh_is_finished_in_one_way(tmp_path, client):
    """Its first mock is the released run. The second is a copy, so it must come out the same."""
    run = shutil.copytree(ROOT / "tests/released/format-2/mesh-gaussian", tmp_path / "run")
    shutil.copytree(run / "out", run / "suite/mocks/0000")
    shutil.copy(run / "data.npy", run / "data2.npy")
    keys = {"suite": {}, "covariance": None, "output": "suite", "data.path": "data*.npy"}
    suite = tp.run(run / "run.yaml", overrides=keys, client=client)
    np.testing.assert_allclose(*suite.sample_multipoles, atol=1e-6)
    for mock in run.glob("suite/mocks/*"):
        assert json.loads((mock / "counts.zarr/zarr.json").read_text())["attributes"]["format_version"] == 2


def test_a_released_suite_is_finished_and_grows_with_nothing_counted_twice(tmp_path, client, monkeypatch):
    """Its mocks have three tasks each, and the first one's two splits, where the second alone would take three."""
    run, counted, count = shutil.copytree(ROOT / "tests/released/format-2/suite", tmp_path / "run"), [], tasks._counted
    stored = tp.Result.read(run / "out")
    assert list(tp.reduce(run / "out").mocks["FILE"]) == ["../mock_8.npy", "../mock_9.npy"]
    monkeypatch.setattr(tasks, "_counted", lambda task, *rest: counted.append(task.index) or count(task, *rest))
    for name in ("counts.zarr/partials/c.1.0", "result.fits"):
        (run / "out/mocks/0001" / name).unlink()
    assert tp.status(run / "out")["mocks_done"] == 1
    assert_same(tp.run(run / "run.yaml", client=client), stored)
    assert counted == [1]
    np.save(run / "mock_10.npy", np.load(run / "mock_9.npy")[10:])
    grown = tp.run(run / "run.yaml", client=client)
    np.testing.assert_allclose(grown.sample_anisotropic[1:], stored.sample_anisotropic, 1e-7, 1e-10)
    assert counted == [1, 0, 1, 2]
    for folder in run.glob("out/mocks/*"):
        assert (tp.Result.read(folder).info["splits"], len(list(folder.rglob("*")))) == (2, 8)
