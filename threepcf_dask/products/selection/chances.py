"""Tests in which the Gaussian matrix only weights the rows, so that its faults cost power but give no false detection.

The vectors that `rank` and `cross` take are *white*: they have been multiplied by the whitening of that matrix.
"""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...errors import InputError

log = logging.getLogger(__name__)

_MOST_OFFSET = 5  # of the chi-square of the mocks' mean from its due, in standard deviations
# Of the mocks' noise, what shared randoms could add to every one. It is a third for xi, with one random a galaxy.
_MOST_SHARED = 0.5


@dataclass(frozen=True, eq=False)
class Rank:
    """What `Selection.rank` returns.

    Attributes
    ----------
    p_value : float
        The share of the N mocks and the values together whose chi2 is at least that of the values. It is never under
        1 / (N + 1).
    chi2 : float
        That of the values, with the Gaussian matrix.
    of_samples : array of N
        That of each mock.
    """

    p_value: float
    chi2: float
    of_samples: np.ndarray = field(repr=False)


@dataclass(frozen=True)
class Cross:
    """What `Selection.cross` returns.

    Attributes
    ----------
    value, error : float
        The product of the two patches, and its standard deviation.
    p_value : float
        The chance of so high a value if the patches share no signal.
    """

    value: float
    error: float
    p_value: float


class Whitened(NamedTuple):
    """A patch's values less the model, and its mocks."""

    values: np.ndarray
    mocks: np.ndarray | None


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i", vectors, vectors)


def _about_their_mean(mocks: np.ndarray) -> np.ndarray:
    """Scaled so that each has the covariance of one mock."""
    return (mocks - mocks.mean(axis=0)) * np.sqrt(len(mocks) / (len(mocks) - 1))


def rank(values: np.ndarray, mocks: np.ndarray, model: np.ndarray) -> Rank:
    """Less the model, the values are noise. So are the mocks, less the model or as they are if they have no signal.

    The values are then as one more mock, so every rank is as likely as any other.
    """
    count, mean = len(mocks), mocks.mean(axis=0)
    centre = model if _squares(mean - model) <= _squares(mean) else 0
    chi2, of_samples = float(_squares(values - model)), _squares(mocks - centre)
    # For Gaussian mocks about that centre, N |mean - centre|^2 is distributed as the chi2 of each one's noise is.
    of_noise = _squares(_about_their_mean(mocks))
    offset = _squares(mean - centre) - of_noise.mean() / count
    spread = max(of_noise.std(ddof=1), of_noise.mean() * np.sqrt(2 / len(values)))
    if count * offset > _MOST_OFFSET * spread:
        if offset > _MOST_SHARED * of_noise.mean():
            log.warning("rank: the mocks' mean is not the model, so each mock's chi2 is taken about that mean")
            of_samples = of_noise
        else:
            log.warning(
                "rank: the mocks' mean is not quite the model, which adds %.2g standard deviations to their chi2. "
                "p_value is too high, unless that is noise which the survey has too, as from shared randoms",
                offset / spread,
            )
    return Rank((1 + int((of_samples >= chi2).sum())) / (1 + count), chi2, of_samples)


def hotelling(chi2: float, mocks: int, rows: int) -> float:
    """The chance of a higher chi2 = d S^-1 d, for a Gaussian d, and the covariance S of N other draws of its n rows.

    chi2 (N - n) / (n (N - 1)) follows Fisher's F, with n and N - n degrees of freedom.
    """
    from scipy.special import fdtrc

    return float(fdtrc(rows, mocks - rows, chi2 * (mocks - rows) / (rows * (mocks - 1))))


def student(chi2: float, mocks: int, rows: int, parameters: int) -> float:
    """ln L = -(m / 2) ln(1 + chi2 / (N - 1)), with m = N - n + p for p parameters, and chi2 as in `hotelling`.

    Let the model be linear, with a flat prior. Given the least chi2, the best parameters scatter about the true ones
    as Student's t with N - n degrees of freedom. This L is the same t about the best ones, with m - p degrees. So this
    m gives every interval its stated coverage. For p = n it is N, as in Sellentin and Heavens (arXiv:1511.05969).
    Percival and others (arXiv:2108.10402) match variances and not intervals, with an m near N - n + 2 p.
    """
    return -(mocks - rows + parameters) / 2 * float(np.log1p(chi2 / (mocks - 1)))


def modes_of(whitening: np.ndarray, count: int, quietest: bool) -> np.ndarray:
    """[row, mode]: the leading eigenvectors of a matrix's correlations, or its own that have the least variance.

    The first are the last columns of its whitening. The others are found as the leading ones of its inverse, since
    rounding spoils a matrix's smallest eigenvalues.
    """
    from scipy.linalg import eigh

    rows = len(whitening)
    modes = eigh(whitening @ whitening.T, subset_by_index=(rows - count, rows - 1))[1] if quietest else whitening
    modes = modes[:, ::-1][:, :count]
    return modes * np.sign(modes[abs(modes).argmax(axis=0), np.arange(count)])


def _unlikeness(patch: Whitened) -> float:
    """How far the size of the values is from that of their mocks' noise."""
    if patch.mocks is None:
        return np.inf
    return abs(np.log(_squares(patch.values) / _squares(_about_their_mean(patch.mocks)).mean()))


def cross(one: Whitened, other: Whitened) -> Cross:
    """a.b, for independent a and b.

    Hold b fixed. Then a.b is |b| times the part of a along b. The mocks of a say how large that part is by chance,
    beside the part across b, and a's own part across b gives the scale:

        error^2 = |b|^2 |a across|^2 <(mock along)^2> / <|mock across|^2>

    So the mocks need have only the shape of one patch's noise, and the size of neither's. a is the patch that is more
    like its mocks. With none, the noise is taken to be white, and the last factor is 1 / (modes - 1).
    """
    from scipy.special import stdtr

    modes = len(one.values)
    if modes < 2:
        raise InputError("cross: the error needs at least two independent rows")
    value, sizes = float(one.values @ other.values), _squares(one.values) * _squares(other.values)
    if (crossed := sizes - value**2) <= 1e-12 * sizes:  # it is |b|^2 |a across|^2
        raise InputError("cross: the two have the same values but for a factor. Give those of two separate patches")
    (_, mocks), (b, _) = sorted((one, other), key=_unlikeness)
    if mocks is None:
        log.warning("cross: with no mocks, the error is right only if the Gaussian matrix is right up to a factor")
        share, degrees = 1 / (modes - 1), modes - 1.0
    else:
        noise = _about_their_mean(mocks)
        along = (noise @ b) ** 2 / _squares(b)
        across = _squares(noise) - along
        share = along.mean() / across.mean()
        # The error is noisy, so value / error is nearly Student's t. A chi-square has var / mean^2 = 2 / degrees.
        of_scale = max(across.var(ddof=1) / (2 * across.mean() ** 2), 1 / (modes - 1))
        degrees = 1 / (1 / (len(mocks) - 1) + of_scale)
    error = float(np.sqrt(crossed * share))
    return Cross(value, error, float(stdtr(degrees, -value / error)))
