"""Samples against counts made afresh with rescaled randoms, and counts that fill few of the regions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from surveys import QUIET, scatter, within

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask import recipe as recipes
from threepcf_dask.covariance.resampling import effective_regions, multiplicities
from threepcf_dask.covariance.rescaling import excesses
from threepcf_dask.estimators.counts import Counts
from threepcf_dask.pipeline.counting.joining import vertices_of
from threepcf_dask.pipeline.reducing.estimating import measurement_of
from threepcf_dask.routes import route_of
from threepcf_dask.statistics import statistic_of
from threepcf_dask.statistics.protocol import Tracer
from threepcf_dask.statistics.sampled import sampled_in

SIDE, REGIONS = 120.0, 8
SHELLS = {"triangles": {"r": [2, 5, 8, 11]}, "ell_max": 2}
SINGLE = {"triangles": {"r12": [3, 6], "r13": [7, 10], "parametrisation": "side", "edges": [2, 6, 10, 14]}}
MODELS = {name: mocks.Thomas(3e-4, width, stretch=1.7) for name, width in zip("abc", (2.5, 3.5, 4.5), strict=True)}
CLUMPS = mocks.sample_tracers(MODELS, mocks.Box(SIDE), 3e-3, seed=0)
CLUMPS["c"] = np.vstack([CLUMPS["c"], mocks.Thomas(5e-5, 5).sample(mocks.Box(SIDE), 2e-3, 1)])  # so its e is its own


def field(name, shift=0.0, weight=1.0):
    """Clumps with uneven weights, and their randoms. A `shift` makes another field, far from the first."""
    rng = np.random.default_rng([ord(name), int(shift)])
    points = MODELS[name].sample(mocks.Box(SIDE), 3e-3, rng) if shift else CLUMPS[name]
    data, randoms = np.c_[points, weight * rng.uniform(0.5, 1.5, len(points))], scatter(rng, 15_000, SIDE)
    return {"data": data + np.array([shift, 0, 0, 0]), "randoms": randoms + np.array([shift, 0, 0, 0])}


def recounted(tracers, keys, regions, times, rescale):
    """The tables of a sample, from the kernels. `tracers` has a list of parts for each name."""

    def repeats(points):
        return sum(count * within(region)(points[:, :3]) for count, region in zip(times, regions, strict=True))

    def tracer(parts):
        scaled = []
        for data, randoms in (part.values() for part in parts):
            on_data, on_randoms = ((repeats(each) if rescale else 1) * each[:, 3] for each in (data, randoms))
            scaled.append(randoms * [1, 1, 1, -on_data.sum() / (on_randoms.sum() or np.inf)])
        samples = {"data": np.vstack([part["data"] for part in parts]), "randoms": np.vstack(scaled)}
        primaries = {name: [np.c_[own[:, :3], own[:, 3] * repeats(own)]] for name, own in samples.items()}
        return Tracer({name: [own] for name, own in samples.items()}, primaries)

    recipe, made = recipes.Recipe.of(measurement_of(keys), True), {name: tracer(own) for name, own in tracers.items()}
    route, statistic = route_of(recipe), statistic_of(recipe)
    arrays = route.count(vertices_of(recipe, list(made.values())), lambda: None)
    counts = Counts(recipe.binning, {name: arrays[name] for name in route.arrays()}, 1.0, ell_max=recipe.ell_max)
    edges = route.pair_edges() if recipe.has_pairs else None
    labels = None if statistic.counter else statistic.labels(recipe.ell_max)
    return statistic.estimate(replace(counts, pair_edges=edges, labels=labels, sight=recipe.sight)).tables


def measured(tracers, keys, client):
    sections = {
        name: {"parts": dict(zip("ns", own, strict=True))} if own[1:] else own[0] for name, own in tracers.items()
    }
    return tp.measure(**({"tracers": sections} if "vertices" in keys else sections["a"]), client=client, **keys)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


ONE, THREE = {"a": [field("a")]}, {name: [field(name)] for name in "abc"}
PARTS = {"a": [field("a"), field("a", shift=400, weight=1.3)]}
SIGHTED = {"statistic": "anisotropic", "line_of_sight": "z"}
RUNS = {
    "shd": (ONE, SHELLS),
    "direct": (ONE, SINGLE | {"method": "direct"}),
    "parts": (PARTS, SHELLS),
    "tracers": (THREE, SHELLS | SIGHTED | {"vertices": list("abc")}),
    "anisotropic": (ONE, SHELLS | SIGHTED),
    "fourpoint": (ONE, SHELLS | {"statistic": "fourpoint"}),
}


@pytest.mark.parametrize(
    ("name", "kind"),
    [*((name, "jackknife") for name in RUNS), ("shd", "bootstrap"), ("parts", "bootstrap")],
)
def test_samples_are_those_of_counting_again_with_rescaled_randoms(client, name, kind):
    """The formula is of leading order. In each table and multipole, it must give nearly all that rescaling changes.

    Both are measured against the scatter of the samples.
    """
    tracers, keys = RUNS[name]
    errors = {"kind": kind, "regions": REGIONS} | ({"samples": 30} if kind == "bootstrap" else {})
    result = measured(tracers, keys | {"covariance": errors, "splits": 1}, client)
    draws = list(multiplicities(kind, REGIONS, 3, 0))
    right, before = ([recounted(tracers, keys, result.regions, each, way) for each in draws] for way in (True, False))
    changes = []
    for samples, (table, column, *_) in sampled_in(right[0]).items():
        wanted, unscaled = (np.array([each[table][column] for each in own]) for own in (right, before))
        found, scale = getattr(result, f"sample_{samples}")[:3], getattr(result, f"sample_{samples}").std(axis=0)
        labels = np.array([right[0][table].get(key, 0 * scale) for key in ("ELL", "L1", "L2", "L3", "L")]).T
        for label in np.unique(labels, axis=0):
            rows = (labels == label).all(axis=1) & (scale > 0)
            left, change = (rms(((each - wanted) / scale)[:, rows]) for each in (found, unscaled))
            assert left < 0.1 + 0.05 * change, (samples, label)
            changes.append(change)
    assert max(changes) > 0.5


@pytest.mark.parametrize(
    ("tracers", "keys"),
    [
        (ONE, SINGLE),
        pytest.param({"a": THREE["a"], "b": THREE["b"]}, SHELLS | {"vertices": list("aab")}, marks=pytest.mark.slow),
    ],
)
def test_rescaling_changes_the_samples_of_a_mesh_as_it_does_those_of_splits(client, request, tracers, keys):
    """The mesh cuts the outer shell into layers, and has its own random primaries."""
    keys = keys | {"ell_max": 2, "covariance": {"kind": "jackknife", "regions": REGIONS}}
    windows = [{"window": {"kind": "mesh", "cell": 3}}, {"splits": 1}]
    if "r12" in keys["triangles"]:
        keys["triangles"] = keys["triangles"] | {"r13": [4, 12]}
    after = [measured(tracers, keys | each, client) for each in windows]
    request.getfixturevalue("unscaled")
    before = [measured(tracers, keys | each, client) for each in windows]
    for name in ("sample_xi", "sample_multipoles"):
        mesh, splits = (getattr(one, name) - getattr(other, name) for one, other in zip(after, before, strict=True))
        assert (np.linalg.norm(mesh - splits, axis=0) < 0.15 * np.linalg.norm(splits, axis=0)).all()


def test_a_few_random_primaries_are_enough_whatever_the_chunks(client, monkeypatch):
    keys = SHELLS | {"covariance": {"kind": "jackknife", "regions": REGIONS}, "splits": 2}
    every = measured(ONE, keys, client)
    monkeypatch.setattr(recipes, "_ENOUGH_FOR_RNN", 5000)
    few, in_chunks = (measured(ONE, keys | {"chunks": chunks}, client).sample_multipoles for chunks in (8, 24))
    assert_allclose(few, in_chunks, rtol=1e-9)
    assert 1e-6 < rms((few - every.sample_multipoles) / every.sample_multipoles.std(axis=0)) < 0.1


def test_each_part_has_its_own_excess_and_a_region_takes_their_mean():
    north, south = [[12, 10], [8, 10], [5, 5], [0, 0]], [[0, 0], [0, 0], [9, 15], [26, 20]]
    (e,) = excesses([np.stack([north, south], axis=1)], np.array([0.0, 1, 2, 1]))
    assert_allclose(e, [-2 / 20, -2 / 20, (5 * -2 / 20 + 15 * -6 / 50) / 20, -6 / 50])


def test_a_tracer_that_reaches_far_beyond_the_primarys_keeps_its_scale():
    """Its mean density is well known, even to the sample that lacks the region with nearly all of it."""
    narrow, wide = np.full((4, 1, 2), 10.0), np.array([[11, 10], [11, 10], [11, 10], [967, 970.0]])[:, None]
    assert_allclose(excesses([narrow, wide], np.array([1.0, 1, 1, 0])), [[0] * 4, [3 / 750] * 4])


def test_the_regions_that_a_count_fills():
    assert effective_regions(np.array([[2, 0, 5], [2, 0, 5], [0, 0, 0], [2, 0, 5]])) == pytest.approx(3)
    assert effective_regions(np.array([3.0, 1.0])) == pytest.approx(1.6)


def slab(seed, start, stop, density=1.0):
    """Unclustered, and between these places along x."""
    rows, place = round(6 * density * (stop - start)), np.array([start, 0, 0, 0])
    each = {"data": scatter(seed, rows, 1), "randoms": scatter(seed + 100, 2 * rows, 1)}
    return {role: points * [stop - start, 40, 40, 1] + place for role, points in each.items()}


def errors_of(**keys):
    """Whether those of zeta are finite, and those of xi for each two tracers."""
    result = tp.measure(**{"triangles": {"r": [4, 8, 12]}, "ell_max": 1, "cluster": QUIET["cluster"]} | keys)
    assert np.isfinite(result.xi["XI"]).all()
    finite = {"zeta": np.isfinite(result.multipoles["ZETA_ERR"])}
    for table in (result.tables[name] for name in ("xi", "xi_multipoles") if name in result.tables):
        for row in table:
            name = row["TRACER1"] + row["TRACER2"] if "TRACER1" in table.colnames else "xi"
            finite[name] = [*finite.get(name, []), np.isfinite(row["XI_ERR"])]
    assert all(len(set(each)) == 1 for each in finite.values())
    return {name for name, each in finite.items() if each[0]}


WIDE, NARROW, BEYOND = slab(1, 0, 480), slab(2, 100, 160), slab(3, 420, 900)


@pytest.mark.parametrize(
    ("a", "b", "vertices", "keys", "kept", "named"),
    [
        (WIDE, NARROW, "abb", {}, set(), "triplets of tracers (a, b, b)"),
        (WIDE, NARROW, "abb", {"covariance": {"kind": "bootstrap", "regions": 24, "samples": 9}}, set(), "(b, b)"),
        (WIDE, NARROW, "aab", SIGHTED, {"aa"}, "pairs of tracers (a, b)"),
        (WIDE, NARROW, "aba", SIGHTED, {"aa"}, "pairs of tracers (a, b)"),
        (NARROW, WIDE, "abb", {}, {"zeta", "ab"}, "pairs of tracers (b, b)"),
        (WIDE, BEYOND, "abb", {}, set(), "pairs of tracers (a, b)"),
        (NARROW, WIDE, "aab", {}, {"zeta", "aa", "ab"}, None),
        (WIDE, slab(4, 0, 300), "abb", {}, {"zeta", "ab", "bb"}, None),
    ],
)
def test_counts_that_fill_few_regions_have_no_errors(caplog, a, b, vertices, keys, kept, named):
    keys = {"covariance": {"kind": "jackknife", "regions": 24}, "vertices": list(vertices)} | keys
    assert errors_of(tracers={"a": a, "b": b}, **keys) == kept
    told = [each.message for each in caplog.records if "the errors that rest on them are NaN" in each.message]
    assert [named in each for each in told] == [True] * bool(named)
    assert ("are likely to be NaN" in caplog.text) == bool(named)  # before counting


def test_a_count_that_fills_enough_of_many_regions_is_told_how_many(caplog):
    keys = {"covariance": {"kind": "jackknife", "regions": 100}, "vertices": list("abb")}
    assert errors_of(tracers={"a": WIDE, "b": NARROW}, **keys) == {"zeta", "ab", "bb"}
    assert "can be inverted only for fewer values" in caplog.text


@pytest.mark.parametrize(("density", "kept"), [(1, {"zeta", "xi"}), (10, {"xi"})])
def test_a_small_part_costs_the_errors_only_if_it_holds_most_of_the_counts(caplog, density, kept):
    parts = {"wide": WIDE, "small": slab(5, 600, 612, density)}
    assert errors_of(parts=parts, covariance={"kind": "jackknife", "regions": 24}) == kept
    assert ("the survey is densest" in caplog.text) == (density > 1)
