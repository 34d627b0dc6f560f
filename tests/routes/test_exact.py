"""Whole runs against brute force, and the symmetries that the counts must have."""

import brute
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from surveys import difference, multipole_error, same_bits, scatter, split, triangle_error, write_survey

import threepcf_dask as tp
from threepcf_dask.pipeline.staging import shuffle, stage
from threepcf_dask.pipeline.store import Store, read_manifest

EDGES = [0.0, 21.0, 30.0, 43.0, 50.0]
SHELLS, ALL = brute.shells_of(EDGES), {"r": {"edges": EDGES}}
DATA, RANDOMS = scatter(1, 90), scatter(2, 260)
BOX = [100.0, 130.0, 110.0]
SINGLES = {
    "apart": ([15, 25], [35, 50]),
    "equal": ([20, 40], [20, 40]),
    "overlapping": ([10, 35], [25, 45]),
    "nested": ([0, 50], [20, 30]),
}


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(stage, "LARGEST_TILE", 70)


def test_ell_max_10_with_isosceles_rows(client, small_tiles):
    result = tp.measure(DATA, RANDOMS, triangles=ALL, splits=3, seed=5, chunks=5, client=client)
    splits = split(RANDOMS, 3, seed=5)
    assert len(result.multipoles) == 11 * 10
    assert multipole_error(result, DATA, splits, SHELLS) < 1e-11
    nn, rr = brute.over_splits(lambda p: brute.pairs(p, SHELLS), DATA, splits)
    np.testing.assert_allclose([result.xi["NN"] / rr, result.xi["RR"] / rr], [nn / rr, rr / rr], rtol=0, atol=1e-12)


@pytest.mark.parametrize("order", ["shuffled", "sorted"])
def test_many_tiles_from_many_files(client, tmp_path, monkeypatch, order):
    """Enough tiles for the pages to be merged in bands. A sorted catalogue leaves most bands of a page empty."""
    monkeypatch.setattr(stage, "LARGEST_TILE", 14)
    monkeypatch.setattr(shuffle, "_MERGED_ROWS", 25)
    monkeypatch.setattr(shuffle, "_MOST_UNBUNDLED", 4)
    randoms = RANDOMS[np.argsort(RANDOMS[:, 0])] if order == "sorted" else RANDOMS
    for index, part in enumerate(np.array_split(randoms, 6)):
        np.save(tmp_path / f"part{index}.npy", part)
    config = write_survey(tmp_path, DATA, randoms, triangles=ALL, splits=2)
    result = tp.run(config, overrides={"randoms.path": "part*.npy"}, client=client)
    assert multipole_error(result, DATA, split(randoms, 2), SHELLS) < 1e-11
    assert len(list(tmp_path.glob("out/staged.zarr/randoms/*/"))) == 19
    for name in ("staged.zarr/randoms/tile-18/c.0.0", "counts.zarr/partials/c.0.0"):
        (tmp_path / "out" / name).unlink()
    assert same_bits(tp.run(config, overrides={"randoms.path": "part*.npy"}, client=client), result)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    edges=st.lists(st.integers(3, 12), min_size=1, max_size=4, unique=True),
    from_zero=st.booleans(),
    ell_max=st.sampled_from([0, 1, 4, 10]),
    splits=st.sampled_from([1, 2, 9]),
    chunks=st.sampled_from([1, 2, 7]),
    weight_scale=st.sampled_from([1, 1e-9, 1e12]),
    on_lattice=st.booleans(),
    duplicates=st.booleans(),
    periodic=st.booleans(),
    method=st.sampled_from(["shd", "shd", "direct"]),
)
@pytest.mark.slow
def test_any_small_survey(
    client, seed, edges, from_zero, ell_max, splits, chunks, weight_scale, on_lattice, duplicates, periodic, method
):
    """On the lattice, points lie exactly on shell edges, chunk edges and the faces of the box."""
    data, randoms = scatter(seed, 40, 24), scatter(seed + 1, 50 * min(splits, 4), 24)
    data[:, 3] *= weight_scale * np.r_[-0.3, 0, np.ones(38)]
    if duplicates:
        data[5:9, :3], randoms[:3, :3] = data[4, :3], data[4, :3]
    if on_lattice:
        data[:, :3], randoms[:, :3] = 3 * np.rint(data[:, :3] / 3), 3 * np.rint(randoms[:, :3] / 3)
    edges, box = [0 if from_zero else 2, *sorted(edges)], 24 if periodic else None
    keys = {"ell_max": ell_max, "splits": splits, "seed": seed, "chunks": chunks, "box": box, "method": method}
    result = tp.measure(data, randoms, triangles={"r": {"edges": edges}}, client=client, **keys)
    counted = result, data, split(randoms, splits, seed), brute.shells_of(edges)
    assert (multipole_error(*counted, box) if method == "shd" else triangle_error(*counted, edges, box)) < 1e-11


