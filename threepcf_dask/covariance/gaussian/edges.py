"""What the random counts say of a survey's volume, and of how much of each bin its edges cut.

Without edges, n points in a bin have the count S Vol(bin) times the integral of their densities' product. The share of
that which is left divides the bin's variance. That edges also mix the multipoles is left out.
"""

from typing import NamedTuple

import numpy as np

from ...binning import Binning
from ...errors import InputError
from ...estimators.counts import Arrays, Counts
from ...estimators.legendre import bin_shares, shell_volumes
from .keys import labels_of, shells_of, tracers_of
from .survey import Densities, densities_of

ENOUGH_PAIRS = 2000
_COUNTS = ("RR", "RRR", "RRRR")


class InBins(NamedTuple):
    """For each bin of a table, whatever its labels."""

    tracers: np.ndarray  # [bin, point]
    integrals: np.ndarray  # of the product of their W, with the edges

    @property
    def points(self) -> int:
        return self.tracers.shape[1]

    def filled(self, densities: Densities) -> list[float]:
        whole = [densities.integral(densities_of(each)) or np.inf for each in self.tracers.tolist()]
        return (self.integrals / whole).tolist()


def integrals_in_bins(table: Arrays, binning: Binning, weights: dict[str, float], splits: int) -> InBins:
    """`weights` are the totals of each tracer's data."""
    rows = np.flatnonzero(~labels_of(table).any(axis=1))
    shells, vertices = shells_of(table, rows), binning.vertices or ("",) * 4
    legs = shells.shape[1]
    tracers = tracers_of(table)[rows] if legs == 1 else np.tile(vertices[: 1 + legs], (len(rows), 1))
    found = table[_COUNTS[legs - 1]][rows] / (splits * shell_volumes(shells).prod(axis=1))
    for names in tracers.T:
        found = found / [weights[name] for name in names]
    return InBins(tracers, found / bin_shares(binning) if "THIRD_MIN" in table else found)


def mean_of_triplets(bins: dict[str, InBins]) -> float:
    if not (mean := next(own.integrals for own in bins.values() if own.points == 3).mean()) > 0:
        raise _no_volume()
    return float(mean)


def volume_from_pairs(counts: Counts, splits: int, worth: float) -> float:
    """Of an even survey: 1 / integral of W_A W_B, from the pairs of side 12 as their separation goes to zero.

    `worth` is the number of pairs of galaxies, if they had equal weights and the same noise.
    """
    shells, share = np.array(counts.binning.shells), counts["rr"] / counts.weights[0] / counts.weights[1]
    if not share.max() > 0:
        raise _no_volume()
    usable = share >= min(ENOUGH_PAIRS / worth, share.max())
    radii = (0.75 * np.diff(shells**4) / np.diff(shells**3)).ravel()[usable]
    around = (share / (splits * shell_volumes(shells)))[usable]
    # An edge removes pairs in proportion to their separation. Shells too close together cannot give the slope.
    far = min(int(np.searchsorted(radii, 1.5 * radii[0])), len(radii) - 1)
    slope = (around[0] - around[far]) / (radii[far] - radii[0]) if radii[far] > 1.15 * radii[0] else 0.0
    return float(1 / (around[0] + max(slope, 0.0) * radii[0]))


def _no_volume() -> InputError:
    return InputError(
        "covariance: the randoms make no triplets in these bins, so the survey's volume cannot be estimated. "
        "Give covariance.volume and covariance.density"
    )
