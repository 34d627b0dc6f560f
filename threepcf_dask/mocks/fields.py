"""Mocks that sample a random density field on a periodic grid: Gaussian and lognormal.

The field is constant in each cell, and the points are Poisson. So the catalogue's spectrum is the grid's, which
stops at the Nyquist frequency of each axis and repeats beyond it, times the squared window of a cell.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..config.quantities import in_mpc_h
from ..errors import InputError
from ..kernels.spheres import sight_lines
from .checks import MAX_CELLS, positive, require_room, require_shared
from .power import checked_power
from .regions import Region

log = logging.getLogger(__name__)

MARGIN = 100.0  # Mpc/h around a sky patch, so that its opposite faces are not neighbours on the periodic grid
NEGLIGIBLE = 0.01  # the share of the power that a short table may lose without a warning


@dataclass(frozen=True)
class _Grid:
    corner: tuple[float, ...]
    sides: tuple[float, ...]
    shape: tuple[int, ...]

    @classmethod
    def around(cls, region: Region, cell: float) -> "_Grid":
        corner, sides = region.enclosure(MARGIN)
        shape = np.maximum(np.rint(sides / cell), 1)
        if shape.min() < 4 or shape.prod() > MAX_CELLS:
            raise InputError(
                f"cell: {cell:g} Mpc/h makes a grid of {' x '.join(f'{n:.0f}' for n in shape)}, and it must have "
                f"4 or more cells a side and at most {MAX_CELLS:,} in all. Change the cell"
            )
        return cls(tuple(corner), tuple(sides), tuple(int(n) for n in shape))

    @property
    def cell(self) -> np.ndarray:
        return np.divide(self.sides, self.shape)

    def wavevectors(self) -> tuple[np.ndarray, ...]:
        """The three parts of k for the modes of a real FFT, which broadcast."""
        x, y, z = (2 * np.pi * np.fft.fftfreq(n, step) for n, step in zip(self.shape, self.cell, strict=True))
        return x[:, None, None], y[:, None], z[: self.shape[2] // 2 + 1]

    def wavenumbers(self) -> np.ndarray:
        x, y, z = self.wavevectors()
        return np.sqrt(x**2 + y**2 + z**2)

    def to_cells(self, modes: np.ndarray) -> np.ndarray:
        return np.fft.irfftn(modes, self.shape, axes=(0, 1, 2))

    def correlation(self, power: np.ndarray) -> np.ndarray:
        return self.to_cells(power) / self.cell.prod()

    def power(self, correlation: np.ndarray) -> np.ndarray:
        return np.fft.rfftn(correlation).real * self.cell.prod()


@dataclass(frozen=True, eq=False)
class GriddedField(ABC):
    """In redshift space, points move along the line of sight with the linear flow, and by a random `dispersion`.

    `beta` is the growth rate over the bias, so that large scales gain Kaiser's factor (1 + beta mu^2)^2.
    """

    k: np.ndarray
    power: np.ndarray
    cell: float
    beta: float = field(default=0.0, kw_only=True)
    dispersion: float = field(default=0.0, kw_only=True)  # in Mpc/h
    _prepared: dict[_Grid, tuple[np.ndarray, float]] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "cell", positive(self.cell, "cell", 1))
        for name, exponent in (("k", -1), ("power", 3)):
            object.__setattr__(self, name, in_mpc_h(getattr(self, name), name, exponent))
        checked_power(self.k, self.power)
        object.__setattr__(self, "dispersion", in_mpc_h(self.dispersion, "dispersion"))
        if not (0 <= self.beta <= 10 and 0 <= self.dispersion <= MARGIN / 4):
            raise InputError(
                f"the growth rate over the bias must be from 0 to 10, and the dispersion from 0 to {MARGIN / 4:g} "
                f"Mpc/h, not {self.beta:g} and {self.dispersion:g}"
            )

    @abstractmethod
    def _gaussian_power(self, grid: _Grid, target: np.ndarray) -> np.ndarray:
        """The power in each mode of the underlying Gaussian field."""

    @abstractmethod
    def _density_power(self, grid: _Grid, gaussian: np.ndarray) -> np.ndarray:
        """The power in each mode of the density that such a field gives."""

    @abstractmethod
    def _density(self, gaussian: np.ndarray, variance: float) -> np.ndarray:
        """1 + delta in each cell."""

    def _target(self, k: np.ndarray) -> np.ndarray:
        from scipy.interpolate import PchipInterpolator

        known, power = checked_power(self.k, self.power)
        values = PchipInterpolator(np.log(known), power, extrapolate=False)(np.log(np.maximum(k, 1e-300)))
        return np.maximum(np.nan_to_num(values), 0)

    def _shortfall(self, grid: _Grid) -> str:
        """A warning, if the table would still have power in modes that it leaves empty, were it continued.

        Each large mode counts, so at its start the measure is one mode's power. At its end it is the variance.
        """
        (k, power), modes = checked_power(self.k, self.power), grid.wavenumbers()
        below, above = modes[(modes > 0) & (modes < k[0])], modes[modes > k[-1]]
        if not (below.size or above.size):
            return ""

        def continued(end: int, step: float, to: np.ndarray) -> np.ndarray:
            """As a power law through the end and a point `step` times as far in k. It may fall, but not rise."""
            inside = np.interp(np.log(k[end] * step), np.log(k), power)
            fall = power[end] / inside if power[end] < inside else 1.0
            return power[end] * fall ** np.abs(np.log(to / k[end]) / np.log(step))

        held = self._target(modes)
        late = continued(0, 1.25, below).max(initial=0) > NEGLIGIBLE * held.max()
        early = continued(-1, 0.8, above).sum() > NEGLIGIBLE * held.sum()
        warning = (
            f"the power spectrum covers k = {k[0]:.3g} to {k[-1]:.3g} h/Mpc and counts as zero outside, but this "
            f"mock's grid has modes from {2 * np.pi / max(grid.sides):.3g} to {modes.max():.3g}. It will be too weakly "
            f"clustered. Extend the table to {' and '.join(['lower'] * int(late) + ['higher'] * int(early))} k"
        )
        return warning if late or early else ""

    def _prepare(self, grid: _Grid) -> tuple[np.ndarray, float]:
        """The Gaussian field's power and variance. The last grid's are kept for the next realisation."""
        if grid not in self._prepared:
            power = self._gaussian_power(grid, self._target(grid.wavenumbers()))
            self._prepared.clear()
            self._prepared[grid] = power, float(grid.correlation(power)[0, 0, 0])
        return self._prepared[grid]

    def sample(self, region: Region, density: float, seed: Any = 0) -> np.ndarray:
        """Positions [point, xyz] in Mpc/h, with a mean of `density` points in each (Mpc/h)^3."""
        return self._with_tracers([self], region, [positive(density, "density", -3)], seed)[0]

    def _with_tracers(
        self, models: Sequence["GriddedField"], region: Region, densities: list[float], seed: Any
    ) -> list[np.ndarray]:
        require_shared(models, "cell")
        grid, rng = _Grid.around(region, self.cell), np.random.default_rng(seed)
        require_room(sum(densities) * float(np.prod(grid.sides)))
        _warn_of_short_tables(models, grid)
        noise = np.fft.rfftn(rng.standard_normal(grid.shape))
        return [
            model._points(noise, grid, region, density, rng) for model, density in zip(models, densities, strict=True)
        ]

    def _points(
        self, noise: np.ndarray, grid: _Grid, region: Region, density: float, rng: np.random.Generator
    ) -> np.ndarray:
        power, variance = self._prepare(grid)
        gaussian = grid.to_cells(noise * np.sqrt(power / grid.cell.prod()))
        counts = rng.poisson(self._density(gaussian, variance) * (density * grid.cell.prod()))
        cells = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0)
        positions = grid.corner + (cells + rng.random(cells.shape)) * grid.cell
        if self.beta or self.dispersion:
            sights, k = sight_lines(positions, region.sight), grid.wavenumbers()
            potential = 1j * noise * np.sqrt(self._target(k) / grid.cell.prod()) / np.where(k, k, np.inf) ** 2
            flow = np.column_stack([grid.to_cells(potential * part)[tuple(cells.T)] for part in grid.wavevectors()])
            shifts = self.beta * (flow * sights).sum(axis=1) + rng.normal(0, self.dispersion, len(cells))
            positions += shifts[:, None] * sights
        return region.crop(positions)

    def spectrum(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """(k, P) that the catalogues really have, averaged over directions and without shot noise.

        Use this, not the input, for their covariance. It has the grid's cut-off, images and window. In redshift
        space it has the linear factors for the flow and the dispersion, so it holds on large scales only.
        """
        from scipy.ndimage import map_coordinates

        grid = _Grid.around(region, self.cell)
        _warn_of_short_tables([self], grid)
        excess = self._density_power(grid, self._prepare(grid)[0]) - self._target(grid.wavenumbers())
        nyquist = np.pi / grid.cell
        k = np.geomspace(0.01 / max(grid.sides), 12 * nyquist.max(), 1000)
        vectors = k[:, None, None] * _octant_directions(1024)
        folded = np.abs((vectors + nyquist) % (2 * nyquist) - nyquist)
        modes = np.moveaxis(folded * grid.sides / (2 * np.pi), -1, 0)
        on_grid = self._target(np.linalg.norm(folded, axis=-1)) + map_coordinates(
            excess, modes, order=1, mode="nearest"
        )
        window = np.sinc(vectors / (2 * nyquist)).prod(axis=-1)
        along = vectors[..., 2]
        window *= (1 + self.beta * (along / k[:, None]) ** 2) * np.exp(-((along * self.dispersion) ** 2) / 2)
        return k, np.maximum(np.mean(on_grid * window**2, axis=1), 0)


@dataclass(frozen=True, eq=False)
class Gaussian(GriddedField):
    """A Poisson sample of a Gaussian field. Its 3PCF is zero.

    Cells where delta < -1 are left empty, which skews the field. That is reported.

    Parameters
    ----------
    k, power : arrays
        The spectrum, in h/Mpc and (Mpc/h)^3, without shot noise.
    cell : float
        About the side of the grid's cells, in Mpc/h.
    max_clipped : float
        The share of such cells above which the model is refused.
    beta : float
        For redshift space: the growth rate over the bias.
    dispersion : float
        Of random shifts along the line of sight, in Mpc/h.

    Examples
    --------
    >>> positions = mocks.Gaussian(*mocks.linear_power(sigma8=0.15), cell=10).sample(mocks.Box(200), density=1e-3)
    """

    max_clipped: float = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.max_clipped <= 1:
            raise InputError(f"max_clipped is a share of the cells, from 0 to 1, not {self.max_clipped!r}")

    def _gaussian_power(self, grid: _Grid, target: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        sigma = np.sqrt(grid.correlation(target)[0, 0, 0])
        clipped = ndtr(-1 / sigma) if sigma else 0.0
        report = f"the Gaussian field has an rms of {sigma:.3g} and falls below -1 in {100 * clipped:.2g}% of the cells"
        if clipped > self.max_clipped:
            raise InputError(
                f"{report}, so it cannot be a density (max_clipped allows {100 * self.max_clipped:.2g}%). "
                "Lower the power, use larger cells, or make a lognormal mock"
            )
        if clipped * np.prod(grid.shape) > 0.01:
            log.warning("%s. Those are left empty, which adds a little skewness", report)
        return target

    def _density_power(self, grid: _Grid, gaussian: np.ndarray) -> np.ndarray:
        return gaussian

    def _density(self, gaussian: np.ndarray, variance: float) -> np.ndarray:
        return np.maximum(1 + gaussian, 0)


@dataclass(frozen=True, eq=False)
class Lognormal(GriddedField):
    """A Poisson sample of 1 + delta = exp(G - var(G) / 2), where the Gaussian G has the correlation ln(1 + xi).

    Modes where that needs negative power are set to zero; `spectrum` includes the effect.

    Parameters
    ----------
    k, power : arrays
        The spectrum, in h/Mpc and (Mpc/h)^3, without shot noise.
    cell : float
        About the side of the grid's cells, in Mpc/h.
    beta : float
        For redshift space: the growth rate over the bias.
    dispersion : float
        Of random shifts along the line of sight, in Mpc/h.

    Examples
    --------
    >>> positions = mocks.Lognormal(*mocks.linear_power(bias=1.5), cell=10).sample(mocks.Box(200), density=1e-3)
    """

    def _gaussian_power(self, grid: _Grid, target: np.ndarray) -> np.ndarray:
        xi = grid.correlation(target)
        if xi.min() <= -1:
            raise InputError(
                f"this power spectrum gives xi = {xi.min():.3g} on the grid, and a density needs xi > -1. "
                "Lower the power or use larger cells"
            )
        return np.maximum(grid.power(np.log1p(xi)), 0)

    def _density_power(self, grid: _Grid, gaussian: np.ndarray) -> np.ndarray:
        return grid.power(np.expm1(grid.correlation(gaussian)))

    def _density(self, gaussian: np.ndarray, variance: float) -> np.ndarray:
        return np.exp(gaussian - variance / 2)


def _warn_of_short_tables(models: Sequence[GriddedField], grid: _Grid) -> None:
    """Once for a grid, however many realisations and tracers share the table."""
    for warning in dict.fromkeys(model._shortfall(grid) for model in models if grid not in model._prepared):
        if warning:
            log.warning("%s", warning)


def _octant_directions(count: int) -> np.ndarray:
    """Unit vectors spread evenly over one octant, on a golden-ratio lattice."""
    index = np.arange(count) + 0.5
    z, azimuth = index / count, np.pi / 2 * (index * (np.sqrt(5) - 1) / 2 % 1)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z])
