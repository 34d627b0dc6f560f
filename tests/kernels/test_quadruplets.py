"""The contraction of three shells, and the functions that it sums."""

from itertools import combinations

import brute
import numpy as np
import pytest
import quadruplets
from numpy.testing import assert_allclose

from threepcf_dask.kernels.batches.expanding import Expansion
from threepcf_dask.kernels.quadruplets.contraction import Quadruplets
from threepcf_dask.kernels.quadruplets.wigner import four_basis, four_labels
from threepcf_dask.kernels.spheres import harmonics
from threepcf_dask.limits import MAX_ELL_FOURPOINT


def directions(*shape):
    vectors = np.random.default_rng(0).normal(size=(*shape, 3))
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def test_the_functions_have_their_closed_forms():
    u, v, w = directions(3, 20)
    found = dict(zip(map(tuple, four_labels(2).tolist()), four_basis(2, u, v, w), strict=True))
    assert_allclose(found[0, 0, 0], 1)
    assert_allclose(found[1, 1, 0], -(3**0.5) * (u * v).sum(axis=1))
    assert_allclose(found[0, 2, 2], 5**0.5 * (1.5 * (v * w).sum(axis=1) ** 2 - 0.5))
    assert_allclose(found[1, 1, 1], 3 / 2**0.5 * (u * np.cross(v, w)).sum(axis=1))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("ell_max", "shells"), [(0, 3), (1, 4), (2, 15), (5, 7), (MAX_ELL_FOURPOINT, 4)])
def test_with_one_neighbour_in_each_shell_it_sums_those_functions(ell_max, shells, dtype):
    """The primaries fill one block and part of another. Their weights have both signs, and one is zero."""
    wanted, units, weights = (
        Expansion(brute.shells_of(np.arange(shells + 1)), ell_max),
        directions(37, shells),
        np.arange(37.0) - 9,
    )
    alm = np.full((len(units), *wanted.shape), np.nan)
    alm[:, : wanted.harmonics, :shells] = [harmonics(own, ell_max) for own in units]
    sums = Quadruplets(wanted, dtype)
    sums.add(weights, alm)
    sums.add(0 * weights, alm)
    sums.add(weights[:2], alm[:2])
    weights[:2] *= 2
    triples = combinations(units.swapaxes(0, 1), 3)
    expected = [quadruplets.pointwise(*each, ell_max) @ weights for each in triples]
    assert_allclose(sums.counts(), expected, rtol=0, atol=(1e-14 if dtype == np.float64 else 1e-6) * abs(weights).sum())
