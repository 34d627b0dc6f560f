"""Jackknife and bootstrap covariances from the counts of regions. A triplet belongs to the region of its primary."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..estimators.counts import Arrays


def stacked(each: Iterable[Arrays], count: int) -> Arrays:
    """`count` sets of like arrays, along a new first axis. Only one set is held beside the stacks."""
    stacks: Arrays = {}
    for index, arrays in enumerate(each):
        stacks = stacks or {name: np.empty((count, *np.shape(own)), own.dtype) for name, own in arrays.items()}
        for name, stack in stacks.items():
            stack[index] = arrays[name]
    return stacks


def resampled(by_region: Arrays, kind: str, samples: int, seed: int) -> Iterator[Arrays]:
    """Each sample's sums of the counts [region, ...].

    Jackknife sample i leaves out region i. A bootstrap sample draws N regions with replacement.
    """
    regions, rng = len(next(iter(by_region.values()))), np.random.default_rng(seed)
    for index in range(samples):
        if kind == "jackknife":
            times = 1.0 * (np.arange(regions) != index)
        else:
            times = 1.0 * rng.multinomial(regions, np.full(regions, 1 / regions))
        # Samples are sums, never the total less a region, so that what is empty stays exactly zero.
        yield {name: np.tensordot(times, stack, 1) for name, stack in by_region.items()}


def sample_covariance(samples: np.ndarray, kind: str, whole: bool = True) -> np.ndarray:
    """Of N samples [sample, row], or only its diagonal.

    It is the sum of the outer products of the deviations, times (N - 1) / N for a jackknife, or else over N - 1.
    A row that is NaN in any sample is NaN in its own row and column, and nowhere else.
    """
    count, deviations = len(samples), samples - samples.mean(axis=0)
    scatter = deviations.T @ deviations if whole else np.square(deviations, out=deviations).sum(axis=0)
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
