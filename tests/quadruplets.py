"""The four-point function by brute force, in complex harmonics. Like `brute`, it is independent of the package."""

from fractions import Fraction
from functools import cache
from itertools import combinations, product
from math import factorial, prod, sqrt

import brute
import numpy as np
from scipy.special import sph_harm_y


def labels(ell_max):
    return [(a, b, c) for a, b, c in product(range(ell_max + 1), repeat=3) if abs(a - b) <= c <= a + b]


@cache
def three_js(a, b, c):
    """[ma, mb, mc], each from -l, by Racah's sum."""
    block = np.zeros((2 * a + 1, 2 * b + 1, 2 * c + 1))
    for ma, mb in product(range(-a, a + 1), range(-b, b + 1)):
        if abs(mc := -ma - mb) <= c:
            terms = [
                (t, c - b + ma + t, c - a - mb + t, a + b - c - t, a - ma - t, b + mb - t) for t in range(a + b + 1)
            ]
            total = sum(Fraction((-1) ** each[0], prod(map(factorial, each))) for each in terms if min(each) >= 0)
            above = [a + b - c, a - b + c, b + c - a, a + ma, a - ma, b + mb, b - mb, c + mc, c - mc]
            norm = sqrt(Fraction(prod(map(factorial, above)), factorial(a + b + c + 1)))
            block[a + ma, b + mb, c + mc] = (-1) ** (a - b - mc) * float(total) * norm
    return block


def harmonics(vectors, ell_max):
    """sqrt(4 pi) Y as [l^2 + l + m, point]."""
    ell, m = np.transpose([(ell, m) for ell in range(ell_max + 1) for m in range(-ell, ell + 1)])[..., None]
    x, y, z = vectors.T
    return sqrt(4 * np.pi) * sph_harm_y(ell, m, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))


def _own(ell):
    return slice(ell**2, (ell + 1) ** 2)


def _real(values, ells):
    return values.imag if sum(ells) % 2 else values.real


def functions(u, v, w, ell_max):
    """B[label, j, k, n], for every vector of u with every one of v and of w."""
    ys, found = [harmonics(each, ell_max) for each in (u, v, w)], []
    for ells in labels(ell_max):
        total = three_js(*ells)
        for y, ell in zip(ys, ells, strict=True):
            total = np.tensordot(total, y[_own(ell)], (0, 0))
        found.append(_real(total, ells))
    return np.array(found)


def pointwise(u, v, w, ell_max):
    """B[label, point], for vectors that go together."""
    ys = [harmonics(each, ell_max) for each in (u, v, w)]
    return np.array(
        [
            _real(
                np.einsum("xyp,xp,yp->p", three_js(a, b, c) @ ys[2][_own(c)], ys[0][_own(a)], ys[1][_own(b)]), (a, b, c)
            )
            for a, b, c in labels(ell_max)
        ]
    )


def counts(points, shells, ell_max, box=None, primaries=None):
    """The sum of w_i w_j w_k w_n B over quadruplets, as [a < b < c, label]."""
    triples = list(combinations(range(len(shells)), 3))
    total = np.zeros((len(triples), len(labels(ell_max))))
    for weight, offsets, distances, weights in brute.around(points, np.max(shells), box, primaries):
        inside = [(low <= distances) & (distances < high) for low, high in shells]
        for row, triple in zip(total, triples, strict=True):
            if all(inside[shell].any() for shell in triple):
                values = functions(*(offsets[inside[shell]] for shell in triple), ell_max)
                row += weight * np.einsum("ljkn,j,k,n->l", values, *(weights[inside[shell]] for shell in triple))
    return total


def sphere(degree):
    """Nodes and weights for the mean of a polynomial."""
    z, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    z, phi = (each.ravel() for each in np.meshgrid(z, 2 * np.pi * np.arange(degree + 1) / (degree + 1)))
    nodes = np.column_stack([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z])
    return nodes, np.tile(weights, degree + 1) / (2 * degree + 2)


def edge_corrected(nnnn, rrrr, ell_max):
    """zeta[triple, label], such that the series of RRRR times that of zeta has the counts NNNN."""
    nodes, weights = sphere(3 * ell_max)
    values = functions(nodes, nodes, np.array([[1.0, 2, 3]]), ell_max).reshape(nnnn.shape[1], -1)
    mixing = (values * (rrrr @ values * np.outer(weights, weights).ravel())[:, None]) @ values.T
    return np.linalg.solve(mixing, nnnn[..., None])[..., 0]


def _moments(points, shells, ell_max, sign, box):
    """Sums of a_lm around all points, and of their products around those whose weights have this sign."""
    one = two = 0
    for weight, offsets, distances, weights in brute.around(points, np.max(shells), box, None):
        alm = brute.weights_in(shells, distances, weights) @ harmonics(offsets, ell_max).T
        one, two = one + weight * alm, two + max(sign * weight, 0) * np.einsum("ax,by->abxy", alm, alm)
    return one, two


def disconnected(data, splits, shells, ell_max, box=None):
    """[triple, label]. Weights must be positive."""
    scaled = [split * [1, 1, 1, data[:, 3].sum() / split[:, 3].sum()] for split in splits]
    both = [_moments(np.vstack([data, each * [1, 1, 1, -1]]), shells, ell_max, -1, box) for each in scaled]
    alone = [_moments(each, shells, ell_max, 1, box) for each in scaled]
    (nn, rnn), (rr, rrr) = (map(sum, zip(*each, strict=True)) for each in (both, alone))
    nodes, weights = sphere(3 * ell_max)
    y, size = harmonics(nodes, ell_max), (ell_max + 1) ** 2
    gaunt = np.einsum("kq,pq,lq->kpl", y * weights, y.conj(), y.conj())

    def two(a, b):
        mixing = np.einsum("kpl,KPL,pP->kKlL", gaunt, gaunt, rrr[a, b], optimize=True).reshape(size**2, -1)
        return np.linalg.solve(mixing, rnn[a, b].ravel()).reshape(size, size)

    one, found = [np.linalg.solve(own @ gaunt, counted) for counted, own in zip(nn, rr, strict=True)], []
    for a, b, c in combinations(range(len(shells)), 3):
        total = one[a][:, None, None] * two(b, c) + one[b][:, None] * two(a, c)[:, None] + one[c] * two(a, b)[..., None]
        found.append([_real((total[*map(_own, ells)] * three_js(*ells)).sum(), ells) for ells in labels(ell_max)])
    return np.array(found)
