"""Weighted sums over primaries of the products of two sets of a_lm."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import emitted
from ...jit.target import DOUBLE_LANES
from ...jit.vectors import F64, Code, Memory, Value, Variable
from ..candidates import aligned
from ..harmonics import LANES, stretches
from .expanding import Expansion

_BLOCK_BYTES = 100_000  # of each set of a_lm, which all products then find in the cache


class Terms(NamedTuple):
    """Product k is the sum, over its terms, of row `left` of one set of a_lm times row `right` of the other."""

    starts: np.ndarray  # [product]: its first term, with one more for the end
    left: np.ndarray
    right: np.ndarray


@emitted
def _add_block(
    code: Code, slabs: Memory, weights: Memory, start: Value, stop: Value, second: Memory, third: Memory, terms: Any,
    sums: Memory,
) -> None:  # fmt: skip
    (_, height, width), most = sums.shape, LANES * (3 if DOUBLE_LANES < 8 else 4)  # as registers allow
    with code.loop(0, sums.shape[0]) as product, code.loop(0, height, LANES) as a:
        for b, vectors in stretches(code, 0, width, sums, most):
            tile = {(i, j): Variable(code.constant(0, F64, vectors[j])) for i in range(LANES) for j in vectors}
            with code.loop(terms.starts[product], terms.starts[product + 1]) as term:
                left, right = second + (terms.left[term] * height + a), third + (terms.right[term] * width + b)
                with code.loop(start, stop) as at:
                    slab = slabs[at]
                    one, other = left + slab * second.shape[1] * height, right + slab * third.shape[1] * width
                    weighted = {j: other.load(j, lanes) * weights[slab] for j, lanes in vectors.items()}
                    for (i, j), total in tile.items():
                        total.value = weighted[j].fma(one[i], total.value)
            for (i, j), total in tile.items():
                sums.add((product * height + a + i) * width + b + j, total.value)


@emitted
def _add_rows(code: Code, slabs: Memory, weights: Memory, start: Value, stop: Value, alm: Memory, rows: Memory) -> None:
    size = alm.shape[1] * alm.shape[2]
    with code.loop(start, stop) as at:
        source, weight = alm + slabs[at] * size, weights[slabs[at]]
        with code.loop(0, size, LANES) as place:
            rows[place] = source.load(place, LANES).fma(weight, rows.load(place, LANES))


@Kernel
def _add_products(
    slabs: np.ndarray, weights: np.ndarray, block: int, second: np.ndarray, third: np.ndarray, terms: Terms,
    products: np.ndarray, rows: np.ndarray,
) -> None:  # fmt: skip
    for start in range(0, len(slabs), block):
        stop = min(start + block, len(slabs))
        for tracer in range(len(rows)):  # first, since reading in order brings the block into the cache
            _add_rows(slabs, weights, start, stop, third if tracer else second, rows[tracer])
        _add_block(slabs, weights, start, stop, second, third, terms, products)


def _sums(weights: np.ndarray, alm: Sequence[np.ndarray], terms: Terms, tracers: int) -> tuple[np.ndarray, np.ndarray]:
    """Primaries of no weight cost nothing."""
    _, height, width = alm[0].shape
    sums = aligned((len(terms.starts) - 1, width, alm[-1].shape[2])), aligned((tracers, height, width))
    block = max(_BLOCK_BYTES // (8 * height * width), 8)
    _add_products(np.flatnonzero(weights), np.ascontiguousarray(weights), block, alm[0], alm[-1], terms, *sums)
    return sums


def sum_products(weights: np.ndarray, second: np.ndarray, third: np.ndarray, terms: Terms) -> np.ndarray:
    """[product, a, b]. The two may have different shells."""
    return _sums(weights, [second, third], terms, 0)[0]


class Running:
    """Sums over primaries: `products` of the a_lm in the two shells, and `rows` [tracer, row, shell] of each alone."""

    def __init__(self, wanted: Expansion, terms: Terms, tracers: int) -> None:
        self.terms, self.rows = terms, np.zeros((tracers, *wanted.shape))
        self.products = np.zeros((len(terms.starts) - 1, wanted.shape[1], wanted.shape[1]))

    def add(self, weights: np.ndarray, alm: Sequence[np.ndarray]) -> None:
        """`alm` has an array for each tracer in the shells: one or two."""
        products, rows = _sums(weights, alm, self.terms, len(alm))
        self.products += products
        self.rows += rows
