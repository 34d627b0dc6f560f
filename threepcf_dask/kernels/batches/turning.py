"""Turning a_lm so that z lies along each primary's line of sight, and weighting their neighbours by P_L along it.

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
from ..spheres import harmonics, labels, on_meridian, quadrature
from .expanding import Expansion


class Sparse(NamedTuple):
    """A matrix that gives the harmonics up to `ell_max` from others."""

    ell_max: int
    starts: np.ndarray  # [row]: its first entry, with one more for the end
    sources: np.ndarray
    values: np.ndarray


def _sparse(blocks: list[tuple[np.ndarray, np.ndarray]]) -> Sparse:
    """From each l's matrix, and the harmonics that its columns stand for."""
    rows = [(sources[abs(row) > 1e-9], row[abs(row) > 1e-9]) for matrix, sources in blocks for row in matrix]
    sources, values = map(np.concatenate, zip(*rows, strict=True))
    return Sparse(len(blocks) - 1, np.cumsum([0, *(len(own) for own, _ in rows)]), sources, values)


@cache
def _make_swap(ell_max: int) -> Sparse:
    """The harmonics of (x, z, y), from those of (x, y, z)."""
    units, weights = quadrature(2 * ell_max)
    swapped, plain = harmonics(units[:, [0, 2, 1]], ell_max) * weights, harmonics(units, ell_max)
    each = [np.arange(ell**2, (ell + 1) ** 2) for ell in range(ell_max + 1)]
    return _sparse([(np.einsum("rp,sp->rs", swapped[own], plain[own]) * len(own), own) for own in each])


@cache
def _make_legendre(ell_max: int, order: int) -> Sparse:
    """P_order(z) times a harmonic is a sum of a few others with its m, up to ell_max + order."""
    mu, weights = np.polynomial.legendre.leggauss(ell_max + order + 1)
    p, (other, m), blocks = on_meridian(mu, ell_max + order), labels(ell_max + order), []
    for ell in range(ell_max + 1):
        own, near = np.arange(-ell, ell + 1), np.flatnonzero(abs(other - ell) <= order)
        means = p[ell, abs(own)] * p[order, 0] * weights @ p[other[near], abs(m[near])].T / np.where(m[near], 4, 2)
        blocks.append((means * (2 * other[near] + 1) * (own[:, None] == m[near]), near))
    return _sparse(blocks)


@emitted
def _multiply(code: Code, matrix: Any, source: Memory, out: Memory) -> None:
    width = source.shape[1]
    for shell, vectors in stretches(code, 0, width, source):
        with code.loop(0, matrix.starts.shape[0] - 1) as row:
            sums = {offset: Variable(code.constant(0, F64, lanes)) for offset, lanes in vectors.items()}
            with code.loop(matrix.starts[row], matrix.starts[row + 1]) as entry:
                term = source + (matrix.sources[entry] * width + shell)
                for offset, total in sums.items():
                    total.value = term.load(offset, vectors[offset]).fma(matrix.values[entry], total.value)
            for offset, total in sums.items():
                out[row * width + shell + offset] = total.value


@emitted
def _turn_about_z(code: Code, source: Memory, cos: Value, sin: Value, ell_max: Value, out: Memory) -> None:
    """Take an angle off each azimuth."""
    width = source.shape[1]
    for shell, vectors in stretches(code, 0, width, source):
        real, imaginary = Variable(cos.like(1)), Variable(sin.like(0))
        with code.loop(0, ell_max + 1) as m:
            with code.loop(m, ell_max + 1) as ell:
                up, down = ((ell * ell + ell + m * sign) * width + shell for sign in (1, -1))
                for offset, lanes in vectors.items():
                    even, odd = source.load(up + offset, lanes), source.load(down + offset, lanes)
                    out[up + offset] = even.fma(real.value, odd * imaginary.value)
                    out[down + offset] = odd.fma(real.value, -(even * imaginary.value))
            real.value, imaginary.value = (
                real.value * cos - imaginary.value * sin,
                real.value * sin + imaginary.value * cos,
            )


@Kernel
def _turn(alm: np.ndarray, sights: np.ndarray, swap: Sparse, spare: np.ndarray, out: np.ndarray) -> None:
    for slab in range(len(alm)):
        x, y, z = sights[slab, 0], sights[slab, 1], sights[slab, 2]
        across = np.sqrt(x * x + y * y)
        cos, sin = (x / across, y / across) if across > 1e-100 else (1.0, 0.0)
        _turn_about_z(alm[slab], cos, sin, swap.ell_max, spare[0])
        _multiply(swap, spare[0], spare[1])  # the line of sight is now (across, z, 0)
        _turn_about_z(spare[1], z, -across, swap.ell_max, spare[0])
        _multiply(swap, spare[0], out[slab])


@Kernel
def _multiply_each(matrix: Sparse, alm: np.ndarray, out: np.ndarray) -> None:
    for slab in range(len(alm)):
        _multiply(matrix, alm[slab], out[slab])


def times_legendre(alm: np.ndarray, ell_max: int, order: int, room: np.ndarray) -> np.ndarray:
    """The `room`, with the a_lm of the same neighbours, each times P_order(z). `alm` must reach ell_max + order."""
    _multiply_each(_make_legendre(ell_max, order), alm, room)
    return room


def turned(alm: np.ndarray, sights: np.ndarray, wanted: Expansion, room: np.ndarray | None = None) -> np.ndarray:
    """The same array if no turn is wanted. Else its harmonics are turned, in place or into the `room`."""
    if wanted.sight in (None, "z"):
        return alm
    out = alm if room is None else room
    _turn(alm, sights, _make_swap(wanted.ell_max), aligned((2, *alm.shape[1:])), out)
    return out
