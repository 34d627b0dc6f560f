"""Finding the neighbours of a primary in one shell among its group's candidates, in two steps.

1. `select`: scan the bands that can reach the shell, by 16-bit distances and with a margin, and list the
   candidates that may be in it.
2. `separations`: decide in float64 from the original coordinates, and give the others zero weight.

Step 2 has a float32 shortcut, which stands only where float64 must agree. So every kernel, precision and chunking
puts a pair in the same shell.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..jit.target import AVX512, VECTOR_BYTES
from ..jit.vectors import F32, I16, I32, I64, UNROLL, Code, Memory, Value, Variable, columns
from .candidates import BANDS, SCAN, UNIT

_STRETCH = SCAN * UNROLL
_NO_KEY = 32_767  # beyond every shell
_LEG = 2**15  # candidates that are numbered together in 16 bits

_Wanted = Callable[[Value, int], Value]  # a mask for so many candidates from this one on


class Separations(NamedTuple):
    position: list[Value]
    offset: list[Value]
    square: Value
    weight: Value

    def directions(self) -> "Separations":
        """As unit vectors, which float32 can hold however large or small the distance is."""
        inverse = self.square.inverse_root()
        return self._replace(offset=[part * inverse for part in self.offset], square=inverse.like(1))


class Primary:
    """The code for both steps around one primary.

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
        """Each candidate's squared distance, less a constant, as a small integer: |c - p|^2 - |p|^2 = |c|^2 - 2 c.p."""
        code, found, stride, lanes = self.code, self.found, self.found.coarse.shape[1], VECTOR_BYTES // 2
        factors = [(offset * found.frame[4] * (-2 * 65536 / UNIT)).to(I32).to(I16) for offset in self.offset]
        if self.ahead is not None:
            least_x = self.ahead.choose((self.offset[0] * UNIT - 1).to(I32), -UNIT - 1)
        count = found.first[BANDS]
        with code.loop(0, count, lanes) as at:
            *position, key = (found.coarse.load(part * stride + at, lanes) for part in range(4))
            for coordinate, factor in zip(position, factors, strict=True):
                key += coordinate.high_product(factor)
            self.search.keys[at] = key if self.ahead is None else (position[0] >= least_x).choose(key, _NO_KEY)
        self.search.keys[count] = code.constant(_NO_KEY, I16, _STRETCH)

    def select(self, shell: Value) -> Value:
        """List the candidates that may be in the shell in `search.rows`, followed by fillers. Returns their number."""
        found = self.found
        low, high = (self.search.shells[2 * shell + side] * self.scale for side in (0, 1))
        nearest, farthest = (low - self.distance).at_least(0), high + self.distance
        start = found.first[(nearest * nearest * BANDS).at_most(BANDS).to(I64)]
        stop = found.first[(farthest * farthest * BANDS + 1).at_most(BANDS).to(I64)]
        # A key is rounded down four times, and each of its two truncated vectors moves it by less than 0.87.
        least, most = (
            ((edge * edge - self.offset_squared) * found.frame[4] + margin).to(I32)
            for edge, margin in ((low, -5.8), (high, 1.8))
        )
        shift, top = -32768 - least, most - least - 32767  # lower keys wrap around, so one comparison will do

        def wanted(at: Value, lanes: int) -> Value:
            return self.search.keys.load(at, lanes) + shift < top

        count = (self._list_by_compacting if AVX512 else self._list_by_table)(start, stop, wanted)
        for filler in (0, SCAN):
            self.search.rows[count + filler] = 4 * found.first[BANDS].splat(SCAN)
        return count

    def _list_by_compacting(self, start: Value, stop: Value, wanted: _Wanted) -> Value:
        count, rows = Variable(self.code.constant(0)), Variable(4 * (self.code.indices(I32, 16) + start))
        with self.code.loop(start, stop, 32) as at:
            both = wanted(at, 32)
            for mask in (both.pick(range(16)), both.pick(range(16, 32))):
                self.search.rows[count.value] = rows.value.compacted(mask)
                count.value += mask.as_integer().ones()
                rows.value += 4 * 16
        return count.value

    def _list_by_table(self, start: Value, stop: Value, wanted: _Wanted) -> Value:
        count = Variable(self.code.constant(0))
        with self.code.loop(start, stop, _LEG) as first:
            listed = self._list_leg(first, (first + _LEG).at_most(stop), wanted)
            with self.code.loop(0, listed, SCAN) as at:
                self.search.rows[count.value + at] = 4 * (self.search.places.load(at, SCAN).to(I32) + first)
            count.value += listed
        return count.value

    def _list_leg(self, start: Value, stop: Value, wanted: _Wanted) -> Value:
        """List the wanted candidates in `search.places`. Returns their number."""
        code, masks, scanned = self.code, self.search.masks, Variable(self.code.constant(0))
        with code.loop(start, stop, _STRETCH) as at:
            masks.store_bits(scanned.value, wanted(at, _STRETCH))
            scanned.value += _STRETCH // SCAN

        count, base = Variable(code.constant(0)), Variable(code.constant(0, I16, SCAN))
        following = Variable(masks.load(0, UNROLL).as_integer())  # a turn early, so that no load waits for it
        with code.loop(0, scanned.value, UNROLL) as at:
            word, following.value = following.value, masks.load(at + UNROLL, UNROLL).as_integer()
            parts = [(word >> SCAN * k) & 255 for k in range(UNROLL)]
            for mask, lanes in [(mask, self.search.lanes_of_mask.load(SCAN * mask, SCAN)) for mask in parts]:
                self.search.places[count.value] = lanes + base.value
                count.value += mask.ones()
                base.value += SCAN
        return count.value

    def bounds(self, shell: Value) -> tuple[Value, Value]:
        return self.search.squares[2 * shell], self.search.squares[2 * shell + 1]

    def separations(self, at: Value, lanes: int, bounds: tuple[Value, Value]) -> "Separations":
        """The next `lanes` selected candidates. Those outside `bounds` get zero weight and an infinite distance."""
        *position, weight = columns([self.found.points + self.search.rows[at + k] for k in range(lanes)])
        x, y, z = (position[axis] - self.position[axis] for axis in range(3))
        square = x * x + y * y + z * z
        inside = (square >= bounds[0]) & (square < bounds[1])
        if self.ahead is not None:
            follows = x.differs(0).choose(x, y.differs(0).choose(y, z)) > 0
            inside = inside & (follows | self.ahead.equals(0))
        return Separations(position, [x, y, z], inside.choose(square, np.inf), inside.choose(weight, 0))


