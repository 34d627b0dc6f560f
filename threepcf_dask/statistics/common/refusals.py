"""What a statistic answers where it cannot serve. The configuration refuses these first."""

from ...covariance.gaussian import GaussianModel
from ...errors import InputError
from ...estimators.counts import Arrays, Counts


def gaussian(counts: Counts, model: GaussianModel) -> tuple[Arrays, dict[str, float]]:
    raise InputError("covariance: this statistic has no Gaussian formula. Use a jackknife, a bootstrap or a suite")
