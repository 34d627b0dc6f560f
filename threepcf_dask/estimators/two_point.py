"""The two-point function in the bins of a triangle's three sides, and the reduced three-point function."""

from dataclasses import dataclass

import numpy as np

from .counts import Counts
from .legendre import shell_volumes, triangle_rows

ROUNDING = 1e-12  # of the longest third side


@dataclass(frozen=True)
class TwoPoint:
    """Pair counts and xi = NN / RR in `shells` [n, (min, max)], which are sorted and distinct.

    `sides` [triangle row, 3] indexes the shell of each side, and is None where third sides were not counted.
    `moved` is the furthest, in Mpc/h, that an edge of a third side had to go to meet a counted one.
    """

    shells: np.ndarray
    nn: np.ndarray
    rr: np.ndarray
    xi: np.ndarray
    sides: np.ndarray | None
    moved: float = 0.0


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, with NaN where the denominator is zero."""
    return np.divide(numerator, denominator, out=np.full(np.shape(numerator), np.nan), where=denominator != 0)


def mean_density(counts: Counts) -> float:
    """The weighted density n = W / V of a periodic box, in (h/Mpc)^3."""
    assert counts.box is not None
    return counts.data_weight / float(np.prod(counts.box))


def two_point(counts: Counts) -> TwoPoint:
    """xi in every shell and, in a single configuration with a pair histogram, in every third side's bin."""
    binning, edges = counts.binning, counts.pair_edges
    shells, rows = np.array(binning.shells, float), triangle_rows(binning)
    nn, rr = counts["nn"], counts.arrays.get("rr")
    sides, moved = None if binning.single else rows, 0.0
    if binning.single and edges is not None:
        ends, moved = _counted_edges(binning.third_sides()[rows[:, 2]], edges, shells)
        shells = np.vstack([shells, edges[ends]])
        nn = np.concatenate([nn, _sums(counts["pair_nn"], ends)])
        if rr is not None:
            rr = np.concatenate([rr, _sums(counts["pair_rr"], ends)])
        sides = np.column_stack([rows[:, :2], 2 + np.arange(len(rows))])
    if rr is None:
        rr = counts.data_weight * mean_density(counts) * shell_volumes(shells)
        nn = nn - rr
    if binning.single:
        shells, first, where = np.unique(shells, axis=0, return_index=True, return_inverse=True)
        nn, rr, sides = nn[first], rr[first], None if sides is None else where.ravel()[sides]
    return TwoPoint(shells, nn, rr, ratio(nn, rr), sides, moved)


def _sums(histogram: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The sum of histogram[first:last] for each (first, last)."""
    return np.add.reduceat(np.append(histogram, 0.0), ends.ravel())[::2]


def _counted_edges(wanted: np.ndarray, edges: np.ndarray, shells: np.ndarray) -> tuple[np.ndarray, float]:
    """Indices of the histogram's edges nearest to each wanted (min, max), and the furthest that one moved."""
    wanted, slack = np.minimum(wanted, edges[-1]), ROUNDING * edges[-1]
    for edge in shells.ravel():  # so that a third side which is a shell shares its row
        wanted = np.where(abs(wanted - edge) <= slack, edge, wanted)
    above = np.clip(np.searchsorted(edges, wanted), 1, len(edges) - 1)
    ends = above - (wanted - edges[above - 1] < edges[above] - wanted)
    # A bin narrower than the histogram's takes the one that holds its centre.
    holder = np.clip(np.searchsorted(edges, wanted.mean(axis=1), side="right"), 1, len(edges) - 1)
    ends = np.where(np.diff(edges[ends]) <= slack, holder[:, None] - [1, 0], ends)
    moved = float(abs(edges[ends] - wanted).max())
    return ends, moved if moved > slack else 0.0


def reduced(zeta: np.ndarray, pairs: TwoPoint) -> np.ndarray:
    """Q = zeta / (xi12 xi13 + xi12 xi23 + xi13 xi23)."""
    if pairs.sides is None:
        return np.full(len(zeta), np.nan)
    xi12, xi13, xi23 = pairs.xi[pairs.sides.T]
    return ratio(zeta, xi12 * xi13 + xi12 * xi23 + xi13 * xi23)
