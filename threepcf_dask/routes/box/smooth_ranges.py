"""A function of a triangle's third side, from its values at a few nodes on each range where it is smooth."""

from functools import cache, partial
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander

from ...estimators.quadrature import cosine, gauss, intervals, octaves, side_kinks
from .fine_bins import node_values


def smooth_ranges(
    shell12: np.ndarray, shell13: np.ndarray, ell_max: int, all_angles: bool = False
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The ends of the ranges, and Gauss nodes in each: more of them the further P_l turns across it.

    With `all_angles`, enough for harmonics of any angle of the triangle.
    """
    shortest, longest = max(shell13[0] - shell12[1], shell12[0] - shell13[1], 0), shell12[1] + shell13[1]
    _, low, high = octaves(
        *intervals(np.array([shortest]), np.array([longest]), side_kinks(shell12[None], shell13[None]))
    )
    r12, r13 = (np.linspace(max(shell[0], 1e-6 * shell[1]), shell[1], 3) for shell in (shell12, shell13))
    first, last = (np.arccos(cosine(r12[:, None, None], r13[:, None], end)) for end in (low, high))
    turning = np.full(len(low), np.pi) if all_angles else (last - first).max(axis=(0, 1))
    orders = np.ceil(12 + 0.75 * ell_max * turning).astype(int)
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


def on_fine_bins(
    ends: np.ndarray, samples: list[np.ndarray], exact: np.ndarray, edges: np.ndarray
) -> tuple[slice, np.ndarray]:
    """`node_values` of the functions that are `exact` [sample, row] at the samples of `smooth_ranges`."""
    parts = np.split(exact, np.cumsum([len(part) for part in samples[:-1]], dtype=int))
    return node_values(partial(_interpolated, ends, parts), edges, np.concatenate([ends, *samples]))
