"""The Gaussian covariance against closed forms and independent integrals."""

from itertools import combinations, pairwise

import numpy as np
import pytest
import scipy.linalg
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import spherical_jn
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask.binning import Binning
from threepcf_dask.covariance.gaussian import hankel, links
from threepcf_dask.covariance.gaussian.survey import Densities, even_scales
from threepcf_dask.covariance.gaussian.triangles import shot_covariance
from threepcf_dask.estimators.legendre import bin_shares, shell_volumes
from threepcf_dask.kernels.quadruplets.wigner import four_basis, four_labels
from threepcf_dask.mocks import linear_power, write_power

K, POWER = linear_power(bias=1.5, redshift=1)


def single(shell12, shell13, bins=4):
    return Binning((shell12, shell13), tuple(np.linspace(-1, 1, bins + 1)), "costheta", single=True)


def rows_of(shells, **labels):
    """Every label in every tuple of shells."""
    ends = np.repeat(shells, len(next(iter(labels.values()))), axis=0)
    columns = {
        f"R1{leg + 2}_{end}": ends[:, leg, at] for leg in range(ends.shape[1]) for at, end in enumerate(["MIN", "MAX"])
    }
    return columns | {name: np.tile(own, len(shells)) for name, own in labels.items()}


def gaussian_covariance(binning, ell_max, *model):
    rows = rows_of(np.array(binning.shells)[binning.shell_pairs()], ELL=range(ell_max + 1))
    return tp.theory.gaussian_covariance(rows, *model)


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
    np.testing.assert_allclose(
        in_units_of_errors(
            shot_covariance(binning, Densities(even_scales(1), None, {"data::": 1}, 1).weights), expected
        ),
        np.eye(len(a)),
        atol=3e-3,
    )


def test_triangle_bins_are_the_multipoles_averaged_over_them(tmp_path, client):
    write_power(tmp_path / "power.txt", K, POWER)
    errors = {"kind": "gaussian", "power": tmp_path / "power.txt", "volume": 1e9, "density": 1e-3}
    bins, binning = (
        {"r12": [10, 20], "r13": [30, 40], "parametrisation": "costheta", "bins": 4},
        single((10, 20), (30, 40)),
    )
    found = tp.measure(scatter(1, 100), box=100, triangles=bins, ell_max=2, covariance=errors, client=client)
    means = np.array([[1, (a + b) / 2, (a * a + a * b + b * b - 1) / 2] for a, b in pairwise(binning.third_edges)])
    np.testing.assert_allclose(found.cov_multipoles, gaussian_covariance(binning, 2, K, POWER, 1e9, 1e-3))
    np.testing.assert_allclose(found.cov_triangles, means @ found.cov_multipoles @ means.T)


def test_the_shot_noise_of_the_4pcf_equals_a_count_of_shared_quadruplets():
    """As for triplets. Each row's own quadruplets are drawn, and the other's weight is taken from three corners.

    From the first corner the rows are orthonormal.
    """
    rng, points, labels, edges = np.random.default_rng(0), 40_000, four_labels(2), np.array([4.0, 8, 10, 12, 15])
    triples = np.array([[edges[[a, a + 1]] for a in own] for own in [(0, 1, 2), (1, 2, 3)]])
    units = rng.normal(size=(3, points, 3))
    units /= np.linalg.norm(units, axis=2, keepdims=True)
    expected = []
    for shells in triples:
        corners = np.array(
            [0 * units[0], *(units * np.cbrt(rng.uniform(*shells.T[..., None] ** 3, (3, points)))[..., None])]
        )
        others = np.zeros((2, len(labels), points))
        for primary in range(1, 4):
            legs = np.delete(corners, primary, axis=0) - corners[primary]
            legs = np.take_along_axis(legs, np.argsort(np.linalg.norm(legs, axis=2, keepdims=True), axis=0), axis=0)
            lengths = np.linalg.norm(legs, axis=2)
            inside = ((triples[..., :1] <= lengths) & (lengths < triples[..., 1:])).all(axis=1)
            others += (
                four_basis(2, *legs / lengths[..., None])
                * (inside / shell_volumes(triples).prod(axis=1)[:, None])[:, None]
            )
        expected.append(four_basis(2, *units) @ others.reshape(-1, points).T / points / (1e6 * 0.1**4))
    rows = rows_of(triples, **dict(zip(["L1", "L2", "L3"], labels.T, strict=True)))
    matrix, expected = tp.theory.gaussian_covariance(rows, K, 0 * POWER, 1e6, 0.1), np.vstack(expected)
    expected += np.diag(np.repeat(1 / shell_volumes(triples).prod(axis=1), len(labels))) / (1e6 * 0.1**4)
    assert abs(in_units_of_errors(matrix, matrix) - np.eye(len(matrix))).max() > 0.06
    assert abs(in_units_of_errors(matrix - expected, matrix)).max() < 0.015  # the draws are good to about 0.003


