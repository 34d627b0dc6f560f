"""The Gaussian covariance of direct counts. Pure shot noise is worked out among triangles, so with no limit in ell.

Two bins share a triplet of points whenever some ordering of its corners lies in each. With Vol(t) the integral of
d^3r12 d^3r13 over bin t:  Cov[zeta_t, zeta_u] = sum over the six orderings p of Vol(t and p u) / (V n^3 Vol(t) Vol(u)).
"""

from functools import partial
from itertools import permutations

import numpy as np

from ...binning import Binning
from ...covariance.gaussian import GaussianModel, symmetric
from ...covariance.gaussian_multipoles import multipole_blocks
from ...covariance.gaussian_xi import xi_covariance
from ...estimators.counts import Arrays, Counts
from ...estimators.legendre import bin_means, bin_shares, pair_of_each_row, shell_volumes

ELL_MAX_SINGLE, ELL_MAX_ALL = 40, 14
LATTICE_POINTS = 4093
LATTICE_GENERATOR = (1, 1210, 1542)


def gaussian(counts: Counts, model: GaussianModel) -> tuple[Arrays, dict[str, float]]:
    volume, density = model.volume_and_density(counts, _filled)
    matrix = model.over_splits(partial(_times_volume, counts.binning, model.k, model.power), density)
    covariances = {"triangles": symmetric(matrix) / volume, "xi": xi_covariance(counts, model, density)}
    return covariances, {"volume": volume, "density": density}


def _times_volume(binning: Binning, k: np.ndarray, power: np.ndarray, density: float) -> np.ndarray:
    """V times the covariance: exact for pure shot noise, and from multipoles for the rest."""
    ell_max = ELL_MAX_SINGLE if binning.single else ELL_MAX_ALL
    means, pair = bin_means(binning, ell_max), pair_of_each_row(binning)
    matrix = shot_covariance(binning) / density**3
    whole, shot = (multipole_blocks(binning, ell_max, k, table, 1 / density) for table in (power, 0 * power))
    for (first, second, block), (_, _, shot_block) in zip(whole, shot, strict=True):
        part = np.outer(means[:, first], means[:, second]) * (block - shot_block)[np.ix_(pair, pair)]
        matrix += part if first == second else part + part.T
    return matrix


def _filled(counts: Counts) -> np.ndarray:
    volumes, (a, b, c) = shell_volumes(np.array(counts.binning.shells)), counts.binning.triangle_bins().T
    return counts["rrr"][a, b, c] / (volumes[a] * volumes[b] * bin_shares(counts.binning))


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


def shot_covariance(binning: Binning) -> np.ndarray:
    """V n^3 times the covariance of the triangle bins of an unclustered catalogue."""
    rows = binning.triangle_bins()
    table = np.full((len(binning.shells) + 2,) * 2 + (len(binning.third_edges) + 1,), -1)
    a, b, c = rows.T
    table[(1, 1, c + 1) if binning.single else (a + 1, b + 1, c + 1)] = np.arange(len(rows))
    shared, totals = np.zeros((len(rows), len(rows))), np.zeros(len(rows))
    for index, row in enumerate(rows):
        sides, volumes = _triangles_in(binning, row)
        totals[index] = volumes.sum()
        landed = np.array([_rows_of(binning, table, *ordering) for ordering in permutations(sides)])
        touched = np.unique(landed[landed >= 0])
        times = (landed == touched[:, None, None]).sum(axis=1)
        # A triplet is met once for each of its orderings that lies in a bin. A sum of squares stays positive.
        shared[np.ix_(touched, touched)] += (times * volumes / np.maximum(times.sum(axis=0), 1)) @ times.T
    return shared / np.outer(totals, totals)
