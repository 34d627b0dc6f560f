"""How many neighbours the primaries have, estimated from a sample. A route turns that into time."""

from dataclasses import dataclass

import numpy as np

from ...binning import Sides
from ...space import EVERYWHERE, images_inside, widened
from ...statistics.protocol import Crowding

# The 81 cells within sqrt(6) cells of the middle one stand for a sphere of the same volume.
_CELLS_PER_RADIUS = (81 / (4 / 3 * np.pi)) ** (1 / 3)
_COLUMNS = [(i, j, int((6 - i * i - j * j) ** 0.5)) for i in range(-2, 3) for j in range(-2, 3) if i * i + j * j <= 6]
_MOST_CELLS = 2**20  # along an axis, so that a cell's three numbers fit one integer


@dataclass(frozen=True)
class Sample:
    """Wrapped points, each standing for `share` rows of a catalogue."""

    points: np.ndarray
    share: np.ndarray


def _neighbours(around: np.ndarray, sample: Sample, radius: float, sides: Sides | None) -> np.ndarray:
    """About how many rows of the catalogue lie within `radius` of each position."""
    rows = np.column_stack([sample.points[:, :3], sample.share])
    rows = images_inside(rows, widened(EVERYWHERE, radius, sides), sides)
    middle = np.median(around[:: len(around) // 1000 + 1, :3], axis=0)

    def keys(points: np.ndarray) -> np.ndarray:
        cells = np.floor((points[:, :3] - middle) * (_CELLS_PER_RADIUS / radius)) + _MOST_CELLS // 2
        return np.clip(cells, 2, _MOST_CELLS - 3).astype(np.int64) @ [_MOST_CELLS**2, _MOST_CELLS, 1]

    filled, cell = np.unique(keys(rows), return_inverse=True)
    running = np.concatenate([[0], np.cumsum(np.bincount(cell, rows[:, 3]))])
    asked, back = np.unique(keys(around), return_inverse=True)
    total = np.zeros(len(asked))
    for i, j, depth in _COLUMNS:
        column = asked + (i * _MOST_CELLS + j) * _MOST_CELLS
        total += running[np.searchsorted(filled, column + depth + 1)] - running[np.searchsorted(filled, column - depth)]
    return total[back]


def crowding(
    samples: list[Sample], data: Sample, randoms: Sample | None, splits: int, radius: float, sides: Sides | None
) -> Crowding:
    """Of one tracer's data and randoms, around the points of all the samples."""
    around = np.concatenate([each.points for each in samples])

    def of(sample: Sample) -> np.ndarray:
        own = np.concatenate([each.share * (each is sample) for each in samples])  # a point is not its own neighbour
        return np.maximum(_neighbours(around, sample, radius, sides) - own, 0)

    return Crowding(of(data), of(randoms) / max(splits, 1) if randoms else np.zeros(len(around)))
