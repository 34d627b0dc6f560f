"""The points that can be neighbours of a group of primaries, copied once and sorted by distance from its centre."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..jit.declaring import emitted, inner
from ..jit.vectors import F64, I32, I64, UNROLL, Code, Memory, Value, Variable, columns
from .grid import Grid, Groups, cell_of

BANDS = 64  # equal steps in the squared distance from a group's centre
PADDING = 80  # spare entries after every list, so that whole vectors can be read and written
SCAN = 8  # candidates in one mask
UNIT = 32_767  # steps of a coarse coordinate in one reach
_KEYS = 32_000  # steps of a coarse squared distance, up to the farthest that a candidate can be from a primary
_LANES_OF_MASK = np.argsort(1 - (np.arange(256)[:, None] >> np.arange(SCAN) & 1), kind="stable").astype(np.int16)
_SMALLEST_SQUARE = float(np.finfo(float).tiny)


class Search(NamedTuple):
    """The shells, and room that every search of a task shares."""

    shells: np.ndarray  # [shell]: min, max; sorted and disjoint
    squares: np.ndarray  # the same, as exact bounds on the squared distance
    lanes_of_mask: np.ndarray
    wanted: np.ndarray  # [band]: whether it can reach any shell
    rows: np.ndarray  # while collecting, rows of the grid; after `select`, where rows of the candidates start
    bands: np.ndarray
    keys: np.ndarray
    masks: np.ndarray
    places: np.ndarray  # rows from the start of a leg of the scan


class Candidates(NamedTuple):
    """One sample's points near a group. Row `first[BANDS]` is a weightless filler."""

    points: np.ndarray
    rounded: np.ndarray  # if it has room: the same in float32, from the group's centre and in units of its reach
    coarse: np.ndarray  # [x | y | z | r^2] of those in 16 bits
    first: np.ndarray  # [band]
    frame: np.ndarray  # the centre, one over the reach, and the key of a distance of one reach


