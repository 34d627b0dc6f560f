"""What can be had from stored counts without counting again."""

import json
import shutil

import numpy as np
import pytest
import xarray
import zarr
from support import refusal, threepcf
from surveys import difference, partial_files, same_bits, scatter, write_survey

import threepcf_dask as tp
from threepcf_dask.pipeline.folder import mark_as_group
from threepcf_dask.pipeline.staging.segments import write_segments

DATA, RANDOMS = scatter(1, 300), scatter(2, 1200)
SINGLE = {"r12": [10, 20], "r13": [25, 40], "bins": 8}


def test_reduce_needs_only_the_store(tmp_path, client):
    tp.run(write_survey(tmp_path, DATA, RANDOMS, chunks=3), client=client)
    shutil.copytree(tmp_path / "out/counts.zarr", tmp_path / "alone/counts.zarr")
    for name in ("data.npy", "randoms.npy"):
        (tmp_path / name).unlink()
    assert threepcf("reduce", tmp_path / "alone").stdout == f"{tmp_path}/alone/result.fits\n"
    assert (tmp_path / "alone/result.fits").read_bytes() == (tmp_path / "out/result.fits").read_bytes()


@pytest.mark.parametrize(
    "overrides",
    [{"ell_max": 1}, {"triangles.bins": 3}, {"triangles.parametrisation": "theta"}, {"triangles.edges": [-0.5, 0, 1]}],
)
def test_reducing_with_other_settings_equals_a_run_with_them(tmp_path, client, overrides):
    config = write_survey(tmp_path, DATA, RANDOMS, triangles=SINGLE)
    tp.run(config, client=client)
    reduced = tp.reduce(tmp_path / "out", overrides=overrides).triangles
    keys = {"triangles.bins": None} if "triangles.edges" in overrides else {}
    fresh = tp.run(config, overrides=overrides | keys | {"output": "fresh"}, client=client).triangles
    for column in ("THIRD_MIN", "NNN", "RRR", "ZETA_DS", "ZETA_SE"):
        np.testing.assert_allclose(reduced[column], fresh[column], rtol=1e-9)


@pytest.mark.parametrize(
    ("method", "assignment", "message"),
    [
        ("shd", "ell_max=4", "ell_max (3 there, 4 here)"),
        ("shd", "triangles.r12=[10, 21]", "shells"),
        ("shd", "seed=1", "only ell_max, triangles, covariance can change"),
        ("shd", "covariance={kind: jackknife, regions: 4}", "covariance.regions"),
        ("direct", "triangles.bins=4", "third bins"),
    ],
)
def test_reduce_refuses_what_was_not_counted(tmp_path, client, capsys, method, assignment, message):
    tp.run(write_survey(tmp_path, DATA, RANDOMS, triangles=SINGLE, method=method), client=client)
    assert message in refusal(capsys, "reduce", tmp_path / "out", "--set", assignment)


@pytest.mark.parametrize("command", ["reduce", "status", "plot", "export"])
def test_a_folder_without_a_run(tmp_path, capsys, command):
    assert str(tmp_path) in refusal(capsys, command, tmp_path)


@pytest.mark.parametrize("triangles", [SINGLE, {"r": [10, 25, 40]}], ids=["single", "all"])
@pytest.mark.parametrize("method", ["shd", "direct"])
def test_reused_rrr_is_rescaled_for_other_data(tmp_path, client, method, triangles):
    keys = {"method": method, "triangles": triangles, "splits": 2, "client": client}
    tp.measure(DATA, RANDOMS, output=tmp_path, plots=False, **keys)
    other = scatter(3, 200) * [1, 1, 1, 7]
    reused, fresh = tp.measure(other, RANDOMS, reuse_rrr=tmp_path, **keys), tp.measure(other, RANDOMS, **keys)
    assert difference(reused, fresh, "multipoles" if method == "shd" else "triangles") < 1e-12
    np.testing.assert_allclose(reused.triangles["Q"], fresh.triangles["Q"], rtol=1e-7)


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"splits": 3}, r"splits \(2 there, 3 here\)"),
        ({"seed": 1}, "seed"),
        ({"ell_max": 4}, "ell_max"),
        ({"triangles.r.max": 45}, "shells"),
        ({"randoms.weight": "none"}, "the content of randoms"),
    ],
)
def test_rrr_that_does_not_match_is_refused(tmp_path, client, overrides, named):
    config = write_survey(tmp_path, DATA, RANDOMS)
    tp.run(config, client=client)
    with pytest.raises(tp.InputError, match=f"reuse_rrr: .* differs in {named}"):
        tp.run(config, overrides=overrides | {"reuse_rrr": "out", "output": "next"}, client=client)


