"""Whole measurements against answers that are known by other means."""

import numpy as np
import pytest
from estimators.reference import oracle
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import stats

import threepcf_dask as tp
from threepcf_dask.mocks import Box, Thomas

SCALENE = {"r12": [5, 7], "r13": [10, 12], "parametrisation": "costheta", "bins": 5}


def assert_mean_is(samples, expected, precision):
    """The mean is within its error, by Student's t at one false alarm in a thousand, and that error is small."""
    samples = np.array(samples)
    error = stats.sem(samples, axis=0)
    limit = stats.t.isf(1e-3 / (2 * error.size), len(samples) - 1)
    assert (abs(samples.mean(axis=0) - expected) / error).max() < limit
    assert np.median(error) < precision * np.median(abs(expected))


def weighted(positions, seed):
    return np.column_stack([positions, np.random.default_rng(seed).uniform(0.5, 1.5, len(positions))])


@pytest.mark.slow
def test_shd_approaches_the_direct_count(client, tmp_path):
    data = Thomas(2e-4, 5).sample(Box(100), 6e-3, seed=1)
    survey = {"data": data, "randoms": Box(100).scatter(2 * len(data), 2), "client": client}
    survey["triangles"] = SCALENE | {"bins": 20}
    direct = tp.measure(**survey, method="direct").triangles
    tp.measure(**survey, ell_max=30, output=tmp_path / "shd", plots=False)
    shd = [tp.reduce(tmp_path / "shd", overrides={"ell_max": ell_max}).triangles for ell_max in (4, 10, 20, 30)]
    for column in ("ZETA", "Q"):
        errors = [norm(table[column] - direct[column]) / norm(direct[column]) for table in shd]
        assert errors == sorted(errors, reverse=True)
    # What is left is shot noise in the multipoles above 30, which wider bins average away.
    wide = tp.reduce(tmp_path / "shd", overrides={"triangles.bins": 5}).triangles["ZETA"]
    counted = direct["NNN"].reshape(5, 4).sum(axis=1) / direct["RRR"].reshape(5, 4).sum(axis=1)
    assert abs(wide - counted).max() < 0.01 * abs(counted).max()


@pytest.mark.parametrize("method", ["shd", "direct"])
@pytest.mark.slow
def test_a_thomas_process_is_recovered(method, client):
    model, settings = Thomas(2e-4, 5), {"triangles": SCALENE, "box": 250, "method": method, "client": client}
    results = [tp.measure(model.sample(Box(250), 2e-3, seed), ell_max=12, **settings) for seed in range(12)]
    zeta, shells = model.expected_triangles(results[0].triangles), results[0].xi
    mu = np.linspace(-1, 1, 6)
    third = np.sqrt(6**2 + 11**2 - 2 * 6 * 11 * mu)
    xi12, xi13, *xi23 = model.expected_xi({"R_MIN": [5, 10, *third[1:]], "R_MAX": [7, 12, *third[:-1]]})
    q = zeta / (xi12 * xi13 + (xi12 + xi13) * np.array(xi23))
    assert_mean_is([result.triangles["ZETA"] for result in results], zeta, precision=0.05)
    assert_mean_is([result.xi["XI"] for result in results], model.expected_xi(shells), precision=0.02)
    assert_mean_is([result.triangles["Q"] for result in results], q, precision=0.05)


@pytest.mark.parametrize("shells", [((4, 8), (9, 13)), ((5, 10), (5, 10)), ((3, 9), (6, 12))])
def test_the_box_without_randoms_equals_the_oracle(shells, client):
    reference, box = oracle(), (50, 55, 60)
    data = weighted(Thomas(3e-4, 4).sample(Box(box), 2e-3, seed=3), 4)
    triangles = {"r12": shells[0], "r13": shells[1]}
    found = tp.measure(data, box=box, triangles=triangles, ell_max=4, client=client).multipoles["ZETA"]
    assert_allclose(
        found, reference.periodic_zeta(data[:, :3], data[:, 3], *shells, 4, np.array(box)), rtol=0, atol=1e-4
    )


CONFIGURATIONS = {
    "all": {"r": [4, 9, 14, 20]},
    "scalene, costheta": {"r12": [6, 12], "r13": [14, 20], "parametrisation": "costheta", "bins": 4},
    "isosceles, theta": {"r12": [12, 20], "r13": [12, 20], "parametrisation": "theta", "bins": 4},
    "overlapping, side": {"r12": [3, 10], "r13": [6, 20], "parametrisation": "side", "bins": 4},
}


@pytest.mark.parametrize("method", ["shd", "direct"])
@pytest.mark.parametrize("triangles", CONFIGURATIONS.values(), ids=CONFIGURATIONS)
@pytest.mark.slow
def test_the_box_without_randoms_is_the_mean_of_runs_with_them(triangles, method, client):
    """The shells reach half the box, so further images count. Two of the points coincide."""
    data = weighted(Thomas(3e-4, 4).sample(Box(40), 2.5e-3, seed=5), 6)
    data[0, :3] = data[1, :3]
    settings = {"triangles": triangles, "box": 40, "method": method, "ell_max": 3, "client": client}
    exact = tp.measure(data, **settings)
    runs = [tp.measure(data, Box(40).scatter(3200, seed), splits=8, **settings) for seed in range(10)]
    for table, column in [("triangles", "ZETA"), ("xi", "XI"), *[("multipoles", "ZETA")] * (method == "shd")]:
        assert_mean_is([getattr(run, table)[column] for run in runs], getattr(exact, table)[column], precision=0.1)
