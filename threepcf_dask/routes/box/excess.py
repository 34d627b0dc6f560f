"""The connected counts of a periodic box, with the randoms integrated out.

Write the data's pair counts as those of a uniform box plus an excess. The uniform parts of all the terms with
randoms then add up to -RRR, and

    NNN = DDD - RRR - n sum over the excess pairs of K(s),

where K(s) is the volume in which a third point completes a triplet with a pair of separation s, whichever of
the three places it takes. Only the excess is integrated numerically, so the errors scale with xi, not with 1.
In a cross-correlation each side has its own pairs, and n is the density of the tracer at the third point.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache

import numpy as np

from ...estimators.counts import SIDES, Counts
from ...estimators.legendre import shell_volumes
from .fine_bins import node_weights, uniform_moments

Strip = tuple[slice | np.ndarray, slice, np.ndarray]  # some rows, their nodes where K is not zero, and K[row, node]
Strips = Callable[..., Iterator[Strip]]

KEPT_BYTES = 2**28  # a larger K is made again, a strip at a time, whenever it is needed


def whole_shell_terms(counts: Counts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of shells: RRR_0, the excess with a random neighbour, and a random primary of coincident data."""
    shells, (first, second, third) = np.array(counts.binning.shells), counts.densities
    a, b = counts.binning.shell_pairs().T
    volumes = shell_volumes(shells)
    in12, in13 = (counts.of_side("nn", side) - counts.uniform_pairs(side) * volumes for side in ("12", "13"))
    low, high = np.maximum(shells[a, 0], shells[b, 0]), np.minimum(shells[a, 1], shells[b, 1])
    return (
        counts.data_weight * (second * third) * volumes[a] * volumes[b],
        third * (in12[a] * volumes[b] + second / third * in13[b] * volumes[a]),
        first * counts["coincident"] * shell_volumes(np.column_stack([low, np.maximum(low, high)])),
    )


def excess_term(counts: Counts, size: int, strips: Strips, *arguments: Hashable, side: str = "23") -> np.ndarray:
    """n times the sum of K over a side's excess pairs, for `size` rows. `strips(*arguments, fine edges)` makes K."""
    edges, (left_out,) = np.asarray(counts.pair_edges, float), {0, 1, 2} - set(SIDES[side])
    measured = np.vstack([counts.of_side("pair_nn", side), counts.of_side("pair_moments", side)])
    weights = node_weights(edges, measured - counts.uniform_pairs(side) * uniform_moments(edges))
    return counts.densities[left_out] * over_strips(weights, edges, size, strips, *arguments)


def over_strips(weights: np.ndarray, edges: np.ndarray, size: int, strips: Strips, *arguments: Hashable) -> np.ndarray:
    """The sum of K times weights [node, ...], as [row, ...]."""
    total = np.zeros((size, *weights.shape[1:]))
    for rows, nodes, volumes in _kept(strips, arguments, edges.tobytes()) or strips(*arguments, edges):
        total[rows] += volumes @ weights[nodes]
    return total


@lru_cache(maxsize=3)
def _kept(strips: Strips, arguments: tuple[Hashable, ...], edges: bytes) -> list[Strip] | None:
    """The whole of K, or None if it is too large to keep."""
    kept, size = [], 0
    for strip in strips(*arguments, np.frombuffer(edges)):
        kept.append(strip)
        size += strip[2].nbytes
        if size > KEPT_BYTES:
            return None
    return kept
