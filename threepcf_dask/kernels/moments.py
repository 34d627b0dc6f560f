"""The SHD inner loop: sums of w T_k(z) (x + iy)^m over the neighbours of a primary, shell by shell."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .basis import FIRST, MORE_FIRST, MOST_TERMS, NEXT, REPLACE
from .declaring import emitted
from .neighbours import Primary, aligned
from .target import DOUBLE_LANES, VECTOR_BYTES
from .vectors import F64, Code, Memory, Value, Variable, joined, lane_sums

# A block of neighbours is a table with a line for each vector of them. A line has these vectors, where z is T_1,
# and then T_2, T_3, ... (RE, IM) is w (x + iy)^m for the m being summed.
_X, _Y, _RE, _IM, _Z = range(5)
_BLOCK_BYTES = 24_000  # of the table, to stay in a 32 kB cache
_LAG = 4  # lines by which the slow square root follows the gathering, so that the two run side by side


def make_table(ell_max: int, dtype: Any) -> np.ndarray:
    line = _Z + max(ell_max, 1)
    lines = max(_BLOCK_BYTES // (line * VECTOR_BYTES), 32)
    return aligned((lines, line, VECTOR_BYTES // np.dtype(dtype).itemsize), dtype)


def _lanes(table: Memory) -> int:
    return DOUBLE_LANES * (1 if table.scalar == F64 else 2)


class _Line:
    def __init__(self, memory: Memory, lanes: int) -> None:
        self.memory, self.lanes = memory, lanes

    def __getitem__(self, index: Any) -> Value:
        return self.memory.load(index * self.lanes, self.lanes)

    def __setitem__(self, index: Any, value: Value) -> None:
        self.memory[index * self.lanes] = value

    def chebyshev(self, k: Any) -> "_Line":
        """The vectors from T_k on. T_0 is not among them."""
        return _Line(self.memory + (k + (_Z - 1)) * self.lanes, self.lanes)


class _Block:
    """The code that works on the table, for `count` neighbours."""

    def __init__(self, code: Code, table: Memory, count: Value) -> None:
        self.code, self.table, self.lanes, self.stride = code, table, _lanes(table), table.shape[1] * _lanes(table)
        self.end = ((count + (self.lanes - 1)) >> (self.lanes.bit_length() - 1)) * self.stride

    def line(self, at: Value) -> _Line:
        return _Line(self.table + at, self.lanes)

    @contextmanager
    def lines(self, start: Any = 0) -> Iterator[_Line]:
        with self.code.loop(start, self.end, self.stride) as at:
            yield self.line(at)

    def zeros(self, count: int) -> list[Variable]:
        return [Variable(self.code.constant(0, self.table.scalar, self.lanes)) for _ in range(count)]

    def fill(self, primary: Primary, shell: Value, start: Value, totals: Memory) -> None:
        """Write unit vectors and weights. In float32 they are rounded from float64 separations."""
        code, bounds = self.code, primary.bounds(shell)
        squares, members = (Variable(code.constant(0, F64, DOUBLE_LANES)) for _ in range(2))
        source, finished = Variable(start), Variable(code.constant(0))

        def normalise(line: _Line) -> None:
            inverse = 1 / line[_IM].sqrt()
            for place in (_X, _Y, _Z):
                line[place] *= inverse

        with code.loop(0, self.end, self.stride) as at:
            line, steps = self.line(at), range(0, self.lanes, DOUBLE_LANES)
            parts = [primary.separations(source.value + step, DOUBLE_LANES, bounds) for step in steps]
            for axis, place in enumerate((_X, _Y, _Z)):
                line[place] = joined([part.offset[axis] for part in parts])
            line[_RE], line[_IM] = joined([part.weight for part in parts]), joined([part.square for part in parts])
            for part in parts:
                squares.value = part.weight.fma(part.weight, squares.value)
                members.value += part.weight.differs(0).choose(part.weight.like(1), 0)
            source.value += self.lanes
            with code.when(at >= _LAG * self.stride, likely=True):
                normalise(self.line(finished.value))
                finished.value += self.stride
        with self.lines(finished.value) as line:
            normalise(line)
        self.add_up([squares, members], totals)

    def add_up(self, sums: Sequence[Variable], totals: Memory) -> None:
        values = [total.value for total in sums]
        values += [values[0].like(0)] * (-len(values) % 4)
        for slot in range(0, len(values), 4):
            totals.add(slot, lane_sums(values[slot : slot + 4]).to(F64))

    def sum_real(self, terms: int, first_k: Value | None, totals: Memory) -> None:
        """Make `terms` Chebyshev polynomials, from T_0 or from T_first_k, and sum them with the weights."""
        sums = self.zeros(terms)
        with self.lines() as line:
            weight, z, chebyshev = line[_RE], line[_Z], line.chebyshev(0 if first_k is None else first_k)
            if first_k is None:
                line[_IM] = z.like(0)
            made, series = (2, [z.like(1), z]) if first_k is None else (0, [chebyshev[-2], chebyshev[-1]])
            for k in range(made, terms):
                series.append((z + z).fma(series[-1], -series[-2]))
                chebyshev[k] = series[-1]
            for total, polynomial in zip(sums, series[2 - made :], strict=False):
                total.value = weight.fma(polynomial, total.value)
        self.add_up(sums, totals)

    def replace(self, k: Value, factor: Value) -> None:
        """Rewrite P_k from the two before it."""
        with self.lines() as line:
            z, series = line[_Z], line.chebyshev(k)
            series[0] = (z + z).fma(series[-1], -((k > 2).choose(series[-2], 1) * factor))

    def sum_complex(self, terms: int, first_k: Value | None, totals: Memory) -> None:
        """Sum `terms` polynomials with w (x + iy)^m: from T_0 at the next m, or from T_first_k at the same m."""
        sums = self.zeros(2 * terms)
        with self.lines() as line:
            re, im, chebyshev = line[_RE], line[_IM], line.chebyshev(0 if first_k is None else first_k)
            if first_k is None:
                x, y = line[_X], line[_Y]
                line[_RE], line[_IM] = re, im = re.fma(x, -(im * y)), re.fma(y, im * x)
            for k in range(terms):
                polynomial = re.like(1) if first_k is None and k == 0 else chebyshev[k]
                for total, factor in zip(sums[2 * k : 2 * k + 2], (re, im), strict=True):
                    total.value = factor.fma(polynomial, total.value)
        self.add_up(sums, totals)


@emitted
def sum_moments(
    code: Code, points: Memory, row: Value, search: Any, found: Any, basis: Any, table: Memory, moments: Memory
) -> None:
    """Set moments[shell, slot] for the primary in `row` of `points`. The totals of blocks are added in float64."""
    primary, passes = Primary(code, points + 4 * row, search, found), basis.passes
    slots, size = moments.shape[1], table.shape[0] * _lanes(table)
    variants = [16 * kind + terms for kind, most in MOST_TERMS.items() for terms in range(1, most + 1)]
    with code.loop(0, search.shells.shape[0]) as shell:
        totals = moments + shell * slots
        with code.loop(0, slots, 4) as slot:
            totals[slot] = code.constant(0, F64, 4)
        selected = primary.select(shell)
        with code.loop(0, selected, size) as start:
            block = _Block(code, table, (selected - start).at_most(size))
            block.fill(primary, shell, start, totals)
            with code.loop(0, 4 * passes.shape[0], 4) as at:
                first_k, into = passes[at + 2], totals + passes[at + 3]
                for variant in code.cases(16 * passes[at] + passes[at + 1], variants):
                    kind, terms = divmod(variant, 16)
                    if kind == REPLACE:
                        block.replace(first_k, basis.factors[at >> 2])
                        continue
                    write = block.sum_real if kind in (FIRST, MORE_FIRST) else block.sum_complex
                    write(terms, None if kind in (FIRST, NEXT) else first_k, into)