def aligned(shape: int | tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def squared_edges(edges: np.ndarray) -> np.ndarray:
    """For each edge the least s > 0 with sqrt(s) >= edge, so that comparing squares is comparing distances."""
    square = np.square(edges)
    for _ in range(3):
        below = np.nextafter(square, 0)
        square = np.where(np.sqrt(below) >= edges, below, square)
    return np.maximum(square, _SMALLEST_SQUARE)


def make_search(
    shells: np.ndarray, samples: Sequence[np.ndarray], *, rounded: bool = False
) -> tuple[Search, Candidates, Candidates]:
    """A search, and candidates for the data and for a split. Each has room for its whole sample, so none overflows.

    With `rounded`, they keep a float32 copy too.
    """

    def room(sizes: Sequence[np.ndarray]) -> int:
        return max(map(len, sizes), default=0) // 16 * 16 + 16 + PADDING

    def candidates(size: int) -> Candidates:
        copies = aligned((size, 4)), aligned((size * rounded, 4), np.float32), aligned((4, size), np.int16)
        return Candidates(*copies, np.zeros(BANDS + 2, np.int32), np.zeros(5))

    shells, most = np.array(shells, float), room(samples)
    lists = (aligned(most, kind) for kind in (np.int32, np.int32, np.int16, np.uint8, np.int16))
    search = Search(shells, squared_edges(shells), _LANES_OF_MASK, np.zeros(BANDS + 1, np.uint8), *lists)
    return search, candidates(room(samples[:1])), candidates(room(samples[1:]))


@emitted
def _sift(code: Code, points: Memory, start: Value, stop: Value, search: Any, found: Any) -> None:
    """Append the wanted rows of a stretch of the grid, with their bands, to the lists of `search`."""
    centre, per_band = [found.frame[axis] for axis in range(3)], found.frame[3] * found.frame[3] * BANDS
    count = Variable(found.first[BANDS + 1].to(I64))
    with code.loop(start, stop, UNROLL) as first:
        x, y, z = (
            each - centre[axis]
            for axis, each in enumerate(columns([points + 4 * (first + k) for k in range(UNROLL)])[:3])
        )
        bands = (x.fma(x, y.fma(y, z * z)) * per_band).at_most(BANDS).to(I32)
        bands = (code.indices(I32, UNROLL) < (stop - first).to(I32)).choose(bands, BANDS)
        listed = [bands.pick([k]) for k in range(UNROLL)]
        for k, wanted in enumerate([search.wanted[band] for band in listed]):
            search.rows[count.value], search.bands[count.value] = first + k, listed[k]
            count.value += wanted
    found.first[BANDS + 1] = count.value


@emitted
def _sort_by_band(code: Code, points: Memory, search: Any, found: Any) -> None:
    count, one = found.first[BANDS + 1].to(I64), code.constant(1, I32)
    with code.loop(0, BANDS + 1) as band:
        found.first[band] = code.constant(0)
    with code.loop(0, count) as at:
        found.first.add(search.bands[at] + 1, one)
    total = Variable(code.constant(0, I32))
    with code.loop(1, BANDS + 1) as band:
        size = found.first[band]
        found.first[band] = total.value
        total.value += size
    with code.loop(0, count) as at:  # this moves each start to the band's end, which is the next one's start
        cursor = found.first + (search.bands[at] + 1)
        to = cursor[0]
        found.points[4 * to.to(I64)] = points.load(4 * search.rows[at].to(I64), 4)
        cursor[0] = to + 1
    for part in range(4):  # beyond every shell, and weightless
        found.points[4 * count + part] = found.frame[part] + 2 / found.frame[3] if part < 3 else code.constant(0, F64)


@emitted
def _make_copies(code: Code, found: Any) -> None:
    """Fill `found.coarse` and `found.rounded`."""
    count, stride, frame = found.first[BANDS], found.coarse.shape[1], [found.frame[part] for part in range(5)]
    with code.loop(0, count, 4) as at:
        position = columns([found.points + 4 * (at + lane) for lane in range(4)])
        x, y, z = ((position[axis] - frame[axis]) * (frame[3] * UNIT) for axis in range(3))
        for part, values in enumerate([x, y, z, x.fma(x, y.fma(y, z * z)) * (frame[4] / UNIT**2)]):
            found.coarse[part * stride + at] = values.to(I32)
    is_length = code.indices(I64, 4) < 3
    centre, scale = is_length.choose(found.frame.load(0, 4), 0), is_length.choose(frame[3].splat(4), 1)
    with code.loop(0, 4 * (count + 1).to(I64).at_most(found.rounded.shape[0]), 4) as at:
        found.rounded[at] = (found.points.load(at, 4) - centre) * scale


@inner
def collect(grid: Grid, sample: int, groups: Groups, group: int, search: Search, found: Candidates) -> None:
    """Fill `found` with every point of a sample that can lie in a shell of a primary of the group."""
    x, y, z = groups.spheres[group, 0], groups.spheres[group, 1], groups.spheres[group, 2]
    r_max = search.shells[-1, 1]
    radius = groups.spheres[group, 3] * (1 + 1e-9) + 1e-9 * r_max + 1e-14 * (abs(x) + abs(y) + abs(z))
    reach = r_max + radius
    found.frame[0], found.frame[1], found.frame[2], found.frame[3] = x, y, z, 1 / reach
    found.frame[4] = _KEYS / (1 + radius / reach) ** 2
    for band in range(BANDS):
        search.wanted[band] = 0
    for shell in range(len(search.shells)):
        low, high = max(search.shells[shell, 0] - radius, 0.0) / reach, (search.shells[shell, 1] + radius) / reach
        for band in range(int(low * low * BANDS), min(int(high * high * BANDS) + 1, BANDS)):
            search.wanted[band] = 1
    hollow = max(search.shells[0, 0] - radius, 0.0)

    found.first[BANDS + 1] = 0
    for i in range(cell_of(grid, 0, x - reach), cell_of(grid, 0, x + reach) + 1):
        off_x = abs(grid.low[0] + (i + 0.5) * grid.side[0] - x)
        near_x, far_x = max(off_x - grid.side[0] / 2, 0.0), off_x + grid.side[0] / 2
        for j in range(cell_of(grid, 1, y - reach), cell_of(grid, 1, y + reach) + 1):
            off_y = abs(grid.low[1] + (j + 0.5) * grid.side[1] - y)
            near_y, far_y = max(off_y - grid.side[1] / 2, 0.0), off_y + grid.side[1] / 2
            outside = reach * reach - near_x * near_x - near_y * near_y
            if outside <= 0:
                continue
            column = ((sample * grid.shape[0] + i) * grid.shape[1] + j) * grid.shape[2]
            start = grid.first[column + cell_of(grid, 2, z - np.sqrt(outside))]
            stop = grid.first[column + cell_of(grid, 2, z + np.sqrt(outside)) + 1]
            inside = hollow * hollow - far_x * far_x - far_y * far_y
            if inside > 0:  # leap over the cells that lie wholly within the first shell's hole
                leap = grid.first[column + cell_of(grid, 2, z - np.sqrt(inside)) + 1]
                _sift(grid.points, start, leap, search, found)
                start = max(leap, grid.first[column + cell_of(grid, 2, z + np.sqrt(inside))])
            _sift(grid.points, start, stop, search, found)
    _sort_by_band(grid.points, search, found)
    _make_copies(found)
