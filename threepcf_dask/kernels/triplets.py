"""The inner loops of direct counts: listing a primary's neighbours, and binning the pairs from two lists."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from ..jit.declaring import emitted
from ..jit.target import DOUBLE_LANES
from ..jit.vectors import F64, I64, UNROLL, Code, Memory, Value, Variable
from .candidates import PADDING, Candidates, aligned, squared_edges
from .lookup import Lookup, cell_of_key, make_lookup, walk_to_bin
from .neighbours import Primary

_COPIES = 4  # histograms filled in turn, so that an addition seldom waits for the one before
_CELLS = 4096
_BLOCK = 512  # partners whose cells are found before they are added up
WEIGHT, _SQUARE, _INVERSE = 3, 4, 5
MIXED, RANDOM = range(2)  # the histograms: with a data point at some vertex, and with none


class Neighbours(NamedTuple):
    """One sample's points around a primary, in the order of the shells."""

    values: np.ndarray  # [x | y | z | w | r^2 | 1 / r]: positions for sides, offsets from the primary for angles
    slots: np.ndarray  # where in a row of the histogram the point's shell and copy start
    first: np.ndarray  # [shell]


class Triplets(NamedTuple):
    sign: float  # 0 bins r23^2, +1 bins mu, -1 bins -mu
    once: bool
    random_triplets: bool
    lookup: Lookup
    partners: np.ndarray  # [shell]: the range of shells that it is counted with
    cells: np.ndarray
    weights: np.ndarray
    recent: np.ndarray  # [histogram, a, b, bin, copy], emptied often to keep rounding errors small
    sums: np.ndarray  # [histogram, a, b, bin]
    pairs: np.ndarray  # [histogram, a]


@emitted
def list_neighbours(code: Code, points: Memory, row: Value, search: Any, found: Any, counted: Any, out: Any) -> None:
    primary, stride = Primary(code, points + 4 * row, search, found, counted.once), out.values.shape[1]
    end, by_side = Variable(code.constant(0)), counted.sign.equals(0)
    out.first[0] = end.value
    with code.loop(0, search.shells.shape[0]) as shell:
        count, bounds, start = primary.select(shell), primary.bounds(shell), end.value
        with code.loop(0, count, DOUBLE_LANES) as at:
            near = primary.separations(at, DOUBLE_LANES, bounds)
            vectors = [by_side.choose(*pair) for pair in zip(near.position, near.offset, strict=True)]
            for part, values in enumerate([*vectors, near.weight, near.square, 1 / near.square.sqrt()]):
                out.values[part * stride + start + at] = values
        with code.loop(start, start + count) as at:  # close the gaps that weightless candidates leave
            for part in range(_INVERSE + 1):
                out.values[part * stride + end.value] = out.values[part * stride + at]
            out.slots[end.value] = shell * counted.recent.shape[3] * _COPIES + (end.value & (_COPIES - 1))
            end.value += out.values[WEIGHT * stride + at].differs(0)
        out.first[shell + 1] = end.value


def _dot(a: Sequence[Value], b: Sequence[Value]) -> Value:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _emit_partners(
    code: Code, mine: list[Value], others: Any, start: Value, stop: Value, counted: Any, row: Memory, by_side: bool
) -> None:
    """Add the triplets of one neighbour with others[start:stop] to a row of the histogram."""
    stride, lookup = others.values.shape[1], counted.lookup

    def part(index: int, at: Value, lanes: int) -> Value:
        return others.values.load(index * stride + at, lanes)

    def third(at: Value, lanes: int, exact: bool) -> Value:
        theirs = [part(axis, at, lanes) for axis in range(3)]
        if by_side:
            side = [there - here for there, here in zip(theirs, mine, strict=False)]
            return _dot(side, side)
        if exact:  # right angles and other simple cosines on a lattice come out exactly
            return _dot(theirs, mine) * counted.sign / (part(_SQUARE, at, lanes) * mine[_SQUARE]).sqrt()
        return _dot(theirs, mine) * part(_INVERSE, at, lanes) * (mine[_INVERSE] * counted.sign)

    with code.loop(start, stop, _BLOCK) as base:
        count = (stop - base).at_most(_BLOCK)
        with code.loop(0, count, UNROLL) as at:
            counted.cells[at] = cell_of_key(lookup, third(base + at, UNROLL, exact=False))
            counted.weights[at] = part(WEIGHT, base + at, UNROLL) * mine[WEIGHT]
        counted.weights[count] = code.constant(0, F64, UNROLL)
        with code.loop(0, count, UNROLL) as first:
            bins = [Variable(lookup.table[counted.cells[first + step]].to(I64)) for step in range(UNROLL)]
            with code.when(reduce(or_, (found.value for found in bins)) < 0, likely=False):
                for step, found in enumerate(bins):
                    with code.when(found.value < 0):
                        value = third(base + first + step, 1, exact=True)
                        found.value = walk_to_bin(code, lookup, -1 - found.value, value)
            places = [found.value * _COPIES + others.slots[base + first + step] for step, found in enumerate(bins)]
            for step, place in enumerate(places):
                row.add(place, counted.weights[first + step])


