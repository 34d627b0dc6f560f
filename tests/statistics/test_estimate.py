"""The estimators of a survey with randoms."""

from dataclasses import replace

import brute
import numpy as np
import pytest
from astropy.table import Table
from estimators.reference import all_configurations, counted_survey, estimated, points_in, single, survey_counts
from numpy.polynomial.legendre import leggauss, legval, legvander
from numpy.testing import assert_allclose, assert_array_equal
from support import public_file

from threepcf_dask.binning import Binning
from threepcf_dask.estimators import edge_correction
from threepcf_dask.estimators.edge_correction import edge_corrected
from threepcf_dask.estimators.two_point import two_point
from threepcf_dask.statistics.multipoles.tables import reaches_zero

DATA, RANDOMS = points_in(20, 40, seed=1), points_in(20, 70, seed=2)


def multipoles_of(function, ell_max):
    mu, weights = leggauss(100)
    return (weights * function(mu)) @ legvander(mu, ell_max) * (np.arange(ell_max + 1) + 0.5)


def triangles_of_one_pair(nnn, rrr, bins=4):
    cubes = (np.tile(np.array(values, float)[:, None, None], (1, 2, 2)) for values in (nnn, rrr))
    counts = survey_counts(single((5, 6), (9, 10), bins=bins), *cubes, np.ones(2), np.ones(2))
    return estimated(counts, "shd")["triangles"]


@pytest.mark.parametrize("ell_max", [0, 1, 10, 50])
def test_edge_correction_divides_the_window_out(ell_max, monkeypatch):
    monkeypatch.setattr(edge_correction, "PAIRS_AT_ONCE", 2)
    rng = np.random.default_rng(ell_max)
    zeta = rng.normal(size=(5, ell_max + 1))
    rrr = 1e9 * np.column_stack([np.ones(5), rng.uniform(-1, 1, (5, ell_max)) / (ell_max + 1)])
    nnn = [
        multipoles_of(lambda mu, z=z, r=r: legval(mu, z) * legval(mu, r), ell_max)
        for z, r in zip(zeta, rrr, strict=True)
    ]
    found, unstable = edge_corrected(np.array(nnn), rrr)
    assert_allclose(found, zeta, rtol=0, atol=1e-10)
    assert not unstable.any()


def test_edge_correction_equals_encore_on_gama():
    table = Table.read(public_file("gama_g15_encore.csv"))
    nnn, rrr, zeta = (np.array(table[name]).reshape(-1, 11) for name in ("NNN", "RRR", "ZETA"))
    found, unstable = edge_corrected(nnn, rrr)
    assert_allclose(found, zeta, rtol=1e-7)
    assert not unstable.any()


def test_an_empty_or_singular_pair_is_nan_and_leaves_the_others_alone():
    # With RRR = 1 + c P_1 the determinant is 1 - c^2 / 3.
    rrr = np.array([[0, 0], [1, np.sqrt(3)], [2, 0], [1, 2]])
    zeta, unstable = edge_corrected(np.ones((4, 2)), rrr)
    assert_allclose(zeta, [[np.nan, np.nan], [np.nan, np.nan], [0.5, 0.5], [-1, 3]])
    assert_array_equal(unstable, [False, True, False, True])


def test_a_few_random_triplets_are_flagged_and_many_are_not():
    mu = np.random.default_rng(0).uniform(-1, 1, 2000)
    rrr = np.array([legvander(mu[:number], 10).sum(axis=0) * (2 * np.arange(11) + 1) for number in (1, 2, 5, 2000)])
    assert_array_equal(edge_corrected(rrr, rrr)[1], [True, True, True, False])


def test_ds_is_the_mean_over_the_window_and_se_the_plain_mean():
    window, zeta = np.polynomial.Polynomial([4, 1, 2]), np.polynomial.Polynomial([1, -2, 0, 3])
    found = triangles_of_one_pair(multipoles_of(window * zeta, 5), multipoles_of(window, 5))
    edges = np.linspace(-1, 1, 5)
    nnn, rrr, plain = (np.diff(function.integ()(edges)) / 2 for function in (window * zeta, window, zeta))
    assert_allclose([found["NNN"], found["RRR"]], [nnn, rrr])
    assert_allclose(found["ZETA"], nnn / rrr)
    assert_allclose(found["ZETA_SE"], plain / 0.25)


def test_ds_is_nan_where_the_randoms_resum_to_nothing_or_less():
    found = triangles_of_one_pair([1, 0], [1, 4], bins=4)
    assert_allclose(found["RRR"], [-0.5, 0, 0.5, 1], atol=1e-15)
    assert_allclose(found["ZETA"], [np.nan, np.nan, 0.5, 0.25])


