"""Jackknife and bootstrap covariances from the counts of regions. A triplet belongs to the region of its primary."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..estimators.counts import Arrays

Blocks = Callable[[], Iterable[np.ndarray]]  # each call gives all the samples again, as blocks [sample, row]


def stacked(each: Iterable[Arrays], count: int) -> Arrays:
    """`count` sets of like arrays, along a new first axis. Only one set is held beside the stacks."""
    stacks: Arrays = {}
    for index, arrays in enumerate(each):
        stacks = stacks or {name: np.empty((count, *np.shape(own)), own.dtype) for name, own in arrays.items()}
        for name, stack in stacks.items():
            stack[index] = arrays[name]
    return stacks


def multiplicities(kind: str, regions: int, samples: int, seed: int) -> Iterator[np.ndarray]:
    """How many times each sample has each region.

    Jackknife sample i leaves out region i. A bootstrap sample draws N regions with replacement.
    """
    rng = np.random.default_rng(seed)
    for index in range(samples):
        if kind == "jackknife":
            yield 1.0 * (np.arange(regions) != index)
        else:
            yield 1.0 * rng.multinomial(regions, np.full(regions, 1 / regions))


def effective_regions(by_region: Iterable[np.ndarray]) -> float:
    """How many regions a count fills: 1 / sum of s^2, where s is a region's share, as a mean over the bins.

    It is NaN where nothing was counted.
    """
    counts = abs(np.array([np.ravel(each) for each in by_region]))
    counts = counts[:, counts.any(axis=0)]
    return float(1 / np.square((counts / counts.sum(axis=0)).mean(axis=1)).sum()) if counts.size else np.nan


def fewest_regions(regions: int) -> float:
    """That a count must fill to have errors. With eight, an error is itself uncertain by 27%."""
    return min(8, regions / 2)


def sample_covariance(samples: np.ndarray, kind: str, whole: bool = True) -> np.ndarray:
    """Of N samples [sample, row], or only its diagonal.

    It is the sum of the outer products of the deviations, times (N - 1) / N for a jackknife, or else over N - 1.
    A row that is NaN in any sample is NaN in its own row and column, and nowhere else.
    """
    count, deviations = len(samples), samples - samples.mean(axis=0)
    scatter = deviations.T @ deviations if whole else np.square(deviations, out=deviations).sum(axis=0)
    return _scaled(scatter, kind, count)


def covariance_in_blocks(blocks: Blocks, kind: str, whole: bool = True) -> np.ndarray:
    """`sample_covariance` of samples that are too many to hold. The last bits of a matrix depend on the blocks."""
    from scipy.linalg.blas import dsyrk

    count, total = _sum_of(sample for block in blocks() for sample in block)
    mean = total / count
    if not whole:
        return _scaled(_sum_of(np.square(sample - mean) for block in blocks() for sample in block)[1], kind, count)
    scatter = np.zeros((len(mean), len(mean)))
    for block in blocks() if len(mean) else ():  # in place, and only below the diagonal
        scatter = dsyrk(1.0, (block - mean).T, beta=1.0, c=scatter.T, overwrite_c=True).T
    for row in range(len(mean)):
        scatter[row, row:] = scatter[row:, row]
    return _scaled(scatter, kind, count)


def _sum_of(samples: Iterator[np.ndarray]) -> tuple[int, np.ndarray]:
    """Their number, and their sum in order."""
    count, total = 1, np.array(next(samples))
    for sample in samples:
        count += 1
        total += sample
    return count, total


def _scaled(scatter: np.ndarray, kind: str, count: int) -> np.ndarray:
    if kind == "mocks":  # the last bits of a stored result depend on how this is rounded
        scatter /= (count - 1) or np.nan
    else:
        scatter *= (count - 1) / count if kind == "jackknife" else 1 / (count - 1)
    return scatter


def hartlap(mocks: int, rows: int) -> float:
    """What the inverse of the mocks' covariance is multiplied by, or NaN where they are too few."""
    return (mocks - rows - 2) / (mocks - 1) if mocks > rows + 2 else np.nan


def distinct_rows(blocks: Blocks) -> tuple[int, int]:
    """How many rows are finite in every sample, and how many of those are distinct.

    A row that repeats another, but for rounding, would make their covariance singular.
    """
    lowest, highest = np.array(np.inf), np.array(-np.inf)
    for block in blocks():
        lowest, highest = np.minimum(lowest, block.min(axis=0)), np.maximum(highest, block.max(axis=0))
    finite = np.flatnonzero(np.isfinite(lowest) & np.isfinite(highest))
    done, projection = 0, np.zeros(len(finite))
    for block in blocks():
        projection += np.cos(done + np.arange(len(block))) @ block[:, finite]
        done += len(block)
    order = finite[np.argsort(projection)]  # so that equal rows are neighbours
    apart = np.zeros(len(order[1:]))
    for block in blocks():
        apart = np.maximum(apart, abs(np.diff(block[:, order], axis=1)).max(axis=0))
    return len(finite), len(finite) - int((apart < 1e-9 * (highest[order[1:]] - lowest[order[1:]])).sum())
