"""The polynomials that the SHD kernel sums, and the way from their sums to spherical harmonics.

For a unit vector (x, y, z) the kernel sums the moments w T_k(z) (x + iy)^m with k + m <= ell_max, where T_k
is a Chebyshev polynomial: one multiply-add for each real harmonic. The sums are made in passes over a block
of neighbours, each with as many accumulators as the registers hold.

Harmonics of high m are small where the T_k are not, so their sums cancel and lose digits. Above `_PLAIN_ELL_MAX`
the T_k are therefore replaced, at two values of m, by Gegenbauer polynomials of an order that suits the m to come.
"""

from fractions import Fraction
from functools import cache
from math import comb, factorial, sqrt
from typing import NamedTuple

import numpy as np

from .target import REGISTERS

# The kinds of pass. FIRST and MORE_FIRST make the T_k and sum m = 0; NEXT steps m up; MORE sums further k at that m;
# REPLACE rewrites one polynomial as P_k = 2 z P_(k-1) - b P_(k-2). Always P_0 = 1 and P_1 = z.
FIRST, MORE_FIRST, NEXT, MORE, REPLACE = range(5)
MOST_TERMS = {FIRST: 11, MORE_FIRST: 8, NEXT: 5 if REGISTERS == 16 else 11, MORE: 6, REPLACE: 1}
_PLAIN_ELL_MAX = 20
_ORDER_FROM_M = {6: 10, 17: 21}
TALLIES = 4  # slots before the moments: the sum of w^2, the number of neighbours, and two of padding


class Basis(NamedTuple):
    """The passes, and a sparse matrix from moments to real a_lm with sum_m a_lm a'_lm = sum w w' P_l.

    Harmonic (l, m) is row l^2 + l + m. Two last rows pass the tallies through.
    """

    passes: np.ndarray  # kind, number of terms, first k, first slot
    factors: np.ndarray  # [pass]: b
    slots: int
    row_starts: np.ndarray
    row_slots: np.ndarray
    row_values: np.ndarray


def _passes(m: int, terms: int) -> list[tuple[int, int]]:
    opening, further = (NEXT, MORE) if m else (FIRST, MORE_FIRST)
    count = -(-max(terms - MOST_TERMS[opening], 0) // MOST_TERMS[further])
    # No pass is left very short, since a short one waits on its few accumulators.
    rest = min(count * MOST_TERMS[further], max(4 * count, terms - MOST_TERMS[opening] + 1), terms - 2) if count else 0
    return [(opening, terms - rest)] + [(further, (rest + index) // count) for index in range(count)]


@cache
def _rising(start: Fraction, count: int) -> Fraction:
    return _rising(start, count - 1) * (start + count - 1) if count else Fraction(1)


def _series(ell: int, m: int, order: Fraction) -> dict[int, float]:
    """The m-th derivative of P_ell, normalised, as coefficients of the P_k of that order. Those of order 0 are T_k.

    It is a Gegenbauer polynomial of order m + 1/2, so this is their connection formula. Fractions are rounded once.
    """
    n, own = ell - m, m + Fraction(1, 2)
    norm = sqrt(Fraction((2 if m else 1) * comb(2 * m, m), 4**m * comb(ell + m, 2 * m)))

    def coefficient(j: int, k: int) -> Fraction:
        above = (2 if k else 1) * _rising(order + 1, k) * _rising(own - order, j) * _rising(own, n - j)
        return above / (factorial(k) * factorial(j) * _rising(order + 1, n - j))

    return {n - 2 * j: norm * float(coefficient(j, n - 2 * j)) for j in range(n // 2 + 1)}


@cache
def make_basis(ell_max: int) -> Basis:
    passes: list[tuple[int, int, int, int]] = []
    factors, slot_of, slots, orders, order = {}, {}, TALLIES, [], 0
    for m in range(ell_max + 1):
        if ell_max > _PLAIN_ELL_MAX and m in _ORDER_FROM_M:
            order = _ORDER_FROM_M[m]
            for k in range(2, ell_max + 1 - m):
                b = (k - 1) * (k + 2 * order - 2) / ((k + order - 1) * (k + order - 2))
                factors[len(passes)] = b / 2 if k == 2 else b
                passes.append((REPLACE, 1, k, 0))
        orders.append(Fraction(order))
        signed, k = [m, -m] if m else [0], 0
        for kind, terms in _passes(m, ell_max + 1 - m):
            passes.append((kind, terms, k, slots))
            for step in range(terms):
                for part, which in enumerate(signed):
                    slot_of[which, k + step] = slots + step * len(signed) + part
            k, slots = k + terms, slots + -(-terms * len(signed) // 4) * 4
    series = {(ell, m): _series(ell, m, orders[m]) for ell in range(ell_max + 1) for m in range(ell + 1)}
    rows = [
        [(slot_of[m, k], value) for k, value in series[ell, abs(m)].items()]
        for ell in range(ell_max + 1)
        for m in range(-ell, ell + 1)
    ] + [[(0, 1.0)], [(1, 1.0)]]
    row_slots, row_values = zip(*(entry for row in rows for entry in row), strict=True)
    starts = np.cumsum([0, *map(len, rows)])
    each_factor = np.array([factors.get(index, 0.0) for index in range(len(passes))])
    return Basis(np.array(passes), each_factor, slots, starts, np.array(row_slots), np.array(row_values))
