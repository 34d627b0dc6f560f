"""Where a mock lives: a periodic box, or a patch of sky between two redshifts. Lengths are in Mpc/h."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..config.quantities import in_mpc_h, in_unit
from ..errors import InputError
from ..limits import MAX_REDSHIFT
from .checks import require_positive

HUBBLE_DISTANCE = 2997.92458


@dataclass(frozen=True, init=False)
class Box:
    """A periodic box with a corner at the origin.

    Parameters
    ----------
    sides : float or three floats
        In Mpc/h.

    Examples
    --------
    >>> randoms = mocks.Box(300).scatter(10_000, seed=1)
    """

    sides: tuple[float, ...]
    sight: ClassVar[str] = "z"  # of redshift space

    def __init__(self, sides: float | Sequence[float]) -> None:
        given = np.ravel(in_mpc_h(sides, "box")).astype(float)
        if len(given) not in (1, 3):
            raise InputError(f"a box has one side or three, not {len(given)}")
        for side in given.tolist():
            require_positive(box=side)
        object.__setattr__(self, "sides", tuple(np.broadcast_to(given, 3).tolist()))

    @property
    def volume(self) -> float:
        return float(np.prod(self.sides))

    def enclosure(self, margin: float) -> tuple[np.ndarray, np.ndarray]:
        """The corner and sides of the periodic box that a mock is made in: this one."""
        return np.zeros(3), np.array(self.sides)

    def crop(self, positions: np.ndarray) -> np.ndarray:
        """The positions, wrapped into the box."""
        wrapped = positions % self.sides
        return np.where(wrapped < self.sides, wrapped, 0.0)  # a tiny negative number wraps to the side itself

    def scatter(self, count: int, seed: Any = 0) -> np.ndarray:
        """Exactly `count` uniform positions [point, xyz]."""
        return self.crop(np.random.default_rng(seed).random((count, 3)) * self.sides)

    def columns(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """The positions as the columns of a catalogue."""
        return dict(zip("XYZ", positions.T, strict=True))

    def configuration(self) -> dict[str, Any]:
        """The keys that a run needs to read such a catalogue."""
        return {"box": self.sides[0] if len(set(self.sides)) == 1 else list(self.sides)}


@dataclass(frozen=True)
class SkyPatch:
    """A patch of sky between two redshifts. The observer is at the origin.

    Parameters
    ----------
    ra, dec : (low, high)
        In degrees. To cross RA = 0, start below zero: `ra=(-10, 10)`.
    redshift : (low, high)
        From 0 to 20.
    Om0 : float
        Of a flat cosmology without radiation.
    mask : callable, optional
        `mask(ra, dec)`, given arrays within those ranges, is true where the sky is observed.

    Examples
    --------
    >>> patch = mocks.SkyPatch((0, 30), (-10, 10), (0.1, 0.2), mask=lambda ra, dec: abs(dec) > 1)
    >>> round(patch.area)
    537
    """

    ra: tuple[float, float]
    dec: tuple[float, float]
    redshift: tuple[float, float]
    Om0: float = 0.31
    mask: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    sight: ClassVar[str] = "primary"

    def __post_init__(self) -> None:
        for name, low, high in (("ra", -360, 360), ("dec", -90, 90), ("redshift", 0, MAX_REDSHIFT)):
            given = tuple(in_unit(getattr(self, name), "deg" * (name != "redshift"), name))
            object.__setattr__(self, name, given)
            if len(given) != 2 or not low <= given[0] < given[1] <= high:
                hint = ". To cross RA = 0, start below zero" if name == "ra" else ""
                raise InputError(f"{name} must be two increasing values from {low:g} to {high:g}, not {given}{hint}")
        if self.ra[1] - self.ra[0] > 360:
            raise InputError(f"ra must span at most 360 degrees, not {self.ra}")
        if not 0 < self.Om0 <= 1:
            raise InputError(f"Om0 must be above 0 and at most 1, not {self.Om0}")
        if self._observed_share == 0:
            raise InputError("the mask hides the whole patch. It must be true where the sky is observed")

    @cached_property
    def _distance_table(self) -> tuple[np.ndarray, np.ndarray]:
        redshift, step = np.linspace(0, self.redshift[1], 2**15 + 1, retstep=True)
        expansion = np.sqrt(self.Om0 * (1 + redshift[1:] - step / 2) ** 3 + 1 - self.Om0)
        return redshift, HUBBLE_DISTANCE * np.concatenate([[0], np.cumsum(step / expansion)])

    @property
    def _radii(self) -> np.ndarray:
        return np.interp(self.redshift, *self._distance_table)

    @property
    def _sines(self) -> np.ndarray:
        return np.sin(np.radians(self.dec))

    def _sky(self, across: np.ndarray, up: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An equal-area map from the unit square to RA and Dec."""
        sine = self._sines[0] + up * np.ptp(self._sines)
        return self.ra[0] + across * np.ptp(self.ra), np.degrees(np.arcsin(sine))

    def _observed(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        return np.ones(len(ra), bool) if self.mask is None else np.asarray(self.mask(ra, dec), bool)

    @cached_property
    def _observed_share(self) -> float:
        if self.mask is None:
            return 1.0
        index = np.arange(2**18) + 0.5
        return float(self._observed(*self._sky(index / len(index), index * (np.sqrt(5) - 1) / 2 % 1)).mean())

    @property
    def area(self) -> float:
        """The observed area in square degrees."""
        return float(np.ptp(self.ra) * np.degrees(np.ptp(self._sines)) * self._observed_share)

    @property
    def volume(self) -> float:
        return float(self.area * np.radians(1) ** 2 * np.ptp(self._radii**3) / 3)

    def enclosure(self, margin: float) -> tuple[np.ndarray, np.ndarray]:
        """The corner and sides of a box that holds the patch with `margin` to spare on every side."""
        # Each coordinate is extreme at the ends of the ranges, or where an angle is a multiple of 90 degrees.
        quarters = np.arange(-360, 361, 90)
        extremes = np.meshgrid(np.clip(quarters, *self.ra), np.clip(quarters, *self.dec), self._radii)
        corners = _cartesian(*map(np.ravel, extremes))
        return corners.min(axis=0) - margin, np.ptp(corners, axis=0) + 2 * margin

    def _spherical(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, y, z = positions.T
        ra = self.ra[0] + (np.degrees(np.arctan2(y, x)) - self.ra[0]) % 360
        return ra, np.degrees(np.arctan2(z, np.hypot(x, y))), np.linalg.norm(positions, axis=1)

    def crop(self, positions: np.ndarray) -> np.ndarray:
        """The positions that are observed."""
        ra, dec, distance = self._spherical(positions)
        near, far = self._radii
        inside = (ra < self.ra[1]) & (self.dec[0] <= dec) & (dec < self.dec[1]) & (near <= distance) & (distance < far)
        return positions[inside][self._observed(ra[inside], dec[inside])]

    def scatter(self, count: int, seed: Any = 0) -> np.ndarray:
        """Exactly `count` positions [point, xyz], uniform in comoving volume."""
        rng = np.random.default_rng(seed)
        near, far = self._radii
        found = [np.empty((0, 3))]
        while (missing := count - sum(map(len, found))) > 0:
            across, up, out = rng.random((3, min(int(missing / self._observed_share), 2**20)))
            ra, dec = self._sky(across, up)
            found.append(_cartesian(ra, dec, np.cbrt(near**3 + out * (far**3 - near**3)))[self._observed(ra, dec)])
        return np.concatenate(found)[:count]

    def columns(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """The positions as the columns of a catalogue."""
        ra, dec, distance = self._spherical(positions)
        redshifts, distances = self._distance_table
        return {"RA": ra % 360, "DEC": dec, "REDSHIFT": np.interp(distance, distances, redshifts)}

    def configuration(self) -> dict[str, Any]:
        """The keys that a run needs to read such a catalogue."""
        return {"cosmology": {"Om0": float(self.Om0)}}


Region = Box | SkyPatch


def _cartesian(ra: np.ndarray, dec: np.ndarray, distance: np.ndarray) -> np.ndarray:
    ra, dec = np.radians(ra), np.radians(dec)
    return distance[:, None] * np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
