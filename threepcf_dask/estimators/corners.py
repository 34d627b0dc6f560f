"""How far a sum over multipoles is from the direct count in a side bin, however high its ell_max.

Multipoles know a triangle's angle, but not where in their shells its first two sides end. So a side bin gets, at each
angle, the mean of zeta over the whole shells, though its own triangles may all lie in one corner of them:

    direct = <zeta(r12, r13, mu)>        series = <zbar(mu)>        zbar(mu) = the mean of zeta over both shells

Each <> is over the triangles of the bin. Their ratio follows from the bins alone for a zeta that has no scale. Here
that is xi12 xi13 + xi12 xi23 + xi13 xi23 with xi = r^-2, which is about as steep as that of galaxies.
"""

from functools import lru_cache

import numpy as np

from ..binning import Binning
from .legendre import pair_of_each_row, triangle_rows
from .quadrature import cosine, gauss

_NODES = 8, 9  # across the two shells. They differ, so that r12 is never r13.
_STEPS = np.linspace(0, 1, 48)  # of the table of zbar


def _of_pair(shell12: np.ndarray, shell13: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """series / direct between these edges of the third side.

    With t = 1 - mu, r23^2 = 2 r12 r13 (gap + t). So zeta = flat + steep / (gap + t), which integrates to a logarithm.
    """
    (x, x_weights), (y, y_weights) = map(gauss, _NODES)
    r12 = np.repeat(shell12[0] + (shell12[1] - shell12[0]) * x, len(y))[:, None]
    r13 = np.tile(shell13[0] + (shell13[1] - shell13[0]) * y, len(x))[:, None]
    weights = np.outer(x_weights, y_weights).ravel() * (r12 * r13).ravel() ** 2
    weights /= weights.sum()
    flat, steep, gap = (r12 * r13) ** -2, (r12**-2 + r13**-2) / (2 * r12 * r13), (r12 - r13) ** 2 / (2 * r12 * r13)
    t, least = 1 - cosine(r12, r13, edges), gap.min() + 1e-14
    direct = np.diff(weights @ (flat * t + steep * np.log(gap + t + 1e-14)))
    # zbar's integral is nearly straight in the logarithm of (least + t), so a short table serves.
    steps = _STEPS * np.log1p(2 / least)
    table = weights @ (steep * np.log(gap + least * np.expm1(steps) + 1e-14))
    series = np.diff(weights @ ((weights @ flat) * t + np.interp(np.log1p(t / least), steps, table)))
    return np.divide(series, direct, out=np.full(len(direct), np.inf), where=np.diff(weights @ t) > 0)


@lru_cache(maxsize=1)  # kept from one sample to the next
def series_over_direct(binning: Binning) -> np.ndarray:
    """For each row. It is 1 in angular bins, and infinite in a corner that is too small to hold a node."""
    rows, shells, edges = triangle_rows(binning), np.array(binning.shells), np.array(binning.third_edges)
    if binning.parametrisation != "side":
        return np.ones(len(rows))
    pairs = np.split(rows, np.flatnonzero(np.diff(pair_of_each_row(binning))) + 1)
    firsts = ((*own[0], len(own)) for own in pairs)
    return np.concatenate([_of_pair(shells[a], shells[b], edges[c : c + bins + 1]) for a, b, c, bins in firsts])