class Shortcut:
    """Separations in float32 and in units of the group's reach. They hold only if `sure` afterwards.

    Coordinates are from the group's centre, so their error does not depend on the survey. For a primary at p from
    it, a separation d is wrong by at most 2^-23 (d + p), and d^2 by 2^-24 (7 d^2 + 4 p d). In a shell that starts
    beyond p / 2 that is under 1e-6 d^2, and a pair is decided if it is twice as far as that from the edges.
    """

    def __init__(self, primary: Primary, shell: Value, lanes: int) -> None:
        self.primary, self.lanes = primary, lanes
        low, high = (primary.search.shells[2 * shell + side] * primary.scale for side in (0, 1))
        self.middle, self.half = ((high * high + low * low) / 2).to(F32), ((high * high - low * low) / 2).to(F32)
        self.margin, self.floor = (2e-6 * high * high).to(F32), (low * low).to(F32)
        self.position = [offset.to(F32) for offset in primary.offset]
        served = low > primary.distance / 2 + 1e-6
        self.nearest_to_edge = Variable(served.choose(self.half.like(1), 0).splat(lanes))

    def sure(self) -> Value:
        return (self.nearest_to_edge.value > self.margin).all()

    def separations(self, at: Value) -> Separations:
        """The next selected candidates. Those outside the shell get zero weight, and a distance above zero."""
        found, rows = self.primary.found, self.primary.search.rows
        *position, weight = columns([found.rounded + rows[at + k] for k in range(self.lanes)])
        x, y, z = (position[axis] - self.position[axis] for axis in range(3))
        square = x.fma(x, y.fma(y, z * z))
        beyond = abs(square - self.middle) - self.half
        self.nearest_to_edge.value = self.nearest_to_edge.value.at_most(abs(beyond))
        return Separations(position, [x, y, z], square.at_least(self.floor), (beyond < 0).choose(weight, 0))
