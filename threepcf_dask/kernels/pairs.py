"""Pair counts in fine bins, for third sides beyond the shells and for a box without randoms."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..jit.calling import Kernel
from ..jit.declaring import emitted, inner
from ..jit.target import DOUBLE_LANES
from ..jit.vectors import F32, F64, I64, UNROLL, Code, Memory, Value
from .candidates import PADDING, Candidates, Search, aligned, collect, make_search, squared_edges
from .grid import Grid, Groups, make_grid, make_groups, over_groups
from .lookup import Lookup, cell_of_key, make_lookup, walk_to_bin
from .neighbours import Primary

_CELLS = 8192
_BLOCK = 256
_MIXED, _RANDOM = range(2)  # the histograms: with a data point at either end, and with none


class PairSums(NamedTuple):
    """Ordered weighted pairs in each bin, summed over the splits.

    Without splits, `moments` holds the sums of w w r^2 and w w r^4, and `coincident` the pairs at zero distance.
    `by_angle` is [L, 3, bin]: the pairs and those two moments, each times P_L of the pair's cosine to an axis.
    """

    nn: np.ndarray
    rr: np.ndarray
    moments: np.ndarray
    coincident: float
    by_angle: np.ndarray


class Histogram(NamedTuple):
    once: bool
    with_moments: bool
    lookup: Lookup
    cells: np.ndarray
    squares: np.ndarray
    weights: np.ndarray
    recent: np.ndarray  # like `sums`; emptied often to keep rounding errors small
    sums: np.ndarray  # [histogram or power of r^2, bin]
    axis: int
    ells: np.ndarray  # the L of `by_angle`, rising
    legendre: np.ndarray  # [L, pair of a block]
    by_angle: np.ndarray  # [bin, L, power of r^2]


def _add_by_angle(code: Code, histogram: Any, count: Value) -> None:
    """Row 1 of `legendre` has the block's cosines."""
    series, stride, terms = histogram.legendre, histogram.legendre.shape[1], histogram.ells.shape[0]
    with code.loop(2, series.shape[0]) as ell:
        row, share = series + ell * stride, 1 / ell.to(F64)
        with code.loop(0, count, DOUBLE_LANES) as at:
            last, before = (row.load(at - back * stride, DOUBLE_LANES) for back in (1, 2))
            row[at] = (last * series.load(stride + at, DOUBLE_LANES)).fma(2 - share, before * (share - 1))
    place = code.indices(I64, 4)
    with code.loop(0, count) as at:
        square, out = histogram.squares[at].splat(4), histogram.by_angle + histogram.cells[at].to(I64) * terms * 4
        powers = (place > 0).choose(square, 1) * (place > 1).choose(square, 1) * histogram.weights[at]
        with code.loop(0, terms) as term:
            out[4 * term] = powers.fma(series[histogram.ells[term] * stride + at], out.load(4 * term, 4))


@emitted
def _emit_pairs(
    code: Code, points: Memory, row: Value, repeats: Value, search: Any, found: Any, histogram: Any, which: Value
) -> None:
    primary, lookup = Primary(code, points + 4 * row, search, found, histogram.once), histogram.lookup
    shell, size = code.constant(0), histogram.recent.shape[1]
    selected, bounds, out = primary.select(shell), primary.bounds(shell), histogram.recent + which * size
    with code.loop(0, selected, _BLOCK) as base:
        count = (selected - base).at_most(_BLOCK)
        with code.loop(0, count, DOUBLE_LANES) as at:
            near = primary.separations(base + at, DOUBLE_LANES, bounds)
            square = near.square.at_most(bounds[1])
            histogram.cells[at] = cell_of_key(lookup, (square * (1 / bounds[1])).to(F32).sqrt())
            histogram.squares[at], histogram.weights[at] = square, near.weight * (primary.weight * repeats)
            with code.when(histogram.ells.shape[0] > 0):
                x, y, z = near.offset
                along = histogram.axis.equals(0).choose(x, histogram.axis.equals(1).choose(y, z))
                histogram.legendre[histogram.legendre.shape[1] + at] = along * near.square.inverse_root()
        for spare in (histogram.cells, histogram.squares, histogram.weights):
            spare[count] = code.constant(0, spare.scalar, UNROLL)
        with code.loop(0, count, UNROLL) as first:
            squares = [histogram.squares[first + step] for step in range(UNROLL)]
            # A quarter of the cells hold an edge, too many to guess: the first step takes no branch.
            bins = [lookup.table[histogram.cells[first + step]].to(I64) for step in range(UNROLL)]
            bins = [low + (square >= lookup.edges[low]) for low, square in zip(bins, squares, strict=True)]
            for step, (low, square) in enumerate(zip(bins, squares, strict=True)):
                histogram.cells[first + step] = walk_to_bin(code, lookup, low, square)
        for with_moments in code.cases(histogram.with_moments.to(I64), (0, 1)):
            with code.loop(0, count, UNROLL) as first:
                for step, index in enumerate([histogram.cells[first + step].to(I64) for step in range(UNROLL)]):
                    square, weight = histogram.squares[first + step], histogram.weights[first + step]
                    for power in range(3 if with_moments else 1):
                        out.add(power * size + index, weight)
                        weight *= square
        with code.when(histogram.ells.shape[0] > 0):
            _add_by_angle(code, histogram, count)


