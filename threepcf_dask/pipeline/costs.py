"""How long counting takes: neighbours estimated from a sample, times the kernels' costs on a nominal core.

The constants are fixed so that a plan is the same on every machine. `threepcf plan` scales them to the one at hand.
"""

from dataclasses import dataclass

import numpy as np

from ..binning import Sides
from .recipe import Recipe
from .space import EVERYWHERE, images_inside, widened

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


@dataclass(frozen=True)
class Crowding:
    """Around each sampled primary: how many galaxies, and randoms of one split, lie within a radius."""

    data: np.ndarray
    split: np.ndarray


def crowding(data: Sample, randoms: Sample | None, splits: int, radius: float, sides: Sides | None) -> Crowding:
    """For the sampled data followed by the sampled randoms."""
    around = np.concatenate([data.points, randoms.points]) if randoms else data.points
    galaxies, others = _neighbours(around, data, radius, sides), np.zeros(len(around))
    galaxies[: len(data.share)] -= data.share  # a point is not its own neighbour
    if randoms:
        others = _neighbours(around, randoms, radius, sides)
        others[len(data.share) :] -= randoms.share
    return Crowding(np.maximum(galaxies, 0), np.maximum(others, 0) / max(splits, 1))


def seconds_per_primary(
    recipe: Recipe, is_data: np.ndarray, near: Crowding, far: Crowding, splits: int, groups: int
) -> np.ndarray:
    """The time spent on a primary in the whole run. `near` is within the shells' reach, `far` within the pairs'."""
    disjoint, membership = recipe.binning.disjoint_shells()
    volumes = (disjoint[:, 1] ** 3 - disjoint[:, 0] ** 3) / recipe.binning.r_max**3
    shells, harmonics = len(disjoint), (recipe.ell_max + 1) ** 2
    data, split = near.data * volumes.sum(), near.split * volumes.sum()

    def over_passes(with_data: np.ndarray, with_split: np.ndarray) -> np.ndarray:
        return np.where(is_data, groups * with_data + splits * with_split, with_data + with_split)

    if recipe.method == "shd":
        per_pair = 2.9 + 0.03 * harmonics if recipe.precision == "mixed" else 3.6 + 0.066 * harmonics

        def one_pass(neighbours: np.ndarray) -> np.ndarray:
            filled = -np.expm1(-neighbours[:, None] * volumes[:: -(-shells // 8)] / volumes.sum()).mean(axis=1)
            overhead = 300 + shells * (25 + 0.4 * harmonics + filled * (30 + 0.9 * harmonics))
            return overhead + 0.025 * harmonics * shells**2 + per_pair * neighbours

        nanoseconds = over_passes(one_pass(data), one_pass(split))
    else:
        part = 0.5 if recipe.each_triangle_once else 1.0
        inner, outer = membership[[0, -1]] @ volumes / volumes.sum()
        tried = min(2 * inner * outer, 1.0) if recipe.binning.single else 1.0
        data, split = data * part, split * part
        couples = np.where(is_data, groups * data**2 / 2 + splits * split * (data + split / 2), (data + split) ** 2 / 2)
        listed = np.where(is_data, groups * data + splits * (data + split), data + split)
        nanoseconds = 2.4 * tried * couples + 30 * listed + (400 + 60 * shells) * np.where(is_data, splits + 1, 1)
    if recipe.has_pairs:
        nanoseconds += over_passes(200 + 3.0 * far.data, 200 + 3.0 * far.split)
    return 1e-9 * nanoseconds
