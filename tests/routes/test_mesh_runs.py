"""`window: mesh` with workers, chunks, resuming, regions, suites, `reduce` and `plan`."""

import logging

import numpy as np
import pytest
import zarr
from support import COMMAND, running, threepcf, wait_for
from surveys import partial_files, same_bits, scatter, write_survey

import threepcf_dask as tp
from threepcf_dask.pipeline.counting import tasks
from threepcf_dask.pipeline.planning import window
from threepcf_dask.pipeline.staging import stage
from threepcf_dask.routes.mesh import choosing

DATA, RANDOMS = scatter(1, 1500, 120), scatter(2, 30_000, 120)
MESH = {"window": {"kind": "mesh", "cell": 6}, "triangles": {"r": {"min": 0, "max": 36, "bins": 6}}, "chunks": 4}


@pytest.fixture
def finished(tmp_path, client, monkeypatch):
    monkeypatch.setattr(stage, "LARGEST_TILE", 10_000)
    config = write_survey(tmp_path, DATA, RANDOMS, **MESH)
    return config, tmp_path / "out", tp.run(config, client=client)


@pytest.mark.slow
def test_the_same_bits_on_two_processes_and_after_kills(tmp_path, client):
    config = write_survey(tmp_path, DATA, RANDOMS, **MESH | {"chunks": 60})
    expected, output = tp.run(config, overrides={"output": "alone"}, client=client), tmp_path / "out"
    for reached in (lambda: (output / "staged.zarr/samples").exists(), lambda: len(partial_files(output)) > 10):
        with running([*COMMAND, "run", config], tmp_path / "log"):
            wait_for(reached)
    kept = partial_files(output)
    assert threepcf("run", config, "--set", "cluster={workers: 2, processes: true, dashboard: false}").returncode == 0
    assert kept.items() <= partial_files(output).items()
    assert same_bits(tp.Result.read(output), expected)


@pytest.mark.slow
def test_other_chunks_and_mixed_precision_change_only_the_rounding(finished, client):
    config, _, expected = finished
    for index, keys in enumerate([{"chunks": 1}, {"chunks": 13}, {"precision": "mixed"}]):
        found = tp.run(config, overrides=keys | {"output": f"other{index}"}, client=client).multipoles["ZETA"]
        np.testing.assert_allclose(found, expected.multipoles["ZETA"], atol=1e-3 * np.median(abs(found)))


@pytest.mark.slow
def test_the_painted_mesh_is_zarr_and_damage_to_it_changes_no_result(finished, client):
    config, output, expected = finished
    mesh = zarr.open_group(output / "staged.zarr/mesh", mode="r")
    painted = sum(tile[: tile.attrs["starts"][1], 3].sum() for _, tile in mesh.arrays())
    assert painted == pytest.approx(RANDOMS[:, 3].sum() * 11 / 12, rel=0.01)
    for name in ("mesh/tile-0/c.0.0", "samples/tile-1/c.0.0", "samples/tile-2/zarr.json", "randoms/tile-1/c.0.0"):
        path = output / "staged.zarr" / name
        path.write_bytes(path.read_bytes()[:200] + b"damage" + path.read_bytes()[206:])
        (output / "counts.zarr/partials/c.1.0").unlink()
        assert same_bits(tp.run(config, client=client), expected), name


def test_a_task_loads_all_the_randoms_only_near_its_chunk(tmp_path, client, monkeypatch):
    loaded, load = [], tasks.load

    def counting(tiles, *arguments):
        near, own = load(tiles, *arguments)
        loaded.append(sum(map(len, near)) * (tiles.folder.name == "randoms"))
        return near, own

    monkeypatch.setattr(tasks, "load", counting)
    keys = {"chunks": 27, "triangles": {"r": {"min": 0, "max": 120, "bins": 15}}, "window": {"kind": "mesh", "cell": 8}}
    tp.run(write_survey(tmp_path, DATA, RANDOMS, **keys), client=client)
    assert 0 < max(loaded) < 0.3 * len(RANDOMS)


def test_a_run_resumes_with_its_own_mesh_when_the_defaults_have_changed(finished, client, monkeypatch):
    config, output, expected = finished
    monkeypatch.setattr(choosing, "_stratum", lambda *_: 2.0)
    (output / "counts.zarr/partials/c.1.0").unlink()
    assert same_bits(tp.run(config, client=client), expected)


def test_windows_are_never_mixed(finished, client):
    config, output, _ = finished
    for other in ("splits", "mesh"):
        with pytest.raises(tp.InputError, match=rf"differs in window \(mesh, cell 6.0 there, {other} here\)"):
            tp.run(config, overrides={"window": other}, client=client)
    with pytest.raises(tp.InputError, match=r"reuse_rrr: .* differs in window"):
        tp.run(config, overrides={"window": "splits", "splits": 1, "output": "b", "reuse_rrr": "out"}, client=client)
    split = tp.run(config, overrides={"window": "splits"}, overwrite=True, client=client)
    assert "MESH_BIAS" not in split.multipoles.colnames
    assert "window" not in split.config
    with pytest.raises(tp.InputError, match="differs in window"):
        tp.run(config, client=client)
    assert same_bits(tp.reduce(output), split)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"method": "direct"}, "method: direct lacks"),
        ({"reuse_rrr": "earlier"}, "Remove reuse_rrr"),
        ({"randoms": None, "box": 120}, "made of randoms"),
        ({"window": "grid"}, "give splits or mesh"),
        ({"window.cell": 0.01}, "too fine .* at least 0.565"),
        ({"window.primaries": 0}, "window.primaries: must be greater than 0"),
        ({"window.kind": "splits"}, "no meaning for kind: splits"),
    ],
)
def test_what_cannot_be_served_is_refused(tmp_path, keys, reason):
    with pytest.raises(tp.InputError, match=reason):
        tp.run(write_survey(tmp_path, DATA, RANDOMS, **MESH), overrides=keys)
    assert not (tmp_path / "out").exists()