@emitted
def _empty_recent(code: Code, histogram: Any) -> None:
    with code.loop(0, histogram.sums.shape[0] * histogram.sums.shape[1]) as at:
        histogram.sums.add(at, histogram.recent[at])
        histogram.recent[at] = code.constant(0, F64)


@inner
def _add(
    groups: Groups,
    group: int,
    sample: int,
    repeats: float,
    search: Search,
    found: Candidates,
    histogram: Histogram,
    which: int,
) -> None:
    for row in range(groups.first[group, sample], groups.first[group, sample + 1]):
        _emit_pairs(groups.points, row, repeats, search, found, histogram, which)


@Kernel
def _count_pairs(
    start: int, stop: int, groups: Groups, grid: Grid, search: Search, data: Candidates, split: Candidates,
    histogram: Histogram,
) -> None:  # fmt: skip
    samples = groups.first.shape[1] - 1
    # As plain integers: Numba would compile each callee again for every literal.
    mixed, random, data_sample = np.int64(_MIXED), np.int64(_RANDOM), np.int64(0)
    for group in range(start, stop):
        collect(grid, data_sample, groups, group, search, data)
        _add(groups, group, data_sample, max(samples - 1.0, 1.0), search, data, histogram, mixed)
        for sample in range(1, samples):
            collect(grid, sample, groups, group, search, split)
            _add(groups, group, data_sample, 1.0, search, split, histogram, mixed)
            _add(groups, group, sample, 1.0, search, data, histogram, mixed)
            _add(groups, group, sample, 1.0, search, split, histogram, random)
        if group % 16 == 0 or group == len(groups.spheres) - 1:
            _empty_recent(histogram)


def coincident(points: np.ndarray) -> float:
    """The sum of w w over ordered pairs of distinct rows at the same position."""
    if np.diff(np.sort(points[:, 0])).all():
        return 0.0
    _, site, sizes = np.unique(points[:, :3], axis=0, return_inverse=True, return_counts=True)
    site, weights = site.ravel(), points[:, 3]
    return float((weights * (np.bincount(site, weights)[site] - weights))[sizes[site] > 1].sum())


def count_pairs(
    samples: Sequence[np.ndarray],
    primaries: Sequence[np.ndarray],
    edges: np.ndarray,
    *,
    once: bool = True,
    ells: Sequence[int] = (),
    axis: int = 2,
    pause: Callable[[], None] | None = None,
) -> PairSums:
    """Pairs between `edges`, which start at zero. The `ells` of `by_angle` need a catalogue without splits.

    `once` is for primaries that are the samples' own points, and for even L. Each pair is then counted from its first
    point alone and doubled, so only a sum over all primaries is the ordered count.
    """
    alone, shells, bins = len(samples) == 1, np.array([[0.0, edges[-1]]]), len(edges) + 1
    lookup = make_lookup(squared_edges(edges), edges / edges[-1], _CELLS, 0.01)
    lookup = lookup._replace(table=np.where(lookup.table < 0, -1 - lookup.table, lookup.table))
    scratch = aligned(_BLOCK + PADDING, np.int32), aligned(_BLOCK + PADDING), aligned(_BLOCK + PADDING)
    legendre = np.ones((max(ells, default=0) + 1, _BLOCK + PADDING))
    totals = (
        np.zeros((3, bins)),
        np.zeros((3, bins)),
        axis,
        np.array(ells, np.int64),
        legendre,
        aligned((bins, len(ells), 4)),
    )
    histogram = Histogram._make([once, alone, lookup, *scratch, *totals])
    if any(map(len, primaries)) and any(map(len, samples)):
        grid, groups = make_grid(samples, edges[-1]), make_groups(primaries, shells)
        over_groups(_count_pairs, groups, grid, *make_search(shells, samples), histogram, pause=pause)
    sums = (1 + once) * histogram.sums[:, 1:-1]
    by_angle = (1 + once) * histogram.by_angle[1:-1, :, :3].transpose(1, 2, 0)
    if alone:
        return PairSums(sums[0], np.zeros_like(sums[0]), sums[1:], coincident(primaries[0]), by_angle)
    return PairSums(sums[_MIXED] + sums[_RANDOM], sums[_RANDOM], np.zeros_like(sums[1:]), 0.0, by_angle)
