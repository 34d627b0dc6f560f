"""K(s): the volume, in (Mpc/h)^3, in which a random point completes a triplet with a pair of separation s.

Each function takes the edges of the fine bins, and yields blocks (rows, nodes, K[row, node]) that leave out zeros.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander

from ..binning import Binning
from .fine_bins import node_values
from .legendre import third_bins, triangle_rows
from .quadrature import cosine, gauss, intervals, legendre_integrals, octaves, side_kinks, within_reach

Block = tuple[slice | np.ndarray, slice, np.ndarray]

ROWS_IN_BLOCK = 32


def multipole_blocks(binning: Binning, ell_max: int, edges: np.ndarray) -> Iterator[Block]:
    """A random primary: K_l(s) = (2l + 1) (2 pi / s) integral of r12 r13 P_l(mu) dr12 dr13.

    It is computed at a few separations on each range where it is smooth, and interpolated between them.
    """
    size = ell_max + 1
    for pair, (shell12, shell13) in enumerate(np.array(binning.shells, float)[binning.shell_pairs()]):
        ends, samples = _smooth_ranges(shell12, shell13, ell_max)
        s = np.concatenate(samples)
        exact = legendre_integrals(np.tile(shell12, (len(s), 1)), np.tile(shell13, (len(s), 1)), s, ell_max, 1)
        exact *= np.outer(2 * np.pi / s, 2 * np.arange(size) + 1)
        kernel = partial(
            _interpolated, ends, np.split(exact, np.cumsum([len(part) for part in samples[:-1]], dtype=int))
        )
        yield slice(pair * size, (pair + 1) * size), *node_values(kernel, edges, np.concatenate([ends, s]))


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
    kernel = np.zeros((exact[0].shape[1], len(s)))
    for (a, b), (start, stop), values in zip(pairwise(ends), pairwise(np.searchsorted(s, ends)), exact, strict=True):
        if stop > start:
            polynomials = legvander(2 * (s[start:stop] - a) / (b - a) - 1, len(values) - 1)
            kernel[:, start:stop] = (polynomials @ (_to_coefficients(len(values)) @ values)).T
    return kernel


@cache
def _to_coefficients(order: int) -> np.ndarray:
    """The matrix from values at Gauss nodes to the Legendre coefficients of the polynomial through them."""
    nodes, weights = gauss(order)
    return (2 * np.arange(order) + 1)[:, None] * legvander(2 * nodes - 1, order - 1).T * weights


def angular_blocks(binning: Binning, edges: np.ndarray) -> Iterator[Block]:
    """A random primary, with the angle at it inside the bin."""
    shells, third = np.array(binning.shells, float), np.array(binning.third_edges)
    for row, angles in enumerate(pairwise(np.arccos(third) if binning.parametrisation == "costheta" else third)):
        # Kinks are where the ellipse of `within_reach` meets a corner of the two shells, or touches a side.
        corners = abs(shells[0, :, None, None] - shells[1, :, None] * np.exp(1j * np.array(angles)))
        touches = np.outer(shells, np.sin(angles))
        nearest = max(shells[1, 0] - shells[0, 1], shells[1, 0] * np.sin(min(*angles, np.pi / 2)))
        cuts = np.clip([nearest, *corners.ravel(), *touches.ravel()], nearest, corners.max())
        yield slice(row, row + 1), *node_values(partial(_angular_kernel, shells, sorted(angles)), edges, cuts)


def _angular_kernel(shells: np.ndarray, angles: list[float], s: np.ndarray) -> np.ndarray:
    narrow, wide = (within_reach(shells[0], shells[1], s, theta) for theta in angles)
    return (2 * np.pi / s * (narrow - wide))[None]


def side_blocks(binning: Binning, edges: np.ndarray) -> Iterator[Block]:
    """The pair is any one side of the triangle, and the random point is where the other two sides' shells meet."""
    sides = np.array([*np.array(binning.shells, float)[triangle_rows(binning)[:, :2].T], third_bins(binning)])
    for own, one, other in (sides, sides[[1, 0, 2]], sides[[2, 0, 1]]):
        for shell in np.unique(own, axis=0):
            sharing = np.flatnonzero((own == shell).all(axis=1))
            for rows in np.array_split(sharing, 1 + len(sharing) // ROWS_IN_BLOCK):
                cuts = np.clip(np.concatenate([shell, *side_kinks(one[rows], other[rows])]), *shell)
                yield rows, *node_values(partial(_shell_overlap, one[rows], other[rows]), edges, cuts)


def _shell_overlap(one: np.ndarray, other: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The volume common to two shells [row, 2] whose centres are s apart."""
    (a, b), (c, d) = one.T[..., None], other.T[..., None]
    return _lens(b, d, s) - _lens(a, d, s) - _lens(b, c, s) + _lens(a, c, s)


def _lens(a: np.ndarray, b: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The volume common to two balls of radii a and b whose centres are s apart."""
    gap = abs(a - b)
    lens = np.pi / (12 * s) * np.maximum(a + b - s, 0) ** 2 * (s**2 + 2 * s * (a + b) - 3 * gap**2)
    return np.where(s <= gap, 4 * np.pi / 3 * np.minimum(a, b) ** 3, lens)
