"""Finding the neighbours of a primary in one shell, in three steps.

1. `collect`, once for a group of primaries: copy the points near it, sorted by distance from its centre.
2. `select`, for a primary and a shell: scan the band of those candidates that can reach the shell, by
   16-bit distances and with a margin, and list the ones that may be in it.
3. `separations`: decide in float64 from the original coordinates, and give the others zero weight.

Only step 3 decides, so every kernel, precision and chunking puts a pair in the same shell.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .declaring import emitted, inner
from .grid import Grid, Groups, cell_of
from .vectors import BATCH, F32, F64, I32, I64, Code, Memory, Value, Variable, columns

BANDS = 256  # equal steps in the squared distance from a group's centre
PADDING = 80  # spare entries after every list, so that whole vectors can be read and written
_SCAN = 8  # candidates in one mask
_STRETCH = _SCAN * BATCH
_KEYS, _NO_KEY = 32_000, 32_767  # steps in the squared distance from a primary, and beyond them all
_LANES_OF_MASK = np.argsort(1 - (np.arange(256)[:, None] >> np.arange(_SCAN) & 1), kind="stable").astype(np.int32)
_SMALLEST_SQUARE = float(np.finfo(float).tiny)


class Search(NamedTuple):
    """The shells, and room that every search of a task shares."""

    shells: np.ndarray  # [shell]: min, max; sorted and disjoint
    squares: np.ndarray  # the same, as exact bounds on the squared distance
    lanes_of_mask: np.ndarray
    wanted: np.ndarray  # [band]: whether it can reach any shell
    rows: np.ndarray  # while collecting, rows of the grid; after `select`, rows of the candidates
    bands: np.ndarray
    keys: np.ndarray
    masks: np.ndarray


class Candidates(NamedTuple):
    """One sample's points near a group. Row `first[BANDS]` is a weightless filler."""

    points: np.ndarray
    scaled: np.ndarray  # float32 [x | y | z | r^2] from the group's centre, in units of the outermost candidate
    first: np.ndarray  # [band]
    frame: np.ndarray  # the centre, and one over that unit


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


def make_search(shells: np.ndarray, samples: Sequence[np.ndarray]) -> tuple[Search, Candidates, Candidates]:
    """A search, and candidates for the data and for a split. Each has room for its whole sample, so none overflows."""

    def room(sizes: Sequence[np.ndarray]) -> int:
        return max(map(len, sizes), default=0) // 16 * 16 + 16 + PADDING

    def candidates(size: int) -> Candidates:
        return Candidates(
            aligned((size, 4)), aligned((4, size), np.float32), np.zeros(BANDS + 2, np.int32), np.zeros(4)
        )

    shells, most = np.array(shells, float), room(samples)
    lists = (np.empty(most, kind) for kind in (np.int32, np.int32, np.int16, np.uint8))
    search = Search(shells, squared_edges(shells), _LANES_OF_MASK, np.zeros(BANDS + 1, np.uint8), *lists)
    return search, candidates(room(samples[:1])), candidates(room(samples[1:]))


@emitted
def _sift(code: Code, points: Memory, start: Value, stop: Value, search: Any, found: Any) -> None:
    """Append the wanted rows of a stretch of the grid, with their bands, to the lists of `search`."""
    centre, per_band = [found.frame[axis] for axis in range(3)], found.frame[3] * found.frame[3] * BANDS
    count = Variable(found.first[BANDS + 1].to(I64))
    with code.loop(start, stop, BATCH) as first:
        x, y, z = (
            each - centre[axis]
            for axis, each in enumerate(columns([points + 4 * (first + k) for k in range(BATCH)])[:3])
        )
        bands = (x.fma(x, y.fma(y, z * z)) * per_band).at_most(BANDS).to(I32)
        bands = (code.indices(I32, BATCH) < (stop - first).to(I32)).choose(bands, BANDS)
        listed = [bands.pick([k]) for k in range(BATCH)]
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

    stride, frame = found.scaled.shape[1], [found.frame[part] for part in range(4)]
    with code.loop(0, count, 4) as at:
        position = columns([found.points + 4 * (at + lane) for lane in range(4)])
        x, y, z = (((position[axis] - frame[axis]) * frame[3]).to(F32) for axis in range(3))
        for part, values in enumerate([x, y, z, x.fma(x, y.fma(y, z * z)) * _KEYS]):
            found.scaled[part * stride + at] = values


@inner
def collect(grid: Grid, sample: int, groups: Groups, group: int, search: Search, found: Candidates) -> None:
    """Fill `found` with every point of a sample that can lie in a shell of a primary of the group."""
    x, y, z = groups.spheres[group, 0], groups.spheres[group, 1], groups.spheres[group, 2]
    r_max = search.shells[-1, 1]
    radius = groups.spheres[group, 3] * (1 + 1e-9) + 1e-9 * r_max + 1e-14 * (abs(x) + abs(y) + abs(z))
    reach = r_max + radius
    found.frame[0], found.frame[1], found.frame[2], found.frame[3] = x, y, z, 1 / reach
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


