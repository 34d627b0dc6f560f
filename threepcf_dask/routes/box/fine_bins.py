"""Summing a function K(s) over pairs, given only their sums of 1, r^2 and r^4 in fine bins.

Each bin has three nodes. The pairs become weights at them, and K becomes the values there of a quadratic in r^2.
A K that is costly is computed at a few separations on each range where it is smooth, and interpolated.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander

from ...estimators.quadrature import cosine, gauss, intervals, octaves, side_kinks

NODES = 3
THINNEST = 1e-5  # of its radius: in a thinner bin, rounding swamps what the moments say


def _nodes(low: np.ndarray, high: np.ndarray, order: int = NODES) -> np.ndarray:
    return low[:, None] + (high - low)[:, None] * gauss(order)[0]


def _is_wide(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return high - low > THINNEST * low


def uniform_moments(edges: np.ndarray) -> np.ndarray:
    """The integrals of 1, r^2 and r^4 over the volume of each bin, as [3, bin]."""
    r = _nodes(edges[:-1], edges[1:], 4)
    return np.array([4 * np.pi * np.diff(edges) * (r**power @ gauss(4)[1]) for power in (2, 4, 6)])


def node_weights(edges: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The weights at all the nodes that have the given sums [3, bin] of 1, r^2 and r^4."""
    m0, m2, m4 = moments[:, :, None]
    own, wide = _nodes(edges[:-1], edges[1:]) ** 2, _is_wide(edges[:-1], edges[1:])[:, None]
    left, right = np.roll(own, 1, axis=1), np.roll(own, -1, axis=1)
    weights = (m4 - (left + right) * m2 + left * right * m0) / np.where(wide, (own - left) * (own - right), np.inf)
    weights[:, 1] = moments[0] - weights[:, 0] - weights[:, 2]  # the count itself stays free of their rounding
    return weights.ravel()


def node_values(
    function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, cuts: np.ndarray
) -> tuple[slice, np.ndarray]:
    """The nodes of the bins that the cuts span, and K[row, node] there.

    `function` maps increasing separations to K[row, s]. It must be zero outside the cuts and close to a
    polynomial of low degree between two of them. A bin that holds a cut, or is near the pole at s = 0, gets a
    least-squares fit of K over its volume, so smooth pair counts give the right sum even if K changes within it.
    """
    cuts = np.unique(np.clip(cuts, edges[0], edges[-1]))
    first, last = np.searchsorted(edges, cuts[0], side="right") - 1, np.searchsorted(edges, cuts[-1])
    low, high = edges[first:last], edges[first + 1 : last + 1]
    nodes = _nodes(low, high)
    values = function(nodes.ravel())

    ends = np.union1d(edges[first : last + 1], cuts)
    holder = np.searchsorted(low, ends[:-1], side="right") - 1
    is_cut = np.bincount(holder, minlength=len(low)) > 1
    rough = ((is_cut & _is_wide(low, high)) | (high > 1.02 * low))[holder]
    if rough.any():
        holder, start, stop = holder[rough], ends[:-1][rough], ends[1:][rough]
        bins, offsets = np.unique(holder, return_index=True)
        s, own = _nodes(start, stop, 6), nodes[holder, :, None] ** 2
        left, right = np.roll(own, 1, axis=1), np.roll(own, -1, axis=1)
        basis = (s[:, None] ** 2 - left) * (s[:, None] ** 2 - right) / ((own - left) * (own - right))
        weighted = basis * ((stop - start)[:, None] * gauss(6)[1] * s**2)[:, None]
        gram = np.add.reduceat(weighted @ basis.transpose(0, 2, 1), offsets)
        overlaps = np.add.reduceat(weighted @ function(s.ravel()).T.reshape(*s.shape, -1), offsets)
        values[:, bins[:, None] * NODES + np.arange(NODES)] = np.linalg.solve(gram, overlaps).transpose(2, 0, 1)
    return slice(first * NODES, last * NODES), values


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
