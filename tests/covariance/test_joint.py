"""The errors of xi and Q, and the joint covariance of xi and zeta."""

from dataclasses import replace

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import threepcf
from surveys import scatter, split, within

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask.products import mean_result

CLUMPS = mocks.Thomas(parent_density=1e-3, width=4)
RAGGED = mocks.SkyPatch((0, 24), (0, 20), (0.06, 0.1), mask=lambda ra, dec: np.sin(ra / 2) + np.cos(dec / 2) > -1.2)
SINGLE = {"r12": [4, 8], "r13": [10, 14], "parametrisation": "side", "edges": [3, 9, 15, 21]}


def weighted(positions, seed):
    return np.c_[positions, np.random.default_rng(seed).uniform(0.5, 1.5, len(positions))]


def error_bars(axes):
    """The half-lengths of the vertical ones."""
    ends = np.array([line for each in axes.containers for line in each.lines[2][-1].get_segments() if len(line)])
    return np.ptp(ends[..., 1], axis=1) / 2


def test_a_suites_joint_covariance_by_hand(tmp_path):
    keys = {"triangles": {"r": [3, 7, 11]}, "ell_max": 2, "statistic": "anisotropic", "plots": False}
    keys |= {"data": {"path": "data_*.fits", "weight": "1 + DEC / 20"}, "cluster": {"workers": 1, "dashboard": False}}
    keys |= {"randoms": {"path": "randoms.fits", "weight": "1 + DEC / 20"}}
    config = mocks.write_mocks(tmp_path, CLUMPS, RAGGED, density=3e-3, randoms=4, realisations=14, configuration=keys)
    assert threepcf("run", config).returncode == 0
    own = [tp.Result.read(folder) for folder in sorted(tmp_path.glob("results/mocks/*"))]
    by_hand = np.array(
        [
            [
                *each.multipoles["ZETA"][[3, 4]],
                *each.xi["XI"],
                each.triangles["Q"][2],
                *each.xi_multipoles["XI"][[2, 5]],
            ]
            for each in own
        ]
    )
    suite = tp.Result.read(tmp_path / "results")
    chosen = suite.select(
        multipoles="R12_MIN < R13_MIN and ELL < 2", xi=True, q="R12_MIN < R13_MIN", xi_multipoles="ELL == 2"
    )
    covariance, off = np.cov(by_hand.T), by_hand[0] - by_hand.mean(axis=0)
    assert_allclose(chosen.values, by_hand.mean(axis=0), rtol=1e-12)
    assert_allclose(chosen.covariance, covariance, rtol=1e-10)
    assert chosen.chi2(by_hand[0]) == pytest.approx(5 / 13 * off @ np.linalg.solve(covariance, off))
    assert_allclose(chosen.with_values_of(own[3]).values, by_hand[3])
    assert_allclose([*suite.xi["XI_ERR"], suite.triangles["Q_ERR"][2]], by_hand.std(axis=0, ddof=1)[2:5])
    assert_allclose(error_bars(suite.plot("xi").axes[1]), suite.xi["XI_ERR"] * [25, 81])
    assert_allclose(error_bars(suite.plot("triangles").axes[1]), suite.triangles["Q_ERR"])
    assert_allclose(error_bars(suite.plot("xi_multipoles").axes[0])[2:], by_hand.std(axis=0, ddof=1)[5:] * [25, 81])


def test_a_jackknife_of_xi_and_q_by_hand(client):
    """A pair of the shells belongs to its primary, and one of a third side to its end of lower x."""
    data, randoms = scatter(1, 150, 30), scatter(2, 500, 30)
    errors = {"kind": "jackknife", "regions": 3}
    result = tp.measure(data, randoms, triangles=SINGLE, method="direct", splits=2, covariance=errors, client=client)
    shells = np.array([[4, 8], [10, 14], [3, 9], [9, 15], [15, 21]])
    for region, xi, zeta, q in zip(
        result.regions, result.sample_xi, result.sample_triangles, result.sample_q, strict=True
    ):
        low, high = ([region[f"{axis}_{end}"] for axis in "XYZ"] for end in ("MIN", "MAX"))

        def pairs(points, low=low, high=high):
            offsets = points[None, :, :3] - points[:, None, :3]
            r, kept = np.linalg.norm(offsets, axis=-1), ~((low <= points[:, :3]) & (points[:, :3] < high)).all(axis=1)
            each = np.outer(points[:, 3] * kept, points[:, 3])
            once = [each] * 2 + [2 * each * (offsets[..., 0] > 0)] * 3
            return np.array([own[(a <= r) & (r < b)].sum() for own, (a, b) in zip(once, shells, strict=True)])

        e = brute.excess(data, split(randoms, 2), lambda p, region=region: ~within(region)(p))
        wanted = (np.divide(*brute.over_splits(pairs, data, split(randoms, 2))) - e**2) / (1 + e) ** 2
        assert_allclose(xi, wanted[np.argsort(shells[:, 0])], atol=1e-13)
        assert_allclose(q, zeta / (wanted[0] * wanted[1] + (wanted[0] + wanted[1]) * wanted[2:]), rtol=1e-8)
    assert_allclose(result.xi["XI_ERR"], 2**0.5 * result.sample_xi.std(axis=0))
    assert_allclose(result.triangles["Q_ERR"], 2**0.5 * result.sample_q.std(axis=0))


