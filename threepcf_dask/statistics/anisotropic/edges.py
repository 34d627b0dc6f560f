"""The edge correction of tripolar multipoles, which couples every label.

It is solved among the orthonormal functions f = q_(l1 m)(mu12) q_(l2 m)(mu13) t_m(phi), where each mu is a cosine to
the line of sight, phi is the angle around it, and t_m is proportional to cos(m phi). They span the same space as the
labels. The mean of a product of three is then a product of three simple means, so no table of 9j symbols is needed.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from ...estimators.edge_correction import solved
from ...estimators.labels import Labels
from ...kernels.spheres import on_meridian

_BYTES_AT_ONCE = 16e6


@cache
def _to_orthonormal(labels: Labels) -> np.ndarray:
    """The orthogonal matrix [label, f] that gives each h S. The f are sorted by m, l1 and l2."""
    (l1, l2, _), m = labels.ells.T, labels.m
    matrix = np.zeros((len(m), len(m)))
    for own, block in labels.blocks:
        matrix[own, own] = block
    matrix *= np.sqrt(np.where(m, 2, 1) / (2 * l1 + 1) / (2 * l2 + 1) / labels.norms[:, None])
    return matrix[:, np.lexsort([l2, l1, m])]


@cache
def _couplings(ell_max: int) -> list[tuple[int, int, int, np.ndarray]]:
    """For each m <= m', and each n that couples them: the means of q_lm q_l'm' q_pn, as [(l, l'), p].

    Each is times the root of the mean of t_m t_m' t_n, since it is used twice.
    """
    mu, weights = np.polynomial.legendre.leggauss(3 * ell_max // 2 + 1)
    p, found = on_meridian(mu, ell_max) * np.sqrt(2 * np.arange(ell_max + 1) + 1)[:, None, None], []
    q = [p[m:, m] / np.sqrt(2 if m else 1) for m in range(ell_max + 1)]
    for m, other in combinations_with_replacement(range(ell_max + 1), 2):
        for n in sorted({other - m, other + m} & {*range(ell_max + 1)}):
            means = np.einsum("lx,kx,px->lkp", q[m], q[other], q[n] * weights / 2)
            found.append((m, other, n, means.reshape(-1, len(q[n])) * (0.5**0.25 if m and n else 1)))
    return found


def _mixing(window: np.ndarray, ell_max: int) -> np.ndarray:
    """[pair, f, f]: the mean of two f times the window, whose coefficients are [pair, f]."""
    sizes = ell_max + 1 - np.arange(ell_max + 1)
    own = [slice(stop - size**2, stop) for size, stop in zip(sizes, np.cumsum(sizes**2), strict=True)]
    mixing = np.zeros((len(window), window.shape[1], window.shape[1]))
    for m, other, n, means in _couplings(ell_max):
        block = means @ window[:, own[n]].reshape(-1, sizes[n], sizes[n]) @ means.T
        block = block.reshape(-1, *sizes[[m, other, m, other]]).swapaxes(2, 3)
        mixing[:, own[m], own[other]] += block.reshape(-1, sizes[m] ** 2, sizes[other] ** 2)
        mixing[:, own[other], own[m]] = mixing[:, own[m], own[other]].swapaxes(1, 2)
    return mixing


def edge_corrected(labels: Labels, nnn: np.ndarray, rrr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `estimators.edge_correction.edge_corrected`, for counts [pair of shells, label]."""
    if rrr[:, 0].all() and not rrr[:, 1:].any():  # no edges
        return nnn / rrr[:, :1], np.zeros(len(rrr), bool)
    h, turn = np.sqrt(labels.norms), _to_orthonormal(labels)
    zeta, unstable = np.full(nnn.shape, np.nan), np.zeros(len(rrr), bool)
    counted = np.flatnonzero((rrr[:, 0] != 0) & np.isfinite(rrr).all(axis=1))
    step = max(int(_BYTES_AT_ONCE / turn.nbytes), 1)
    for pairs in (counted[start : start + step] for start in range(0, len(counted), step)):
        for pair, mixing in zip(pairs, _mixing(rrr[pairs] / rrr[pairs, :1] / h @ turn, labels.ell_max), strict=True):
            solution, unstable[pair] = solved(mixing, nnn[pair] / rrr[pair, 0] / h @ turn)
            zeta[pair] = h * (turn @ solution)
    return zeta, unstable


def through_window(labels: Labels, zeta: np.ndarray, rrr: np.ndarray) -> np.ndarray:
    """The way back: the counts of some functions [function, pair of shells, label] behind the windows `rrr`."""
    h, turn = np.sqrt(labels.norms), _to_orthonormal(labels)
    counts, step = zeta / h @ turn, max(int(_BYTES_AT_ONCE / turn.nbytes), 1)
    for pairs in (slice(start, start + step) for start in range(0, len(rrr), step)):
        counts[:, pairs] = np.einsum("pfg,npg->npf", _mixing(rrr[pairs] / h @ turn, labels.ell_max), counts[:, pairs])
    return h * (counts @ turn.T)
