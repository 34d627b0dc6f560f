"""Weighted sums over primaries of the coupled a_lm of three shells. `steps` has the method.

The lanes of a vector hold different primaries, so that none is wasted, whatever the shells and ell_max.
"""

from typing import Any, NamedTuple

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import emitted
from ...jit.target import REGISTERS, VECTOR_BYTES
from ...jit.vectors import F64, Code, Memory, Value, Variable, columns, lane_sums
from ..batches.expanding import Expansion
from ..candidates import aligned
from .steps import TILE, Steps, label_columns, make_pairings, make_steps

_PRIMARIES = 32  # in a block. The last bits of a sum depend on it.
_MOST_THIRDS = 6 if REGISTERS == 32 else 3  # shells in one tile of dot products
_MOST_L3 = 11  # in one strand, which serves ell_max 10


class Block(NamedTuple):
    """Room for some primaries, which are the last axis of each array."""

    weights: np.ndarray
    alm: np.ndarray  # [shell, row]
    pair: np.ndarray  # [shell, row, real | imaginary]: the z_lm of `wigner`, with the weights in the first shell
    coupled: np.ndarray  # [row]


def _lanes(block: Any) -> int:
    return VECTOR_BYTES // (8 if block.alm.scalar == F64 else 4)


@emitted
def _gather(code: Code, slabs: Memory, start: Value, weights: Memory, alm: Memory, block: Any) -> None:
    """The last block is filled up with its last primary, at no weight."""
    (_, height, width), last = alm.shape, slabs.shape[0] - 1
    with code.loop(0, _PRIMARIES) as lane:
        block.weights[lane] = (start + lane <= last).choose(weights[slabs[(start + lane).at_most(last)]], 0)
    with code.loop(0, _PRIMARIES, 8) as lane:
        sources = [alm + slabs[(start + lane + k).at_most(last)] * height * width for k in range(8)]
        with code.loop(0, height) as row, code.loop(0, width, 4) as shell:
            for step, values in enumerate(columns([source + (row * width + shell) for source in sources])):
                block.alm[((shell + step) * block.alm.shape[1] + row) * _PRIMARIES + lane] = values


@emitted
def _choose_pair(code: Code, a: Value, b: Value, ell_max: Value, block: Any) -> None:
    lanes = _lanes(block)
    with code.loop(0, ell_max + 1) as ell, code.loop(0, ell + 1) as m, code.loop(0, _PRIMARIES, lanes) as lane:
        up, down = ell * (ell + 1) + m, ell * (ell + 1) - m
        for side, shell in enumerate((a, b)):
            source, out = block.alm + shell * block.alm.shape[1] * _PRIMARIES, block.pair + lane
            real, imaginary = (source.load(row * _PRIMARIES + lane, lanes) for row in (up, down))
            imaginary = (m > 0).choose(imaginary, 0)
            if not side:
                real, imaginary = (part * block.weights.load(lane, lanes) for part in (real, imaginary))
            for row, parts in ((up, (real, imaginary)), (down, (real, -imaginary))):
                for index, part in enumerate(parts):
                    out[((side * block.pair.shape[1] + row) * 2 + index) * _PRIMARIES] = part


@emitted
def _couple(code: Code, steps: Any, block: Any) -> None:
    lanes, zero = _lanes(block), code.constant(0, block.alm.scalar, _lanes(block))
    with code.loop(0, steps.strands.shape[0]) as strand:
        size, terms, row_a, row_b, first_factor, first_outlet = (steps.strands[strand * 6 + k] for k in range(6))
        for count in code.cases(size, range(1, _MOST_L3 + 1)):
            with code.loop(0, _PRIMARIES, lanes) as lane:
                sums = [(Variable(zero), Variable(zero)) for _ in range(count)]
                with code.loop(0, terms) as term:
                    (ar, ai), (br, bi) = (
                        [block.pair.load((2 * row + part) * _PRIMARIES + lane, lanes) for part in range(2)]
                        for row in (row_a + term, block.pair.shape[1] + row_b - term)
                    )
                    parts = ar.fma(br, -(ai * bi)), ar.fma(bi, ai * br)
                    for k, totals in enumerate(sums):
                        factor = steps.factors[first_factor + term * count + k]
                        for part, total in zip(parts, totals, strict=True):
                            total.value = part.fma(factor, total.value)
                outlets = [[steps.outlets[2 * (first_outlet + k) + part] for part in range(2)] for k in range(count)]
                for k, ((real, imaginary), rows) in enumerate(zip(sums, outlets, strict=True)):
                    block.coupled[rows[0] * _PRIMARIES + lane] = real.value * steps.signs[first_outlet + k]
                    block.coupled[rows[1] * _PRIMARIES + lane] = imaginary.value


