"""The polynomials that the SHD kernel sums, and the way from their sums to spherical harmonics.

For a unit vector (x, y, z) the kernel sums the moments w T_k(z) (x + iy)^m with k + m <= ell_max, where T_k
is a Chebyshev polynomial: one multiply-add for each real harmonic. The sums are made in passes over a block
of neighbours, each with as many accumulators as the registers hold.
"""

from fractions import Fraction
from functools import cache
from math import comb, factorial, prod, sqrt
from typing import NamedTuple

import numpy as np

from .target import REGISTERS

# The kinds of pass. FIRST and MORE_FIRST make the T_k and sum m = 0; NEXT steps m up; MORE sums further k at that m.
FIRST, MORE_FIRST, NEXT, MORE = range(4)
MOST_TERMS = {FIRST: 11, MORE_FIRST: 8, NEXT: 5 if REGISTERS == 16 else 11, MORE: 6}
TALLIES = 4  # slots before the moments: the sum of w^2, the number of neighbours, and two of padding


class Basis(NamedTuple):
    """The passes, and a sparse matrix from moments to real a_lm with sum_m a_lm a'_lm = sum w w' P_l.

    Harmonic (l, m) is row l^2 + l + m. Two last rows pass the tallies through.
    """

    passes: np.ndarray  # kind, number of terms, first k, first slot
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


def _chebyshev_series(ell: int, m: int) -> dict[int, float]:
    """The m-th derivative of P_ell, normalised, as coefficients of T_k. Exact fractions are rounded once."""
    n = ell - m
    rising = [Fraction(prod(range(2 * m + 1, 2 * (m + j), 2)), 2**j * factorial(j)) for j in range(n + 1)]
    norm = sqrt(Fraction((2 if m else 1) * comb(2 * m, m), 4**m * comb(ell + m, 2 * m)))
    return {n - 2 * j: norm * float(rising[j] * rising[n - j] * (1 if 2 * j == n else 2)) for j in range(n // 2 + 1)}


@cache
def make_basis(ell_max: int) -> Basis:
    passes, slot_of, slots = [], {}, TALLIES
    for m in range(ell_max + 1):
        signed, k = [m, -m] if m else [0], 0
        for kind, terms in _passes(m, ell_max + 1 - m):
            passes.append((kind, terms, k, slots))
            for step in range(terms):
                for part, which in enumerate(signed):
                    slot_of[which, k + step] = slots + step * len(signed) + part
            k, slots = k + terms, slots + -(-terms * len(signed) // 4) * 4
    rows = [
        [(slot_of[m, k], value) for k, value in _chebyshev_series(ell, abs(m)).items()]
        for ell in range(ell_max + 1)
        for m in range(-ell, ell + 1)
    ] + [[(0, 1.0)], [(1, 1.0)]]
    row_slots, row_values = zip(*(entry for row in rows for entry in row), strict=True)
    starts = np.cumsum([0, *map(len, rows)])
    return Basis(np.array(passes), slots, starts, np.array(row_slots), np.array(row_values))
