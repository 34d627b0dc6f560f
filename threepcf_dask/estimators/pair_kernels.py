"""K(s): the volume, in (Mpc/h)^3, in which a random point completes a triplet with a pair of separation s.

Each function takes sorted separations and yields blocks (rows, nodes, K[row, node]) that leave out the zeros.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander

from ..binning import Binning
from .legendre import third_bins, triangle_rows
from .quadrature import cosine, gauss, legendre_integrals, octaves, pieces, side_kinks, wider_than

Block = tuple[slice | np.ndarray, slice, np.ndarray]


def _between(s: np.ndarray, low: float, high: float) -> slice:
    return slice(*np.searchsorted(s, [low, high]))


def multipole_blocks(binning: Binning, ell_max: int, s: np.ndarray) -> Iterator[Block]:
    """A random primary: K_l(s) = (2l + 1) (2 pi / s) integral of r12 r13 P_l(mu) dr12 dr13."""
    shells, size = np.array(binning.shells, float), ell_max + 1
    for pair, (a, b) in enumerate(binning.shell_pairs()):
        nodes = _between(s, shells[b, 0] - shells[a, 1], shells[a, 1] + shells[b, 1])
        yield slice(pair * size, (pair + 1) * size), nodes, _multipole_kernel(shells[a], shells[b], ell_max, s[nodes])


def _multipole_kernel(shell12: np.ndarray, shell13: np.ndarray, ell_max: int, s: np.ndarray) -> np.ndarray:
    """K_l as [ell, s], from a polynomial through a few exact values on each range where it is smooth."""
    shortest, longest = max(shell13[0] - shell12[1], 0), shell12[1] + shell13[1]
    _, low, high = octaves(*pieces(np.array([shortest]), np.array([longest]), side_kinks(shell12[None], shell13[None])))
    r12, r13 = (np.linspace(max(shell[0], 1e-6 * shell[1]), shell[1], 3) for shell in (shell12, shell13))
    angles = [np.arccos(cosine(r12[:, None, None], r13[:, None], end)) for end in (low, high)]
    orders = np.ceil(12 + 0.75 * ell_max * (angles[1] - angles[0]).max(axis=(0, 1))).astype(int)

    samples = np.concatenate([a + (b - a) * gauss(order)[0] for a, b, order in zip(low, high, orders, strict=True)])
    both = (np.broadcast_to(shell, (len(samples), 2)) for shell in (shell12, shell13))
    exact = legendre_integrals(next(both), next(both), samples, ell_max, 1)
    exact *= np.outer(2 * np.pi / samples, 2 * np.arange(ell_max + 1) + 1)

    kernel = np.zeros((ell_max + 1, len(s)))
    stops = np.searchsorted(s, high)
    ranges = zip(low, high, [0, *stops[:-1]], stops, np.split(exact, np.cumsum(orders)[:-1]), strict=True)
    for a, b, start, stop, values in ranges:
        if stop > start:
            polynomials = legvander(2 * (s[start:stop] - a) / (b - a) - 1, len(values) - 1)
            kernel[:, start:stop] = (polynomials @ (_to_coefficients(len(values)) @ values)).T
    return kernel


@cache
def _to_coefficients(order: int) -> np.ndarray:
    """The matrix from values at Gauss nodes to the Legendre coefficients of the polynomial through them."""
    nodes, weights = gauss(order)
    return (2 * np.arange(order) + 1)[:, None] * legvander(2 * nodes - 1, order - 1).T * weights


def angular_blocks(binning: Binning, s: np.ndarray) -> Iterator[Block]:
    """A random primary, with the angle at it inside the bin."""
    shell12, shell13 = np.array(binning.shells, float)
    edges = np.array(binning.third_edges)
    angles = np.arccos(edges) if binning.parametrisation == "costheta" else edges
    whole = np.prod(np.diff([shell12**2, shell13**2])) / 4

    def inside(theta: float) -> tuple[slice, np.ndarray]:
        """The nodes at which the ellipse of `wider_than` cuts the shells, and its integral at every node."""
        corners = np.abs(shell12[:, None] - shell13 * np.exp(1j * theta))
        nearest = max(shell13[0] - shell12[1], shell13[0] * np.sin(min(theta, np.pi / 2)))
        nodes = _between(s, nearest, corners.max())
        values = np.where(np.arange(len(s)) < nodes.stop, 0.0, whole)
        values[nodes] = wider_than(shell12, shell13, s[nodes], theta)
        return nodes, values

    for row, ((one, first), (other, second)) in enumerate(pairwise(map(inside, angles))):
        nodes = slice(min(one.start, other.start), max(one.stop, other.stop))
        yield slice(row, row + 1), nodes, (2 * np.pi / s[nodes] * abs(first - second)[nodes])[None]


def side_blocks(binning: Binning, s: np.ndarray, edges: np.ndarray) -> Iterator[Block]:
    """The pair is any one side of the triangle, and the random point is where the other two sides' shells meet.

    `edges` are those of the histogram, whose bins hold equally many of the separations.
    """
    rows = triangle_rows(binning)
    sides = np.array([*np.array(binning.shells, float)[rows[:, :2].T], third_bins(binning)])
    for own, one, other in (sides, sides[[1, 0, 2]], sides[[2, 0, 1]]):
        bins, which = np.unique(own, axis=0, return_inverse=True)
        members = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(np.bincount(which.ravel()))[:-1])
        for (low, high), chosen in zip(bins, members, strict=True):
            # By the histogram's own bins: in one a rounding error wide, a node can fall on the far edge.
            first, last = np.minimum(np.searchsorted(edges, [low, high]), len(edges) - 1) * (len(s) // (len(edges) - 1))
            nodes = slice(first, last)
            for part in np.array_split(chosen, 1 + len(chosen) * (last - first) // 2**18):
                yield part, nodes, _shell_overlap(one[part, :, None], other[part, :, None], s[nodes])


def _shell_overlap(one: np.ndarray, other: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The volume common to two shells [row, 2, 1] whose centres are s apart."""
    return sum((-1) ** (i + j) * _lens(one[:, i], other[:, j], s) for i in (0, 1) for j in (0, 1))


def _lens(a: np.ndarray, b: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The volume common to two balls of radii a and b whose centres are s apart."""
    gap = abs(a - b)
    lens = np.pi / (12 * s) * np.maximum(a + b - s, 0) ** 2 * (s**2 + 2 * s * (a + b) - 3 * gap**2)
    return np.where(s <= gap, 4 * np.pi / 3 * np.minimum(a, b) ** 3, lens)
