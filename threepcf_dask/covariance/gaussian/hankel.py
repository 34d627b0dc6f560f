"""Integrals over spherical Bessel functions, on one logarithmic grid that suits linear and logarithmic shells alike."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...estimators.legendre import shell_volumes

STEPS_PER_SHELL = 24


@dataclass(frozen=True)
class LogGrid:
    """Wavenumbers and radii with the same logarithmic step, and the transform from one to the other."""

    k: np.ndarray
    step: float
    _filters: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def resolving(cls, shells: np.ndarray, ell_max: int) -> "LogGrid":
        from scipy.fft import next_fast_len

        widths = shells[:, 1] - shells[:, 0]
        # Each shell must be resolved, and the edges of the largest must look sharp from the smallest.
        finest = min(np.min(widths / shells[:, 1]), 2 * shells[:, 1].min() / shells.max())
        step = np.clip(finest, 1 / 400, 1 / max(8, ell_max / 2)) / STEPS_PER_SHELL
        low, high = 1e-3 / max(shells.max(), 50), 3000 / widths.min()
        return cls(low * np.exp(step * np.arange(next_fast_len(math.ceil(np.log(high / low) / step), True))), step)

    @property
    def r(self) -> np.ndarray:
        return 1 / self.k[::-1]

    def transforms(self, values: np.ndarray, orders: Iterable[int]) -> Iterator[np.ndarray]:
        """int k^2 dk / (2 pi^2) values(k) j_order(kr) for each order, along the last axis.

        SciPy's transform is a convolution, read backwards. Its filter costs more than the FFTs, so it is kept.
        """
        from scipy.fft import fht, irfft, rfft

        spectrum = rfft(values * self._scales[0])
        for order in orders:
            if order not in self._filters:
                self._filters[order] = rfft(fht(np.eye(1, len(self.k))[0], self.step, order + 0.5)[::-1])
            yield irfft(spectrum * self._filters[order], len(self.k))[..., ::-1] * self._scales[1]

    def transform(self, values: np.ndarray, order: int) -> np.ndarray:
        return next(self.transforms(values, [order]))

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        return self.k**1.5, (2 * np.pi * self.r) ** -1.5

    def share_inside(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The share of each radial step's volume between `low` and `high`, as [..., r]."""
        inner, outer = self.r**3 * np.exp(-1.5 * self.step), self.r**3 * np.exp(1.5 * self.step)
        inside = np.minimum(outer, high[..., None] ** 3) - np.maximum(inner, low[..., None] ** 3)
        return np.maximum(inside, 0) / (outer - inner)

    def shell_bessels(self, shells: np.ndarray, ell: int) -> np.ndarray:
        """jbar_l [shell, k], faded out where the grid would no longer resolve the product of two."""
        from scipy.interpolate import CubicSpline
        from scipy.special import spherical_jn

        last, stride = np.pi / (2 * self.step), 0.125
        x = stride * np.arange(math.ceil(last / stride) + 1)
        unit, weights = np.polynomial.legendre.leggauss(3)
        nodes = x[:-1, None] + stride * (1 + unit) / 2
        integral = np.cumsum(nodes**2 * spherical_jn(ell, nodes) @ weights) * stride / 2
        sphere_mean = CubicSpline(x, np.append(float(ell == 0), 3 * integral / x[1:] ** 3))
        inner, outer = (r[:, None] ** 3 * sphere_mean(np.minimum(np.outer(r, self.k), last)) for r in shells.T)
        fade = np.clip(4 * (1 - np.outer(shells[:, 1], self.k) / last), 0, 1)
        return (outer - inner) / np.diff(shells**3) * np.sin(np.pi / 2 * fade) ** 2


def overlaps(shells: np.ndarray) -> np.ndarray:
    """int k^2 dk / (2 pi^2) jbar_l(a) jbar_l(b) for any l: the volume that two shells share, over their own two."""
    low, high = np.maximum.outer(shells[:, 0], shells[:, 0]), np.minimum.outer(shells[:, 1], shells[:, 1])
    volumes = shell_volumes(shells)
    return np.maximum(shell_volumes(np.stack([low, high], axis=-1)), 0) / np.outer(volumes, volumes)


def shell_means(shells: np.ndarray, ell: int, k: np.ndarray) -> np.ndarray:
    """jbar_l [shell, k] at any wavenumbers, from the integrals I(p, n) of x^p j_n, which go by parts:

    I(p, n) = (n + p - 1) I(p - 1, n - 1) - x^p j_(n-1),    n I(0, n) = (n - 1) I(0, n - 2) - (2n - 1) j_(n-1)
    """
    from scipy.special import sici, spherical_jn

    edges, where = np.unique(shells, return_inverse=True)
    x = np.outer(edges, k)

    def integral(p: int, n: int) -> np.ndarray:
        if n == 0:
            return (sici(x)[0], 2 * np.sin(x / 2) ** 2)[p] if p < 2 else x**2 * spherical_jn(1, x)
        if p:
            return (n + p - 1) * integral(p - 1, n - 1) - x**p * spherical_jn(n - 1, x)
        return ((n - 1) * integral(0, n - 2) if n > 1 else 1) / n - (2 * n - 1) / n * spherical_jn(n - 1, x)

    inner, outer = integral(2, ell)[where.reshape(-1, 2).T]
    return 3 * (outer - inner) / (k**3 * np.diff(shells**3))
