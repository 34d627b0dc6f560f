"""Weighted sums over primaries of every harmonic in one shell times every one in another, for the disconnected piece.

With each primary's a_lm laid out shell after shell, these are the upper blocks of one matrix product.
"""

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import emitted
from ...jit.target import DOUBLE_LANES, REGISTERS
from ...jit.vectors import F64, Code, Memory, Value, Variable, columns
from ..batches.expanding import Expansion
from ..candidates import aligned
from ..harmonics import LANES, padded

_PRIMARIES = 48  # in a block. The last bits of a sum depend on it.
_ROWS, _COLUMNS = LANES, (5 if REGISTERS == 32 else 3) * DOUBLE_LANES  # of a tile of sums


@emitted
def _lay_out(code: Code, alm: Memory, weight: Value, size: Value, plain: Memory, weighted: Memory) -> None:
    """Each shell takes `size` places. Those past its harmonics give sums that nobody reads."""
    height, width = alm.shape
    with code.loop(0, size, LANES) as row, code.loop(0, width, LANES) as shell:
        rows = [alm + ((row + k).at_most(height - 1) * width + shell) for k in range(LANES)]
        for step, values in enumerate(columns(rows)):
            plain[(shell + step) * size + row], weighted[(shell + step) * size + row] = values, values * weight


@emitted
def _add_upper_blocks(
    code: Code, count: Value, shells: Value, size: Value, plain: Memory, weighted: Memory, sums: Memory
) -> None:
    stride, vectors = plain.shape[1], range(0, _COLUMNS, DOUBLE_LANES)
    with (
        code.loop(size, shells * size, size) as later,  # where the shells after one start
        code.loop(later & -DOUBLE_LANES, shells * size, _COLUMNS) as column,
        code.loop(later - size, later, _ROWS) as row,
    ):
        out = sums + (row * stride + column)
        tile = {(i, j): Variable(code.constant(0, F64, DOUBLE_LANES)) for i in range(_ROWS) for j in vectors}
        with code.loop(0, count * stride, stride) as at:
            right = {j: plain.load(at + column + j, DOUBLE_LANES) for j in vectors}
            for (i, j), total in tile.items():
                total.value = right[j].fma(weighted[at + row + i], total.value)
        before = {(i, j): out.load(i * stride + j, DOUBLE_LANES) for i, j in tile}
        for (i, j), total in tile.items():
            out[i * stride + j] = before[i, j] + total.value


@Kernel
def _add_shell_products(
    slabs: np.ndarray, weights: np.ndarray, alm: np.ndarray, shells: int, size: int, room: np.ndarray, sums: np.ndarray
) -> None:
    for start in range(0, len(slabs), _PRIMARIES):
        count = min(_PRIMARIES, len(slabs) - start)
        for at in range(count):
            slab = slabs[start + at]
            _lay_out(alm[slab], weights[slab], size, room[0, at], room[1, at])
        _add_upper_blocks(count, shells, size, room[0], room[1], sums)


class ShellProducts:
    """A running sum over primaries."""

    def __init__(self, wanted: Expansion) -> None:
        self._shells, self._harmonics, self._size = len(wanted.shells), wanted.harmonics, padded(wanted.harmonics)
        stride = (wanted.shape[1] * self._size + _COLUMNS) // 16 * 16 + 24  # an odd number of cache lines
        self._room, self._sums = aligned((2, _PRIMARIES, stride)), aligned((self._shells * self._size, stride))

    def add(self, weights: np.ndarray, alm: np.ndarray) -> None:
        """Primaries of no weight cost nothing."""
        sizes = self._shells, self._size
        _add_shell_products(np.flatnonzero(weights), np.ascontiguousarray(weights), alm, *sizes, self._room, self._sums)

    def counts(self) -> np.ndarray:
        """[pair of shells a < b, harmonic in a, harmonic in b]."""
        blocks = self._sums[:, : len(self._sums)].reshape((self._shells, self._size) * 2)
        a, b = np.triu_indices(self._shells, 1)
        return blocks[a, : self._harmonics, b, : self._harmonics]
