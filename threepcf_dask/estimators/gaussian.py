"""The analytic covariance of a Gaussian field with shot noise, in a volume with no edges."""

import logging

import numpy as np

from ..binning import Binning
from ..errors import InputError
from .counts import Counts
from .gaussian_multipoles import multipole_blocks
from .gaussian_shot import shot_covariance
from .legendre import bin_means, bin_shares, shell_volumes

log = logging.getLogger(__name__)

DIRECT_ELL_MAX_SINGLE = 40
DIRECT_ELL_MAX_ALL = 14
ENOUGH_PAIRS = 2000


def gaussian_covariance(
    binning: Binning, ell_max: int, k: np.ndarray, power: np.ndarray, volume: float, density: float
) -> np.ndarray:
    """The covariance of zeta_l, with a row for each shell pair and, within it, each multipole.

    `k` is in h/Mpc and `power` in (Mpc/h)^3, without shot noise; P is zero outside the table. The randoms are taken
    to be infinitely dense.
    """
    pairs = len(binning.shell_pairs())
    matrix = np.empty((pairs, ell_max + 1, pairs, ell_max + 1))
    for first, second, block in multipole_blocks(binning, ell_max, k, power, 1 / density):
        matrix[:, first, :, second], matrix[:, second, :, first] = block, block.T
    return _symmetric(matrix.reshape(pairs * (ell_max + 1), -1)) / volume


def gaussian_covariances(
    counts: Counts,
    k: np.ndarray,
    power: np.ndarray,
    volume: float,
    density: float,
    *,
    splits: int = 1,
    random_noise: float = 0.0,
) -> tuple[np.ndarray | None, np.ndarray]:
    """The covariances of the multipoles (None for direct counts) and of the triangle bins.

    `random_noise`, q, is one split's shot noise over the data's: N_D / N_split for equal weights. Different splits
    share only the data, so with C(N) the covariance at shot noise N, and S splits, the mean over splits has

        (1 - 1 / S) C(1 / n) + C((1 + q) / n) / S.
    """
    binning = counts.binning
    _warn_if_short(binning, k, power, density)
    parts = [(1.0, density)]
    if random_noise:
        parts = [(1 / splits, density / (1 + random_noise))] + ([(1 - 1 / splits, density)] if splits > 1 else [])
    if counts.method == "direct":
        return None, _symmetric(np.sum([share * _direct(binning, k, power, n) for share, n in parts], axis=0)) / volume

    ell_max = len(counts.nnn) - 1
    multipoles = np.sum([s * gaussian_covariance(binning, ell_max, k, power, volume, n) for s, n in parts], axis=0)
    means, pair = bin_means(binning, ell_max), _pair_of_each_bin(binning)

    def contract(matrix: np.ndarray) -> np.ndarray:
        terms = (means[:, ell, None] * matrix[pair * (ell_max + 1) + ell] for ell in range(ell_max + 1))
        return sum(terms, np.zeros(()))

    return multipoles, _symmetric(contract(contract(multipoles).T))


def _direct(binning: Binning, k: np.ndarray, power: np.ndarray, density: float) -> np.ndarray:
    """V times the covariance of direct counts: exact for pure shot noise, and from multipoles for the rest."""
    ell_max = DIRECT_ELL_MAX_SINGLE if binning.single else DIRECT_ELL_MAX_ALL
    means, pair = bin_means(binning, ell_max), _pair_of_each_bin(binning)
    matrix = shot_covariance(binning) / density**3
    whole, shot = (multipole_blocks(binning, ell_max, k, table, 1 / density) for table in (power, 0 * power))
    for (first, second, block), (_, _, shot_block) in zip(whole, shot, strict=True):
        part = np.outer(means[:, first], means[:, second]) * (block - shot_block)[np.ix_(pair, pair)]
        matrix += part if first == second else part + part.T
    return matrix


def _pair_of_each_bin(binning: Binning) -> np.ndarray:
    index = {(a, b): row for row, (a, b) in enumerate(binning.shell_pairs().tolist())}
    return np.array([index[a, b] for a, b, _ in binning.triangle_bins().tolist()])


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def _warn_if_short(binning: Binning, k: np.ndarray, power: np.ndarray, density: float) -> None:
    low, high = 1 / binning.r_max, np.pi / np.diff(binning.shells).min()
    if (k[0] > low and power[0] * density > 0.05) or (k[-1] < high and power[-1] * density > 0.05):
        log.warning(
            "covariance.power covers k = %.3g to %.3g h/Mpc and counts as zero outside, but these shells feel "
            "%.3g to %.3g. The errors will be too small. Extend the table",
            *(k[0], k[-1], low, high),
        )


def effective_survey(counts: Counts, *, splits: int, data_weight_squared: float) -> tuple[float, float]:
    """The (volume, density) of the edgeless, unweighted survey that has the same noise.

    With W the sum of the data's weights and rho the weight in unit volume around a typical galaxy, the density is
    rho W / sum(w^2). In a box rho = W / V. In a survey rho is RR / (S W V_shell), extrapolated to zero separation,
    and the volume is the mean over bins of RRR / (S rho^3 Vol(bin)). That is less than the geometric volume, by the
    share of triangles that the edges cut.
    """
    binning, weight = counts.binning, counts.data_weight
    if counts.box is not None:
        volume = float(np.prod(counts.box))
        return volume, weight**2 / (data_weight_squared * volume)
    assert counts.rr is not None
    assert counts.rrr is not None
    shells = np.array(binning.shells)
    volumes = shell_volumes(shells)
    if counts.method == "direct":
        a, b, c = binning.triangle_bins().T
        filled = counts.rrr[a, b, c] / (volumes[a] * volumes[b] * bin_shares(binning))
    else:
        filled = (counts.rrr[0] / np.outer(volumes, volumes))[tuple(binning.shell_pairs().T)]
    if not (filled.mean() > 0 and counts.rr.max() > 0):
        raise InputError(
            "covariance: the randoms make no triplets in these bins, so the survey's volume cannot be estimated. "
            "Give covariance.volume and covariance.density"
        )

    pairs = counts.rr * (weight / data_weight_squared) ** 2
    usable = pairs >= min(ENOUGH_PAIRS, pairs.max())
    radii = (0.75 * np.diff(shells**4) / np.diff(shells**3)).ravel()[usable]
    around = (counts.rr / (splits * weight * volumes))[usable]
    # An edge removes pairs in proportion to their separation. Shells too close together cannot give the slope.
    far = min(int(np.searchsorted(radii, 1.5 * radii[0])), len(radii) - 1)
    slope = (around[0] - around[far]) / (radii[far] - radii[0]) if radii[far] > 1.15 * radii[0] else 0.0
    rho = around[0] + max(slope, 0.0) * radii[0]
    return float(filled.mean() / (splits * rho**3)), float(rho * weight / data_weight_squared)
