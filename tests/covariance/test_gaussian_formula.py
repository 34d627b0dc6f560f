"""The Gaussian covariance against closed forms and independent integrals."""

from itertools import pairwise

import numpy as np
import pytest
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask.binning import Binning
from threepcf_dask.covariance import hankel
from threepcf_dask.covariance.gaussian import GaussianModel, gaussian_covariance
from threepcf_dask.estimators.counts import Counts
from threepcf_dask.estimators.legendre import bin_shares, shell_volumes
from threepcf_dask.mocks import linear_power, write_power
from threepcf_dask.statistics.direct.errors import shot_covariance
from threepcf_dask.statistics.multipoles.errors import gaussian

K, POWER = linear_power(bias=1.5, redshift=1)


def single(shell12, shell13, bins=4):
    return Binning((shell12, shell13), tuple(np.linspace(-1, 1, bins + 1)), "costheta", single=True)


def covariances(binning, ell_max, *model):
    arrays = dict.fromkeys(("nn", "rr"), np.ones(len(binning.shells)))
    return gaussian(Counts(binning, arrays, 1.0, ell_max=ell_max), GaussianModel(*model))[0]


def in_units_of_errors(matrix, reference):
    return matrix / np.sqrt(np.outer(np.diag(reference), np.diag(reference)))


@pytest.mark.parametrize(
    ("binning", "ell_max"),
    [
        (Binning.all_configurations((0, 10, 20, 30, 40)), 6),
        (Binning.all_configurations(tuple(np.geomspace(0.5, 60, 5))), 2),
        (single((17.5, 22.5), (17.5, 22.5)), 12),
        (single((10, 25), (20, 30)), 4),
    ],
)
def test_the_matrix_is_symmetric_positive_definite_and_converged(binning, ell_max, monkeypatch):
    matrix = gaussian_covariance(binning, ell_max, K, POWER, 1e9, 6e-4)
    np.testing.assert_array_equal(matrix, matrix.T)
    assert np.linalg.eigvalsh(in_units_of_errors(matrix, matrix)).min() > 0
    monkeypatch.setattr(hankel, "STEPS_PER_SHELL", 48)
    finer = gaussian_covariance(binning, ell_max, K, POWER, 1e9, 6e-4)
    assert np.abs(in_units_of_errors(matrix - finer, finer)).max() < 0.01


@pytest.mark.parametrize("shells", [((10, 20), (15, 30)), ((10, 20), (10, 20)), ((5, 10), (30, 35))])
def test_pure_shot_noise_equals_a_count_of_shared_triplets(shells):
    """Cov = V^-1 n^-3 times the integral of a row's weight over triangles, by the other's at each ordering."""
    rng, ells, points = np.random.default_rng(0), np.arange(4), 400_000
    r12, r13 = (np.cbrt(rng.uniform(low**3, high**3, points)) for low, high in shells)
    r23 = np.sqrt(r12**2 + r13**2 - 2 * r12 * r13 * rng.uniform(-1, 1, points))

    def weights(a, b, c):
        inside = (shells[0][0] <= a) & (a < shells[0][1]) & (shells[1][0] <= b) & (b < shells[1][1])
        return (
            (2 * ells + 1) * np.polynomial.legendre.legvander((a**2 + b**2 - c**2) / (2 * a * b), 3) * inside[:, None]
        )

    orderings = sum(
        weights(a, b, c) + weights(b, a, c) for a, b, c in [(r12, r13, r23), (r13, r23, r12), (r23, r12, r13)]
    )
    expected = weights(r12, r13, r23).T @ orderings / points / shell_volumes(np.array(shells)).prod() / (1e6 * 0.1**3)
    matrix = gaussian_covariance(single(*shells), 3, K, 0 * POWER, 1e6, 0.1)
    assert np.abs(in_units_of_errors(matrix - expected, expected)).max() < 0.01


def test_a_flat_spectrum_is_the_same_as_shot_noise(monkeypatch):
    """The transforms against the analytic delta function, top hats and overlaps.

    A spectrum that never falls converges only as the grid's step, which is why shot noise is kept apart.
    """
    monkeypatch.setattr(hankel, "STEPS_PER_SHELL", 240)
    binning, k = single((10, 20), (15, 30)), np.array([1e-6, 1e4])
    noise = gaussian_covariance(binning, 3, k, np.zeros(2), 1e6, 1 / 500)
    half = gaussian_covariance(binning, 3, k, np.full(2, 250.0), 1e6, 1 / 250)
    assert np.abs(in_units_of_errors(half - noise, noise)).max() < 0.01


def test_direct_shot_noise_counts_each_triplet_once():
    binning = Binning.all_configurations((0, 10, 20, 30))
    a, b, c = binning.triangle_bins().T
    volumes = shell_volumes(np.array(binning.shells))
    orderings = np.where(a == c, 6, np.where((a == b) | (b == c), 2, 1))
    expected = np.diag(orderings / (volumes[a] * volumes[b] * bin_shares(binning)))
    np.testing.assert_allclose(in_units_of_errors(shot_covariance(binning), expected), np.eye(len(a)), atol=3e-3)


def test_triangle_bins_are_the_multipoles_averaged_over_them():
    binning = single((10, 20), (30, 40))
    found = covariances(binning, 2, K, POWER, 1e9, 1e-3)
    means = np.array([[1, (a + b) / 2, (a * a + a * b + b * b - 1) / 2] for a, b in pairwise(binning.third_edges)])
    np.testing.assert_allclose(found["multipoles"], gaussian_covariance(binning, 2, K, POWER, 1e9, 1e-3))
    np.testing.assert_allclose(found["triangles"], means @ found["multipoles"] @ means.T)


@pytest.mark.parametrize("last", [np.inf, 0.1])
def test_a_table_that_stops_short_is_warned_of(last, tmp_path, client, caplog):
    write_power(tmp_path / "power.txt", K[last > K], POWER[last > K])
    errors = {"kind": "gaussian", "power": tmp_path / "power.txt", "volume": 1e9, "density": 1e-3}
    keys = {"triangles": {"r12": [10, 20], "r13": [30, 40], "bins": 4}, "ell_max": 0, "covariance": errors}
    tp.measure(scatter(1, 100), box=100, client=client, **keys)
    assert ("Extend the table" in caplog.text) == (last < 1)
