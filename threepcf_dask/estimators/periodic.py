"""A periodic box without randoms: the connected counts, with the randoms integrated out.

Write the data's pair counts as those of a uniform box plus an excess. The uniform parts of all the terms with
randoms then add up to -RRR, and

    NNN = DDD - RRR - n sum over the excess pairs of K(s),

where K(s) is the volume in which a third point completes a triplet with a pair of separation s, whichever of
the three places it takes. Only the excess is integrated numerically, so the errors scale with xi, not with 1.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache

import numpy as np

from .counts import Counts
from .fine_bins import node_weights, uniform_moments
from .legendre import shell_volumes
from .two_point import mean_density

Strip = tuple[slice | np.ndarray, slice, np.ndarray]  # some rows, their nodes where K is not zero, and K[row, node]
Strips = Callable[..., Iterator[Strip]]

KEPT_BYTES = 2**28  # a larger K is made again, a strip at a time, whenever it is needed


def whole_shell_terms(counts: Counts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of shells: RRR_0, the excess with a random neighbour, and a random primary of coincident data."""
    shells, density = np.array(counts.binning.shells), mean_density(counts)
    a, b = counts.binning.shell_pairs().T
    volumes = shell_volumes(shells)
    excess = counts["nn"] - counts.data_weight * density * volumes
    overlap = np.column_stack([shells[b, 0], np.clip(shells[a, 1], shells[b, 0], shells[b, 1])])
    return (
        counts.data_weight * density**2 * volumes[a] * volumes[b],
        density * (excess[a] * volumes[b] + excess[b] * volumes[a]),
        density * counts["coincident"] * shell_volumes(overlap),
    )


def excess_term(counts: Counts, size: int, strips: Strips, *arguments: Hashable) -> np.ndarray:
    """n times the sum of K over the excess pairs, for `size` rows. `strips(*arguments, fine edges)` makes K."""
    edges, density = np.asarray(counts.pair_edges, float), mean_density(counts)
    measured = np.vstack([counts["pair_nn"], counts["pair_moments"]])
    weights = node_weights(edges, measured - counts.data_weight * density * uniform_moments(edges))
    total = np.zeros(size)
    for rows, nodes, volumes in _kept(strips, arguments, edges.tobytes()) or strips(*arguments, edges):
        total[rows] += volumes @ weights[nodes]
    return density * total


@lru_cache(maxsize=2)
def _kept(strips: Strips, arguments: tuple[Hashable, ...], edges: bytes) -> list[Strip] | None:
    """The whole of K, or None if it is too large to keep."""
    kept, size = [], 0
    for strip in strips(*arguments, np.frombuffer(edges)):
        kept.append(strip)
        size += strip[2].nbytes
        if size > KEPT_BYTES:
            return None
    return kept
