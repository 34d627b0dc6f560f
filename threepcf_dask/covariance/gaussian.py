"""The analytic covariance of a Gaussian field with shot noise, in a volume with no edges."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..binning import Binning
from ..errors import InputError
from ..estimators.counts import Counts
from ..estimators.legendre import shell_volumes
from ..estimators.two_point import TwoPoint
from .gaussian_multipoles import Strata, multipole_blocks

ENOUGH_PAIRS = 2000

Filled = Callable[[Counts], np.ndarray]  # RRR in each bin, over the bin's own volume in (Mpc/h)^6


@dataclass(frozen=True)
class GaussianModel:
    """What is known of a survey beside its counts. `k` and `power` are as for `gaussian_covariance`."""

    k: np.ndarray
    power: np.ndarray
    volume: float | None
    density: float | None
    data_weight_squared: float = 1.0
    splits: int = 1
    random_noise: float = 0.0  # one split's shot noise over the data's: N_D / N_split for equal weights
    primary_noise: float = 0.0  # the same for the randoms that are primaries, if they are a stratified sample

    def strata(self, density: float) -> Strata | None:
        """The noise that drawing the primaries adds to the randoms' own, for strata that are nearly cubes."""
        if self.primary_noise <= self.random_noise * (1 + 1e-9):
            return None
        side = (self.primary_noise / density) ** (1 / 3)
        return Strata((self.primary_noise - self.random_noise) / density, side / 5**0.5)

    def volume_and_density(self, counts: Counts, filled: Filled) -> tuple[float, float]:
        """As given, or else from the counts."""
        volume, density = self.volume, self.density
        if volume is None or density is None:
            found = _effective_survey(counts, filled, self.splits, self.data_weight_squared)
            volume, density = volume or found[0], density or found[1]
        return volume, density

    def doubts(self, binning: Binning, density: float) -> list[str]:
        """A warning, if the table of P(k) is too short for this survey."""
        k, signal, low, high = self.k, self.power * density, 1 / binning.r_max, np.pi / np.diff(binning.shells).min()
        warning = (
            f"covariance.power covers k = {k[0]:.3g} to {k[-1]:.3g} h/Mpc and counts as zero outside, but these shells "
            f"feel {low:.3g} to {high:.3g}. The errors will be too small. Extend the table"
        )
        return [warning] if (k[0] > low and signal[0] > 0.05) or (k[-1] < high and signal[-1] > 0.05) else []

    def pair_volumes(self, counts: Counts, pairs: TwoPoint) -> np.ndarray:
        """For each shell, the volume as given, or else RR / (S rho^2 V_shell). Edges cut fewer pairs than triangles."""
        volume = self.volume or (counts.box and float(np.prod(counts.box)))
        if not volume:
            rho = _weight_around(counts, self.splits, self.data_weight_squared)
            volume = pairs.rr / (self.splits * rho**2 * shell_volumes(pairs.shells))
        return np.where(pairs.rr > 0, volume, np.nan)

    def over_splits(self, covariance: Callable[[float], np.ndarray], density: float) -> np.ndarray:
        """The covariance of the mean over splits, from that with infinitely dense randoms as a function of density.

        Different splits share only the data. So with C(N) the covariance at shot noise N, S splits and q for
        `random_noise`, it is (1 - 1 / S) C(1 / n) + C((1 + q) / n) / S.
        """
        if not self.random_noise:
            return covariance(density)
        own = 1 / self.splits * covariance(density / (1 + self.random_noise))
        return own + (1 - 1 / self.splits) * covariance(density) if self.splits > 1 else own


def gaussian_covariance(
    binning: Binning, ell_max: int, k: np.ndarray, power: np.ndarray, volume: float, density: float,
    strata: Strata | None = None,
) -> np.ndarray:  # fmt: skip
    """The covariance of zeta_l, with a row for each shell pair and, within it, each multipole.

    `k` is in h/Mpc and `power` in (Mpc/h)^3, without shot noise; P is zero outside the table. The randoms are taken
    to be infinitely dense.
    """
    pairs = len(binning.shell_pairs())
    matrix = np.empty((pairs, ell_max + 1, pairs, ell_max + 1))
    for first, second, block in multipole_blocks(binning, ell_max, k, power, 1 / density, strata):
        matrix[:, first, :, second], matrix[:, second, :, first] = block, block.T
    return symmetric(matrix.reshape(pairs * (ell_max + 1), -1)) / volume


def symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def _effective_survey(counts: Counts, filled: Filled, splits: int, data_weight_squared: float) -> tuple[float, float]:
    """The (volume, density) of the edgeless, unweighted survey that has the same noise.

    With W the sum of the data's weights and rho the weight in unit volume around a typical galaxy, the density is
    rho W / sum(w^2). In a box rho = W / V. In a survey rho is RR / (S W V_shell), extrapolated to zero separation,
    and the volume is the mean over bins of RRR / (S rho^3 Vol(bin)). That is less than the geometric volume, by the
    share of triangles that the edges cut.
    """
    weight = counts.data_weight
    if counts.box is not None:
        volume = float(np.prod(counts.box))
        return volume, weight**2 / (data_weight_squared * volume)
    triplets = filled(counts).mean()
    if not (triplets > 0 and counts["rr"].max() > 0):
        raise InputError(
            "covariance: the randoms make no triplets in these bins, so the survey's volume cannot be estimated. "
            "Give covariance.volume and covariance.density"
        )
    rho = _weight_around(counts, splits, data_weight_squared)
    return float(triplets / (splits * rho**3)), float(rho * weight / data_weight_squared)


def _weight_around(counts: Counts, splits: int, data_weight_squared: float) -> float:
    """rho, which `_effective_survey` defines."""
    shells, rr, weight = np.array(counts.binning.shells), counts["rr"], counts.data_weight
    pairs = rr * (weight / data_weight_squared) ** 2
    usable = pairs >= min(ENOUGH_PAIRS, pairs.max())
    radii = (0.75 * np.diff(shells**4) / np.diff(shells**3)).ravel()[usable]
    around = (rr / (splits * weight * shell_volumes(shells)))[usable]
    # An edge removes pairs in proportion to their separation. Shells too close together cannot give the slope.
    far = min(int(np.searchsorted(radii, 1.5 * radii[0])), len(radii) - 1)
    slope = (around[0] - around[far]) / (radii[far] - radii[0]) if radii[far] > 1.15 * radii[0] else 0.0
    return around[0] + max(slope, 0.0) * radii[0]
