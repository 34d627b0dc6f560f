"""Surveys in parts: each part's randoms are scaled to its own data."""

import json

import brute
import numpy as np
import pytest
from astropy.table import Table
from support import ROOT, refusal, threepcf
from surveys import COLUMNS, QUIET, difference, multipole_error, same_bits, scatter, split, triangle_error

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask.config import parse_config
from threepcf_dask.pipeline.staging import stage
from threepcf_dask.pipeline.store import Store, complete_tally, read_manifest

EDGES = [0.0, 14.0, 25.0, 40.0]
SHELLS, BINS = brute.shells_of(EDGES), {"triangles": {"r": EDGES}, "ell_max": 3}
MESH = BINS | {"window": {"kind": "mesh", "cell": 7, "primaries": 10}}
PLACES = {"apart": 300.0, "touching": 70.0, "overlapping": 30.0}
SHARED = {role: {"columns": COLUMNS, "weight": 3} for role in ("data", "randoms")}


def two_parts(shift, seed=0, sizes=((70, 240), (45, 90)), side=70):
    """The second has other numbers of randoms a galaxy, and other scales of weight."""
    (a, b), (c, d), moved = *sizes, np.array([shift, 0, 0, 0])
    north = {"data": scatter(seed + 1, a, side), "randoms": scatter(101, b, side)}
    south = {"data": scatter(seed + 2, c, side) * [1, 1, 1, 3], "randoms": scatter(102, d, side) * [1, 1, 1, 0.1]}
    return {"north": north, "south": {role: points + moved for role, points in south.items()}}


def as_one(parts, splits_of):
    """The data, and splits in which every part's randoms have its data's weight."""
    scaled = [
        [each * [1, 1, 1, part["data"][:, 3].sum() / each[:, 3].sum()] for each in splits_of(part["randoms"])]
        for part in parts.values()
    ]
    return np.vstack([part["data"] for part in parts.values()]), [np.vstack(each) for each in zip(*scaled, strict=True)]


def write(folder, parts, **settings):
    """Each catalogue is one array or a list of them, and gets a file for each."""
    sections = {name: {role: {"path": f"{name}_{role}_*.npy"} for role in part} for name, part in parts.items()}
    for name, part in parts.items():
        for role, arrays in part.items():
            for index, points in enumerate(arrays if isinstance(arrays, list) else [arrays]):
                np.save(folder / f"{name}_{role}_{index}.npy", points)
    (folder / "run.yaml").write_text(
        json.dumps({**SHARED, "parts": sections, "output": "out"} | BINS | QUIET | settings)
    )
    return folder / "run.yaml"


@pytest.mark.parametrize("method", ["shd", "direct"])
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("chunks", [1, 5])
def test_counts_equal_brute_force(client, monkeypatch, place, method, chunks):
    monkeypatch.setattr(stage, "LARGEST_TILE", 100)
    parts = two_parts(PLACES[place])
    result = tp.measure(parts=parts, method=method, splits=3, seed=4, chunks=chunks, client=client, **BINS)
    data, splits = as_one(parts, lambda randoms: split(randoms, 3, seed=4))
    counted = result, data, splits, SHELLS
    assert (multipole_error(*counted) if method == "shd" else triangle_error(*counted, EDGES)) < 1e-11
    nn, rr = brute.over_splits(lambda points: brute.pairs(points, SHELLS), data, splits)
    np.testing.assert_allclose(result.xi["XI"], nn / rr, rtol=0, atol=1e-11)


def test_parts_that_meet_across_the_faces_of_a_box(client):
    parts, box = two_parts(140), [210.0, 80.0, 80.0]
    result = tp.measure(parts=parts, box=box, splits=1, client=client, **BINS)
    assert multipole_error(result, *as_one(parts, lambda randoms: [randoms]), SHELLS, box) < 1e-11


def test_split_files_through_the_command_and_resuming(tmp_path, client):
    parts = two_parts(70)
    files = {name: part | {"randoms": np.split(part["randoms"], [40])} for name, part in parts.items()}
    config = write(tmp_path, files, splits="files", chunks=3)
    done = threepcf("run", config)
    assert done.returncode == 0, done.stderr
    assert "randoms of south: 90 rows" in done.stderr
    result = tp.Result.read(tmp_path / "out")
    assert multipole_error(result, *as_one(parts, lambda randoms: np.split(randoms, [40])), SHELLS) < 1e-11
    assert [(part["name"], part["data"]["rows"]) for part in result.info["parts"]] == [("north", 70), ("south", 45)]
    for name in ("counts.zarr/partials/c.1.0", "staged.zarr/part-1/randoms/tile-0/c.0.0"):
        (tmp_path / "out" / name).unlink()
    assert same_bits(tp.run(config, client=client), result)
    assert same_bits(tp.reduce(tmp_path / "out"), result)
    pooled = {role: SHARED[role] | {"path": f"*_{role}_*.npy"} for role in SHARED}
    with pytest.raises(tp.InputError, match=r"differs in parts \(2 there, 1 here\)"):
        tp.run(config, overrides={"parts": None, **pooled}, client=client)


