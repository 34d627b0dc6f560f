"""The Gaussian covariance of the multipoles, and its projection on the triangle bins."""

from functools import partial

import numpy as np

from ...covariance.gaussian import GaussianModel, gaussian_covariance, symmetric
from ...estimators.counts import Arrays, Counts
from ...estimators.legendre import bin_means, pair_of_each_row, shell_volumes


def gaussian(counts: Counts, model: GaussianModel) -> tuple[Arrays, dict[str, float]]:
    binning, size, (volume, density) = counts.binning, len(counts["nnn"]), model.volume_and_density(counts, _filled)
    multipoles = model.over_splits(
        partial(gaussian_covariance, binning, size - 1, model.k, model.power, volume), density
    )
    means, pair = bin_means(binning, size - 1), pair_of_each_row(binning)

    def contract(matrix: np.ndarray) -> np.ndarray:
        return sum((means[:, ell, None] * matrix[pair * size + ell] for ell in range(size)), np.zeros(()))

    triangles = symmetric(contract(contract(multipoles).T))
    return {"multipoles": multipoles, "triangles": triangles}, {"volume": volume, "density": density}


def _filled(counts: Counts) -> np.ndarray:
    volumes = shell_volumes(np.array(counts.binning.shells))
    return (counts["rrr"][0] / np.outer(volumes, volumes))[tuple(counts.binning.shell_pairs().T)]
