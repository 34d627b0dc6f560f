"""The functions of three directions that a turn of all three leaves alone:

    B_(l1 l2 l3)(u, v, w) = Re or Im of sum_m (l1 l2 l3; m1 m2 m3) y_l1m1(u) y_l2m2(v) y_l3m3(w)

It is Re where l1 + l2 + l3 is even. y is sqrt(4 pi) Y, with the Condon-Shortley sign. In the real harmonics s of
`kernels.spheres`, each y_lm is a number times z_lm = s_(l, |m|) + i sign(m) s_(l, -|m|).
"""

from functools import cache
from itertools import product
from math import comb

import numpy as np

from ..spheres import harmonics


@cache
def four_labels(ell_max: int) -> np.ndarray:
    """Every (l1, l2, l3) of either parity, sorted."""
    return np.array([(a, b, c) for a, b, c in product(range(ell_max + 1), repeat=3) if abs(a - b) <= c <= a + b])


def orders(ell: int) -> slice:
    """The rows of the harmonics with this l."""
    return slice(ell**2, (ell + 1) ** 2)


def _binomials(n: int, k: np.ndarray) -> np.ndarray:
    return np.array([0.0, *(comb(n, each) for each in range(n + 1)), 0.0], float)[np.clip(k, -1, n + 1) + 1]


def three_j(a: int, b: int, c: int, ma: np.ndarray, mb: np.ndarray) -> np.ndarray:
    """(a b c; ma mb -ma-mb). Written with binomials, Racah's sum is one of whole numbers, and so is exact."""
    k = np.arange(a + b - c + 1)[:, None, None]
    terms = _binomials(a + b - c, k) * _binomials(a - b + c, a - ma - k) * _binomials(b + c - a, b + mb - k)
    above = comb(2 * a, a + b - c) * comb(2 * b, a + b - c) / comb(a + b + c + 1, a + b - c) / (2 * c + 1)
    below = _binomials(2 * a, a - ma) * _binomials(2 * b, b - mb) * _binomials(2 * c, c - ma - mb)
    total = ((-1.0) ** (k + a - b + ma + mb) * terms).sum(axis=0)
    return total * np.sqrt(above / np.where(below, below, np.inf))


@cache
def complex_factors(l1: int, l2: int, l3: int) -> np.ndarray:
    """[l1 + m1, l2 + m2]: the factor of z_l1m1(u) z_l2m2(v) conj(z_(l3, m1 + m2)(w)) in that sum."""

    def scale(ell: int, m: np.ndarray) -> np.ndarray:
        return (-1.0) ** np.maximum(m, 0) * np.sqrt((2 * ell + 1) / np.where(m, 2, 1))

    m1, m2 = np.arange(-l1, l1 + 1)[:, None], np.arange(-l2, l2 + 1)
    return three_j(l1, l2, l3, m1, m2) * scale(l1, m1) * scale(l2, m2) * scale(l3, -m1 - m2)


@cache
def real_factors(l1: int, l2: int, l3: int) -> np.ndarray:
    """[l1 + m1, l2 + m2, l3 + m3]: the factor of s_l1m1(u) s_l2m2(v) s_l3m3(w) in B."""

    def in_real_harmonics(ell: int, m: np.ndarray) -> np.ndarray:
        own, m = np.arange(-ell, ell + 1), m[..., None]
        return (own == abs(m)) + 1j * np.sign(m) * (own == -abs(m))

    m1, m2 = np.arange(-l1, l1 + 1), np.arange(-l2, l2 + 1)
    total = complex_factors(l1, l2, l3)[..., None] * in_real_harmonics(l3, -m1[:, None] - m2)
    total = np.tensordot(in_real_harmonics(l1, m1), in_real_harmonics(l2, m2).T @ total, (0, 0))
    return np.ascontiguousarray(total.imag if (l1 + l2 + l3) % 2 else total.real)


def four_basis(ell_max: int, u: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    """B[label, point], of unit vectors [point, xyz]."""
    first, second, third = (harmonics(each, ell_max) for each in (u, v, w))
    return np.array(
        [
            np.einsum("abp,ap,bp->p", real_factors(a, b, c) @ third[orders(c)], first[orders(a)], second[orders(b)])
            for a, b, c in four_labels(ell_max).tolist()
        ]
    )