def test_rows_follow_the_pairs_of_shells_then_ell():
    counts = counted_survey(DATA, RANDOMS, all_configurations([3, 6, 9, 12]), "shd", ell_max=2)
    found, order = estimated(counts, "shd"), [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]
    assert_array_equal(found["multipoles"]["NNN"], [counts["nnn"][ell, a, b] for a, b in order for ell in range(3)])
    for row, (a, b, c) in enumerate(counts.binning.triangle_bins()):
        alone = Binning((counts.binning.shells[a], counts.binning.shells[b]), counts.binning.shells[c], single=True)
        part = [counts[name][:, [a, b]][:, :, [a, b]] for name in ("nnn", "rrr")]
        expected = estimated(survey_counts(alone, *part, counts["nn"][:2], counts["rr"][:2]), "shd")
        for column in ("ZETA", "ZETA_SE"):
            assert_allclose([found["triangles"][column][row]], expected["triangles"][column])


def xi_in(shells):
    return np.divide(*brute.over_splits(lambda points: brute.pairs(points, shells), DATA, [RANDOMS]))


def test_direct_zeta_and_q_in_all_configurations():
    binning = all_configurations([0, 1e-3, 6, 9, 12])
    counts = counted_survey(DATA, RANDOMS, binning, "direct")
    tables, xi = estimated(counts, "direct"), [np.nan, *xi_in(binning.shells[1:])]
    assert list(tables) == ["triangles", "xi"]
    found = tables["triangles"]
    for row, (a, b, c) in enumerate(binning.triangle_bins()):
        zeta = counts["nnn"][a, b, c] / counts["rrr"][a, b, c] if a else np.nan
        assert_allclose(found["ZETA"][row], zeta)
        assert_allclose(found["Q"][row], zeta / (xi[a] * xi[b] + xi[a] * xi[c] + xi[b] * xi[c]))


@pytest.mark.parametrize(
    ("parametrisation", "third_sides"),
    [
        ("costheta", [(10, 14), (2, 10)]),
        ("theta", [(2, 10), (10, 14)]),
        ("side", [(0, 8), (8, 16)]),
    ],
)
def test_q_of_a_single_configuration_takes_xi_in_the_third_sides(parametrisation, third_sides):
    counts = counted_survey(DATA, RANDOMS, single((5, 7), (7, 9), parametrisation, 2), "direct")
    found = estimated(counts, "direct")["triangles"]
    xi12, xi13, *xi23 = xi_in([(5, 7), (7, 9), *third_sides])
    assert_allclose(found["Q"], found["ZETA"] / (xi12 * xi13 + (xi12 + xi13) * np.array(xi23)))
    assert_allclose(two_point(counts).shells, sorted([(5, 7), (7, 9), *third_sides]))
    assert two_point(counts).moved == 0


def test_xi_repeats_no_shell_and_stops_at_the_longest_side():
    binning = Binning(((4.0, 6.0), (4.0, 6.0)), (2.0, 4.0, 6.0 + 1e-15, 50.0, 60.0), "side", single=True)
    pairs = two_point(counted_survey(DATA, RANDOMS, binning, "direct"))
    assert_array_equal(pairs.shells, [(2, 4), (4, 6), (6, 12)])
    assert_allclose(pairs.xi, xi_in(pairs.shells))
    assert pairs.moved == 0


@pytest.mark.parametrize("bins", [7, 2000])
def test_third_sides_that_were_not_counted_take_the_nearest_edges(bins):
    counts = counted_survey(DATA, RANDOMS, single((3, 5), (7, 9), "theta", 2), "shd", ell_max=1)
    binning = single((3, 5), (7, 9), "theta", bins)
    pairs = two_point(replace(counts, binning=binning))
    used = pairs.shells[pairs.sides[:, 2]]
    assert np.isin(used, counts.pair_edges).all()
    assert (used[:, 1] > used[:, 0]).all()
    assert pairs.moved == abs(used - binning.third_sides()).max() <= 14 / 2048
    assert_allclose(pairs.rr[::50], brute.over_splits(lambda x: brute.pairs(x, pairs.shells[::50]), DATA, [RANDOMS])[1])


@pytest.mark.parametrize(
    ("binning", "flagged"),
    [
        (all_configurations([0, 1, 2]), [0]),
        (all_configurations([1, 2, 3]), []),
        (single((1, 2), (1, 2), "costheta"), [3]),
        (single((1, 2), (2, 3), "theta"), [0]),
        (single((1, 3), (2, 4), "side"), [0]),
        (single((1, 2), (3, 4), "costheta"), []),
        (Binning(((1, 2), (1, 2)), (-1, 0, 0.9), "costheta", single=True), []),
    ],
)
def test_rows_whose_third_side_can_reach_zero(binning, flagged):
    assert np.flatnonzero(reaches_zero(binning)).tolist() == flagged
