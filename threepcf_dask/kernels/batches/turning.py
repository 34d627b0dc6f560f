"""Turning a_lm so that z lies along each primary's line of sight.

A turn about z only mixes m with -m. So the turn about y is made as one about z, between two swaps of those axes.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import emitted
from ...jit.vectors import F64, Code, Memory, Value, Variable
from ..candidates import aligned
from ..harmonics import stretches
from ..spheres import harmonics, labels, quadrature
from .expanding import Expansion


class Swap(NamedTuple):
    """The sparse matrix that gives the harmonics of (x, z, y) from those of (x, y, z)."""

    ell_max: int
    starts: np.ndarray
    sources: np.ndarray
    values: np.ndarray


@cache
def _make_swap(ell_max: int) -> Swap:
    (units, weights), (ell, _) = quadrature(2 * ell_max), labels(ell_max)
    swapped, plain = harmonics(units[:, [0, 2, 1]], ell_max), harmonics(units, ell_max)
    matrix = np.einsum("rp,sp->rs", swapped * weights, plain) * (2 * ell + 1)
    rows, sources = np.nonzero(abs(matrix) > 1e-9)
    return Swap(ell_max, np.searchsorted(rows, np.arange(len(ell) + 1)), sources.copy(), matrix[rows, sources])


@emitted
def _turn_and_swap(code: Code, source: Memory, cos: Value, sin: Value, swap: Any, spare: Memory, out: Memory) -> None:
    """Take an angle off each azimuth, into `spare`, and write that to `out` with y and z swapped."""
    width = source.shape[1]
    for shell, vectors in stretches(code, 0, width, source):
        real, imaginary = Variable(cos), Variable(sin)
        with code.loop(0, swap.ell_max + 1) as ell:
            zonal = (ell * ell + ell) * width + shell
            for offset, lanes in vectors.items():
                spare[zonal + offset] = source.load(zonal + offset, lanes)
        with code.loop(1, swap.ell_max + 1) as m:
            with code.loop(m, swap.ell_max + 1) as ell:
                up, down = ((ell * ell + ell + m * sign) * width + shell for sign in (1, -1))
                for offset, lanes in vectors.items():
                    even, odd = source.load(up + offset, lanes), source.load(down + offset, lanes)
                    spare[up + offset] = even.fma(real.value, odd * imaginary.value)
                    spare[down + offset] = odd.fma(real.value, -(even * imaginary.value))
            real.value, imaginary.value = (
                real.value * cos - imaginary.value * sin,
                real.value * sin + imaginary.value * cos,
            )
        with code.loop(0, swap.starts.shape[0] - 1) as row:
            sums = {offset: Variable(code.constant(0, F64, lanes)) for offset, lanes in vectors.items()}
            with code.loop(swap.starts[row], swap.starts[row + 1]) as entry:
                term = spare + (swap.sources[entry] * width + shell)
                for offset, total in sums.items():
                    total.value = term.load(offset, vectors[offset]).fma(swap.values[entry], total.value)
            for offset, total in sums.items():
                out[row * width + shell + offset] = total.value


@Kernel
def _turn(alm: np.ndarray, sights: np.ndarray, swap: Swap, spare: np.ndarray, out: np.ndarray) -> None:
    for slab in range(len(alm)):
        x, y, z = sights[slab, 0], sights[slab, 1], sights[slab, 2]
        across = np.sqrt(x * x + y * y)
        cos, sin = (x / across, y / across) if across > 1e-100 else (1.0, 0.0)
        _turn_and_swap(alm[slab], cos, sin, swap, spare[0], spare[1])  # the line of sight is now (across, z, 0)
        _turn_and_swap(spare[1], z, -across, swap, spare[0], out[slab])


def turned(alm: np.ndarray, sights: np.ndarray, wanted: Expansion, room: np.ndarray | None = None) -> np.ndarray:
    """The same array if no turn is wanted. Else its harmonics are turned, in place or into the `room`."""
    if wanted.sight in (None, "z"):
        return alm
    out = alm if room is None else room
    _turn(alm, sights, _make_swap(wanted.ell_max), aligned((2, *alm.shape[1:])), out)
    return out
