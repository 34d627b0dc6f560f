"""The anisotropic 3PCF and cross-correlations with `window: mesh`, against exact randoms on the same primaries."""

from functools import partial

import brute
import numpy as np
import pytest
from crossed import label_error, label_indices, over_splits
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask import mocks

AWAY = np.array([150, -40, 60, 0])


def ragged(points):
    """A corner is cut off, a hole runs through, and the weights rise along x."""
    x, y, z = points[:, :3].T
    seen = (x + y + z > 40) & (np.hypot(x - 50, y - 60) > 9)
    return np.c_[points[:, :3], (0.7 + x / 150) * (0.8 + 0.4 * (1e3 * z % 1))][seen] + AWAY


CLUMPS = mocks.sample_tracers({"a": mocks.Thomas(4e-4, 5), "b": mocks.Thomas(4e-4, 4, 1.5)}, mocks.Box(100), 2e-3, 1)
TRACERS = {name: (ragged(data), ragged(scatter(seed, 30_000))) for seed, (name, data) in enumerate(CLUMPS.items())}
TRACERS["s"] = TRACERS["b"][0][::2], TRACERS["b"][1][::2]


def measure(client, tracers, vertices, cell, primaries=4, **keys):
    sections = {name: dict(zip(("data", "randoms"), tracers[name], strict=True)) for name in vertices}
    window = {"kind": "mesh", "cell": cell, "primaries": primaries}
    return tp.measure(tracers=sections, vertices=list(vertices), window=window, client=client, **keys)


def main(result):
    return result.multipoles if result.anisotropic is None else result.anisotropic


