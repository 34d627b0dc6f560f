"""Bin means of the Legendre polynomials, and each bin's share of the triangles."""

import numpy as np
import pytest
from estimators.reference import all_configurations, nodes_of_rows, oracle, single
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose

from threepcf_dask.binning import Binning
from threepcf_dask.estimators import legendre, quadrature
from threepcf_dask.estimators.legendre import bin_means, bin_shares, shell_volumes

BINNINGS = {
    "all": all_configurations([5, 10, 15, 30]),
    "apart": single((17.5, 22.5), (37.5, 42.5), "side"),
    "overlapping": single((10, 20), (15, 22), "side"),
    "costheta": single((10, 20), (20, 30), "costheta", 5),
    "theta": single((10, 20), (10, 20), "theta", 5),
}


@pytest.mark.parametrize("binning", BINNINGS.values(), ids=BINNINGS)
def test_means_and_shares_equal_an_integral_over_the_bin(binning):
    volumes = shell_volumes(np.array(binning.shells))[binning.triangle_bins()[:, :2]].prod(axis=1)
    for row, (*_, mu, weight) in enumerate(nodes_of_rows(binning, 16)):
        assert_allclose(bin_means(binning, 8)[row], weight @ legvander(mu, 8) / weight.sum(), rtol=0, atol=1e-9)
        assert_allclose(bin_shares(binning)[row], weight.sum() / volumes[row], rtol=1e-12)


@pytest.mark.parametrize("shells", [((0, 10), (0, 10)), ((0, 30), (10, 31)), ((0.1, 0.2), (50, 100))])
def test_side_bins_that_cover_every_angle_average_to_the_monopole(shells):
    binning = single(*shells, "side", 7)
    assert_allclose(bin_shares(binning) @ bin_means(binning, 40), np.arange(41) == 0, rtol=0, atol=1e-10)


def test_high_multipoles_equal_the_oracle():
    binning = all_configurations([10, 20, 30])
    for row in (0, -1):
        shells = [binning.shells[index] for index in binning.triangle_bins()[row]]
        assert_allclose(bin_means(binning, 30)[row], oracle().mean_legendre_side(*shells, 30), rtol=0, atol=1e-8)


def test_shells_from_zero_equal_the_oracle():
    expected = oracle().mean_legendre_side((0, 10), (10, 20), (10, 20), 10)
    assert_allclose(bin_means(all_configurations([0, 10, 20]), 10)[2], expected, rtol=0, atol=1e-8)


def test_a_bin_that_barely_closes_holds_straight_triangles():
    binning = Binning(((1.0, 2.0), (3.0, 4.0)), (6 - 1e-6, 7.0), "side", single=True)
    assert_allclose(bin_means(binning, 4), [[1, -1, 1, -1, 1]], atol=1e-5)


def test_a_very_narrow_angular_bin_keeps_its_digits():
    binning = Binning(((1.0, 2.0), (3.0, 4.0)), (0.0, 1e-9), "theta", single=True)
    assert_allclose(bin_means(binning, 20), np.ones((1, 21)), rtol=1e-12)
    assert_allclose(bin_shares(binning), [1e-18 / 4], rtol=1e-12)


def test_working_in_blocks_changes_nothing(monkeypatch):
    edges = np.linspace(0, 48, 7)
    whole = bin_means(all_configurations(edges), 5)
    monkeypatch.setattr(legendre, "ROWS_AT_ONCE", 7)
    monkeypatch.setattr(quadrature, "ROWS_AT_ONCE", 5)
    monkeypatch.setattr(quadrature, "NODES_AT_ONCE", 50)
    assert_allclose(bin_means(all_configurations(2 * edges), 5), whole, rtol=0, atol=1e-13)


def test_the_cached_means_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        bin_means(BINNINGS["theta"], 2)[0, 0] = 0
