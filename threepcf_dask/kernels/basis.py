"""The way from the moments that the SHD kernel sums to spherical harmonics."""

from collections import defaultdict
from fractions import Fraction
from functools import cache
from math import comb, factorial, isclose, sqrt
from typing import NamedTuple

import numpy as np

from .passes import Kind, Moment, plan_passes

FIRST_MOMENT = 4  # the slots before it hold the sum of w^2, the number of neighbours, and two of padding

_Plain = dict[tuple[int, int], float]  # (m, k): the coefficient of T_k(z) and the real, or the imaginary, part of Z_m


class Basis(NamedTuple):
    """The passes, and a sparse matrix from moments to real a_lm with sum_m a_lm a'_lm = sum w w' P_l.

    Harmonic (l, m) is row l^2 + l + m. Two last rows pass the sum of w^2 and the number of neighbours through.
    """

    passes: np.ndarray  # kind, number of terms, a, b, first slot
    factors: np.ndarray  # [pass]
    slots: int
    row_starts: np.ndarray
    row_slots: np.ndarray
    row_values: np.ndarray


class SightedBasis(NamedTuple):
    """A `Basis` whose rows after the harmonics are the sums of w^2 P_L along `sight`, which the kernel sets."""

    passes: np.ndarray
    factors: np.ndarray
    slots: int
    row_starts: np.ndarray
    row_slots: np.ndarray
    row_values: np.ndarray
    sight: np.ndarray


@cache
def _rising(start: Fraction, count: int) -> Fraction:
    return _rising(start, count - 1) * (start + count - 1) if count else Fraction(1)


@cache
def _series(ell: int, m: int, order: Fraction) -> dict[int, float]:
    """The m-th derivative of P_ell, normalised, as coefficients of the p_k of that order. Those of order 0 are T_k.

    It is a Gegenbauer polynomial of order m + 1/2, so this is their connection formula. Fractions are rounded once.
    """
    n, own = ell - m, m + Fraction(1, 2)
    norm = sqrt(Fraction((2 if m else 1) * comb(2 * m, m), 4**m * comb(ell + m, 2 * m)))

    def coefficient(j: int, k: int) -> Fraction:
        above = (2 if k else 1) * _rising(order + 1, k) * _rising(own - order, j) * _rising(own, n - j)
        return above / (factorial(k) * factorial(j) * _rising(order + 1, n - j))

    return {n - 2 * j: norm * float(coefficient(j, n - 2 * j)) for j in range(n // 2 + 1)}


def _times_chebyshev(function: _Plain, degree: int) -> _Plain:
    product: _Plain = defaultdict(float)
    for (m, k), value in function.items():
        product[m, k + degree] += value / 2
        product[m, abs(k - degree)] += value / 2
    return product


def _times_real_part(function: _Plain, n: int, imaginary: bool) -> _Plain:
    """2 Z_m Re(Z_n) = Z_(m+n) + (1 - z^2)^min(m, n) Z_|m-n|, where the last is conjugated if n > m."""
    product: _Plain = defaultdict(float)
    for (m, k), value in function.items():
        product[m + n, k] += value / 2
        lower: _Plain = {(abs(m - n), k): value / 2 * (np.sign(m - n) if imaginary else 1)}
        for _ in range(min(m, n)):  # 1 - z^2 = (1 - T_2) / 2
            times = _times_chebyshev(lower, 2)
            lower = {key: (lower.get(key, 0) - times.get(key, 0)) / 2 for key in lower | times}
        for key, part in lower.items():
            product[key] += part
    return product


@cache
def _in_plain_moments(moment: Moment) -> _Plain:
    """Every value is a small integer over a power of two, so this is exact."""
    function: _Plain = {(abs(moment.m), moment.degrees[0]): 1.0}
    for degree in moment.degrees[1:]:
        function = _times_chebyshev(function, degree)
    for n in moment.real_parts:
        function = _times_real_part(function, n, moment.m < 0)
    return {key: value for key, value in function.items() if value}


def _row(ell: int, m: int, leading: dict[tuple[bool, int, int], tuple[int, Moment]]) -> list[tuple[int, float]]:
    """The slots and factors that make one harmonic. Each step takes out the highest plain moment that is left."""
    order = leading[m < 0, abs(m), 0][1].order
    left, row = {(abs(m), k): value for k, value in _series(ell, abs(m), Fraction(order)).items()}, []
    while left:
        highest = max(left)
        slot, moment = leading[m < 0, *highest]
        function = _in_plain_moments(moment)
        row.append((slot, factor := left[highest] / function[highest]))
        for key, value in function.items():
            before = left.pop(key, 0.0)
            if not isclose(before, factor * value, rel_tol=1e-14):
                left[key] = before - factor * value
    return row


@cache
def make_basis(ell_max: int) -> Basis:
    passes, factors, leading, slots = [], [], {}, FIRST_MOMENT
    for each in plan_passes(ell_max):
        passes.append((each.kind, each.terms, each.a, each.b, slots))
        factors.append(each.factor)
        for slot, moment in enumerate(each.moments, slots):
            leading[moment.m < 0, *max(_in_plain_moments(moment))] = slot, moment
        slots += -(-len(each.moments) // 4) * 4
    rows = [_row(ell, m, leading) for ell in range(ell_max + 1) for m in range(-ell, ell + 1)]
    rows += [[(0, 1.0)], [(1, 1.0)]]
    row_slots, row_values = zip(*(entry for row in rows for entry in row), strict=True)
    starts = np.cumsum([0, *map(len, rows)])
    return Basis(np.array(passes), np.array(factors), slots, starts, np.array(row_slots), np.array(row_values))


def make_sighted_basis(ell_max: int, selves: int) -> SightedBasis:
    """`selves` is the number of those sums, which is odd. With none, one empty row stands in."""
    passes, factors, slots, starts, row_slots, row_values = make_basis(ell_max)
    starts, row_slots, row_values = starts[:-2], row_slots[:-2], row_values[:-2]
    if selves:  # straight after PREPARE, while the table still holds the plain weights
        passes = np.insert(passes, 1, (Kind.SIGHTED, selves // 2, 0, 0, slots), axis=0)
        factors = np.insert(factors, 1, 0)
    else:
        starts = np.append(starts, starts[-1])
    for ell in range(selves):
        row: dict[int, float] = defaultdict(float)
        for k, value in _series(ell, 0, Fraction(0)).items():  # sum k is that of w^2 (T_k + T_(k mod 2)) / 2
            row[slots + k] += 2 * value
            row[slots + k % 2] -= value
        row_slots, row_values = np.append(row_slots, list(row)), np.append(row_values, list(row.values()))
        starts = np.append(starts, len(row_slots))
    return SightedBasis(passes, factors, slots + -(-selves // 4) * 4, starts, row_slots, row_values, np.zeros(3))
