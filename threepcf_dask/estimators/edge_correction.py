"""Undoing the mixing of multipoles by the survey's window."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

WORST_CONDITION = 1e10  # past this, rounding in the counts alone decides the leading digits
PAIRS_AT_ONCE = 512


@lru_cache(maxsize=4)
def three_j_squared(ell_max: int) -> np.ndarray:
    """The squared Wigner symbols (k p l; 0 0 0)^2, as [k, p, l]."""
    n = np.arange(1, 2 * ell_max + 1)
    central = np.cumprod([1.0, *((2 * n - 1) / (2 * n))])  # (2n choose n) / 4^n
    ells = np.indices((ell_max + 1,) * 3)
    half, odd = np.divmod(ells.sum(axis=0), 2)
    allowed = (odd == 0) & (ells <= half).all(axis=0)
    return allowed * central[abs(half - ells)].prod(axis=0) / (central[half] * (2 * half + 1))


def edge_corrected(nnn: np.ndarray, rrr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve NNN_k = sum_l (2k + 1) sum_p (k p l; 0 0 0)^2 RRR_p zeta_l, for counts [pair of shells, ell].

    Returns zeta, which is NaN where RRR_0 is zero or the system is singular, and which pairs are unstable.
    The full matrix is the Gram matrix of the P_l over the random triplets, so it is positive definite.
    Where the one cut at ell_max is not, the randoms are too few or the window too sharp for that ell_max.
    """
    size = nnn.shape[1]
    scale = np.sqrt(2 * np.arange(size) + 1.0)  # makes the matrix symmetric, and the identity without a window
    coupling = (three_j_squared(size - 1) * np.outer(scale, scale)).reshape(size, -1)
    zeta, unstable = np.full(nnn.shape, np.nan), np.zeros(len(nnn), bool)
    counted = np.flatnonzero((rrr[:, 0] != 0) & np.isfinite(rrr).all(axis=1))
    for start in range(0, len(counted), PAIRS_AT_ONCE):
        pairs = counted[start : start + PAIRS_AT_ONCE]
        mixing = (rrr[pairs] / rrr[pairs, :1] @ coupling).reshape(-1, size, size)
        eigenvalues = np.linalg.eigvalsh(mixing)
        regular = abs(eigenvalues).min(axis=1) * WORST_CONDITION > abs(eigenvalues).max(axis=1)
        unstable[pairs] = ~regular | (eigenvalues[:, 0] < 0)
        pairs = pairs[regular]
        measured = nnn[pairs] / rrr[pairs, :1] / scale
        zeta[pairs] = np.linalg.solve(mixing[regular], measured[..., None])[..., 0] * scale
    return zeta, unstable


def solved(mixing: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, bool]:
    """The same for one large symmetric system, without its eigenvalues, which would take several times as long.

    The solution for a second, arbitrary vector shows how near to singular it is.
    """
    arbitrary = np.cos(np.arange(len(mixing)) ** 2)
    solution = np.full(len(mixing), np.nan)
    with suppress(np.linalg.LinAlgError):
        found, other = np.linalg.solve(mixing, np.column_stack([measured, arbitrary])).T
        if abs(other).max() * abs(mixing).sum(axis=1).max() < WORST_CONDITION:
            solution = found
            np.linalg.cholesky(mixing)
            return solution, False
    return solution, True
