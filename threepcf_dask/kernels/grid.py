"""Arranging a task's points: neighbours in columns of cells, and primaries in small compact groups."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..jit.calling import Kernel
from ..jit.declaring import inner
from ..jit.vectors import UNROLL

LARGEST_GROUP = 256  # bounds what a kernel keeps for the data primaries of one group


class Grid(NamedTuple):
    """Points sorted by sample, then by x, y and z cell, so that a stretch of a column is contiguous."""

    points: np.ndarray  # with spare rows at the end
    first: np.ndarray  # [sample * cells + cell]: the cell's first row
    low: np.ndarray
    side: np.ndarray
    shape: np.ndarray


class Groups(NamedTuple):
    """Primaries that share one search for neighbours."""

    points: np.ndarray
    first: np.ndarray  # [group, sample]: the first row, with one more column for the end
    spheres: np.ndarray  # [group]: centre and radius
    rows: np.ndarray  # of each point, in its own sample


@inner
def cell_of(grid: Grid, axis: int, position: float) -> int:
    return int(min(max((position - grid.low[axis]) / grid.side[axis], 0.0), grid.shape[axis] - 1.0))


@inner
def _measure(points: np.ndarray, order: np.ndarray, start: int, stop: int, box: np.ndarray) -> None:
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    for at in range(start, stop):
        x, y, z = points[order[at], 0], points[order[at], 1], points[order[at], 2]
        x0, y0, z0, x1, y1, z1 = min(x0, x), min(y0, y), min(z0, z), max(x1, x), max(y1, y), max(z1, z)
    box[0, 0], box[0, 1], box[0, 2], box[1, 0], box[1, 1], box[1, 2] = x0, y0, z0, x1, y1, z1


@Kernel
def _sort_into_cells(points: np.ndarray, sample: int, offset: int, cells: np.ndarray, grid: Grid) -> None:
    """A stable counting sort of one sample into `grid`, from row `offset` on."""
    count = grid.shape[0] * grid.shape[1] * grid.shape[2]
    base = sample * count + 1
    for row in range(len(points)):
        column = cell_of(grid, 0, points[row, 0]) * grid.shape[1] + cell_of(grid, 1, points[row, 1])
        cells[row] = base + column * grid.shape[2] + cell_of(grid, 2, points[row, 2])
        grid.first[cells[row]] += 1
    for cell in range(base, base + count):
        offset, grid.first[cell] = offset + grid.first[cell], offset
    for row in range(len(points)):  # this moves each start to the cell's end, which is the next one's start
        to = grid.first[cells[row]]
        grid.first[cells[row]] = to + 1
        for part in range(4):
            grid.points[to, part] = points[row, part]


def make_grid(samples: Sequence[np.ndarray], reach: float) -> Grid:
    filled = [sample for sample in samples if len(sample)]
    low = np.array([min(sample[:, axis].min() for sample in filled) for axis in range(3)])
    extent = np.array([max(sample[:, axis].max() for sample in filled) for axis in range(3)]) - low
    total, side = sum(map(len, samples)), reach / np.array([5.0, 5.0, 15.0])
    while np.prod(extent // side + 1) > 1 + total / len(samples):
        side *= 1.26
    shape = (extent // side + 1).astype(np.int64)
    grid = Grid(np.zeros((total + UNROLL, 4)), np.zeros(len(samples) * shape.prod() + 1, np.int64), low, side, shape)
    offset = 0
    for index, sample in enumerate(samples):
        _sort_into_cells(np.require(sample, float, ["C", "A"]), index, offset, np.empty(len(sample), np.int64), grid)
        offset += len(sample)
    return grid


@inner
def _search_cost(primaries: float, radius: float, reach: float, width: float) -> float:
    """Cycles for each neighbour found: a share of collecting candidates, and scanning those near its shell."""
    return 14 * (1 + radius / reach) ** 3 / max(primaries, 1.0) + 0.4 * radius / width


@Kernel
def _bisect(
    points: np.ndarray, order: np.ndarray, spare: np.ndarray, ends: np.ndarray, spheres: np.ndarray, box: np.ndarray,
    sharing: float, reach: float, width: float,
) -> int:  # fmt: skip
    """Halve the primaries in space while that lowers the cost. `ends` holds finished groups, and at its top a stack."""
    groups, start, top = 0, 0, len(ends) - 1
    ends[top] = len(order)
    while top < len(ends):
        stop = ends[top]
        _measure(points, order, start, stop, box)
        axis, diagonal = 0, 0.0
        for other in range(3):
            diagonal += (box[1, other] - box[0, other]) ** 2
            if box[1, other] - box[0, other] > box[1, axis] - box[0, axis]:
                axis = other
        radius, served = np.sqrt(diagonal) / 2, (stop - start) * sharing
        cheaper = _search_cost(served / 2, 0.78 * radius, reach, width) < _search_cost(served, radius, reach, width)
        if stop - start > LARGEST_GROUP or (cheaper and stop - start > 1):
            middle, left, right = (box[0, axis] + box[1, axis]) / 2, start, 0
            for at in range(start, stop):  # stable, so a group stays in the order of the samples
                row = order[at]
                order[left], spare[right] = row, row
                below = points[row, axis] < middle
                left, right = left + below, right + (not below)
            for at in range(right):
                order[left + at] = spare[at]
            top -= 1
            ends[top] = left if start < left < stop else (start + stop) // 2  # coincident points part anywhere
        else:
            for other in range(3):
                spheres[groups, other] = (box[0, other] + box[1, other]) / 2
            farthest = 0.0
            for at in range(start, stop):
                square = 0.0
                for other in range(3):
                    square += (points[order[at], other] - spheres[groups, other]) ** 2
                farthest = max(farthest, square)
            spheres[groups, 3], ends[groups] = np.sqrt(farthest), stop
            groups, start, top = groups + 1, stop, top + 1
    return groups


def make_groups(primaries: Sequence[np.ndarray], shells: np.ndarray, sharing: float | None = None) -> Groups:
    """Group the primaries of all samples together, at a size that suits their density and the shells' width.

    `sharing` is the share of a group that one search serves. By default that is the data and one split.
    """
    points, sizes = np.ascontiguousarray(np.concatenate(primaries)), [len(sample) for sample in primaries]
    total, splits = len(points), max(len(primaries) - 1, 1)
    order, ends, spheres = np.arange(total), np.empty(total + 1, np.int64), np.empty((total, 4))
    sharing = sharing or (sizes[0] + (total - sizes[0]) / splits) / total
    width = float(np.average(shells[:, 1] - shells[:, 0], weights=shells[:, 1] ** 3 - shells[:, 0] ** 3))
    count = _bisect(points, order, order.copy(), ends, spheres, np.empty((2, 3)), sharing, shells[-1, 1], width)
    group = np.repeat(np.arange(count), np.diff(ends[:count], prepend=0))
    sample = np.repeat(np.arange(len(sizes)), sizes)[order]
    key = group * len(sizes) + sample
    first = np.searchsorted(key, np.arange(count)[:, None] * len(sizes) + np.arange(len(sizes) + 1))
    return Groups(points[order], first, spheres[:count].copy(), order - np.cumsum([0, *sizes])[sample])


def over_groups(kernel: Kernel, groups: Groups, *arguments: Any, pause: Callable[[], None] | None) -> None:
    """Run `kernel(start, stop, groups, *arguments)` over all groups, calling `pause` a few times a second.

    The sums carry on from call to call, so where the pauses fall does not change a bit of them.
    """
    start, step, run = 0, 1, kernel.prepared(0, 0, groups, *arguments)
    while start < len(groups.spheres):
        stop, began = min(start + step, len(groups.spheres)), time.perf_counter()
        run(start, stop)
        start, step = stop, step * 4 if time.perf_counter() - began < 0.05 else step
        if pause:
            pause()