def test_empty_chunks_and_points_on_their_edges(client, tmp_path):
    data, randoms = (np.c_[np.rint(scatter(seed, rows, 3)[:, :3]), np.ones(rows)] for seed, rows in [(1, 20), (2, 40)])
    edges = [0, 1.5, 3]
    result = tp.measure(
        data, randoms, triangles={"r": edges}, splits=1, chunks=64, output=tmp_path, plots=False, client=client
    )
    chunks, points = Store(tmp_path, read_manifest(tmp_path)).plan.chunks, np.vstack([data, randoms])[:, None, :3]
    held = ((points >= chunks[:, 0]) & (points < chunks[:, 1])).all(axis=2)
    assert not held.any(axis=0).all()
    assert (points == chunks[:, 0]).any()
    assert multipole_error(result, data, [randoms], brute.shells_of(edges)) < 1e-11


@settings(max_examples=5)
@given(seed=st.integers(0, 1000), shift=st.floats(-3000, 3000), factor=st.floats(1e-6, 1e6))
def test_rotation_translation_and_the_scale_of_random_weights_change_nothing(client, seed, shift, factor):
    turn = Rotation.random(random_state=seed)
    data, randoms = (np.c_[turn.apply(points[:, :3]) + shift, points[:, 3]] for points in (DATA, RANDOMS))
    plain = tp.measure(DATA, RANDOMS, triangles=ALL, splits=2, client=client)
    moved = tp.measure(data, randoms * [1, 1, 1, factor], triangles=ALL, splits=2, client=client)
    assert difference(plain, moved) < 1e-11


@pytest.mark.parametrize("box", [None, BOX])
def test_direct_counts_in_all_configurations(client, small_tiles, box):
    data, randoms = (points * [1, 1.3, 1.1, 1] - [50, 777, 0, 0] for points in (DATA, RANDOMS))
    result = tp.measure(data, randoms, triangles=ALL, method="direct", splits=2, chunks=3, box=box, client=client)
    assert triangle_error(result, data, split(randoms, 2), SHELLS, EDGES, box) < 1e-11
    nn, rr = brute.over_splits(lambda p: brute.pairs(p, SHELLS, box), data, split(randoms, 2))
    np.testing.assert_allclose(result.xi["XI"], nn / rr, rtol=0, atol=1e-12)


@pytest.mark.parametrize("box", [None, 100])
@pytest.mark.parametrize("parametrisation", ["side", "theta", "costheta"])
@pytest.mark.parametrize("kind", SINGLES)
@pytest.mark.slow
def test_direct_counts_in_a_single_configuration(client, kind, parametrisation, box):
    r12, r13 = SINGLES[kind]
    triangles = {"r12": r12, "r13": r13, "parametrisation": parametrisation, "bins": 6}
    result = tp.measure(DATA, RANDOMS, triangles=triangles, method="direct", splits=2, chunks=2, box=box, client=client)
    ends = {"side": (max(r13[0] - r12[1], 0), r12[1] + r13[1]), "theta": (0, np.pi), "costheta": (-1, 1)}
    third = np.linspace(*ends[parametrisation], 7)
    assert len(result.triangles) == 6
    assert triangle_error(result, DATA, split(RANDOMS, 2), [r12, r13], third, box) < 1e-11


