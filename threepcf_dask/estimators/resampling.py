"""Jackknife and bootstrap covariances from the counts of regions. A triplet belongs to the region of its primary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .counts import Counts
from .estimate import estimate

BOOTSTRAP_SAMPLES = 1000
VANISHING = 1e-10  # of the whole survey's RRR_0


@dataclass(frozen=True)
class Resampled:
    """zeta in each sample, as [sample, row], and its covariance. Direct counts have no multipoles."""

    sample_multipoles: np.ndarray | None
    sample_triangles: np.ndarray
    multipoles: np.ndarray | None
    triangles: np.ndarray


def resample(
    by_region: Sequence[Counts], *, kind: Literal["jackknife", "bootstrap"], samples: int | None, seed: int
) -> Resampled:
    """Estimate zeta afresh, edge correction included, from sums of the regions' counts.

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
    stacks = {name: np.array([getattr(part, name) for part in by_region]) for name in ("nnn", "rrr", "nn", "rr")}
    shd, floor = by_region[0].method == "shd", VANISHING * np.abs(stacks["rrr"][:, 0].sum(axis=0))
    multipoles, triangles = [], []
    for weight in weights:
        sums = {name: np.tensordot(weight, stack, 1) for name, stack in stacks.items()}
        if shd:  # a primary with one neighbour has no triplet, but removing its self term leaves rounding
            sums["rrr"] *= np.abs(sums["rrr"][0]) > floor
        estimates = estimate(replace(by_region[0], nnn=sums["nnn"], rrr=sums["rrr"], nn=sums["nn"], rr=sums["rr"]))
        multipoles.append(estimates.zeta_multipoles)
        triangles.append(estimates.zeta_triangles)

    sample_multipoles, sample_triangles = np.array(multipoles) if shd else None, np.array(triangles)
    return Resampled(
        sample_multipoles,
        sample_triangles,
        None if sample_multipoles is None else factor * _scatter(sample_multipoles),
        factor * _scatter(sample_triangles),
    )


def _scatter(samples: np.ndarray) -> np.ndarray:
    deviations = samples - samples.mean(axis=0)
    return deviations.T @ deviations