@emitted
def _add_thirds(code: Code, first: Value, stop: Value, line: Value, steps: Any, block: Any, sums: Memory) -> None:
    lanes, zero = _lanes(block), code.constant(0, block.alm.scalar, _lanes(block))
    stride = block.alm.shape[1] * _PRIMARIES
    with code.loop(0, steps.first_row.shape[0] - 1) as ell, code.loop(first, stop, _MOST_THIRDS) as shell:
        length, start = (2 * ell + 1) * _PRIMARIES, steps.first_column[ell]
        thirds = block.alm + (shell * stride + ell * ell * _PRIMARIES)
        for count in code.cases((stop - shell).at_most(_MOST_THIRDS), range(1, _MOST_THIRDS + 1)):
            with code.loop(start, steps.first_column[ell + 1], TILE) as column:
                coupled = block.coupled + (steps.first_row[ell] * _PRIMARIES + (column - start) * length)
                tile = [[Variable(zero) for _ in range(TILE)] for _ in range(count)]
                with code.loop(0, length, lanes) as at:
                    labels = [coupled.load(k * length + at, lanes) for k in range(TILE)]
                    for k, totals in enumerate(tile):
                        third = thirds.load(k * stride + at, lanes)
                        for label, total in zip(labels, totals, strict=True):
                            total.value = label.fma(third, total.value)
                for k, totals in enumerate(tile):
                    place = (line + shell - first + k) * sums.shape[1] + column
                    sums.add(place, lane_sums([total.value for total in totals]))


@Kernel
def _add_quadruplets(
    slabs: np.ndarray, weights: np.ndarray, alm: np.ndarray, pairs: np.ndarray, steps: Steps, block: Block,
    sums: np.ndarray,
) -> None:  # fmt: skip
    for start in range(0, len(slabs), _PRIMARIES):
        _gather(slabs, start, weights, alm, block)
        for pair in range(len(pairs)):
            _choose_pair(pairs[pair, 0], pairs[pair, 1], len(steps.first_row) - 2, block)
            _couple(steps, block)
            _add_thirds(pairs[pair, 2], pairs[pair, 3], pairs[pair, 4], steps, block, sums)


class Quadruplets:
    """A running sum over primaries. `dtype` is that of the arithmetic within a block of them."""

    def __init__(self, wanted: Expansion, dtype: type) -> None:
        self._ell_max, self._pairings, steps = (
            wanted.ell_max,
            make_pairings(len(wanted.shells)),
            make_steps(wanted.ell_max),
        )
        self._steps = steps._replace(factors=steps.factors.astype(dtype), signs=steps.signs.astype(dtype))
        shapes = (), wanted.shape[::-1], (2, wanted.harmonics, 2), (steps.first_row[-1] + 1,)
        self._block = Block(*(aligned((*each, _PRIMARIES), dtype) for each in shapes))
        self._sums = aligned((len(self._pairings.lines), steps.first_column[-1]))

    def add(self, weights: np.ndarray, alm: np.ndarray) -> None:
        """Primaries of no weight cost nothing."""
        tables = self._pairings.pairs, self._steps, self._block
        _add_quadruplets(np.flatnonzero(weights), np.ascontiguousarray(weights), alm, *tables, self._sums)

    def counts(self) -> np.ndarray:
        """[triple of shells, label]: the sum of w_i w_j w_k w_n B."""
        from_below, from_above = label_columns(self._ell_max)
        return self._sums[
            self._pairings.lines[:, None], np.where(self._pairings.from_above[:, None], from_above, from_below)
        ]
