"""Legendre polynomials averaged over triangle bins. The results are cached and read-only."""

from functools import lru_cache

import numpy as np

from ..binning import Binning
from .quadrature import ROWS_AT_ONCE, gauss, legendre_integrals, side_volumes


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


@lru_cache(maxsize=4)
def triangle_rows(binning: Binning) -> np.ndarray:
    """`binning.triangle_bins()`, kept from one sample to the next."""
    return _read_only(binning.triangle_bins())


def pair_of_each_row(binning: Binning) -> np.ndarray:
    """Where each row's two shells stand in `binning.shell_pairs()`."""
    rows, (a, b), shells = triangle_rows(binning), binning.shell_pairs().T, len(binning.shells)
    return np.searchsorted(a * shells + b, rows[:, 0] * shells + rows[:, 1])


def third_bins(binning: Binning) -> np.ndarray:
    """(min, max) of the third variable, for each row."""
    edges, c = np.array(binning.third_edges), triangle_rows(binning)[:, 2]
    return np.column_stack([edges[c], edges[c + 1]])


def shell_volumes(shells: np.ndarray) -> np.ndarray:
    """The volume of each shell [..., (min, max)], in (Mpc/h)^3."""
    low, high = np.moveaxis(shells, -1, 0)
    return 4 * np.pi / 3 * (high - low) * (high**2 + high * low + low**2)


def _cosine_ranges(binning: Binning) -> tuple[np.ndarray, np.ndarray]:
    """The lowest mu of each angular bin, and its width in mu."""
    low, high = third_bins(binning).T
    if binning.parametrisation == "theta":
        return np.cos(high), 2 * np.sin((high + low) / 2) * np.sin((high - low) / 2)
    return low, high - low


@lru_cache(maxsize=4)
def bin_shares(binning: Binning) -> np.ndarray:
    """Each bin's share f of the uniformly placed triangles that have its first two sides: dmu / 2 if angular."""
    if binning.parametrisation != "side":
        return _read_only(_cosine_ranges(binning)[1] / 2)
    shell12, shell13 = np.array(binning.shells)[triangle_rows(binning)[:, :2].T]
    volumes = 8 * np.pi**2 * side_volumes(shell12, shell13, third_bins(binning))
    return _read_only(volumes / (shell_volumes(shell12) * shell_volumes(shell13)))


@lru_cache(maxsize=2)
def bin_means(binning: Binning, ell_max: int) -> np.ndarray:
    """Pbar_l, the mean of P_l(mu) over each bin, as [row of `binning.triangle_bins()`, ell].

    The measure is dmu in angular bins, and r12 r13 r23 dr12 dr13 dr23 in side bins.
    """
    if binning.parametrisation == "side":
        return _read_only(_side_means(binning, ell_max))
    # Exact for these polynomials and, unlike a difference of antiderivatives, also in the narrowest bin.
    (low, width), (nodes, weights) = _cosine_ranges(binning), gauss(ell_max // 2 + 1)
    return _read_only(weights @ np.polynomial.legendre.legvander(low[:, None] + width[:, None] * nodes, ell_max))


def _side_means(binning: Binning, ell_max: int) -> np.ndarray:
    """With r23 dr23 = -r12 r13 dmu, the third side integrates to (P_(l-1) - P_(l+1)) / (2l + 1) at its two edges."""
    rows, shells, edges = triangle_rows(binning), np.array(binning.shells), np.array(binning.third_edges)
    volumes = bin_shares(binning) * shell_volumes(shells)[rows[:, :2]].prod(axis=1) / (8 * np.pi**2)
    means = np.ones((len(rows), ell_max + 1))
    for start in range(0, len(rows) if ell_max else 0, ROWS_AT_ONCE):
        block = slice(start, start + ROWS_AT_ONCE)
        shape = (len(shells), len(shells), len(edges))
        lower = np.ravel_multi_index(tuple(rows[block].T), shape)
        needed, where = np.unique([lower, lower + 1], return_inverse=True)  # neighbouring bins share an edge
        a, b, c = np.unravel_index(needed, shape)
        moments = legendre_integrals(shells[a], shells[b], edges[c], ell_max + 1, 2)
        below = (moments[:, :-2] - moments[:, 2:]) / (2 * np.arange(1, ell_max + 1) + 1)
        means[block, 1:] = np.clip((below[where[1]] - below[where[0]]) / volumes[block, None], -1, 1)
    return means
