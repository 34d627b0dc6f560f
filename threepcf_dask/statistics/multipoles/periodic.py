"""The multipoles of a periodic box without randoms. `estimators.periodic` has the method, and defines K."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander

from ...binning import Binning
from ...estimators.counts import Counts
from ...estimators.fine_bins import node_values
from ...estimators.periodic import Strip, excess_term, whole_shell_terms
from ...estimators.quadrature import cosine, gauss, intervals, legendre_integrals, octaves, side_kinks


def connected_multipoles(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """NNN_l and RRR_l, as [pair of shells, ell]."""
    a, b = counts.binning.shell_pairs().T
    ell_max = len(counts["nnn"]) - 1
    uniform, sides, coincident = whole_shell_terms(counts)
    rrr = np.zeros((len(a), ell_max + 1))
    rrr[:, 0] = uniform
    excess = excess_term(counts, rrr.size, _strips, counts.binning, ell_max)
    nnn = counts["nnn"][:, a, b].T - rrr - excess.reshape(rrr.shape)
    nnn[:, 0] -= sides
    return nnn - np.outer(coincident, 2 * np.arange(ell_max + 1) + 1), rrr


def _strips(binning: Binning, ell_max: int, edges: np.ndarray) -> Iterator[Strip]:
    """A random primary: K_l(s) = (2l + 1) (2 pi / s) integral of r12 r13 P_l(mu) dr12 dr13.

    It is computed at a few separations on each range where it is smooth, and interpolated between them.
    """
    size = ell_max + 1
    for pair, (shell12, shell13) in enumerate(np.array(binning.shells, float)[binning.shell_pairs()]):
        ends, samples = _smooth_ranges(shell12, shell13, ell_max)
        s = np.concatenate(samples)
        exact = legendre_integrals(np.tile(shell12, (len(s), 1)), np.tile(shell13, (len(s), 1)), s, ell_max, 1)
        exact *= np.outer(2 * np.pi / s, 2 * np.arange(size) + 1)
        volumes = partial(
            _interpolated, ends, np.split(exact, np.cumsum([len(part) for part in samples[:-1]], dtype=int))
        )
        yield slice(pair * size, (pair + 1) * size), *node_values(volumes, edges, np.concatenate([ends, s]))


def _smooth_ranges(shell12: np.ndarray, shell13: np.ndarray, ell_max: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The ends of the ranges, and Gauss nodes in each: more of them the further P_l turns across it."""
    shortest, longest = max(shell13[0] - shell12[1], 0), shell12[1] + shell13[1]
    _, low, high = octaves(
        *intervals(np.array([shortest]), np.array([longest]), side_kinks(shell12[None], shell13[None]))
    )
    r12, r13 = (np.linspace(max(shell[0], 1e-6 * shell[1]), shell[1], 3) for shell in (shell12, shell13))
    first, last = (np.arccos(cosine(r12[:, None, None], r13[:, None], end)) for end in (low, high))
    orders = np.ceil(12 + 0.75 * ell_max * (last - first).max(axis=(0, 1))).astype(int)
    samples = [a + (b - a) * gauss(order)[0] for a, b, order in zip(low, high, orders, strict=True)]
    return np.append(low, longest), samples


def _interpolated(ends: np.ndarray, exact: list[np.ndarray], s: np.ndarray) -> np.ndarray:
    """The polynomial through the values [node, ell] at each range's Gauss nodes, as [ell, s]."""
    volumes = np.zeros((exact[0].shape[1], len(s)))
    for (a, b), (start, stop), values in zip(pairwise(ends), pairwise(np.searchsorted(s, ends)), exact, strict=True):
        if stop > start:
            polynomials = legvander(2 * (s[start:stop] - a) / (b - a) - 1, len(values) - 1)
            volumes[:, start:stop] = (polynomials @ (_to_coefficients(len(values)) @ values)).T
    return volumes


@cache
def _to_coefficients(order: int) -> np.ndarray:
    """The matrix from values at Gauss nodes to the Legendre coefficients of the polynomial through them."""
    nodes, weights = gauss(order)
    return (2 * np.arange(order) + 1)[:, None] * legvander(2 * nodes - 1, order - 1).T * weights
