"""A periodic box without randoms: the connected counts, with the randoms integrated out.

Write the data's pair counts as those of a uniform box plus an excess. The uniform parts of all the terms with
randoms then add up to -RRR, and

    NNN = DDD - RRR - n sum over the excess pairs of K(s),

where K(s) is the volume in which a third point completes a triplet with a pair of separation s, whichever of
the three places it takes. Only the excess is integrated numerically, so the errors scale with xi, not with 1.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..binning import Binning
from .counts import Counts
from .fine_bins import node_weights, uniform_moments
from .legendre import bin_shares, shell_volumes, third_bins, triangle_rows
from .pair_kernels import Block, angular_blocks, multipole_blocks, side_blocks
from .two_point import mean_density

KEPT_BYTES = 2**28  # larger kernels are made again, a block at a time, whenever they are needed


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
    assert counts.pairs.moments is not None
    edges, density = np.asarray(counts.pairs.edges, float), mean_density(counts)
    measured = np.vstack([counts.pairs.nn, counts.pairs.moments])
    weights = node_weights(edges, measured - counts.data_weight * density * uniform_moments(edges))
    total = np.zeros(size)
    blocks = _kept_blocks(counts.binning, ell_max, edges.tobytes()) or _blocks(counts.binning, ell_max, edges)
    for rows, nodes, kernel in blocks:
        total[rows] += kernel @ weights[nodes]
    return density * total


def _blocks(binning: Binning, ell_max: int | None, edges: np.ndarray) -> Iterator[Block]:
    if ell_max is not None:
        return multipole_blocks(binning, ell_max, edges)
    return side_blocks(binning, edges) if binning.parametrisation == "side" else angular_blocks(binning, edges)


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