def monopoles(table):
    first = np.array(label_indices(table)) == 0
    return np.repeat(table["RRR"][first], len(table) // first.sum())


def h_squared(table):
    return brute.h_squared(table.meta["ELL_MAX"])[label_indices(table)]


def shot_noise(table):
    return np.sqrt(h_squared(table) / monopoles(table))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(("vertices", "statistic"), [("bbb", "anisotropic"), ("abs", "anisotropic"), ("sbs", None)])
def test_exact_randoms_that_are_all_primaries_are_one_split(client, vertices, statistic):
    few = {name: (data[::40][:45], randoms[:200]) for name, (data, randoms) in TRACERS.items()}
    few["s"] = few["b"][0][::2], few["b"][1][::2]
    result = measure(client, few, vertices, 1e3, 50, statistic=statistic, triangles={"r": [0, 20, 36]}, ell_max=1)
    shells = brute.shells_of([0, 20, 36])
    counts = over_splits(
        partial(brute.tripolar, shells=shells, ell_max=1, sight="primary"), [few[name] for name in vertices], 1
    )
    assert label_error(main(result), counts, shells) < 1e-11


@pytest.mark.parametrize(
    ("vertices", "keys"),
    [
        ("bbb", {"statistic": "anisotropic"}),
        pytest.param("abb", {"precision": "mixed"}, marks=pytest.mark.slow),
        ("abs", {"statistic": "anisotropic", "line_of_sight": "x", "ell_max": 2}),
        ("bsb", {"triangles": {"r12": [18, 30], "r13": [10, 22], "bins": 6}}),
        ("aab", {"triangles": {"r": {"min": 14, "max": 50, "bins": 4}}, "box": (100, 103, 100), "ell_max": 1}),
    ],
)
@pytest.mark.slow
def test_every_table_agrees_with_exact_randoms(client, vertices, keys):
    keys = {"triangles": {"r": {"min": 0, "max": 36, "bins": 6}}, "ell_max": 4} | keys
    keys["covariance"] = {"kind": "jackknife", "regions": 8}
    mesh, exact = (measure(client, TRACERS, vertices, cell, **keys) for cell in (6, 1e3))
    found, wanted = main(mesh), main(exact)
    assert np.any(found["MESH_BIAS"])
    assert not np.any(wanted["MESH_BIAS"])
    # What the mesh misses must add under a tenth to the variance.
    assert rms((found["ZETA"] - wanted["ZETA"]) / wanted["ZETA_ERR"]) ** 2 < 0.1
    assert rms(found["ZETA_ERR"] / wanted["ZETA_ERR"] - 1) < 0.1
    assert abs((found["RRR"] - wanted["RRR"]) / monopoles(wanted) / np.sqrt(h_squared(wanted))).max() < 0.01
    np.testing.assert_allclose(mesh.xi["RR"], exact.xi["RR"], rtol=0.01)
    np.testing.assert_allclose(mesh.xi["XI"], exact.xi["XI"], rtol=0.005, atol=0.002)
    assert np.isfinite(mesh.triangles["Q"]).any()
    if mesh.xi_multipoles:
        np.testing.assert_allclose(mesh.xi_multipoles["XI"], exact.xi_multipoles["XI"], rtol=0.01, atol=0.01)


@pytest.mark.parametrize(
    ("vertices", "statistic"),
    [
        pytest.param("aaa", "anisotropic", marks=pytest.mark.slow),
        pytest.param("aab", None, marks=pytest.mark.slow),
        ("abc", "anisotropic"),
    ],
)
@pytest.mark.slow
def test_the_bias_is_subtracted(client, vertices, statistic):
    """Slats that the mesh cannot resolve, and clumps stretched across them, make it large. Each tracer has its own."""
    models = {"a": mocks.Thomas(1e-4, 5, 3), "b": mocks.Thomas(1e-4, 7, 2), "c": mocks.Thomas(1e-4, 4, 3)}
    box, tracers = mocks.Box(170), {}
    for seed, (name, data) in enumerate(mocks.sample_tracers(models, box, 0.012, 0).items()):
        both = data, box.scatter(300_000, seed + 1)
        tracers[name] = [np.c_[each, np.ones(len(each))][(each[:, 2] + seed) % 7 < 2] for each in both]
    keys = {
        "statistic": statistic,
        "line_of_sight": "z",
        "triangles": {"r": [10, 16, 20, 24, 28]},
        "ell_max": 4 if statistic else 8,
    }
    mesh, exact = (main(measure(client, tracers, vertices, cell, 2, **keys)) for cell in (8, 1e3))
    left, removed = (mesh["ZETA"] - exact["ZETA"]) / shot_noise(exact), mesh["MESH_BIAS"] / shot_noise(exact)
    assert abs(left @ removed / (removed @ removed)) < 0.2
    assert rms(left) < 0.5 * rms(left + removed)


@pytest.mark.parametrize("third", ["the same", "a subsample", "their own"])
@pytest.mark.slow
def test_no_random_meets_itself(client, third):
    """A periodic window has no bias. So few randoms would leave self terms in RRR, and times xi in MESH_BIAS."""
    data, randoms = mocks.Thomas(2e-6, 14).sample(mocks.Box(400), 4e-4, 0), scatter(1, 100_000, 400)
    others = {"the same": randoms, "a subsample": randoms[::-1][:80_000], "their own": scatter(2, 100_000, 400)}
    tracers = {"a": (data, randoms), "b": (data[::2], others[third])}
    keys = {"triangles": {"r": [14, 20, 30, 40]}, "ell_max": 8, "box": 400}
    mesh, exact = (measure(client, tracers, "aab", cell, 1, **keys) for cell in (10, 1e3))
    found, wanted = mesh.multipoles, exact.multipoles
    outer = np.maximum([found["R12_MIN"], found["R12_MAX"]], [found["R13_MIN"], found["R13_MAX"]])
    own = (2 * found["ELL"] + 1) / (4 / 3 * np.pi * (outer[1] ** 3 - outer[0] ** 3) * len(randoms) / 400**3)
    xi = np.interp(np.minimum(found["R12_MIN"], found["R13_MIN"]), mesh.xi["R_MIN"][:3], mesh.xi["XI"][:3])
    for share in ((found["RRR"] - wanted["RRR"]) / monopoles(wanted) / own, found["MESH_BIAS"] / xi / own):
        assert abs(np.reshape(share, (-1, 9))[:, 2:].mean(axis=1)).max() < 0.05