class Primary:
    """The code for steps 2 and 3 around one primary.

    With `ahead` true at run time, only neighbours that follow the primary in the order of (x, y, z) count,
    so that each pair or triangle is met from one vertex alone.
    """

    def __init__(self, code: Code, point: Memory, search: Any, found: Any, ahead: Value | None = None) -> None:
        self.code, self.search, self.found, self.ahead = code, search, found, ahead
        self.position, self.weight = [point[axis] for axis in range(3)], point[3]
        self.scale = found.frame[3]
        x, y, z = self.offset = [(self.position[axis] - found.frame[axis]) * self.scale for axis in range(3)]
        self.offset_squared = x * x + y * y + z * z
        self.distance = self.offset_squared.sqrt() + 1e-9
        self._write_keys()

    def _write_keys(self) -> None:
        """Each candidate's squared distance as a small integer: |c - p|^2 = |c|^2 - 2 c.p + |p|^2."""
        code, found, stride = self.code, self.found, self.found.scaled.shape[1]
        factors, constant = [(-2 * _KEYS * offset).to(F32) for offset in self.offset], _KEYS * self.offset_squared
        if self.ahead is not None:
            least_x = self.ahead.choose(self.offset[0] - 1e-6, -2).to(F32)
        count = found.first[BANDS]
        with code.loop(0, count, _SCAN) as at:
            x, y, z, square = (found.scaled.load(part * stride + at, _SCAN) for part in range(4))
            key = x.fma(factors[0], y.fma(factors[1], z.fma(factors[2], square + constant)))
            key = key if self.ahead is None else (x >= least_x).choose(key, _NO_KEY)
            self.search.keys[at] = key.to(I32).at_most(_NO_KEY).at_least(-_NO_KEY - 1)
        self.search.keys[count] = code.constant(_NO_KEY, I32, _STRETCH)

    def select(self, shell: Value) -> Value:
        """List the candidates that may be in the shell in `search.rows`, followed by fillers. Returns their number."""
        code, found, rows = self.code, self.found, self.search.rows
        low, high = (self.search.shells[2 * shell + side] * self.scale for side in (0, 1))
        nearest, farthest = (low - self.distance).at_least(0), high + self.distance
        start = found.first[(nearest * nearest * BANDS).at_most(BANDS).to(I64)]
        stop = found.first[(farthest * farthest * BANDS + 1).at_most(BANDS).to(I64)]
        # Float32 loses under 1e-6 of the square of |c| + |p|, which is at most 4: an eighth of a key.
        least, most = (low * low * _KEYS - 0.25).to(I32), (high * high * _KEYS + 0.25).to(I32)

        masks, scanned = self.search.masks, Variable(code.constant(0))
        with code.loop(start, stop, _STRETCH) as at:
            keys = self.search.keys.load(at, _STRETCH)
            masks.store_bits(scanned.value, (keys >= least) & (keys <= most))
            scanned.value += _STRETCH // _SCAN

        count, base = Variable(code.constant(0)), Variable(start.splat(_SCAN))
        with code.loop(0, scanned.value, BATCH) as at:
            batch = [masks[at + step].to(I64) for step in range(BATCH)]
            for mask, lanes in [(mask, self.search.lanes_of_mask.load(_SCAN * mask, _SCAN)) for mask in batch]:
                rows[count.value] = lanes + base.value
                count.value += mask.ones()
                base.value += _SCAN
        for filler in (0, _SCAN):
            rows[count.value + filler] = found.first[BANDS].splat(_SCAN)
        return count.value

    def bounds(self, shell: Value) -> tuple[Value, Value]:
        return self.search.squares[2 * shell], self.search.squares[2 * shell + 1]

    def separations(self, at: Value, lanes: int, bounds: tuple[Value, Value]) -> "Separations":
        """The next `lanes` selected candidates. Those outside `bounds` get zero weight and an infinite distance."""
        *position, weight = columns([self.found.points + 4 * self.search.rows[at + k].to(I64) for k in range(lanes)])
        x, y, z = (position[axis] - self.position[axis] for axis in range(3))
        square = x * x + y * y + z * z
        inside = (square >= bounds[0]) & (square < bounds[1])
        if self.ahead is not None:
            follows = x.differs(0).choose(x, y.differs(0).choose(y, z)) > 0
            inside = inside & (follows | self.ahead.equals(0))
        return Separations(position, [x, y, z], inside.choose(square, np.inf), inside.choose(weight, 0))


class Separations(NamedTuple):
    position: list[Value]
    offset: list[Value]
    square: Value
    weight: Value
