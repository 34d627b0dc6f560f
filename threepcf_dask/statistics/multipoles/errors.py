"""The Gaussian covariance of the multipoles, its projection on the triangle bins, and that of xi."""

from functools import partial

import numpy as np

from ...binning import Binning
from ...covariance.gaussian import GaussianModel, gaussian_covariance, symmetric
from ...covariance.gaussian_xi import xi_covariance
from ...estimators.counts import Arrays, Counts
from ...estimators.legendre import bin_means, pair_of_each_row, shell_volumes


def gaussian(counts: Counts, model: GaussianModel) -> tuple[Arrays, dict[str, float]]:
    (a, b), (volume, density) = counts.binning.shell_pairs().T, model.volume_and_density(counts, _filled)
    formula = partial(gaussian_covariance, counts.binning, counts.ell_max, model.k, model.power, volume)
    multipoles = model.over_splits(partial(formula, strata=model.strata(density)), density)
    if "nnn_variance" in counts.arrays:
        rrr = counts["rrr"][0, a, b]
        multipoles += np.diag((counts["nnn_variance"][:, a, b] / np.where(rrr == 0, np.inf, rrr) ** 2).T.ravel())
    covariances = _with_triangles(counts.binning, multipoles) | {"xi": xi_covariance(counts, model, density)}
    return covariances, {"volume": volume, "density": density}


def _with_triangles(binning: Binning, multipoles: np.ndarray) -> Arrays:
    size = len(multipoles) // len(binning.shell_pairs())
    means, pair = bin_means(binning, size - 1), pair_of_each_row(binning)

    def contract(matrix: np.ndarray) -> np.ndarray:
        return sum((means[:, ell, None] * matrix[pair * size + ell] for ell in range(size)), np.zeros(()))

    return {"multipoles": multipoles, "triangles": symmetric(contract(contract(multipoles).T))}


def _filled(counts: Counts) -> np.ndarray:
    volumes = shell_volumes(np.array(counts.binning.shells))
    return (counts["rrr"][0] / np.outer(volumes, volumes))[tuple(counts.binning.shell_pairs().T)]