@pytest.mark.parametrize("shells", [[[10, 25], [20, 30]], [[0, 2], [148, 150]]])
def test_the_gaussian_covariance_of_xi_against_a_plain_integral(shells):
    shells, volume, density = np.array(shells, float), 1e9, 6e-3
    table = mocks.linear_power(bias=1.5)
    k = np.arange(5e-4, 1000, 1e-3)
    balls = [(np.sin(k * r) - k * r * np.cos(k * r)) / k**3 for r in shells.T[..., None]]
    bessels = 3 * (balls[1] - balls[0]) / np.diff(shells**3)
    spectrum = np.interp(k, *table, right=0) + 1 / density
    wanted = 2 / volume * (bessels * spectrum**2 * k**2) @ bessels.T * 1e-3 / (2 * np.pi**2)
    found = tp.theory.gaussian_covariance({"R_MIN": shells[:, 0], "R_MAX": shells[:, 1]}, *table, volume, density)
    assert_allclose((found - wanted) / np.sqrt(np.outer(*[wanted.diagonal()] * 2)), 0, atol=2e-3)


@pytest.mark.parametrize("window", ["splits", {"kind": "mesh", "cell": 3, "primaries": 1}], ids=["splits", "mesh"])
@pytest.mark.slow
def test_errors_of_xi_match_the_scatter_of_unclustered_ragged_surveys(tmp_path, client, window):
    """The randoms add a fair part of the noise. The scatter of 150 is good to 6%, and its mean over bins to 3%."""
    mocks.write_power(tmp_path / "zero.txt", [1e-3, 10], [0, 0])
    keys = {"triangles": SINGLE, "ell_max": 0, "window": window, "client": client}

    def xi(seed, **more):
        data, randoms = weighted(RAGGED.scatter(1000, seed), seed), RAGGED.scatter(5000, 1000 + seed)
        return tp.measure(data, randoms, **keys, **more).xi

    errors = xi(0, covariance={"kind": "gaussian", "power": tmp_path / "zero.txt"})["XI_ERR"]
    ratios = np.array(errors) / np.std([xi(seed)["XI"] for seed in range(150)], axis=0, ddof=1)
    print(ratios)
    assert ratios.mean() == pytest.approx(1, abs=0.1)
    assert_allclose(ratios, 1, atol=0.2)


@pytest.mark.slow
def test_jackknife_errors_of_xi_and_q_match_the_scatter_of_clustered_surveys(client):
    """The scatter of 60 is good to 9%, and a jackknife promises a few tens of per cent."""
    keys, randoms = {"triangles": SINGLE, "ell_max": 4, "client": client}, RAGGED.scatter(24_000)

    def measured(seed, **more):
        return tp.measure(weighted(CLUMPS.sample(RAGGED, 5e-3, seed), seed), randoms, **keys, **more)

    def joined(result, end=""):
        return np.r_[result.xi["XI" + end], result.triangles["Q" + end][:2]]

    jackknife, surveys = {"kind": "jackknife", "regions": 24}, list(map(measured, range(60)))
    errors = [joined(measured(seed, covariance=jackknife), "_ERR") for seed in range(6)]
    ratios = np.mean(errors, axis=0) / np.std(list(map(joined, surveys)), axis=0, ddof=1)
    with_mesh = joined(measured(0, covariance=jackknife, window={"kind": "mesh", "cell": 3}), "_ERR")
    print(ratios)
    assert_allclose(ratios, 1, atol=0.35)
    assert_allclose(with_mesh, errors[0], rtol=0.25)


@pytest.mark.slow
def test_over_fresh_mocks_chi2_has_its_mean(tmp_path, client):
    """Against the true mean, that is the number of values. Two suites of 100 each judge the other's mocks.

    So do many suites of 24 that are drawn from them, for which it would be 1.35 times as much without Hartlap's factor.
    """
    clumps, box, rng = mocks.Thomas(parent_density=4e-3, width=2), mocks.Box(80), np.random.default_rng(0)
    keys = {"density": 8e-3, "randoms": 0, "configuration": {"triangles": {"r": [2, 4, 6]}, "ell_max": 1}}
    configs = [mocks.write_mocks(tmp_path / str(n), clumps, box, realisations=100, seed=n, **keys) for n in range(2)]
    suites = [tp.run(config, client=client) for config in configs]
    members = [list(map(tp.Result.read, sorted(config.parent.glob("results/mocks/*")))) for config in configs]
    rows = suites[0].multipoles[suites[0].multipoles["ELL"] == 0]
    truth, wanted = (
        np.r_[clumps.expected_xi(suites[0].xi), clumps.expected_multipoles(rows)],
        {"xi": True, "multipoles": "ELL == 0"},
    )
    fresh = [[suites[0].select(**wanted).with_values_of(each).values for each in own] for own in members[::-1]]

    def mean_chi2(suite, values):
        chosen = suite.select(**wanted)
        return np.mean([replace(chosen, values=each).chi2(truth) for each in values])

    def few(own):
        return mean_result([own[i] for i in rng.choice(100, 24, replace=False)], config={}, fingerprints={}, info=None)

    large = np.mean(list(map(mean_chi2, suites, fresh)))
    small = [mean_chi2(few(own), values) for own, values in zip(members, fresh, strict=True) for _ in range(100)]
    print(large, np.mean(small), np.std(small) / 200**0.5)
    assert [large, np.mean(small)] == pytest.approx([5, 5], rel=0.1)