@pytest.mark.parametrize("window", ["splits", {"kind": "mesh", "cell": 7}], ids=["splits", "mesh"])
def test_one_part_is_no_parts(client, tmp_path, window):
    part, keys = {"data": scatter(1, 200), "randoms": scatter(2, 2000)}, BINS | {"window": window, "client": client}
    assert same_bits(tp.measure(parts={"all": part}, **keys), tp.measure(**part, **keys))


def test_with_a_mesh_parts_far_apart_add_up_as_if_they_were_run_alone(client, tmp_path):
    def sums(name, **catalogues):
        tp.measure(output=tmp_path / name, client=client, plots=False, **catalogues, **MESH)
        store = Store(tmp_path / name, read_manifest(tmp_path / name))
        assert store.recipe.mesh.cell == 7
        return store.partials.unpack(complete_tally(store).sums[0])

    parts = two_parts(280, sizes=((500, 5000), (250, 2500)))
    north, south = (sums(name, **part) for name, part in parts.items())
    for name, whole in sums("whole", parts=parts).items():  # in float32
        np.testing.assert_allclose(whole, north[name] + south[name], atol=1e-5 * abs(whole).max(), err_msg=name)


def test_with_a_mesh_parts_that_touch_agree_with_exact_randoms(client):
    parts = two_parts(70, sizes=((500, 12_000), (250, 3000)))
    meshed, exact = (
        tp.measure(parts=parts, client=client, **MESH),
        tp.measure(parts=parts, splits=1, client=client, **BINS),
    )
    np.testing.assert_allclose(meshed.xi["XI"], exact.xi["XI"], atol=0.005)
    parts["south"]["randoms"] *= [1, 1, 1, 64]
    assert difference(tp.measure(parts=parts, client=client, **MESH), meshed) < 1e-12


def test_regions_hold_equal_shares_of_the_scaled_randoms(client, unscaled):
    parts, errors = two_parts(70), {"kind": "jackknife", "regions": 4}
    result = tp.measure(parts=parts, covariance=errors, splits=1, client=client, **BINS)
    data, (randoms,) = as_one(parts, lambda randoms: [randoms])
    assert multipole_error(result, data, [randoms], SHELLS) < 1e-11
    for region in result.regions:
        low, high = ([region[f"{axis}_{end}"] for axis in "XYZ"] for end in ("MIN", "MAX"))
        inside = np.all((randoms[:, :3] >= low) & (randoms[:, :3] < high), axis=1)
        assert randoms[inside, 3].sum() / randoms[:, 3].sum() == pytest.approx(0.25, abs=0.01)
    pooled = tp.measure(data, randoms, covariance=errors, splits=1, client=client, **BINS)
    np.testing.assert_allclose(result.sample_multipoles, pooled.sample_multipoles, rtol=1e-7, atol=1e-9)


def test_the_gaussian_covariance_has_each_parts_shot_noise(client, tmp_path):
    mocks.write_power(tmp_path / "power.txt", *mocks.linear_power())
    keys = {"triangles": {"r": [14, 25]}, "ell_max": 0, "splits": 1, "client": client}
    keys["covariance"] = {"kind": "gaussian", "power": tmp_path / "power.txt"}
    parts = two_parts(70)
    data, (randoms,) = as_one(parts, lambda randoms: [randoms])
    found, pooled = tp.measure(parts=parts, **keys), tp.measure(data, randoms, **keys)
    np.testing.assert_allclose(found.cov_multipoles, pooled.cov_multipoles, rtol=1e-9)


@pytest.mark.parametrize("randoms", ["shared", "separate"])
def test_mock_i_is_file_i_of_every_part(tmp_path, client, randoms):
    each = [two_parts(300, 10 * index, ((60 + 9 * index, 150), (50 - 9 * index, 90))) for index in range(3)]
    files = {name: {role: [mock[name][role] for mock in each] for role in SHARED} for name in each[0]}
    if randoms == "shared":
        files = {name: part | {"randoms": part["randoms"][:1]} for name, part in files.items()}
    config = write(tmp_path, files, suite={"randoms": randoms}, splits=2)
    suite = tp.run(config, client=client)
    singles = [tp.measure(parts=mock, splits=2, client=client, **BINS).multipoles["ZETA"] for mock in each]
    np.testing.assert_array_equal(suite.sample_multipoles, singles)
    assert len(list(tmp_path.glob("out/**/part-1/randoms"))) == (randoms == "shared")
    assert same_bits(tp.reduce(tmp_path / "out"), suite)


