"""Jackknife and bootstrap covariances from the counts of regions. A triplet belongs to the region of its primary."""

from collections.abc import Callable, Sequence

import numpy as np

from ..estimators.counts import Arrays
from ..limits import MAX_COVARIANCE_ROWS

BOOTSTRAP_SAMPLES = 1000


def resample(
    by_region: Sequence[Arrays], estimate: Callable[[Arrays], Arrays], *, kind: str, samples: int | None, seed: int
) -> tuple[Arrays, Arrays]:
    """For each vector that `estimate` makes of sums of the regions' counts: its covariance, and its [sample, row].

    Jackknife sample i leaves out region i, and the covariance is (N - 1) / N times the sum of the outer products of
    the deviations. A bootstrap sample draws N regions with replacement, and the factor is 1 / (samples - 1).
    A row that is NaN in any sample is NaN in its own row and column of the covariance, and nowhere else.
    """
    regions = len(by_region)
    if kind == "jackknife":
        weights, factor = 1 - np.eye(regions), (regions - 1) / regions
    else:
        draws = np.random.default_rng(seed).multinomial(regions, [1 / regions] * regions, samples or BOOTSTRAP_SAMPLES)
        weights, factor = draws.astype(float), 1 / (len(draws) - 1)

    # Samples are sums, never the total less a region, so that what is empty stays exactly zero.
    stacks = {name: np.array([region[name] for region in by_region]) for name in by_region[0]}
    found = [estimate({name: np.tensordot(weight, stack, 1) for name, stack in stacks.items()}) for weight in weights]
    values = {name: np.array([sample[name] for sample in found]) for name in found[0]}
    return {name: factor * scatter(each) for name, each in values.items()}, values


def scatter(samples: np.ndarray) -> np.ndarray:
    """The sum of the outer products of the deviations of [sample, row] from their mean.

    Where the rows are too many for that, it is only the diagonal.
    """
    deviations = samples - samples.mean(axis=0)
    return deviations.T @ deviations if samples.shape[1] <= MAX_COVARIANCE_ROWS else np.square(deviations).sum(axis=0)


def distinct_rows(samples: np.ndarray) -> int:
    """Of finite [sample, row]. A row that repeats another, but for rounding, would make their covariance singular."""
    rows = samples.T[np.argsort(np.cos(np.arange(len(samples))) @ samples)]  # so that equal rows are neighbours
    same = abs(np.diff(rows, axis=0)).max(axis=1) < 1e-9 * np.ptp(rows[1:], axis=1)
    return len(rows) - int(same.sum())
