"""The covariance of products of Gaussian fields by brute force: every pairing, summed over a periodic grid."""

from functools import cache
from itertools import permutations, product

import numpy as np
from scipy.special import eval_legendre, spherical_jn

from threepcf_dask.kernels.quadruplets.wigner import real_factors
from threepcf_dask.kernels.spheres import harmonics, quadrature

SIDE, CELLS, WIDTH = 136.0, 34, 5.0
K = np.geomspace(1e-5, 2, 3000)
_AXIS = 2 * np.pi * np.fft.fftfreq(CELLS, SIDE / CELLS)
_WAVES = np.stack(np.meshgrid(_AXIS, _AXIS, _AXIS, indexing="ij"), -1).reshape(-1, 3)
_SIZES = np.linalg.norm(_WAVES, axis=1)
_UNITS = _WAVES / np.maximum(_SIZES, 1e-9)[:, None]


def power(k):
    """It is zero at k = 0, where a grid cannot follow the direction."""
    return 4000 * (k * WIDTH) ** 4 * np.exp(-((k * WIDTH) ** 2))


@cache
def _window(shell, ell, m):
    if shell is None:
        return np.ones(len(_SIZES))
    x, w = np.polynomial.legendre.leggauss(24)
    r, (sizes, where) = shell[0] + (shell[1] - shell[0]) * (x + 1) / 2, np.unique(_SIZES, return_inverse=True)
    radial = spherical_jn(ell, np.outer(sizes, r)) @ (w * r**2) / (w @ r**2)
    return 1j**ell * radial[where] * harmonics(_UNITS, ell)[ell * (ell + 1) + m]


def _terms(tracers, shells, ells, factors):
    """A row as its terms, each a factor and fields. A field is a tracer, a shell and a real harmonic."""
    return [
        (factors[at], [(tracers[0], None, 0, 0), *zip(tracers[1:], shells, ells, np.subtract(at, ells), strict=True)])
        for at in np.ndindex(factors.shape)
        if abs(factors[at]) > 1e-12
    ]


def pair(tracers, shell, ell):
    return [(2 * ell + 1, [(tracers[0], None, 0, 0), (tracers[1], shell, ell, 0)])]


def triplet(tracers, shells, l1, l2, ell):
    """h^2 S, where S is the mean over n of P_L(n.z) P_l1(n.u) P_l2(n.v), scaled to one where u = v = z."""
    units, weights = quadrature(2 * (l1 + l2) + 2)
    y = harmonics(units, max(l1, l2))
    s = (y[l1**2 : (l1 + 1) ** 2] * weights * eval_legendre(ell, units[:, 2])) @ y[l2**2 : (l2 + 1) ** 2].T
    s /= s[l1, l2]
    return _terms(tracers, shells, (l1, l2), s * (2 * l1 + 1) * (2 * l2 + 1) / (s**2).sum())


def quadruplet(shells, ells):
    return _terms([""] * 4, shells, ells, real_factors(*ells))


def _matchings(ours, theirs, connected):
    """Every way to pair the fields, but for those that join nothing of one row to the other."""
    if len(ours) == len(theirs):
        yield from (list(zip(ours, order, strict=True)) for order in permutations(theirs))
    if not connected and 4 in (len(ours), len(theirs)):
        halves = [[(own, [])] if len(own) == 2 else _with_a_mean(own) for own in (ours, theirs)]
        for (one, means), (other, more) in product(*halves):
            yield from ([*zip(one, order, strict=True), *means, *more] for order in permutations(other))


def _with_a_mean(fields):
    places = [(a, b) for a in range(4) for b in range(a)]
    return [([fields[c] for c in range(4) if c not in own], [(fields[own[0]], fields[own[1]], 0)]) for own in places]


def covariance(rows, spectrum, connected=True):
    """Times the volume. `spectrum(a, b, mu)` multiplies `power`."""

    @cache
    def link(one, other, place=None):
        values = (
            spectrum(one[0], other[0], _UNITS[:, 2]) * power(_SIZES) * _window(*one[1:]) * _window(*other[1:]).conj()
        )
        found = np.fft.ifftn(values.reshape((CELLS,) * 3)).real.ravel() * (CELLS / SIDE) ** 3
        return found.astype(np.float32) if place is None else found[place]

    def term(ours, theirs):
        total = 0.0
        for matching in _matchings(ours, theirs, connected):
            found = link(*matching[0])
            for each in matching[1:]:
                found = found * link(*each)
            total += float(found.sum())
        return total * (SIDE / CELLS) ** 3

    found = np.zeros((len(rows),) * 2)
    for i, j in zip(*np.triu_indices(len(rows)), strict=True):
        found[i, j] = found[j, i] = sum(a * b * term(x, y) for (a, x), (b, y) in product(rows[i], rows[j]))
    return found