def test_reducing_to_a_lower_ell_max_equals_counting_to_it(finished, client):
    config, output, expected = finished
    assert same_bits(tp.reduce(output), expected)
    lower = tp.reduce(output, overrides={"ell_max": 1}).multipoles
    counted = tp.run(config, overrides={"ell_max": 1, "output": "lower"}, client=client).multipoles
    for name in ("ZETA", "MESH_BIAS"):
        np.testing.assert_allclose(lower[name], counted[name], atol=1e-6)


@pytest.mark.parametrize("triangles", [MESH["triangles"], {"r12": [5, 20], "r13": [24, 36], "bins": 4}])
@pytest.mark.slow
def test_the_jackknife_agrees_with_that_of_splits(tmp_path, client, triangles):
    keys = MESH | {"triangles": triangles, "chunks": None, "covariance": {"kind": "jackknife", "regions": 16}}
    config = write_survey(tmp_path, DATA, RANDOMS, **keys)
    mesh, splits = (
        tp.run(config, overrides=other, client=client) for other in ({}, {"window": "splits", "output": "splits"})
    )
    assert np.median(mesh.multipoles["ZETA_ERR"] / splits.multipoles["ZETA_ERR"]) == pytest.approx(1, abs=0.2)
    shift = mesh.sample_multipoles.mean(axis=0) - mesh.multipoles["ZETA"]
    assert (abs(shift) < 0.1 * mesh.multipoles["ZETA_ERR"]).all()


@pytest.mark.parametrize("randoms", ["shared", "separate"])
@pytest.mark.slow
def test_a_suite_has_one_mesh(tmp_path, client, randoms):
    config = write_survey(tmp_path, DATA, RANDOMS, **MESH)
    for index, rows in enumerate([1200, 1000, 1500]):
        np.save(tmp_path / f"mock{index}.npy", scatter(index + 1, rows, 120))
        np.save(tmp_path / f"own{index}.npy", RANDOMS)
    keys = {"data.path": "mock*.npy", "suite": {"randoms": randoms}}
    keys |= {"randoms.path": "own*.npy"} if randoms == "separate" else {}
    suite = tp.run(config, overrides=keys, client=client)
    painted = list(tmp_path.glob("out/**/staged.zarr/mesh"))
    assert len(painted) == (randoms == "shared")
    each = [tp.Result.read(tmp_path / f"out/mocks/000{index}") for index in range(3)]
    alone = tp.run(config, overrides={"output": "alone", "data.path": "mock0.npy"}, client=client)
    assert same_bits(each[0], alone)  # it has just the 25 randoms a galaxy that the mesh is chosen for
    assert len({round(mock.info["mesh"]["primaries"] * mock.info["data"]["rows"]) for mock in each}) == 1
    np.testing.assert_allclose(
        suite.multipoles["MESH_BIAS"], np.mean([m.multipoles["MESH_BIAS"] for m in each], axis=0)
    )
    assert same_bits(tp.reduce(tmp_path / "out"), suite)


@pytest.mark.slow
def test_plan_forecasts_both_windows(tmp_path):
    config = write_survey(tmp_path, DATA, triangles={"r": {"min": 0, "max": 150, "bins": 15}}, ell_max=10)
    splits, mesh = (tp.plan(config, overrides={"window": w}, galaxies=6e5, volume=1e9) for w in ("splits", "mesh"))
    assert (splits["window"], splits["splits"], mesh["window"]) == ("splits", 25, "mesh")
    assert (mesh["cell"], mesh["exact_within"], round(mesh["primaries"])) == (10, 20, 10)
    assert mesh["tasks"] == splits["windows"]["mesh"]["tasks"]
    assert 8 < splits["core_hours"] / splits["windows"]["mesh"]["core_hours"] < 20
    assert mesh["memory_per_thread_bytes"] < 1.1 * 2**30
    assert "window: mesh " in threepcf("plan", config, "--galaxies=6e5", "--volume=1e9").stdout


def test_a_long_run_with_splits_mentions_the_mesh_once(tmp_path, client, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "threepcf_dask")
    config = write_survey(tmp_path, DATA, RANDOMS, triangles={"r": {"min": 0, "max": 80, "bins": 8}}, ell_max=0)
    tp.run(config, overrides={"output": "short"}, client=client)
    monkeypatch.setattr(window, "_LONG_RUN", 0.1)
    for _ in range(2):
        tp.run(config, client=client)
    assert caplog.text.count("`window: mesh` should count this") == 1
