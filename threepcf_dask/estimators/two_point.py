"""The two-point function in the bins of a triangle's three sides, and the reduced three-point function."""

from dataclasses import dataclass

import numpy as np

from ..binning import Binning
from .counts import SIDES, Counts
from .legendre import shell_volumes, triangle_rows

ROUNDING = 1e-12  # of the longest third side


@dataclass(frozen=True)
class TwoPoint:
    """Pair counts and xi = NN / RR in `shells` [n, (min, max)], which are sorted and distinct.

    In a cross-correlation they are so for each pair of `tracers` [n, 2].

    `sides` [triangle row, 3] indexes the shell of each side, and is None where third sides were not counted.
    `moved` is the furthest, in Mpc/h, that an edge of a third side had to go to meet a counted one.
    """

    shells: np.ndarray
    nn: np.ndarray
    rr: np.ndarray
    xi: np.ndarray
    sides: np.ndarray | None
    moved: float = 0.0
    tracers: np.ndarray | None = None


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, with NaN where the denominator is zero."""
    return np.divide(numerator, denominator, out=np.full(np.shape(numerator), np.nan), where=denominator != 0)


def tracer_pairs(binning: Binning) -> dict[str, tuple[str, str]]:
    """The names at the ends of each side. Sides that join the same two have them in the same order."""
    names = binning.vertices or ("",) * 3
    first: dict[frozenset[str], tuple[str, str]] = {}
    pairs = {side: (names[one], names[other]) for side, (one, other) in SIDES.items()}
    return {side: first.setdefault(frozenset(pair), pair) for side, pair in pairs.items()}


def _of_side(counts: Counts, side: str) -> tuple[np.ndarray, float] | None:
    """Rows of min, max, NN and RR, and how far an edge moved. None if that side was not counted."""
    binning, edges, shells = counts.binning, counts.pair_edges, np.array(counts.binning.shells, float)
    if side == "23" and not (binning.single or binning.own_third_pairs):
        pairs = tracer_pairs(binning)
        side = "12" if pairs["23"] == pairs["12"] else "13"
    if side != "23":
        return np.column_stack([shells, counts.of_side("nn", side), counts.of_side("rr", side)]), 0.0
    if edges is None:
        return None
    wanted = binning.third_sides()[triangle_rows(binning)[:, 2]] if binning.single else shells
    ends, moved = _counted_edges(wanted, edges, shells)
    nn, uniform = _sums(counts["pair_nn"], ends), "pair_rr" not in counts.arrays
    rr = counts.uniform_pairs(side) * shell_volumes(edges[ends]) if uniform else _sums(counts["pair_rr"], ends)
    return np.column_stack([edges[ends], nn - rr if uniform else nn, rr]), moved


def two_point(counts: Counts) -> TwoPoint:
    """xi in every shell, and in every third side's bin where those pairs were counted."""
    binning, rows, pairs = counts.binning, triangle_rows(counts.binning), tracer_pairs(counts.binning)
    found = {side: each for side in SIDES if (each := _of_side(counts, side))}
    names, sizes = sorted(set(pairs.values())), [len(table) for table, _ in found.values()]
    table = np.vstack([table for table, _ in found.values()])
    keys = np.column_stack([np.repeat([names.index(pairs[side]) for side in found], sizes), table[:, :2]])
    keys, first, where = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    nn, rr = table[first, 2], table[first, 3]
    tracers = np.array(names)[keys[:, 0].astype(int)] if binning.vertices else None
    if "23" not in found:
        return TwoPoint(keys[:, 1:], nn, rr, ratio(nn, rr), None, 0.0, tracers)
    own = np.column_stack([rows[:, :2], np.arange(len(rows))]) if binning.single else rows
    sides = where.ravel()[own + np.cumsum([0, *sizes[:2]])]
    return TwoPoint(keys[:, 1:], nn, rr, ratio(nn, rr), sides, found["23"][1], tracers)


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
