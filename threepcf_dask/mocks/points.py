"""Point processes with no grid and known correlations: Poisson, Thomas, and tetrahedra of a known handedness."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimators.legendre import shell_volumes
from ..estimators.quadrature import gauss
from ..kernels.quadruplets.wigner import four_basis, four_labels
from ..kernels.spheres import sight_lines
from .checks import positive, require_positive, require_room, require_shared
from .regions import Region

QUADRATURE_NODES = 24


@dataclass(frozen=True)
class Uniform:
    """A Poisson process: every correlation function is zero.

    Examples
    --------
    >>> positions = mocks.Uniform().sample(mocks.Box(100), density=1e-3, seed=1)
    """

    def sample(self, region: Region, density: float, seed: Any = 0) -> np.ndarray:
        """Positions [point, xyz] in Mpc/h, with a mean of `density` points in each (Mpc/h)^3."""
        density = positive(density, "density", -3)
        require_room(density * region.volume)
        rng = np.random.default_rng(seed)
        return region.scatter(rng.poisson(density * region.volume), rng)

    def _with_tracers(
        self, models: Sequence["Uniform"], region: Region, densities: list[float], seed: Any
    ) -> list[np.ndarray]:
        require_shared(models)
        rng = np.random.default_rng(seed)
        return [self.sample(region, density, rng) for density in densities]


@dataclass(frozen=True)
class Thomas:
    """Poisson parents, each with a Poisson number of offspring in a Gaussian clump. Only the offspring are kept.

    Their correlations are known exactly, and do not depend on their density.

    Parameters
    ----------
    parent_density : float
        n_p, in (h/Mpc)^3.
    width : float
        s, a clump's standard deviation along each axis, in Mpc/h.
    stretch : float
        How many times as long a clump is along the line of sight. `thomas_expectation` then gives the correlations.

    Examples
    --------
    >>> positions = mocks.Thomas(parent_density=2e-4, width=5).sample(mocks.Box(200), density=1e-3, seed=1)
    """

    parent_density: float
    width: float
    stretch: float = 1.0

    def __post_init__(self) -> None:
        for name, power in (("parent_density", -3), ("width", 1)):
            object.__setattr__(self, name, positive(getattr(self, name), name, power))
        require_positive(stretch=self.stretch)

    def sample(self, region: Region, density: float, seed: Any = 0) -> np.ndarray:
        """Positions [point, xyz] in Mpc/h, with a mean of `density` points in each (Mpc/h)^3."""
        return self._with_tracers([self], region, [positive(density, "density", -3)], seed)[0]

    def _with_tracers(
        self, models: Sequence["Thomas"], region: Region, densities: list[float], seed: Any
    ) -> list[np.ndarray]:
        require_shared(models, "parent_density")
        longest = max(each.width * max(each.stretch, 1) for each in models)
        corner, sides = region.enclosure(margin=6 * longest)  # parents outside a survey have offspring inside
        require_room(max(sum(densities), self.parent_density) * sides.prod())
        rng, tracers = np.random.default_rng(seed), []
        parents = corner + sides * rng.random((rng.poisson(self.parent_density * sides.prod()), 3))
        for model, density in zip(models, densities, strict=True):
            centres = np.repeat(parents, rng.poisson(density / self.parent_density, len(parents)), axis=0)
            offsets = rng.normal(0, model.width, centres.shape)
            if model.stretch != 1:
                sights = sight_lines(centres, region.sight)
                offsets += (model.stretch - 1) * (offsets * sights).sum(axis=1, keepdims=True) * sights
            tracers.append(region.crop(centres + offsets))
        return tracers

    def _require_round(self) -> None:
        if self.stretch != 1:
            raise InputError("this formula is for round clumps. For stretched ones, use thomas_expectation")

    def power(self, k: Any) -> np.ndarray:
        """P(k) = exp(-k^2 s^2) / n_p, without shot noise. With a stretch, it is the mean over directions."""
        mu, weights = gauss(QUADRATURE_NODES) if self.stretch != 1 else (np.ones(1), np.ones(1))
        squares = np.multiply.outer(np.square(np.multiply(k, self.width)), 1 + (self.stretch**2 - 1) * mu**2)
        return np.exp(-squares) @ weights / self.parent_density

    def xi(self, r: Any) -> np.ndarray:
        """xi = exp(-r^2 / (4 s^2)) / (n_p (4 pi s^2)^(3/2))."""
        self._require_round()
        return np.exp(-np.square(r) / (4 * self.width**2)) / (self.parent_density * (4 * np.pi * self.width**2) ** 1.5)

    def zeta(self, r12: Any, r13: Any, r23: Any) -> np.ndarray:
        """zeta = exp(-(r12^2 + r13^2 + r23^2) / (6 s^2)) / (n_p^2 (2 pi s^2)^3 3^(3/2))."""
        self._require_round()
        peak = 1 / (self.parent_density**2 * (2 * np.pi * self.width**2) ** 3 * 3**1.5)
        return peak * np.exp(-(np.square(r12) + np.square(r13) + np.square(r23)) / (6 * self.width**2))

    def expected_xi(self, table: Any) -> np.ndarray:
        """The volume mean of xi in each row of a result's `xi` table."""
        r, weights = _nodes(np.column_stack([table["R_MIN"], table["R_MAX"]]))
        return np.average(self.xi(r), weights=weights, axis=1)

    def expected_multipoles(self, table: Any) -> np.ndarray:
        """The mean over both shells of zeta_l, in each row of a result's `multipoles` table.

        zeta is proportional to exp(x mu), with x = r12 r13 / (3 s^2), whose Legendre coefficients are (2l + 1) i_l(x).
        """
        from scipy.special import ive

        r12, weights12 = _nodes(np.column_stack([table["R12_MIN"], table["R12_MAX"]]))
        r13, weights13 = _nodes(np.column_stack([table["R13_MIN"], table["R13_MAX"]]))
        r12, r13, ell = r12[:, :, None], r13[:, None, :], np.asarray(table["ELL"], float)[:, None, None]
        x = r12 * r13 / (3 * self.width**2)
        values = (2 * ell + 1) * self.zeta(r12, r13, r12 - r13) * np.sqrt(np.pi / (2 * x)) * ive(ell + 0.5, x)
        return np.average(values, weights=weights12[:, :, None] * weights13[:, None, :], axis=(1, 2))

    def expected_triangles(self, table: Any, parametrisation: str | None = None) -> np.ndarray:
        """The mean of zeta over the triangles in each row of a result's `triangles` table.

        `parametrisation` is side, theta or costheta; by default, the table's keyword PARAM. This is what direct
        counts estimate. SHD also has the error of stopping at `ell_max`.
        """
        third = str(parametrisation or getattr(table, "meta", {}).get("PARAM")).lower()
        if third not in ("side", "theta", "costheta"):
            raise InputError("give parametrisation (side, theta or costheta), or a table with the keyword PARAM")
        edges = [np.column_stack([table[f"{name}_MIN"], table[f"{name}_MAX"]]) for name in ("R12", "R13", "THIRD")]
        return np.array([self._triangle_mean(a, b, c, third) for a, b, c in zip(*edges, strict=True)])

    def _triangle_mean(self, shell12: np.ndarray, shell13: np.ndarray, third: np.ndarray, kind: str) -> float:
        """Exact in mu, and by Gauss quadrature in the two sides between the places where the range of mu has a kink."""
        kinks = np.concatenate([third, -third]) if kind == "side" else np.empty(0)
        r12, weights12 = _nodes(_cuts(shell12, np.abs(np.append(shell13, 0)[:, None] + kinks).ravel()))
        r12, weights12 = r12[:, None], weights12[:, None]
        r13, weights13 = _nodes(_cuts(shell13, np.abs(r12 + kinks)))
        if kind == "side":
            high, low = (np.clip((r12**2 + r13**2 - r23**2) / (2 * r12 * r13), -1, 1) for r23 in third)
        else:
            low, high = np.sort(np.cos(third) if kind == "theta" else third)
        x = r12 * r13 / (3 * self.width**2)
        integral = self.zeta(r12, r13, r12 - r13) * (np.exp(x * (high - 1)) - np.exp(x * (low - 1))) / x
        weights = weights12 * weights13
        return float(np.sum(weights * integral) / np.sum(weights * (high - low)))


