"""Thinning points with little noise: cut them into compact strata, and let one point stand for each."""

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import inner

_LARGE = 64  # strata. So many are cut at their mean, which takes one pass, and fewer at an exact rank.
# Small strata are sorted along a diagonal, and the chances of neighbouring ones step by the golden ratio. So their
# draws lean opposite ways, which takes a twentieth off the noise. Each chance alone is still uniform.
_SORTED, _STEP, _RUN = 8, (3 - 5**0.5) / 2, 32


@inner
def _swap(points: np.ndarray, one: int, other: int) -> None:
    x, y, z, w = points[one, 0], points[one, 1], points[one, 2], points[one, 3]
    a, b, c, d = points[other, 0], points[other, 1], points[other, 2], points[other, 3]
    points[one, 0], points[one, 1], points[one, 2], points[one, 3] = a, b, c, d
    points[other, 0], points[other, 1], points[other, 2], points[other, 3] = x, y, z, w


@inner
def _below_first(points: np.ndarray, start: int, stop: int, axis: int, pivot: float) -> int:
    """Move the rows below the pivot to the front, and return where they end."""
    end = start
    for row in range(start, stop):
        below = points[row, axis] < pivot
        _swap(points, row, end)
        end += below
    return end


@inner
def _cut_at_rank(points: np.ndarray, start: int, stop: int, axis: int, rank: int) -> None:
    while start < rank < stop:
        low, high = np.inf, -np.inf
        for row in range(start, stop):
            low, high = min(low, points[row, axis]), max(high, points[row, axis])
        end = _below_first(points, start, stop, axis, low + (high - low) * (rank - start) / (stop - start))
        if end in (start, stop):  # they all tie
            return
        start, stop = (end, stop) if end <= rank else (start, end)


@inner
def _widest(points: np.ndarray, start: int, stop: int) -> tuple[int, float]:
    """The axis with the largest variance, and the mean along it."""
    x = y = z = xx = yy = zz = 0.0
    for row in range(start, stop):
        a, b, c = (
            points[row, 0] - points[start, 0],
            points[row, 1] - points[start, 1],
            points[row, 2] - points[start, 2],
        )
        x, y, z, xx, yy, zz = x + a, y + b, z + c, xx + a * a, yy + b * b, zz + c * c
    count = stop - start
    xx, yy, zz = xx - x * x / count, yy - y * y / count, zz - z * z / count
    axis, total = (0, x) if xx >= max(yy, zz) else (1, y) if yy >= zz else (2, z)
    return axis, points[start, axis] + total / count


@inner
def _draw(points: np.ndarray, start: int, stop: int, chance: float, drawn: np.ndarray, to: int) -> None:
    for row in range(start + 1, stop if stop - start <= _SORTED else start):
        at, key = row, points[row, 0] + points[row, 1] + points[row, 2]
        while at > start and points[at - 1, 0] + points[at - 1, 1] + points[at - 1, 2] > key:
            _swap(points, at, at - 1)
            at -= 1
    total = 0.0
    for row in range(start, stop):
        total += abs(points[row, 3])
    chosen, running = start, 0.0
    for row in range(start, stop - 1):
        running += abs(points[row, 3])
        chosen += running <= chance * total
    for axis in range(3):
        drawn[to, axis] = points[chosen, axis]
    drawn[to, 3] = total if points[chosen, 3] >= 0 else -total


@Kernel
def _thin(points: np.ndarray, size: float, chances: np.ndarray, ends: np.ndarray, drawn: np.ndarray) -> int:
    """`ends` is a stack of the parts still to cut: where each ends, and how many strata it gets."""
    start, top, count = 0, 0, 0
    ends[0, 0], ends[0, 1] = len(points), max(int(len(points) / size + 0.5), 1)
    while top >= 0:
        stop, strata = ends[top, 0], ends[top, 1]
        if strata == 1:
            _draw(points, start, stop, chances[count], drawn, count)
            start, top, count = stop, top - 1, count + 1
            continue
        axis, mean = _widest(points, start, stop)
        cut = _below_first(points, start, stop, axis, mean) if strata > _LARGE else start
        lower = int(strata * (cut - start) / (stop - start) + 0.5)
        if not strata < 4 * lower < 3 * strata:
            lower = strata // 2
            cut = start + (stop - start) * lower // strata
            _cut_at_rank(points, start, stop, axis, cut)
        ends[top, 1], ends[top + 1, 0], ends[top + 1, 1] = strata - lower, cut, lower
        top += 1
    return count


def thinned(points: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """One point from each stratum of about `size`, drawn by weight and given the stratum's weight.

    So the weighted sum of any function over them has the mean of that over all the points.
    """
    if size <= 1 or not len(points):
        return points
    most = int(len(points) / size) + 2
    drawn, ends = np.empty((most, 4)), np.empty((200, 2), np.int64)
    chances = ((rng.random((most // _RUN + 1, 1)) + _STEP * np.arange(_RUN)) % 1).ravel()
    return drawn[: _thin(np.array(points, float, order="C"), float(size), chances, ends, drawn)]
