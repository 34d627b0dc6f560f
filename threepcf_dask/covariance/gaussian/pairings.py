"""The covariance of products of three or four fields, as a sum over the ways to pair them.

A row is sum over m of c(m) delta(x) a_(l1 m1)(x) a_(l2 m2)(x) ..., where the m sum to zero. A leg is one of its a_lm.
For each order of the second row's legs, leg i meets leg i, except that the primaries meet each other, or else both meet
one leg. That makes 2 x 3 pairings of three fields, and 6 x 4 of four. The head of a pairing is its leg that goes with
the primaries, and the other legs are its tails.

z is the line of sight. If neither the rows nor the spectrum know of one, s may lie along z, where each m' is m.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import permutations, product

import numpy as np

from ...process import one_blas_thread
from . import quadruplets, triplets
from .block import Backdrop, Meeting
from .hankel import LogGrid
from .links import Radial, cell_edges
from .terms import Product, RowGroup, groups_of, terms_of, unique_rows

Watcher = Callable[[int, int], None]  # is told how many blocks are done, and of how many

_MOST_THREADS, _BYTES_OF_THREADS = 8, 2e9


def unwatched(done: int, total: int) -> None:
    pass


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _may_meet(one: RowGroup, other: RowGroup, degree: int, rank: np.ndarray, whole: bool) -> bool:
    """Rows of unlike parity are independent. So are those of unlike L, in an isotropic field."""
    if not whole:
        return any(each.product == own.product for each, own in product(one.members, other.members))
    if (sum(one.ells) + sum(other.ells)) % 2 or not (degree or np.isin(one.sights, other.sights).any()):
        return False
    return rank[one.rows[0]] <= rank[other.rows].max()


def _values(
    backdrop: Backdrop, radial: Radial, one: RowGroup, other: RowGroup, degree: int, i: np.ndarray, j: np.ndarray
) -> np.ndarray:
    """For row i of the one group with row j of the other, in that order of its legs."""
    (left, of_left), (right, of_right) = unique_rows(one.shells), unique_rows(other.shells)
    entries, entry = unique_rows(np.column_stack([of_left[i], of_right[j]]))
    by_leg = map(unique_rows, np.stack([left[entries[:, 0]].T, right[entries[:, 1]].T], axis=-1))
    shells, of_entry = map(list, zip(*by_leg, strict=True))
    # The integrand is an even polynomial in the cosine of s.
    highest = one.sights.max() + other.sights.max() + 3 * degree
    mu, over_mu = np.polynomial.legendre.leggauss(2 * (highest // 4 + 1)) if highest else np.ones((2, 1))
    m, factors = terms_of(one, other, along_z=not highest)
    members, member = unique_rows(np.column_stack([one.member[i], other.member[j]]))
    factors = (factors * ((one.sights[:, None] == other.sights) | bool(degree)))[:, *members.T]
    factors, of_member = np.unique(factors, axis=1, return_inverse=True)
    cosines = mu[mu > 0], over_mu[mu > 0]
    meeting = Meeting(backdrop, radial, one, other, degree, *cosines, m, factors, shells, np.column_stack(of_entry))
    return (triplets if len(shells) == 2 else quadruplets).sum_of_pairings(meeting)[entry, of_member.ravel()[member]]


def covariance_of(
    backdrop: Backdrop, products: list[Product], of_row: np.ndarray, shells: np.ndarray, whole: bool, watch: Watcher
) -> np.ndarray:
    """Of rows that each have one of the products and shells [row, leg], or only its diagonal.

    The 4PCF takes the spectrum's mean over directions, since the sums over m' would be far longer.
    """
    (used, own), legs = np.unique(shells, return_inverse=True), shells.shape[1]
    orders = list(permutations(range(legs)))
    first, second = (groups_of(products, of_row, own.reshape(shells.shape), each) for each in (orders[:1], orders))
    rank = np.argsort(np.concatenate([group.rows for group in first]))
    degree = 4 * (legs == 2 and backdrop.spectra.growth_rate != 0)
    blocks = [(a, b) for a, b in product(first, second) if _may_meet(a, b, degree, rank, whole)]
    grid = LogGrid.resolving(backdrop.shells, backdrop.ell_max)

    @cache
    def radial(fine: bool) -> Radial:
        edges = None if fine else cell_edges(backdrop.shells, backdrop.ell_max, grid.r[-1])
        return Radial(backdrop.spectra, backdrop.shells[used], backdrop.ell_max, grid, edges)

    def radial_of(one: RowGroup, other: RowGroup) -> Radial:
        """Cells are good to about 3e-4. The grid's own radii are many more, so they serve only the simplest."""
        return radial(backdrop.exact_weights and legs == 2 and not (degree or one.sights.any() or other.sights.any()))

    def of_block(one: RowGroup, other: RowGroup) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        if whole:
            i, j = np.nonzero(rank[one.rows][:, None] <= rank[other.rows])
        else:
            j = np.flatnonzero(np.isin(other.rows, one.rows))
            i = rank[other.rows[j]] - rank[one.rows[0]]
        values = _values(backdrop, radial_of(one, other), one, other, degree, i, j)
        return (one.rows[i], other.rows[j])[: 1 + whole], values

    found, radials = np.zeros((len(rank),) * (1 + whole)), {radial_of(*each) for each in blocks}
    largest = max(each.bytes_of_a_link for each in radials)
    threads = min(_cores(), _MOST_THREADS, max(int(_BYTES_OF_THREADS / 2 / largest), 1))
    with one_blas_thread():
        pool = ThreadPoolExecutor(threads)
        try:
            for done, (places, values) in enumerate(pool.map(of_block, *zip(*blocks, strict=True)), 1):
                np.add.at(found, places, values)
                watch(done, len(blocks))
        finally:
            pool.shutdown(cancel_futures=True)
            for each in radials:
                each.forget()
    return found + found.T - np.diag(found.diagonal()) if whole else found
