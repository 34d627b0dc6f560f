"""The edge corrections of the four-point function, on windows that are given."""

import numpy as np
import pytest
import quadruplets
from numpy.testing import assert_allclose, assert_array_equal

from threepcf_dask.estimators.edge_correction import solved
from threepcf_dask.statistics.fourpoint import edges


def systems(size, roughness):
    """Counts and randoms [system, function]. The window's rms about its mean is `roughness`."""
    counts, randoms = np.random.default_rng(0).normal(size=(2, len(roughness), size))
    randoms *= np.array(roughness)[:, None] / size**0.5
    randoms[:, 0] = 1
    return counts, 7 * randoms


@pytest.mark.parametrize("ell_max", [1, 4, 6])
def test_zeta_solves_the_system_whether_or_not_it_is_stable(ell_max):
    nnnn, rrrr = systems(len(quadruplets.labels(ell_max)), [0, 0.1, 5])
    zeta, unstable = edges.edge_corrected(edges.of_three_directions(ell_max), nnnn, rrrr)
    assert_allclose(zeta, quadruplets.edge_corrected(nnnn, rrrr, ell_max), rtol=1e-9, atol=1e-13)
    assert_array_equal(unstable, [False, False, True])


def test_the_flag_is_set_exactly_where_the_matrix_is_not_positive_definite():
    functions = edges.of_two_directions(2)
    counts, randoms = systems(81, np.linspace(0.5, 0.9, 200))
    windows = functions.series(randoms) * functions.weights
    least = np.array([np.linalg.eigvalsh(functions.mixing(window))[0] for window in windows])
    assert 50 < (least < 0).sum() < 150
    assert_array_equal(edges.edge_corrected(functions, counts, randoms)[1], least < 0)


def test_what_cannot_be_solved_is_nan():
    counts, randoms = systems(81, [0.1, 0.1, 5])
    randoms[0] = 0
    solution, unstable = edges.edge_corrected(edges.of_two_directions(2), counts, randoms, largest=80)
    assert_array_equal(np.isnan(solution), np.outer([True, False, True], np.ones(81)))
    assert_array_equal(unstable, [False, False, True])


@pytest.mark.parametrize(("least", "regular"), [(1e-6, True), (-1e-6, True), (1e-14, False), (0, False)])
def test_a_singular_matrix_is_told_from_one_that_is_only_unstable(least, regular):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 200)))[0]
    mixing = turn * np.r_[least, np.ones(199)] @ turn.T
    solution, unstable = solved(mixing, mixing @ np.arange(200.0))
    assert unstable == (least < 1e-6)
    assert_allclose(solution, np.arange(200.0) if regular else np.nan, atol=1e-5)