@pytest.mark.parametrize("method", ["shd", "direct"])
@pytest.mark.parametrize(
    ("place", "factor", "reused"), [("apart", 5, True), ("touching", 1, True), ("touching", 5, False)]
)
@pytest.mark.slow
def test_reused_rrr_follows_each_parts_data(tmp_path, client, caplog, method, place, factor, reused):
    keys = BINS | {"method": method, "splits": 2, "chunks": 3, "client": client, "plots": False}
    parts = two_parts(PLACES[place])
    tp.measure(parts=parts, output=tmp_path / "first", **keys)
    for part, scale in zip(parts.values(), (2, 2 * factor), strict=True):
        part["data"] = part["data"][::-1] * [1, 1, 1, scale]
    keys["ell_max"] = 2
    found = tp.measure(parts=parts, reuse_rrr=tmp_path / "first", output=tmp_path / "second", **keys)
    assert difference(found, tp.measure(parts=parts, **keys), "multipoles" if method == "shd" else "triangles") < 1e-12
    assert ("reused_rrr" in (tmp_path / "second/counts.zarr/zarr.json").read_text()) == reused
    assert ("RRR is counted again" in caplog.text) != reused
    assert same_bits(tp.reduce(tmp_path / "second"), found)


def test_plan_sees_every_part(tmp_path):
    forecast = tp.plan(write(tmp_path, two_parts(300)))
    assert [forecast[key] for key in ("galaxies", "randoms", "splits")] == [115, 330, 2]


def test_a_part_adds_to_the_shared_keys():
    shared = {"path": "all.fits", "select": "Z < 1", "weight": "desi", "columns": {"redshift": "Z", "ra": "A"}}
    own = {"select": "DEC > 0 or RA > 9", "weight": "W", "columns": {"dec": "D"}}
    parts = {"a": {"data": own}, 2: {"data": {"path": "b.fits", "columns": {"cz": "V"}}}}
    config = parse_config({"data": shared, "randoms": {"path": "r.fits"}, "parts": parts, **BINS})
    a, b = (part.data for part in config.parts.values())
    assert (a.path[0].name, a.select, a.weight, len(a.columns)) == (
        "all.fits",
        "(Z < 1) and (DEC > 0 or RA > 9)",
        "W",
        3,
    )
    assert (b.path[0].name, b.select, b.weight, b.columns) == ("b.fits", "Z < 1", "desi", {"cz": "V"})


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["randoms=null", "parts.south.randoms=null"], "parts.south: randoms is missing"),
        (["parts.south.data.path=null"], "parts.south.data.path"),
        (["parts.south.rand={path: a}"], "Did you mean 'randoms'?"),
        (["parts=[a, b]"], "parts by name"),
        (["parts.south.randoms.path=north_randoms_0.npy"], "north and south both have"),
        (["parts.south.randoms.path=[south_randoms_0.npy, south_data_0.npy]", "splits=files"], "south has 2"),
        (["splits=100"], "more than the 90 randoms of south"),
        (["suite={}"], "parts.north.data.path gives only"),
        (["parts.north.data.path=south_data_0.npy", "parts.south.data.path=north_data_0.npy"], "outside the volume"),
    ],
)
def test_mistakes(tmp_path, capsys, assignments, message):
    options = [word for each in assignments for word in ("--set", each)]
    assert message in refusal(capsys, "run", write(tmp_path, two_parts(300)), *options)
    assert not (tmp_path / "out/counts.zarr").exists()


@pytest.mark.parametrize("survey", ["desi", "boss"])
def test_the_examples_find_the_surveys_own_files(tmp_path, client, survey):
    """Unclustered caps, one with three times the other's randoms a galaxy. One scale for both would give xi = 0.25."""
    names = {
        "desi": {cap: [f"LRG_{cap}_clustering.dat.fits", *(f"LRG_{cap}_{n}_clustering.ran.fits" for n in (0, 1))]
                 for cap in ("NGC", "SGC")},
        "boss": {cap: [f"{kind}_DR12v5_CMASS_{cap}.fits.gz" for kind in ("galaxy", "random0")]
                 for cap in ("North", "South")},
    }[survey]  # fmt: skip
    rng = np.random.default_rng(0)
    for files, ra, ratio in zip(names.values(), (150, 10), (3, 1), strict=True):
        patch = mocks.SkyPatch((ra, ra + 6), (0, 6), (0.45, 0.55))
        for index, name in enumerate(files):
            columns = patch.columns(patch.scatter(2000 * (ratio if index else 1), rng))
            columns["Z"] = columns.pop("REDSHIFT")
            for weight in ("", "_FKP", "_SYSTOT", "_CP", "_NOZ"):
                columns[f"WEIGHT{weight}"] = rng.uniform(0.9, 1.1, len(columns["Z"]))
            Table(columns).write(tmp_path / name)
    (tmp_path / "run.yaml").write_text((ROOT / f"configs/{survey}.yaml").read_text())
    keys = {"triangles.r": [20, 40], "ell_max": 0, "plots": False, "window": "splits"}
    assert abs(tp.run(tmp_path / "run.yaml", overrides=keys, client=client).xi["XI"][0]) < 0.02