@pytest.mark.parametrize("kind", SINGLES)
def test_shd_and_the_third_sides_in_a_single_configuration(client, kind):
    r12, r13 = SINGLES[kind]
    result = tp.measure(DATA, RANDOMS, triangles={"r12": r13, "r13": r12, "bins": 5}, splits=2, chunks=3, client=client)
    splits, sides = split(RANDOMS, 2), list(result.xi["R_MIN", "R_MAX"].iterrows())
    assert multipole_error(result, DATA, splits, [r12, r13]) < 1e-11
    nn, rr = brute.over_splits(lambda p: brute.pairs(p, sides), DATA, splits)
    assert len(sides) > 5
    np.testing.assert_allclose(result.xi["XI"], nn / rr, rtol=0, atol=1e-11)


def test_third_sides_in_a_box_count_the_images_beyond_half_of_it(client):
    triangles = {"r12": [30, 40], "r13": [40, 50], "parametrisation": "side", "edges": [55, 90]}
    result = tp.measure(DATA, RANDOMS[:100], triangles=triangles, splits=1, box=100, chunks=3, client=client)
    images = 100 * (np.indices((3, 3, 3)).reshape(3, -1).T - 1)

    def pairs(points):
        r = np.linalg.norm(points[:, None, None, :3] - points[:, None, :3] + images, axis=-1)
        return points[:, 3] @ ((r >= 55) & (r < 90)).sum(axis=2) @ points[:, 3]

    nn, rr = brute.over_splits(pairs, DATA, [RANDOMS[:100]])
    assert list(result.xi[-1]["R_MIN", "NN", "RR"]) == pytest.approx([55, nn, rr], abs=1e-12 * rr)


def test_a_shell_may_reach_half_the_box_and_no_further(client):
    result = tp.measure(DATA, RANDOMS, triangles=ALL, ell_max=4, splits=1, box=100, chunks=3, client=client)
    assert multipole_error(result, DATA, [RANDOMS], SHELLS, 100) < 1e-11
    with pytest.raises(tp.InputError, match="half the shortest side"):
        tp.measure(DATA, RANDOMS, triangles={"r": [10, 50.001]}, box=[200, 100, 200], client=client)


def test_each_file_as_a_split(client, tmp_path):
    parts = [RANDOMS[:60], RANDOMS[60:]]
    for index, part in enumerate(parts):
        np.save(tmp_path / f"part{index}.npy", part)
    randoms = {"path": str(tmp_path / "part*.npy"), "columns": {"x": 0, "y": 1, "z": 2}, "weight": 3}
    result = tp.measure(DATA, randoms, triangles=ALL, ell_max=2, splits="files", client=client)
    assert multipole_error(result, DATA, parts, SHELLS) < 1e-11


@pytest.mark.parametrize("method", ["shd", "direct"])
def test_workers_change_no_bit_and_chunks_only_rounding(tmp_path, method):
    config = write_survey(tmp_path, scatter(1, 1500, 200), scatter(2, 27_001, 200), method=method, ell_max=10, chunks=6)
    one = tp.run(config)
    two = tp.run(config, overrides={"cluster.workers": 2, "output": "two"})
    other = tp.run(config, overrides={"chunks": 1, "output": "other"})
    assert one.info["splits"] == 10
    assert same_bits(one, two)
    assert (tmp_path / "out/result.fits").read_bytes() == (tmp_path / "two/result.fits").read_bytes()
    assert difference(one, other, "multipoles" if method == "shd" else "triangles") < 1e-12


def test_mixed_precision(client, caplog):
    data, randoms = scatter(1, 900) * [1, 1, 1, 1e25], scatter(2, 1800)
    exact, mixed = (tp.measure(data, randoms, triangles=ALL, precision=p, client=client) for p in ("double", "mixed"))
    assert 0 < difference(exact, mixed) < 1e-6
    assert np.abs(exact.zeta_ell - mixed.zeta_ell).max() < 1e-5
    high = tp.measure(DATA, RANDOMS, triangles=ALL, ell_max=13, precision="mixed", client=client)
    assert "this run uses double" in caplog.text
    assert same_bits(high, tp.measure(DATA, RANDOMS, triangles=ALL, ell_max=13, client=client))
