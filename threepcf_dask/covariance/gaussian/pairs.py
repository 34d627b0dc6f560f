"""The covariance of products of two fields, in Fourier space. With S the spectrum and its shot noise,

    Cov = (2L + 1)(2L' + 1) i^(L - L') int d^3k / (2 pi)^3 K K' P_L(mu) P_L'(mu) [S_AC S_BD + (-1)^L' S_AD S_BC]

for the tracers A, B of one row and C, D of the other. For xi_L the kernel K is jbar_L of its shell, and the term of
noise alone is analytic. The 4PCF's disconnected piece also has K = jbar_l(a) jbar_l(b), with L = 0.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from .hankel import overlaps, shell_means
from .links import SIGNAL
from .spectra import Spectra
from .survey import Pair, Strata, Weights

_STEP, _MOST_STEPS, _BLOCK = 0.02, 100_000, 1024  # of the wavenumbers
_ROUNDING = 1e-12


class Kernels(NamedTuple):
    """Rows that differ only in their shells."""

    tracers: Pair
    ell: int
    shells: np.ndarray  # [row, one shell or two, (min, max)]
    of_four: bool = False  # whether they are part of a product of four fields

    @property
    def sight(self) -> int:
        return self.ell if self.shells.shape[1] == 1 else 0

    def at(self, k: np.ndarray) -> np.ndarray:
        return shell_means(self.shells.reshape(-1, 2), self.ell, k).reshape(*self.shells.shape[:2], -1).prod(axis=1)


def _wavenumbers(r_max: float, k_max: float) -> tuple[np.ndarray, np.ndarray]:
    """k, and its weights in int k^2 dk / (2 pi^2). Steps grow with k until four span the product's shortest wave."""
    knee = np.pi / (4 * r_max * _STEP)
    u = np.arange(-12, min(k_max / knee + 1, _MOST_STEPS * _STEP), _STEP)
    k = knee * np.logaddexp(0, u)
    return k, k**2 * knee * _STEP / (1 + np.exp(-u)) / (2 * np.pi**2)


def _blocks(size: int) -> list[slice]:
    """There can be thousands of shells, so some k are taken at a time."""
    return [slice(start, start + _BLOCK) for start in range(0, size, _BLOCK)]


@dataclass(frozen=True)
class TwoFields:
    """The sum for one spectrum and one survey. `reach` is the end of the largest shell of the whole measurement."""

    spectra: Spectra
    weights: Weights
    strata: Strata | None
    reach: float

    def correlations(self, rows: Kernels) -> np.ndarray:
        """int k^2 dk / (2 pi^2) K P, with the mean of P over directions. For L = 0 that is the mean of the rows."""
        k, d3k = _wavenumbers(self.reach, self.spectra.k[-1])
        signal = self.spectra.at(k) * d3k * self.spectra.mean_factor(*rows.tracers)
        return np.sum([rows.at(k[some]) @ signal[some] for some in _blocks(len(k))], axis=0)

    def covariance(self, groups: list[Kernels]) -> np.ndarray:
        widths = [np.diff(each.shells).min() for each in groups if each.shells.shape[1] > 1]
        highest = max(self.spectra.k[-1], 6 / self.strata.width if self.strata else 0, 40 / min(widths, default=np.inf))
        (k, d3k), ends = _wavenumbers(self.reach, highest), np.cumsum([0, *(len(each.shells) for each in groups)])
        found, power, integrands = np.zeros((ends[-1],) * 2), self.spectra.at(k), {}
        for (i, one), (j, other) in combinations_with_replacement(enumerate(groups), 2):
            place, (varying, constant) = (
                np.s_[ends[i] : ends[i + 1], ends[j] : ends[j + 1]],
                self._spectrum(one, other, k, power),
            )
            if one.shells.shape[1] == other.shells.shape[1] == 1:
                both = overlaps(np.vstack([one.shells[:, 0], other.shells[:, 0]]))
                found[place], constant = constant * both[: len(one.shells), len(one.shells) :], 0.0
            if (integrand := (varying + constant) * d3k).any():
                integrands[i, j] = place, integrand
        for some in _blocks(len(k)) if integrands else ():
            kernels = [each.at(k[some]) for each in groups]
            for (i, j), (place, integrand) in integrands.items():
                found[place] += (kernels[i] * integrand[some]) @ kernels[j].T
        return np.triu(found) + np.triu(found, 1).T

    def _weights(self, links: tuple[Pair, Pair], one: Kernels, other: Kernels) -> np.ndarray:
        """In a product of four fields, the two others make two more links of signal."""
        each = [self.weights(links * 2)[SIGNAL, SIGNAL] if own.of_four else self.weights(links) for own in (one, other)]
        return np.sqrt(each[0] * each[1])

    def _spectrum(self, one: Kernels, other: Kernels, k: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, float]:
        """All that multiplies K K', as the part that fades at high k and the part that is constant."""
        (a, b), (c, d), first, second = one.tracers, other.tracers, one.sight, other.sight
        if (first + second) % 2 or (first != second and not self.spectra.growth_rate):
            return np.zeros(len(k)), 0.0
        mu, over_mu = leggauss((first + second) // 2 + 5)
        over_mu = over_mu * legvander(mu, max(first, second))[:, [first, second]].prod(axis=1) / 2
        over_mu *= (2 * first + 1) * (2 * second + 1) * (-1) ** ((first - second) // 2)
        plain = (2 * first + 1) * (first == second)
        terms = []  # of each pairing: the factors of P^2, of P with the noise in either link, and of noise alone
        for crossed, links in enumerate([((a, c), (b, d)), ((a, d), (b, c))]):
            f, g = (self.spectra.factor(*each, mu) for each in links)
            weights = (-1) ** (crossed * second) * self._weights(links, one, other)
            terms.append(weights.ravel() * [over_mu @ (f * g), over_mu @ f, over_mu @ g, plain])
        own, swapped = (np.array([each[0], each[1] + each[2], each[3]]) for each in terms)
        # For an odd multipole of one tracer the two cancel, and rounding must not leave it a variance.
        squared, linear, constant = np.where(abs(own + swapped) > _ROUNDING * abs(own), own + swapped, 0)
        varying = (squared * power + linear) * power
        if self.strata:  # it is more noise between the two primaries
            (*_, with_signal, noise), fading = self.strata.share * terms[0], np.exp(-((k * self.strata.width) ** 2) / 2)
            return varying + with_signal * power - (with_signal * power + noise) * fading, constant + noise
        return varying, constant
