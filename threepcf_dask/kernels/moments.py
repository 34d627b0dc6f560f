"""The SHD inner loop: the moments of the neighbours of a primary, shell by shell. `passes` says which they are."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..jit.declaring import emitted
from ..jit.target import DOUBLE_LANES, VECTOR_BYTES
from ..jit.vectors import F64, Code, Memory, Value, Variable, joined, lane_sums
from .candidates import aligned
from .neighbours import Primary, Separations, Shortcut
from .passes import IM, POWERS, RE, RUN, SECOND_RUN, SIGHTED_TERMS, STORED_Z, TERMS, Kind, X, Y, Z, line_length

_BLOCK_BYTES = 24_000  # of the table, to stay in a 32 kB cache
_LEAD = 3  # lines by which the slow square root runs ahead of its use, so that other work hides it


def make_table(ell_max: int, dtype: Any) -> np.ndarray:
    lines = max(_BLOCK_BYTES // (line_length(ell_max) * VECTOR_BYTES), 32) + _LEAD
    return aligned((lines, line_length(ell_max), VECTOR_BYTES // np.dtype(dtype).itemsize), dtype)


def _lanes(table: Memory) -> int:
    return DOUBLE_LANES * (1 if table.scalar == F64 else 2)


def _times(a: Sequence[Value], b: Sequence[Value]) -> tuple[Value, Value]:
    """Of complex numbers."""
    return a[0].fma(b[0], -(a[1] * b[1])), a[0].fma(b[1], a[1] * b[0])


def _accumulate(sums: Sequence[Variable], factors: Sequence[Value], polynomials: Iterable[Value]) -> None:
    """Add each polynomial times each factor to the next of the sums."""
    products = ((factor, polynomial) for polynomial in polynomials for factor in factors)
    for total, (factor, polynomial) in zip(sums, products, strict=False):
        total.value = factor.fma(polynomial, total.value)


class _Line:
    def __init__(self, memory: Memory, lanes: int) -> None:
        self.memory, self.lanes = memory, lanes

    def __getitem__(self, place: Any) -> Value:
        return self.memory.load(place * self.lanes, self.lanes)

    def __setitem__(self, place: Any, value: Value) -> None:
        self.memory[place * self.lanes] = value

    def __add__(self, place: Any) -> "_Line":
        return _Line(self.memory + place * self.lanes, self.lanes)

    def chebyshev(self) -> Iterator[Value]:
        """T_0, T_1, ..., each loaded when it is asked for."""
        return (self[Z + k - 1] if k else self[Z].like(1) for k in itertools.count())


class _Block:
    """The code that works on the table, for `count` neighbours. `Kind` tells what each pass does."""

    def __init__(self, code: Code, table: Memory, count: Value, sight: Memory | None) -> None:
        self.sight = sight
        self.code, self.table, self.lanes, self.stride = code, table, _lanes(table), table.shape[1] * _lanes(table)
        self.end = ((count + (self.lanes - 1)) >> (self.lanes.bit_length() - 1)) * self.stride

    @contextmanager
    def lines(self) -> Iterator[_Line]:
        with self.code.loop(0, self.end, self.stride) as at:
            yield _Line(self.table + at, self.lanes)

    @contextmanager
    def summing(self, count: int, totals: Memory) -> Iterator[list[Variable]]:
        sums = [Variable(self.code.constant(0, self.table.scalar, self.lanes)) for _ in range(count)]
        yield sums
        values = [total.value for total in sums]
        values += [each.like(0) for each in values[:1]] * (-len(values) % 4)
        for slot in range(0, len(values), 4):
            totals.add(slot, lane_sums(values[slot : slot + 4]).to(F64))

    def fill(self, primary: Primary, shell: Value, start: Value, totals: Memory) -> None:
        """Write separations, weights and, in IM, squared distances. Without a line of sight, sum w^2 and 1 as well."""
        bounds = primary.bounds(shell)

        def exact(at: Value) -> Iterator[Separations]:
            return (primary.separations(at + step, DOUBLE_LANES, bounds) for step in range(0, self.lanes, DOUBLE_LANES))

        with self.summing(0 if self.sight else 2, totals) as sums:
            if self.table.scalar == F64:
                self._fill_from(exact, start, sums)
            else:
                shortcut = Shortcut(primary, shell, self.lanes)
                with self.code.when(shortcut.sure()):
                    self._fill_from(lambda at: [shortcut.separations(at)], start, sums)
                with self.code.when(shortcut.sure().equals(0)):
                    self._fill_from(lambda at: map(Separations.directions, exact(at)), start, sums)

    def _fill_from(
        self, parts_at: Callable[[Value], Iterable[Separations]], start: Value, sums: list[Variable]
    ) -> None:
        for total in sums:
            total.value = total.value.like(0)
        source = Variable(start)
        with self.lines() as line:
            parts = [(*part.offset, part.weight, part.square) for part in parts_at(source.value)]
            vectors = [joined(each).to(self.table.scalar) for each in zip(*parts, strict=True)]
            line[X], line[Y], line[Z], line[RE], line[IM] = *_, weight, _ = vectors
            if sums:
                squares, members = sums
                squares.value = weight.fma(weight, squares.value)
                members.value += weight.differs(0).choose(weight.like(1), 0)
            source.value += self.lanes

    def prepare(self, degree: int) -> None:
        def inverse(line: _Line, ahead: int) -> Value:
            return (line + ahead * self.table.shape[1])[IM].inverse_root()

        inverses = [Variable(inverse(_Line(self.table, self.lanes), ahead)) for ahead in range(_LEAD)]
        with self.lines() as line:
            now, *later = *(each.value for each in inverses), inverse(line, _LEAD)  # those past the end are not used
            for each, value in zip(inverses, later, strict=True):
                each.value = value
            x, y, z = (line[place] * now for place in (X, Y, Z))
            line[X], line[Y], line[Z] = x, y, z
            series, power = [z.like(1), z], (x, y)
            for k in range(2, degree + 1 if degree else RUN):
                series.append((z + z).fma(series[-1], -series[-2]))
                line[Z + k - 1] = series[k] if k < RUN else line[RE] * series[k]
            for m in range(2, min(degree, STORED_Z) + 1):
                power = _times(power, (x, y))
                line[POWERS[m]], line[POWERS[m] + 1] = power
            line[IM] = line[RE] * power[0] if degree else z.like(0)

    def real(self, terms: int, totals: Memory) -> None:
        with self.summing(terms, totals) as sums, self.lines() as line:
            _accumulate(sums[:RUN], [line[RE]], line.chebyshev())
            _accumulate(sums[RUN:], [line[SECOND_RUN]], line.chebyshev())

    def pair(self, terms: int, factors: list[Any], power: Value, last: bool, totals: Memory) -> None:
        counts = range(terms, 0, -1) if last else [terms]
        with self.summing(2 * sum(counts), totals) as sums, self.lines() as line:
            factor = line[factors[0]] * line[factors[1]] if factors[1:] else line[factors[0]]
            for step, count in enumerate(counts):
                place = line + (POWERS[step] if step else power)
                parts = [factor * place[0], factor * place[1]]
                _accumulate(sums[: 2 * count], parts, line.chebyshev())
                factor, sums = factor if step else parts[0], sums[2 * count :]

    def more_real(self, terms: int, first: Value, totals: Memory) -> None:
        with self.summing(terms, totals) as sums, self.lines() as line:
            weight, z, later = line[RE], line[Z], line + first
            series = [later[-2], later[-1]]
            for k, total in enumerate(sums):
                series.append((z + z).fma(series[-1], -series[-2]))
                later[k], total.value = series[-1], weight.fma(series[-1], total.value)

    def next(self, terms: int, totals: Memory) -> None:
        with self.summing(2 * terms, totals) as sums, self.lines() as line:
            line[RE], line[IM] = parts = _times((line[RE], line[IM]), (line[X], line[Y]))
            _accumulate(sums, parts, line.chebyshev())

    def more(self, terms: int, first: Value, totals: Memory) -> None:
        with self.summing(2 * terms, totals) as sums, self.lines() as line:
            _accumulate(sums, [line[RE], line[IM]], ((line + first)[k] for k in range(terms)))

    def replace(self, place: Value, factor: Value) -> None:
        with self.lines() as line:
            z, series = line[Z], line + place
            series[0] = (z + z).fma(series[-1], -((place > Z + 1).choose(series[-2], 1) * factor))

    def sighted(self, terms: int, totals: Memory) -> None:
        assert self.sight
        x, y, z = (self.sight[axis].to(self.table.scalar) for axis in range(3))
        with self.summing(2 * terms + 1, totals) as sums, self.lines() as line:
            cosine = line[X].fma(x, line[Y].fma(y, line[Z] * z))
            series = [line[RE], line[RE] * cosine]
            _accumulate(sums[:1], series[:1], series)
            for k in range(1, terms + 1):
                _accumulate(sums[2 * k - 1 : 2 * k + 1], [series[k]], series[k - 1 :])
                series.append((cosine + cosine).fma(series[k], -series[k - 1]))

    def run(self, kind: Kind, terms: int, places: list[Value], factor: Value, totals: Memory) -> None:
        a, b = places
        match kind:
            case Kind.PREPARE:
                self.prepare(terms)
            case Kind.REAL:
                self.real(terms, totals)
            case Kind.PAIR | Kind.LAST_PAIR:
                self.pair(terms, [a], b, kind == Kind.LAST_PAIR, totals)
            case Kind.PRODUCT | Kind.LAST_PRODUCT:
                self.pair(terms, [a, POWERS[STORED_Z]], b, kind == Kind.LAST_PRODUCT, totals)
            case Kind.MORE_REAL:
                self.more_real(terms, a, totals)
            case Kind.NEXT:
                self.next(terms, totals)
            case Kind.MORE:
                self.more(terms, a, totals)
            case Kind.REPLACE:
                self.replace(a, factor)
            case Kind.SIGHTED:
                self.sighted(terms, totals)


@emitted
def sum_moments(
    code: Code, points: Memory, row: Value, search: Any, found: Any, basis: Any, table: Memory, moments: Memory
) -> None:
    """Set moments[shell, slot] for the primary in `row` of `points`. The totals of blocks are added in float64."""
    primary = Primary(code, points + 4 * row, search, found)
    slots, size = moments.shape[1], (table.shape[0] - _LEAD) * _lanes(table)
    sight = getattr(basis, "sight", None)
    kinds = TERMS | ({Kind.SIGHTED: SIGHTED_TERMS} if sight else {})
    variants = [16 * kind + terms for kind, lengths in kinds.items() for terms in lengths]
    with code.loop(0, search.shells.shape[0]) as shell:
        totals = moments + shell * slots
        with code.loop(0, slots, 4) as slot:
            totals[slot] = code.constant(0, F64, 4)
        selected = primary.select(shell)
        with code.loop(0, selected, size) as start:
            block = _Block(code, table, (selected - start).at_most(size), sight)
            block.fill(primary, shell, start, totals)
            with code.loop(0, basis.passes.shape[0]) as index:
                kind, terms, *places, slot = (basis.passes[5 * index + column] for column in range(5))
                for variant in code.cases(16 * kind + terms, variants):
                    block.run(Kind(variant // 16), variant % 16, places, basis.factors[index], totals + slot)