def _cuts(shell: np.ndarray, kinks: np.ndarray) -> np.ndarray:
    """The shell's edges with the kinks between them, sorted along the last axis."""
    edges = np.broadcast_to(shell, (*kinks.shape[:-1], 2))
    return np.sort(np.concatenate([edges, np.clip(kinks, *shell)], axis=-1))


def _nodes(cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights for the integral of r^2 dr over the intervals between `cuts`, along the last axis."""
    unit, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    half = np.diff(cuts)[..., None] / 2
    r = np.maximum(cuts[..., :-1, None] + half * (1 + unit), 1e-30)  # an empty interval at zero must not divide by zero
    shape = (*cuts.shape[:-1], -1)
    return r.reshape(shape), (r**2 * half * weights).reshape(shape)


@dataclass(frozen=True)
class Tetrahedra:
    """Copies of one tetrahedron, with a point at a corner and one at the end of each of three perpendicular legs.

    No galaxies are known to do this: the mock is for testing a search for odd parity.

    Parameters
    ----------
    legs : three increasing floats
        In Mpc/h. In that order they lie as x, y and z do.
    left_handed : bool
        Make the mirror image.

    Examples
    --------
    >>> positions = mocks.Tetrahedra(legs=(10, 12, 14)).sample(mocks.Box(200), density=1e-4)
    """

    legs: tuple[float, ...] = (10.0, 12.0, 14.0)
    left_handed: bool = False

    def __post_init__(self) -> None:
        legs = tuple(positive(leg, "legs", 1) for leg in (self.legs if np.ndim(self.legs) == 1 else ()))
        if len(legs) != 3 or not legs[0] < legs[1] < legs[2]:
            raise InputError(f"legs must be three increasing lengths, not {self.legs}")
        object.__setattr__(self, "legs", legs)

    @property
    def _points(self) -> np.ndarray:
        return np.vstack([np.zeros(3), np.diag(self.legs)]) * (-1 if self.left_handed else 1)

    def sample(self, region: Region, density: float, seed: Any = 0) -> np.ndarray:
        """Positions [point, xyz] in Mpc/h, with a mean of `density` points in each (Mpc/h)^3."""
        from scipy.spatial.transform import Rotation

        density, (corner, sides) = positive(density, "density", -3), region.enclosure(margin=self.legs[2])
        require_room(density * sides.prod())
        rng = np.random.default_rng(seed)
        corners = corner + sides * rng.random((rng.poisson(density / 4 * sides.prod()), 1, 3))
        turns = Rotation.from_quat(rng.normal(size=(len(corners) + 1, 4))).as_matrix()[1:]  # SciPy wants at least one
        return region.crop((corners + self._points @ turns).reshape(-1, 3))

    def _with_tracers(
        self, models: Sequence[Any], region: Region, densities: list[float], seed: Any
    ) -> list[np.ndarray]:
        if len(models) > 1:
            raise InputError("tetrahedra make one tracer only")
        return [self.sample(region, densities[0], seed)]

    def expected_fourpoint(self, table: Any, density: float) -> np.ndarray:
        """ZETA_CONNECTED in each row of a result's `fourpoint` table, for a mock of this `density`.

        Only the four points of one tetrahedron are connected, and each is a primary in turn. So this is the sum of B
        over those whose three others lie in the row's shells, over 4 density^3 times the shells' volumes.
        """
        shells = [np.column_stack([table[f"R1{side}_MIN"], table[f"R1{side}_MAX"]]) for side in (2, 3, 4)]
        low, high = np.transpose(shells)
        ells = np.array([table[name] for name in ("L1", "L2", "L3")])
        ell_max, total = int(ells.max()), np.zeros(len(low))
        place = np.zeros((ell_max + 1,) * 3, int)
        place[*four_labels(ell_max).T] = np.arange(len(four_labels(ell_max)))
        for primary, *others in permutations(self._points):
            sides = np.array(others) - primary
            lengths = np.linalg.norm(sides, axis=1)
            if (inside := ((low <= lengths) & (lengths < high)).all(axis=1)).any():
                total += inside * four_basis(ell_max, *(sides / lengths[:, None])[:, None])[place[*ells], 0]
        volumes = np.prod([shell_volumes(each) for each in shells], axis=0)
        return total / (4 * positive(density, "density", -3) ** 3 * volumes)
