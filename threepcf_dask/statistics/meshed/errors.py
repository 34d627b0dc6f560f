"""The Gaussian covariance, with the noise of the stratified primaries and of the bias that was subtracted."""

from dataclasses import replace

import numpy as np

from ...covariance.gaussian import GaussianModel
from ...estimators.counts import Arrays, Counts
from ..multipoles.errors import of_multipoles, with_triangles
from .bias import corrected


def gaussian(counts: Counts, model: GaussianModel) -> tuple[Arrays, dict[str, float]]:
    fixed, (galaxies, primaries) = corrected(counts, counts), counts["weights_squared"]
    covariance, keywords = of_multipoles(fixed.counts, replace(model, primary_noise=primaries / galaxies))
    a, b = counts.binning.shell_pairs().T
    rrr = fixed.counts["rrr"][0, a, b]
    covariance += np.diag((fixed.variance[:, a, b] / np.where(rrr == 0, np.inf, rrr) ** 2).T.ravel())
    return with_triangles(counts.binning, covariance), keywords
