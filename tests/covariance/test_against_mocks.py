"""Covariances of whole runs, against a calculation by hand and against the scatter of mocks."""

from functools import partial

import brute
import numpy as np
import pytest
from surveys import scatter, split, within

import threepcf_dask as tp
from threepcf_dask import mocks


@pytest.mark.parametrize(("method", "box"), [("shd", None), ("direct", None), ("shd", 101)])
def test_a_jackknife_of_four_regions_by_hand(client, method, box, caplog):
    data, randoms, edges = scatter(1, 120), scatter(2, 400), [20, 35, 50]
    keys = {"triangles": {"r": edges}, "ell_max": 1, "splits": 2, "method": method, "chunks": 8, "box": box}
    result = tp.measure(data, randoms, covariance={"kind": "jackknife", "regions": 4}, client=client, **keys)
    shells, splits, samples, weights, terms = brute.shells_of(edges), split(randoms, 2), [], [], []
    triplets = partial(brute.multipoles, ell_max=1) if method == "shd" else partial(brute.triangles, third_edges=edges)

    def counted(count, primaries):
        return brute.over_splits(partial(count, shells=shells, box=box, primaries=primaries), data, splits)

    for inside in (within(region) for region in result.regions):
        (nnn, rrr), xi = counted(triplets, inside), np.divide(*counted(brute.pairs, inside))
        rnn = -counted(triplets, lambda p, inside=inside: inside(p) & np.isin(p[:, 0], randoms[:, 0]))[0]
        xi12_and_xi13 = (xi[:, None] + xi).reshape((2, 2) if method == "shd" else (2, 2, 1))
        terms.append([nnn, rrr, rnn + xi12_and_xi13 * rrr])
        weights.append(randoms[inside(randoms[:, :3]), 3].sum())
    for region, own in zip(result.regions, terms, strict=True):
        e = brute.excess(data, splits, lambda p, region=region: ~within(region)(p))
        nnn, rrr, one_r = np.sum(terms, axis=0) - own
        n, r = nnn - e * one_r + 2 * e**3 * rrr, (1 + e) ** 3 * rrr
        if method == "direct":
            samples.append((n / r)[[0, 0, 0, 1], [0, 0, 1, 1], [0, 1, 1, 1]])
            continue
        # With ell_max 1: N0 = R0 z0 + R1 z1 / 3 and N1 = R1 z0 + R0 z1.
        mixing = np.array([[r[0], r[1] / 3], [r[1], r[0]]])
        samples.append(np.ravel([np.linalg.solve(mixing[..., a, b], n[:, a, b]) for a, b in [(0, 0), (0, 1), (1, 1)]]))
    name = "multipoles" if method == "shd" else "triangles"
    covariance = 3 * np.cov(samples, rowvar=False, bias=True)
    np.testing.assert_allclose(getattr(result, f"sample_{name}"), samples, rtol=0, atol=1e-12)
    np.testing.assert_allclose(getattr(result, f"cov_{name}"), covariance, rtol=1e-8)
    np.testing.assert_allclose(getattr(result, name)["ZETA_ERR"] ** 2, np.diag(covariance), rtol=1e-8)
    np.testing.assert_allclose(weights, randoms[:, 3].sum() / 4, atol=1.5)  # one random's weight
    assert "4 regions are too few" in caplog.text
    assert "less than twice the largest shell" in caplog.text


@pytest.mark.parametrize(
    ("box", "density", "edges", "shot_share"),
    [(150, 6e-4, [8, 16, 24, 32], (0.8, 1)), (44, 0.06, [2, 5, 8, 11], (0, 0.2))],
    ids=["shot noise", "clustering"],
)
@pytest.mark.slow
def test_gaussian_errors_match_the_scatter_of_gaussian_mocks(tmp_path, client, box, density, edges, shot_share):
    """The errors of 100 mocks are each uncertain by 7%, and their median by about 3%."""
    k, width, region = np.geomspace(1e-4, 10, 500), 2.5, mocks.Box(box)
    model = mocks.Gaussian(k, 0.09 * (4 * np.pi * width**2) ** 1.5 * np.exp(-((k * width) ** 2)), cell=2)
    keys = {"triangles": {"r": edges}, "ell_max": 2, "box": box, "client": client}
    zetas = [tp.measure(model.sample(region, density, seed), **keys).multipoles["ZETA"] for seed in range(100)]

    def errors(k, power):
        mocks.write_power(tmp_path / "power.txt", k, power)
        covariance = {"kind": "gaussian", "power": tmp_path / "power.txt", "density": density}
        return tp.measure(model.sample(region, density), covariance=covariance, **keys).multipoles["ZETA_ERR"]

    predicted = errors(*model.spectrum(region))
    assert np.median(predicted / np.std(zetas, axis=0, ddof=1)) == pytest.approx(1, abs=0.1)
    assert shot_share[0] < np.median(errors(k, 0 * k) / predicted) ** 2 < shot_share[1]


def test_the_effective_volume_and_density_of_a_cube(client, tmp_path):
    mocks.write_power(tmp_path / "power.txt", *mocks.linear_power())
    data, randoms = mocks.Box(300).scatter(8000, 1), mocks.Box(300).scatter(32_000, 2)
    covariance = {"kind": "gaussian", "power": tmp_path / "power.txt"}
    result = tp.measure(data, randoms, triangles={"r": [8, 14, 20]}, ell_max=1, covariance=covariance, client=client)
    assert result.covariance_info["density"] == pytest.approx(8000 / 300**3, rel=0.05)
    assert 0.75 < result.covariance_info["volume"] / 300**3 < 1  # the faces cut about a seventh of the triangles
