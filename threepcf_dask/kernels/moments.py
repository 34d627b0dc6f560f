"""The SHD inner loop: sums of w T_k(z) (x + iy)^m over the neighbours of a primary, shell by shell."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .basis import FIRST, MORE, MORE_FIRST, MOST_TERMS, NEXT
from .neighbours import Primary, aligned
from .target import DOUBLE_LANES, VECTOR_BYTES
from .vectors import F64, Code, Memory, Value, Variable, emitted, joined, lane_sums

# A block of neighbours is a table with these rows, then T_1, T_2, ... At ell_max 10 it fits a 32 kB cache.
_X, _Y, _RE, _IM, _Z = range(5)
_BLOCK_BYTES = 1536
_LAG = 4
_ROW_BYTES = _BLOCK_BYTES + 64  # rows must not share cache sets


def make_table(ell_max: int, dtype: Any) -> np.ndarray:
    return aligned((_Z + ell_max + 1, _ROW_BYTES // np.dtype(dtype).itemsize), dtype)


class _Block:
    """The code that works on the table."""

    def __init__(self, code: Code, table: Memory) -> None:
        self.code, self.table = code, table
        itemsize = 8 if table.scalar == F64 else 4
        self.lanes, self.size, self.stride = (size // itemsize for size in (VECTOR_BYTES, _BLOCK_BYTES, _ROW_BYTES))

    def row(self, index: Any) -> Memory:
        return self.table + index * self.stride

    def chebyshev(self, k: Any) -> Memory:
        """The row of T_k, for k >= 1."""
        return self.row(k + (_Z - 1))

    def zeros(self, count: int) -> list[Variable]:
        return [Variable(self.code.constant(0, self.table.scalar, self.lanes)) for _ in range(count)]

    def fill(self, primary: Primary, shell: Value, start: Value, count: Value, totals: Memory) -> None:
        """Write unit vectors and weights. In float32 they are rounded from float64 separations."""
        code, bounds = self.code, primary.bounds(shell)
        squares, members = (Variable(code.constant(0, F64, DOUBLE_LANES)) for _ in range(2))
        lanes, filled = self.lanes, Variable(code.constant(0))

        def normalise(at: Value) -> None:
            inverse = 1 / self.row(_IM).load(at, lanes).sqrt()
            for row in (_X, _Y, _Z):
                self.row(row)[at] = self.row(row).load(at, lanes) * inverse

        with code.loop(0, count, lanes) as at:
            parts = [primary.separations(start + at + k, DOUBLE_LANES, bounds) for k in range(0, lanes, DOUBLE_LANES)]
            for axis, row in enumerate((_X, _Y, _Z)):
                self.row(row)[at] = joined([part.offset[axis] for part in parts])
            self.row(_RE)[at] = joined([part.weight for part in parts])
            self.row(_IM)[at] = joined([part.square for part in parts])
            for part in parts:
                squares.value = part.weight.fma(part.weight, squares.value)
                members.value += part.weight.differs(0).choose(part.weight.like(1), 0)
            # The slow square root runs a few turns behind, beside the gathering and not after it.
            with code.when(at >= _LAG * lanes, likely=True):
                normalise(filled.value)
                filled.value += lanes
        with code.loop(filled.value, count, lanes) as at:
            normalise(at)
        self.add_up([squares, members], totals)

    def add_up(self, sums: Sequence[Variable], totals: Memory) -> None:
        values = [total.value for total in sums]
        values += [values[0].like(0)] * (-len(values) % 4)
        for slot in range(0, len(values), 4):
            totals.add(slot, lane_sums(values[slot : slot + 4]).to(F64))

    def sum_real(self, count: Value, terms: int, first_k: Value | None, totals: Memory) -> None:
        """Make `terms` Chebyshev polynomials, from T_0 or from T_first_k, and sum them with the weights."""
        sums, lanes = self.zeros(terms), self.lanes
        with self.code.loop(0, count, lanes) as at:
            weight, z = self.row(_RE).load(at, lanes), self.row(_Z).load(at, lanes)
            if first_k is None:
                self.row(_IM)[at] = z.like(0)
                made, series, base = 2, [z.like(1), z], self.chebyshev(0)
            else:
                base = self.chebyshev(first_k)
                made, series = 0, [base.load(at - back * self.stride, lanes) for back in (2, 1)]
            for k in range(made, terms):
                # T_(k+n) = 2 T_n T_k - T_(k-n). With n = 2 the odd and even ones do not wait for each other.
                factor, back = (series[2], 2) if first_k is None and k > 3 else (z, 1)
                series.append((factor + factor).fma(series[-back], -series[-2 * back]))
                base[at + k * self.stride] = series[-1]
            for total, polynomial in zip(sums, series[2 - made :], strict=False):
                total.value = weight.fma(polynomial, total.value)
        self.add_up(sums, totals)

    def sum_complex(self, count: Value, terms: int, first_k: Value | None, totals: Memory) -> None:
        """Sum `terms` polynomials with w (x + iy)^m: from T_0 at the next m, or from T_first_k at the same m."""
        sums, lanes = self.zeros(2 * terms), self.lanes
        base = self.chebyshev(0 if first_k is None else first_k)
        with self.code.loop(0, count, lanes) as at:
            re, im = self.row(_RE).load(at, lanes), self.row(_IM).load(at, lanes)
            if first_k is None:
                x, y = self.row(_X).load(at, lanes), self.row(_Y).load(at, lanes)
                re, im = re.fma(x, -(im * y)), re.fma(y, im * x)
                self.row(_RE)[at], self.row(_IM)[at] = re, im
            for k in range(terms):
                polynomial = re.like(1) if first_k is None and k == 0 else base.load(at + k * self.stride, lanes)
                for total, factor in zip(sums[2 * k : 2 * k + 2], (re, im), strict=True):
                    total.value = factor.fma(polynomial, total.value)
        self.add_up(sums, totals)


@emitted
def sum_moments(
    code: Code, points: Memory, row: Value, search: Any, found: Any, passes: Memory, table: Memory, moments: Memory
) -> None:
    """Set moments[shell, slot] for the primary in `row` of `points`. The totals of blocks are added in float64."""
    primary, block, slots = Primary(code, points + 4 * row, search, found), _Block(code, table), moments.shape[1]
    variants = [(kind, terms) for kind in (FIRST, MORE_FIRST, NEXT, MORE) for terms in range(1, MOST_TERMS[kind] + 1)]
    with code.loop(0, search.shells.shape[0]) as shell:
        totals = moments + shell * slots
        with code.loop(0, slots, 4) as slot:
            totals[slot] = code.constant(0, F64, 4)
        selected = primary.select(shell)
        with code.loop(0, selected, block.size) as start:
            count = (selected - start).at_most(block.size)
            block.fill(primary, shell, start, count, totals)
            with code.loop(0, 4 * passes.shape[0], 4) as at:
                first_k, into = passes[at + 2], totals + passes[at + 3]
                for case in code.cases(
                    passes[at] * 16 + passes[at + 1], [kind * 16 + terms for kind, terms in variants]
                ):
                    kind, terms = divmod(case, 16)
                    write = block.sum_real if kind in (FIRST, MORE_FIRST) else block.sum_complex
                    write(count, terms, None if kind in (FIRST, NEXT) else first_k, into)
