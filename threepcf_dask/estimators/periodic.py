"""A periodic box without randoms: the connected counts, with the randoms integrated out.

Write the data's pair counts as those of a uniform box plus an excess. The uniform parts of all the terms with
randoms then add up to -RRR, and

    NNN = DDD - RRR - n sum over the excess pairs of K(s),

where K(s) is the volume in which a third point completes a triplet with a pair of separation s, whichever of
the three places it takes. Only the excess is integrated numerically, so the errors scale with xi, not with 1.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from ..binning import Binning
from .counts import Counts
from .legendre import bin_shares, shell_volumes, third_bins, triangle_rows
from .pair_kernels import Block, angular_blocks, multipole_blocks, side_blocks
from .quadrature import gauss
from .two_point import mean_density

KEPT_BYTES = 2**27  # larger kernels are made again, a block at a time, whenever they are needed
THINNEST = 1e-5  # of its radius: in a thinner bin, rounding swamps what the moments say


def connected_multipoles(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """NNN_l and RRR_l, as [pair of shells, ell]."""
    a, b = counts.binning.shell_pairs().T
    ell_max = len(counts.nnn) - 1
    uniform, sides, coincident = _whole_shell_terms(counts)
    rrr = np.zeros((len(a), ell_max + 1))
    rrr[:, 0] = uniform
    nnn = counts.nnn[:, a, b].T - rrr - _excess_term(counts, ell_max, rrr.size).reshape(rrr.shape)
    nnn[:, 0] -= sides
    return nnn - np.outer(coincident, 2 * np.arange(ell_max + 1) + 1), rrr


def connected_triangles(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """NNN and RRR of direct counts, for each triangle row."""
    binning = counts.binning
    rows, shares = triangle_rows(binning), bin_shares(binning)
    volumes = shell_volumes(np.array(binning.shells))[rows[:, :2]].prod(axis=1)
    rrr = counts.data_weight * mean_density(counts) ** 2 * volumes * shares
    nnn = counts.nnn[tuple(rows.T)] - rrr - _excess_term(counts, None, len(rows))
    if binning.parametrisation != "side":
        _, sides, coincident = _whole_shell_terms(counts)
        low, high = third_bins(binning).T
        nnn -= shares * sides + coincident * (high >= 1 if binning.parametrisation == "costheta" else low <= 0)
    return nnn, rrr


def _whole_shell_terms(counts: Counts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of shells: RRR_0, the excess with a random neighbour, and a random primary of coincident data."""
    assert counts.pairs is not None
    shells, density = np.array(counts.binning.shells), mean_density(counts)
    a, b = counts.binning.shell_pairs().T
    volumes = shell_volumes(shells)
    excess = counts.nn - counts.data_weight * density * volumes
    overlap = np.column_stack([shells[b, 0], np.clip(shells[a, 1], shells[b, 0], shells[b, 1])])
    return (
        counts.data_weight * density**2 * volumes[a] * volumes[b],
        density * (excess[a] * volumes[b] + excess[b] * volumes[a]),
        density * counts.pairs.coincident * shell_volumes(overlap),
    )


def _excess_term(counts: Counts, ell_max: int | None, size: int) -> np.ndarray:
    """n times the sum of K over the excess pairs, for each output row. `ell_max` is None for direct counts."""
    assert counts.pairs is not None
    weights, total = _excess_weights(counts), np.zeros(size)
    edges = np.asarray(counts.pairs.edges, float)
    blocks: Iterable[Block] | None = _kept_blocks(counts.binning, ell_max, edges.tobytes())
    for rows, nodes, kernel in _blocks(counts.binning, ell_max, edges) if blocks is None else blocks:
        total[rows] += kernel @ weights[nodes]
    return mean_density(counts) * total


def _nodes(edges: np.ndarray) -> np.ndarray:
    """Three separations in each fine bin, as [bin, 3]."""
    return edges[:-1, None] + np.diff(edges)[:, None] * gauss(3)[0]


def _excess_weights(counts: Counts) -> np.ndarray:
    """Weights at the nodes that have the same sums of 1, r^2 and r^4 in each fine bin as the excess pairs."""
    pairs = counts.pairs
    assert pairs is not None
    assert pairs.moments is not None
    low, width = pairs.edges[:-1], np.diff(pairs.edges)
    points, weights = gauss(4)
    r = low[:, None] + width[:, None] * points
    uniform = 4 * np.pi * counts.data_weight * mean_density(counts) * width[:, None] * weights * r**2
    m0, m2, m4 = (
        (measured - (uniform * r**power).sum(axis=1))[:, None]
        for power, measured in ((0, pairs.nn), (2, pairs.moments[0]), (4, pairs.moments[1]))
    )
    own = _nodes(pairs.edges) ** 2
    left, right = np.roll(own, 1, axis=1), np.roll(own, -1, axis=1)
    wide = (width > THINNEST * low)[:, None]
    lagrange = (m4 - (left + right) * m2 + left * right * m0) / np.where(wide, (own - left) * (own - right), 1)
    lagrange = np.where(wide, lagrange, 0)
    lagrange[:, 1] = m0[:, 0] - lagrange[:, 0] - lagrange[:, 2]  # the count itself stays free of their rounding
    return lagrange.ravel()


def _blocks(binning: Binning, ell_max: int | None, edges: np.ndarray) -> Iterator[Block]:
    if ell_max is not None:
        return multipole_blocks(binning, ell_max, _nodes(edges).ravel())
    if binning.parametrisation == "side":
        return side_blocks(binning, _nodes(edges).ravel(), edges)
    return angular_blocks(binning, _nodes(edges).ravel())


@lru_cache(maxsize=2)
def _kept_blocks(binning: Binning, ell_max: int | None, edges: bytes) -> list[Block] | None:
    """The whole kernel, or None if it is too large to keep."""
    kept, size = [], 0
    for block in _blocks(binning, ell_max, np.frombuffer(edges)):
        kept.append(block)
        size += block[2].nbytes
        if size > KEPT_BYTES:
            return None
    return kept
