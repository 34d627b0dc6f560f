"""The shot noise of triangles that were counted directly. It is worked out among triangles, so with no limit in ell.

Two bins share a triplet of points whenever some ordering of its corners lies in each. With Vol(t) the integral of
d^3r12 d^3r13 over bin t, and w(p) the weight of three links of noise between the tracers that an ordering p joins:

    Cov[zeta_t, zeta_u] = sum over the six orderings p of w(p) Vol(t and p u) / (Vol(t) Vol(u))
"""

from itertools import permutations

import numpy as np

from ...binning import Binning
from .links import NOISE
from .survey import Weights

LATTICE_POINTS = 4093
LATTICE_GENERATOR = (1, 1210, 1542)


def _triangles_in(binning: Binning, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sides [3, point] on a lattice that fills one bin, and the volume that each point stands for."""
    (low12, high12), (low13, high13) = binning.shells[row[0]], binning.shells[row[1]]
    third = np.array(binning.third_edges[row[2] : row[2] + 2])
    u, v, w = (np.outer(LATTICE_GENERATOR, np.arange(LATTICE_POINTS)) % LATTICE_POINTS + 0.5) / LATTICE_POINTS
    # Only the part of the two shells where a triangle can close is filled, so that a sliver gets every point.
    low23, high23 = third if binning.parametrisation == "side" else (0, np.inf)
    start12, stop12 = max(low12, low13 - high23, low23 - high13), min(high12, high13 + high23)
    r12 = start12 + u * (stop12 - start12)
    start13, stop13 = np.maximum(low13, np.maximum(r12 - high23, low23 - r12)), np.minimum(high13, r12 + high23)
    r13 = start13 + v * (stop13 - start13)
    if binning.parametrisation == "side":
        start, stop = np.clip((r12**2 + r13**2 - third[:, None] ** 2) / (2 * r12 * r13), -1, 1)
    else:
        start, stop = np.cos(third) if binning.parametrisation == "theta" else third
    r23 = np.sqrt((r12 - r13) ** 2 + 2 * r12 * r13 * (1 - start - w * (stop - start)))
    volumes = 8 * np.pi**2 * (r12 * r13) ** 2 * (stop12 - start12) * (stop13 - start13) * np.abs(stop - start)
    return np.array([r12, r13, r23]), volumes / LATTICE_POINTS


def _rows_of(binning: Binning, table: np.ndarray, r12: np.ndarray, r13: np.ndarray, r23: np.ndarray) -> np.ndarray:
    """The row that holds each ordered triangle, or -1. `table` is indexed as by `searchsorted` on each edge list."""
    third = r23
    if binning.parametrisation != "side":
        third = np.clip((r12**2 + r13**2 - r23**2) / (2 * r12 * r13), -1, 1)
        third = np.arccos(third) if binning.parametrisation == "theta" else third
    edges12, edges13 = binning.shells if binning.single else (binning.third_edges,) * 2
    pairs = zip((edges12, edges13, binning.third_edges), (r12, r13, third), strict=True)
    return table[tuple(np.searchsorted(edges, values, side="right") for edges, values in pairs)]


def shot_covariance(binning: Binning, weights: Weights) -> np.ndarray:
    """Of all the triangle bins of an unclustered catalogue."""
    rows, tracers, orderings = binning.triangle_bins(), binning.vertices or ("",) * 3, list(permutations(range(3)))
    table = np.full((len(binning.shells) + 2,) * 2 + (len(binning.third_edges) + 1,), -1)
    a, b, c = rows.T
    table[(1, 1, c + 1) if binning.single else (a + 1, b + 1, c + 1)] = np.arange(len(rows))
    roles = [[tracers[place] for place in np.argsort(each)] for each in orderings]  # of each corner
    w = np.array(
        [[weights(tuple(zip(one, other, strict=True)))[NOISE, NOISE, NOISE] for other in roles] for one in roles]
    )
    shared, totals = np.zeros((len(rows), len(rows))), np.zeros(len(rows))
    for index, row in enumerate(rows):
        sides, volumes = _triangles_in(binning, row)  # that between corners i and j is number i + j - 1
        totals[index] = volumes.sum()
        landed = np.array(
            [_rows_of(binning, table, *sides[[i + j - 1, i + k - 1, j + k - 1]]) for i, j, k in orderings]
        )
        touched = np.unique(landed[landed >= 0])
        inside = 1.0 * (landed == touched[:, None, None])  # [bin, ordering, point]
        # A triplet is met once for each of its orderings that lies in a bin. A sum of squares stays positive.
        weighted = w @ inside * (volumes / np.maximum((landed >= 0).sum(axis=0), 1))
        shared[np.ix_(touched, touched)] += np.tensordot(weighted, inside, ((1, 2), (1, 2)))
    return shared / np.outer(totals, totals)
