"""The power spectra of the tracers, without shot noise."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Spectra:
    """P_AB(k, mu) = (b_A + f mu^2) (b_B + f mu^2) P(k), in h/Mpc and (Mpc/h)^3. P is zero outside its table."""

    k: np.ndarray
    power: np.ndarray
    bias: dict[str, float] = field(default_factory=dict)  # by tracer. One alone has an empty name.
    growth_rate: float = 0.0

    def at(self, wanted: np.ndarray) -> np.ndarray:
        from scipy.interpolate import PchipInterpolator

        return np.nan_to_num(PchipInterpolator(np.log(self.k), self.power, extrapolate=False)(np.log(wanted)))

    def factor(self, one: str, other: str, mu: np.ndarray) -> np.ndarray:
        """P_AB / P"""
        flow = self.growth_rate * mu**2
        return (self.bias.get(one, 1.0) + flow) * (self.bias.get(other, 1.0) + flow)

    def mean_factor(self, one: str, other: str) -> float:
        """Over directions."""
        a, b, f = self.bias.get(one, 1.0), self.bias.get(other, 1.0), self.growth_rate
        return a * b + (a + b) * f / 3 + f**2 / 5