def test_status_and_plan_agree_with_the_run(tmp_path, client):
    config = write_survey(tmp_path, DATA, RANDOMS, chunks=5)
    plan = json.loads(threepcf("plan", config, "--json").stdout)
    assert not (tmp_path / "out").exists()
    tp.run(config, client=client)
    status = json.loads(threepcf("status", tmp_path / "out", "--json").stdout)
    assert (status["state"], status["tasks_total"], status["tasks_done"]) == ("finished", 5, 5)
    assert (plan["galaxies"], plan["randoms"], plan["splits"], plan["tasks"]) == (300, 1200, 2, 5)
    stored = sum(
        (tmp_path / "out/counts.zarr/partials" / name).stat().st_size for name in partial_files(tmp_path / "out")
    )
    assert plan["counts_bytes"] == pytest.approx(stored, rel=0.01)


def test_a_described_survey_is_planned_without_files():
    plan = tp.plan({"triangles": {"r": {"min": 0, "max": 150, "bins": 15}}}, galaxies=3e7, volume=5e10)
    assert (plan["randoms"], plan["splits"]) == (1.5e9, 25)
    assert plan["neighbours"] == pytest.approx(6e-4 * 4 / 3 * np.pi * 150**3, rel=0.15)
    assert plan["paper_core_hours"] == pytest.approx(50 * 0.6**2 * 325)
    assert 4000 < plan["tasks"] < plan["files"] < 100_000


def test_plain_zarr_reads_both_stores(tmp_path, client):
    result = tp.run(write_survey(tmp_path, DATA, RANDOMS, chunks=3), client=client)
    partials = zarr.open_group(tmp_path / "out/counts.zarr", mode="r")["partials"]
    start, (shells,) = partials.attrs["columns"]["rr"].values()
    np.testing.assert_allclose(partials[:, start : start + shells].sum(axis=0), result.xi["RR"], rtol=1e-14)
    np.testing.assert_array_equal(zarr.open_group(tmp_path / "out/staged.zarr", mode="r")["data/tile-0"][:], DATA)


def test_xarray_opens_both_stores(tmp_path, client):
    tp.run(write_survey(tmp_path, DATA, RANDOMS, chunks=3), client=client)
    partials = xarray.open_zarr(tmp_path / "out/counts.zarr", consolidated=False)["partials"]
    assert partials.dims == ("task", "column")
    np.testing.assert_array_equal(partials, zarr.open_array(tmp_path / "out/counts.zarr/partials", mode="r")[:])
    staged = xarray.open_datatree(tmp_path / "out/staged.zarr", engine="zarr", consolidated=False)
    np.testing.assert_array_equal(staged["data/tile-0"], DATA)


def test_xarray_opens_tiles_of_different_lengths(tmp_path):
    mark_as_group(tmp_path)
    for rows in (0, 2, 5):
        write_segments(tmp_path / f"tile-{rows}", "", DATA[:rows], np.zeros(rows, int), 1)
    tiles = xarray.open_zarr(tmp_path, consolidated=False)
    for rows in (0, 2, 5):
        np.testing.assert_array_equal(tiles[f"tile-{rows}"], DATA[:rows])


def test_awkward_text_comes_back_as_text(tmp_path, client):
    config = write_survey(tmp_path, DATA, RANDOMS)
    name = "données 'α' \"END\" \\ ; &\n" + "x" * 100 + ".npy"  # noqa: RUF001
    (tmp_path / "data.npy").rename(tmp_path / name)
    result = tp.run(config, overrides={"data.path": name}, client=client)
    stored = tp.Result.read(tmp_path / "out")
    assert stored.config["data"]["path"] == [f"../{name}"]
    assert same_bits(stored, result)
