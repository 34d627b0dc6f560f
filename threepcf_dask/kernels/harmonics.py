"""From a primary's moments to its a_lm, and from those to multipoles. Both run across the shells.

The a_lm may be float32. The sums over primaries are always float64.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..jit.declaring import emitted
from ..jit.target import DOUBLE_LANES
from ..jit.vectors import F64, Code, Memory, Value, Variable, columns
from .candidates import aligned

LANES = 4  # shells are padded to a multiple of this


class Products(NamedTuple):
    """Running sums over primaries, without the factor 2l + 1."""

    between: np.ndarray  # [l, a, b], valid for a < b
    within: np.ndarray  # [l, a], without the self terms
    pairs: np.ndarray  # [a]


class Sums(NamedTuple):
    """Ordered weighted triplets and pairs, summed over the splits. Without splits, `rrr` and `rr` are zero."""

    nnn: np.ndarray
    rrr: np.ndarray
    nn: np.ndarray
    rr: np.ndarray


def padded(shells: int) -> int:
    return -(-shells // LANES) * LANES


def make_products(ell_max: int, shells: int) -> Products:
    width = padded(shells)
    return Products(aligned((ell_max + 1, width, width)), aligned((ell_max + 1, width)), aligned(width))


def multipoles(products: Products, shells: int) -> np.ndarray:
    """T[l, a, b] = (2l + 1) sum of w_i w_j w_k P_l(mu)."""
    upper = np.triu(products.between[:, :shells, :shells], 1)
    whole = upper + upper.transpose(0, 2, 1) + products.within[:, :shells, None] * np.eye(shells)
    return whole * (2 * np.arange(len(whole)) + 1)[:, None, None]


def _vectors(span: int, array: Memory) -> dict[int, int]:
    """The starts and lanes of the widest vectors that cover so many shells."""
    lanes, vectors, start = max(DOUBLE_LANES * (1 if array.scalar == F64 else 2), LANES), {}, 0
    while start < span:
        if start + lanes <= span:
            vectors[start], start = lanes, start + lanes
        else:
            lanes //= 2
    return vectors


def stretches(
    code: Code, start: Any, stop: Value, array: Memory, most: int = 4 * LANES
) -> Iterator[tuple[Value, dict[int, int]]]:
    """A loop over shells, `most` at a time: the first, and their vectors. The body is written for each length."""
    with code.loop(start, stop, most) as shell:
        for span in code.cases((stop - shell).at_most(most), range(LANES, most + 1, LANES)):
            yield shell, _vectors(span, array)


@emitted
def to_harmonics(code: Code, moments: Memory, basis: Any, turned: Memory, alm: Memory, slab: Value) -> None:
    """Set alm[slab, harmonic, shell] from moments[shell, slot], by way of turned[slot, shell].

    `alm` may have further shells, which are left alone.
    """
    (width, slots), (_, rows, stride) = moments.shape, alm.shape
    with code.loop(0, width, LANES) as shell, code.loop(0, slots, 4) as slot:
        for step, values in enumerate(columns([moments + ((shell + k) * slots + slot) for k in range(LANES)])):
            turned[(slot + step) * width + shell] = values
    out = alm + slab * rows * stride
    for shell, vectors in stretches(code, 0, width, alm):
        with code.loop(0, rows) as row:
            sums = {offset: Variable(code.constant(0, alm.scalar, lanes)) for offset, lanes in vectors.items()}
            with code.loop(basis.row_starts[row], basis.row_starts[row + 1]) as entry:
                source, factor = turned + (basis.row_slots[entry] * width + shell), basis.row_values[entry]
                for offset, total in sums.items():
                    total.value = source.load(offset, vectors[offset]).fma(factor, total.value)
            for offset, total in sums.items():
                out[row * stride + shell + offset] = total.value


@emitted
def add_harmonics(code: Code, alm: Memory, to: Value, source: Value) -> None:
    """alm[to] += alm[source]: the harmonics of two samples together."""
    size = alm.shape[1] * alm.shape[2]
    with code.loop(0, size, LANES) as at:
        alm.add(to * size + at, alm.load(source * size + at, LANES))


def _add_within(code: Code, alm: Memory, weight: Value, products: Any) -> None:
    _, rows, width = alm.shape
    for a, vectors in stretches(code, 0, width, alm):
        self_terms, shared = {}, {}
        for j, lanes in vectors.items():
            products.pairs.add(a + j, alm.load(a + j, lanes).to(F64) * weight)
            self_terms[j], members = (alm.load((rows - back) * width + a + j, lanes) for back in (2, 1))
            # A lone neighbour makes no triplet, and must leave an exact zero rather than rounding noise.
            shared[j] = (members > 1).choose(weight.splat(lanes), 0)
        with code.loop(0, products.within.shape[0]) as ell:
            powers = {j: Variable(-self_terms[j]) for j in vectors}
            with code.loop(ell * ell * width, (ell + 1) * (ell + 1) * width, width) as at:
                for j, power in powers.items():
                    values = alm.load(at + a + j, vectors[j])
                    power.value = values.fma(values, power.value)
            for j, power in powers.items():
                products.within.add(ell * width + a + j, power.value.to(F64) * shared[j])


def _add_between(code: Code, alm: Memory, weight: Value, between: Memory) -> None:
    width, most = alm.shape[2], LANES * (3 if alm.scalar == F64 and DOUBLE_LANES < 8 else 4)  # as registers allow
    with code.loop(0, width, LANES) as a:
        for b, vectors in stretches(code, a, width, alm, most):
            with code.loop(0, between.shape[0]) as ell:
                empty = {j: code.constant(0, alm.scalar, lanes) for j, lanes in vectors.items()}
                tile = {(i, j): Variable(empty[j]) for i in range(LANES) for j in vectors}
                with code.loop(ell * ell * width, (ell + 1) * (ell + 1) * width, width) as at:
                    right = {j: alm.load(at + b + j, lanes) for j, lanes in vectors.items()}
                    for (i, j), total in tile.items():
                        total.value = right[j].fma(alm[at + a + i], total.value)
                out = between + ((ell * width + a) * width + b)
                before = {(i, j): out.load(i * width + j, vectors[j]) for i, j in tile}
                for (i, j), total in tile.items():
                    out[i * width + j] = total.value.to(F64).fma(weight, before[i, j])


@emitted
def contract(code: Code, alm: Memory, slab: Value, weight: Value, products: Any) -> None:
    """Add weight * sum_m a_lm(a) a_lm(b) for every pair of shells."""
    alm += slab * alm.shape[1] * alm.shape[2]
    _add_within(code, alm, weight, products)
    _add_between(code, alm, weight, products.between)