@pytest.mark.parametrize("legs", [2, 3])
def test_the_cells_in_s_are_fine_enough_for_the_inverse(legs, monkeypatch):
    shells = np.array(list(pairwise(np.linspace(20, 90, 6))))
    labels = {
        "L1": [1, 1, 3, 0],
        "L2": [1, 3, 3, 2],
        "L3" if legs == 3 else "L": [1 + (legs == 2), 2, 3 + (legs == 2), 2],
    }
    rows = rows_of(shells[list(combinations(range(5), legs))], **labels)
    matrix = tp.theory.gaussian_covariance(rows, K, POWER, 1e9, 1e-2, growth_rate=0.5)
    monkeypatch.setattr(links, "CELLS_PER_SHELL", 12)
    ratios = scipy.linalg.eigvalsh(matrix, tp.theory.gaussian_covariance(rows, K, POWER, 1e9, 1e-2, growth_rate=0.5))
    assert 0 < abs(ratios - 1).max() < 2e-3


def test_the_multipoles_of_xi_in_redshift_space_against_a_plain_integral():
    k = np.arange(1e-3, 16, 2e-3)
    (mu, over_mu), (x, over_x) = leggauss(12), leggauss(100)
    r = 25 + 5 * x
    spectrum = np.outer(np.interp(k, K, POWER), (1.3 + 0.8 * mu**2) ** 2) + 1 / 1e-3
    kernels = [
        (2 * ell + 1) * (-1) ** (ell // 2) * (spherical_jn(ell, np.outer(k, r)) @ (over_x * r**2)) / (over_x @ r**2)
        for ell in (0, 2, 4)
    ]
    kernels = np.array(kernels)[:, :, None] * legvander(mu, 4).T[::2, None]
    wanted = (
        np.einsum("akm,bkm,km->ab", kernels, kernels, (spectrum**2 * k[:, None] ** 2 * over_mu))
        * 2e-3
        / (2 * np.pi**2 * 1e9)
    )
    rows = {"R_MIN": [20.0] * 3, "R_MAX": [30.0] * 3, "ELL": [0, 2, 4]}
    found = tp.theory.gaussian_covariance(rows, K, POWER, 1e9, 1e-3, bias=1.3, growth_rate=0.8)
    assert abs(in_units_of_errors(found - wanted, wanted)).max() < 3e-3


@pytest.mark.parametrize("last", [np.inf, 0.1])
def test_a_table_that_stops_short_is_warned_of(last, tmp_path, client, caplog):
    write_power(tmp_path / "power.txt", K[last > K], POWER[last > K])
    errors = {"kind": "gaussian", "power": tmp_path / "power.txt", "volume": 1e9, "density": 1e-3}
    keys = {"triangles": {"r12": [10, 20], "r13": [30, 40], "bins": 4}, "ell_max": 0, "covariance": errors}
    tp.measure(scatter(1, 100), box=100, client=client, **keys)
    assert ("Extend the table" in caplog.text) == (last < 1)