@emitted
def add_triplets(code: Code, left: Any, right: Any, same: Value, weight: Value, counted: Any, which: Value) -> None:
    _, shells, _, bins, _ = counted.recent.shape
    with code.loop(0, shells) as shell:
        row = counted.recent + (which * shells + shell) * shells * bins * _COPIES
        low, high = (right.first[counted.partners[2 * shell + side]] for side in (0, 1))
        with code.loop(left.first[shell], left.first[shell + 1]) as j:
            mine = [left.values[part * left.values.shape[1] + j] for part in range(_INVERSE + 1)]
            mine[WEIGHT] *= weight
            start = same.choose(low.at_least(j + 1), low)
            for by_side in code.cases(counted.sign.equals(0).to(I64), (0, 1)):
                _emit_partners(code, mine, right, start, high, counted, row, bool(by_side))


@emitted
def empty_recent(code: Code, counted: Any) -> None:
    kinds, shells, _, bins = counted.sums.shape
    with code.loop(0, kinds * shells * shells * bins) as at:
        counted.sums.add(at, counted.recent.load(_COPIES * at, _COPIES).folded())
        counted.recent[_COPIES * at] = code.constant(0, F64, _COPIES)


def _third_lookup(edges: np.ndarray, parametrisation: str) -> tuple[float, Lookup]:
    if parametrisation == "side":
        squares = squared_edges(edges)  # the first is above zero, which leaves out r23 = 0
        return 0.0, make_lookup(squares, squares, _CELLS, 1e-6)
    sign, keys = (1.0, edges) if parametrisation == "costheta" else (-1.0, -np.cos(edges))
    # The last bin is closed, and a cosine that rounds past -1 or 1 still counts.
    bounds = [-2.0 if keys[0] <= -1 else keys[0], *keys[1:-1], 2.0 if keys[-1] >= 1 else np.nextafter(keys[-1], 2)]
    if parametrisation == "theta":
        bounds[-1] += 2e-16  # cos(pi / 2) is 6e-17, not 0
    lookup = make_lookup(np.array(bounds), keys, _CELLS, 1e-6 + 1e-15 * _CELLS / (keys[-1] - keys[0]))
    return sign, lookup


def make_triplets(
    wanted: np.ndarray, third_edges: np.ndarray, parametrisation: str, once: bool, random_triplets: bool
) -> Triplets:
    count, bins = len(wanted), len(third_edges) + 1
    sign, lookup = _third_lookup(np.asarray(third_edges, float), parametrisation)
    partners = np.array([(row.argmax(), count - row[::-1].argmax()) if row.any() else (0, 0) for row in wanted])
    scratch = aligned(_BLOCK + PADDING, np.int32), aligned(_BLOCK + PADDING)
    totals = aligned((2, count, count, bins, _COPIES)), np.zeros((2, count, count, bins)), np.zeros((2, count))
    return Triplets(sign, once, random_triplets, lookup, partners, *scratch, *totals)


def make_lists(candidates: Sequence[Candidates], shells: int) -> list[Neighbours]:
    """A list holds each point once, but a shell's candidates land behind it before they are sifted."""
    rooms = [2 * len(found.points) + 8 for found in candidates]
    return [Neighbours(aligned((6, room)), np.zeros(room, np.int32), np.zeros(shells + 1, np.int64)) for room in rooms]
