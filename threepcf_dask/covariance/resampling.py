"""Jackknife and bootstrap covariances from the counts of regions. A triplet belongs to the region of its primary."""

from collections.abc import Callable, Sequence

import numpy as np

from ..estimators.counts import Arrays
from ..limits import BOOTSTRAP_SAMPLES


def resample(
    by_region: Sequence[Arrays], estimate: Callable[[Arrays], Arrays], *, kind: str, samples: int | None, seed: int
) -> Arrays:
    """The [sample, row] of each vector that `estimate` makes of sums of the regions' counts.

    Jackknife sample i leaves out region i. A bootstrap sample draws N regions with replacement.
    """
    regions = len(by_region)
    if kind == "jackknife":
        weights = 1 - np.eye(regions)
    else:
        draws = np.random.default_rng(seed).multinomial(regions, [1 / regions] * regions, samples or BOOTSTRAP_SAMPLES)
        weights = draws.astype(float)

    # Samples are sums, never the total less a region, so that what is empty stays exactly zero.
    stacks = {name: np.array([region[name] for region in by_region]) for name in by_region[0]}
    found = [estimate({name: np.tensordot(weight, stack, 1) for name, stack in stacks.items()}) for weight in weights]
    return {name: np.array([sample[name] for sample in found]) for name in found[0]}


def sample_covariance(samples: np.ndarray, kind: str, whole: bool = True) -> np.ndarray:
    """Of N samples [sample, row], or only its diagonal.

    It is the sum of the outer products of the deviations, times (N - 1) / N for a jackknife, or else over N - 1.
    A row that is NaN in any sample is NaN in its own row and column, and nowhere else.
    """
    count, deviations = len(samples), samples - samples.mean(axis=0)
    scatter = deviations.T @ deviations if whole else np.square(deviations).sum(axis=0)
    if kind == "mocks":  # the last bits of a stored result depend on how this is rounded
        return scatter / ((count - 1) or np.nan)
    return scatter * ((count - 1) / count if kind == "jackknife" else 1 / (count - 1))


def hartlap(mocks: int, rows: int) -> float:
    """What the inverse of the mocks' covariance is multiplied by, or NaN where they are too few."""
    return (mocks - rows - 2) / (mocks - 1) if mocks > rows + 2 else np.nan


def distinct_rows(samples: np.ndarray) -> int:
    """Of finite [sample, row]. A row that repeats another, but for rounding, would make their covariance singular."""
    rows = samples.T[np.argsort(np.cos(np.arange(len(samples))) @ samples)]  # so that equal rows are neighbours
    same = abs(np.diff(rows, axis=0)).max(axis=1) < 1e-9 * np.ptp(rows[1:], axis=1)
    return len(rows) - int(same.sum())
