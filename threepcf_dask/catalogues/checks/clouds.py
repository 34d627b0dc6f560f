"""Weighted samples of a catalogue, and how far chance and clustering let two of them differ."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...space import partition
from ..summary import Summary
from .memory import kept, remembered

# Steps in `cell_keys`: to a cell and all that touch it, and to it and those across its faces.
_STEPS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
NEIGHBOURS = _STEPS @ [1 << 24, 1 << 12, 1]
FACES = NEIGHBOURS[np.abs(_STEPS).sum(axis=1) <= 1]


@dataclass(frozen=True)
class Cloud:
    """Positions, and positive weights that are shares of the whole catalogue's.

    Each coordinate is contiguous, which makes NumPy several times faster along either axis.
    """

    points: np.ndarray
    weights: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", np.asfortranarray(self.points))

    @staticmethod
    @remembered
    def of(summary: Summary) -> "Cloud":
        weights = np.abs(summary.sample[:, 3]) * summary.sample_share
        cloud = Cloud(summary.sample[:, :3], weights / (weights.sum() or 1))
        return cloud if weights.all() else cloud[weights > 0]

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: np.ndarray) -> "Cloud":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Cloud(self.points.T.take(rows, axis=1).T, self.weights[rows])

    def moved(self, by: np.ndarray) -> "Cloud":
        return Cloud(self.points + by, self.weights)

    def at_most(self, size: int) -> "Cloud":
        return self if len(self) <= size else self._some(size)

    @kept
    def _some(self, size: int) -> "Cloud":
        some = self[np.random.default_rng(0).choice(len(self), size, replace=False)]
        return Cloud(some.points, some.weights * (self.weights.sum() / some.weights.sum()))

    @property
    def distinct(self) -> "Cloud":
        """One point for each position."""
        _, rows, which = np.unique(self.points @ [1, math.e, math.pi], return_index=True, return_inverse=True)
        return Cloud(self[rows].points, np.bincount(which, self.weights))

    @property
    @kept
    def bounds(self) -> np.ndarray:
        """[low or high, axis]"""
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @property
    @kept
    def distances(self) -> np.ndarray:
        return np.linalg.norm(self.points, axis=1)

    @property
    @kept
    def on_sphere(self) -> "Cloud":
        return Cloud(self.points / np.maximum(self.distances, 1e-300)[:, None], self.weights)

    @property
    @kept
    def worth(self) -> float:
        """How many points of equal weight have the same shot noise."""
        return float(self.weights.sum() ** 2 / np.square(self.weights).sum()) if len(self) else 0.0


def joint_worth(galaxies: Cloud, randoms: Cloud) -> float:
    """The same for the difference between two samples."""
    return 1 / (1 / galaxies.worth + 1 / randoms.worth)


def independent_points(galaxies: Cloud, randoms: Cloud) -> float:
    """How many unclustered points would scatter about the randoms as much as the galaxies do.

    In a Thomas process that is about the number of clumps. Both large and small boxes are tried, and the least counts.
    """
    if not len(galaxies) or not len(randoms):
        return 0.0
    least, levels = joint_worth(galaxies, randoms), int(np.clip(np.log2(len(randoms) / 10), 0, 7))
    some = randoms.at_most(4000)
    tree = partition(some.points, some.weights, 2**levels)
    found, expected = (
        np.bincount(tree.assign(cloud.points), cloud.weights, 2**levels) / cloud.weights.sum()
        for cloud in (galaxies, randoms)
    )
    for boxes in (2**level for level in range(3, levels + 1)):
        a, b = (shares.reshape(boxes, -1).sum(axis=1) for shares in (found, expected))
        if (excess := np.sum(np.square(a - b)[b > 0] / b[b > 0])) > 0:
            least = min(least, (np.count_nonzero(b) - 1) / excess)
    return float(least)


def surprise_of_excess(count: float, other: float, odds: float) -> float:
    """At least -ln of the chance that one Poisson count is so far above another, if its mean is `odds` times that."""
    if count <= odds * other:
        return 0.0
    means = np.array([odds, 1]) * (count + other) / (odds + 1)
    return sum(found * math.log(found / mean) for found, mean in zip((count, other), means, strict=True) if found)


def cell_keys(points: np.ndarray, low: np.ndarray, size: float) -> np.ndarray:
    """One number for each cubic cell."""
    x, y, z = np.floor((points - low) / size).clip(-3, 2**11).T + 4
    return ((x * 2**12 + y) * 2**12 + z).astype(np.int64)


def look_up(cells: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each wanted key is among the sorted ones, and whether it is there at all."""
    at = np.minimum(np.searchsorted(cells, wanted), len(cells) - 1)
    return at, cells[at] == wanted


def cell_size(points: np.ndarray, low: np.ndarray, size: float) -> float:
    """The smallest cells, from `size` down, that still hold four of the points on average."""

    def filled(side: float) -> int:
        return int(np.count_nonzero(np.diff(np.sort(cell_keys(points, low, side))))) + 1

    distinct = filled(size / 2**10)
    for _ in range(18):
        if distinct < 4 * filled(size / 2**0.5):
            break
        size /= 2**0.5
    return size


def whereabouts(cloud: Cloud, on_sky: bool) -> str:
    """Its middle, for a message."""
    x, y, z = np.average(cloud.points, axis=0, weights=cloud.weights)
    if not on_sky:
        return f"x, y, z = {x:.4g}, {y:.4g}, {z:.4g} Mpc/h"
    ra, dec = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return f"RA {ra % 360:.1f}, Dec {dec:.1f} and {np.average(cloud.distances, weights=cloud.weights):.4g} Mpc/h"


@dataclass(frozen=True)
class TracerParts:
    """Each part's data, and its randoms if there are any."""

    data: list[Summary]
    randoms: list[Summary]

    @property
    def name(self) -> str:
        return self.data[0].source.place.tracer

    @property
    def on_sky(self) -> bool:
        return any(each.source.pieces[0].conversion.on_sky for each in self.data + self.randoms)

    def cloud(self, catalogues: list[Summary]) -> Cloud:
        """Of `data` or of `randoms`, with each part scaled to its data."""
        clouds, total = [Cloud.of(each) for each in catalogues], sum(each.weight for each in self.data)
        if len(clouds) == 1:
            return clouds[0]
        weights = [cloud.weights * own.weight / total for cloud, own in zip(clouds, self.data, strict=True)]
        return Cloud(np.concatenate([cloud.points for cloud in clouds]), np.concatenate(weights))
