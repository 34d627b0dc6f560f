"""What the checks remember or skip changes none of their verdicts."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage

from threepcf_dask.catalogues import resolve, scan_piece, summarise
from threepcf_dask.catalogues.checks import compare, comparing, memory, voids
from threepcf_dask.catalogues.checks.clouds import Cloud
from threepcf_dask.config import parse_config
from threepcf_dask.logs import keeping

BOX = (100.0, 100.0, 100.0)


@pytest.fixture
def summary(tmp_path):
    def of(points, role, name, box=None, sampled=30_000):
        np.save(path := str(tmp_path / name), points)
        section = {"path": path, "columns": {"x": 0, "y": 1, "z": 2}}
        config = parse_config({"data": section, "randoms": section, "triangles": {"r": [0, 1]}, "box": box})
        source = resolve(config.data, role=role, cosmology=None, box=config.box)
        return summarise(source, [scan_piece(piece, sampled) for piece in source.pieces])

    return of


def said(*arguments):
    with keeping() as lines:
        compare(*arguments)
    return " ".join(message for _, message in lines)


def cloud(points):
    return Cloud(points, np.full(len(points), 1 / len(points)))


def test_the_same_randoms_are_doubted_each_time_under_their_present_name(summary):
    rng = np.random.default_rng(0)
    data, randoms = (rng.random((rows, 3)) * [100, 100, 60] for rows in (1000, 4000))
    for name in ("first.npy", "second.npy"):
        warning = said(summary(data, "data", "data.npy", BOX), summary(randoms, "randoms", name, BOX), BOX)
        assert f"{name}: the points fill only part of the box" in warning


def test_randoms_are_known_by_their_points_and_their_sample(summary):
    points = np.random.default_rng(0).random((3000, 3))
    first = Cloud.of(summary(points, "randoms", "first.npy"))
    assert Cloud.of(summary(points, "randoms", "second.npy")) is first
    assert len(Cloud.of(summary(points, "randoms", "second.npy", sampled=500))) == 500
    assert np.array_equal(Cloud.of(summary(2 * points, "randoms", "first.npy")).points, 2 * points)


def test_mocks_are_judged_alike_in_any_order_and_in_threads(summary):
    rng = np.random.default_rng(0)
    randoms, points = summary(100 + 100 * rng.random((8000, 3)), "randoms", "randoms.npy"), rng.random((3000, 3))
    cuts = [points[:, 0] < 2, points[:, 0] < 0.7, points.sum(axis=1) > 1.2, np.abs(points[:, 1] - 0.5) > 0.1]
    data = [summary(100 + 100 * points[cut], "data", "data.npy") for cut in cuts]
    alone = []
    for each in data:
        memory._values.clear()
        alone.append(said(each, randoms, None))
    assert [bool(each) for each in alone] == [False, True, True, True]
    memory._values.clear()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda each: said(each, randoms, None), data[::-1] * 3)) == alone[::-1] * 3


def test_only_what_was_used_lately_is_remembered():
    often = memory.recalled("often", 1, object)
    for key in range(1000):
        memory.recalled(key, 100 * key, object)
        assert memory.recalled("often", 1, object) is often
        assert len(memory._values) <= 24
    assert memory.recalled("huge", 10**7, object) is not memory.recalled("huge", 10**7, object)


def test_a_void_in_a_box_is_placed_in_the_catalogues_own_coordinates(summary):
    points = np.random.default_rng(0).random((8000, 3)) * 100 - 50
    warning = said(summary(points[np.abs(points[:, 1] + 20) > 10], "data", "data.npy", BOX), None, BOX)
    edges = warning.split("where y (Mpc/h) is ")[1].split(". Check")[0].split(" to ")
    assert list(map(float, edges)) == pytest.approx([-30, -10], abs=0.3)


@pytest.mark.parametrize("seed", range(5))
def test_islands_are_joined_by_the_galaxies_cells(seed):
    rng = np.random.default_rng(seed)
    randoms, galaxies = (
        np.repeat(rng.random((60, 3)), 30, axis=0) + rng.normal(0, 0.015, (1800, 3)),
        rng.random((900, 3)),
    )
    islands = comparing._Islands(randoms)
    found = np.concatenate(islands.with_galaxies(galaxies))
    cells = np.floor((np.vstack([galaxies, randoms]) - islands.low) / islands.size).clip(-3).astype(int) + 3
    filled = np.zeros(cells.max(axis=0) + 1, bool)
    filled[*cells.T] = True
    expected = ndimage.label(filled)[0][*cells.T]
    assert 1 < len(set(found)) == len(set(expected)) == len(set(zip(found, expected, strict=True)))


@pytest.mark.parametrize("seed", range(5))
def test_no_large_slab_is_passed_over(seed):
    rng = np.random.default_rng(seed)
    points, randoms = rng.random((6000, 3)), cloud(rng.random((5000, 3)))
    galaxies = cloud(points[np.abs((points - 0.5) @ voids._directions()[rng.integers(200), :3]) > 0.03])
    frame = voids._Frame(randoms)
    every = itertools.chain.from_iterable(
        voids._Bins(way @ frame.own, randoms.weights, 256).gaps(galaxies, way @ frame.terms(galaxies.points), (0,), "")
        for way in voids._directions()
    )
    tried = voids._in_any_direction(galaxies, randoms, 0)
    assert max(each.randoms.sum() for each in tried) == max(each.randoms.sum() for each in every) > 150


def test_many_regions_that_are_alike_end_the_search_with_the_same_verdict(monkeypatch):
    rng, cases = np.random.default_rng(0), []
    for holes in (0, 1, 4, 16) * 6:
        points = np.repeat(rng.random((300, 3)), 10, axis=0) + rng.normal(0, 0.01, (3000, 3))
        cases.append(cloud(points[np.all(np.linalg.norm(points - rng.random((holes, 1, 3)), axis=2) > 0.3, axis=0)]))
    randoms, alike, ended = cloud(rng.random((5000, 3))), voids._many_alike, []
    monkeypatch.setattr(voids, "_many_alike", lambda *given: ended.append(alike(*given)) or ended[-1])
    early = [voids.plain_void(each, randoms, periodic=True, on_sky=False) for each in cases]
    monkeypatch.setattr(voids, "_many_alike", lambda *given: False)
    assert early == [voids.plain_void(each, randoms, periodic=True, on_sky=False) for each in cases]
    assert any(ended)
    assert any(early)
