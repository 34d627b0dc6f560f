"""Sums of the products of three functions, for many choices of the three."""

import numpy as np

from ..jit.calling import Kernel
from ..jit.declaring import emitted
from ..jit.target import VECTOR_BYTES
from ..jit.vectors import F64, Code, Memory, Value, Variable

_LANES, _CHAINS = VECTOR_BYTES // 8, 2
NODES_IN_A_STEP = 16  # whole vectors on any processor


@emitted
def _add_sum(
    code: Code, first: Memory, second: Memory, third: Memory, a: Value, b: Value, c: Value, out: Memory, at: Value
) -> None:
    nodes, totals = first.shape[2], [Variable(code.constant(0, F64, _LANES)) for _ in range(_CHAINS)]
    with code.loop(0, nodes, _LANES * _CHAINS) as node:
        for chain, total in enumerate(totals):
            x, y, z = (
                array.load(row * nodes + node + chain * _LANES, _LANES)
                for array, row in ((first, a), (second, b), (third, c))
            )
            total.value = (x * y).fma(z, total.value)
    out.add(at, (totals[0].value + totals[1].value).folded())


@Kernel
def _add_sums(
    first: np.ndarray, second: np.ndarray, third: np.ndarray, terms: np.ndarray, entries: np.ndarray, out: np.ndarray
) -> None:
    for term in range(len(terms)):
        a, b, c = terms[term, 0] * first.shape[1], terms[term, 1] * second.shape[1], terms[term, 2] * third.shape[1]
        for entry in range(len(entries)):
            _add_sum(
                first, second, third, a + entries[entry, 0], b + entries[entry, 1], c + entries[entry, 2], out,
                term * len(entries) + entry,
            )  # fmt: skip


def add_triple_products(arrays: list[np.ndarray], terms: np.ndarray, entries: np.ndarray, out: np.ndarray) -> None:
    """out[t, e] += the sum over x of the product over i of arrays[i][terms[t, i], entries[e, i], x]"""
    if lacking := -arrays[0].shape[2] % NODES_IN_A_STEP:
        arrays = [np.pad(each, [(0, 0), (0, 0), (0, lacking)]) for each in arrays]
    _add_sums(*map(np.ascontiguousarray, (*arrays, terms, entries)), out)
