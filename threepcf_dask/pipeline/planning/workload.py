"""What a run's primaries cost: how many neighbours samples of them have, which a route turns into time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import zip_longest

import numpy as np

from ...binning import Sides
from ...recipe import Recipe
from ...routes import route_of
from ...space import EVERYWHERE, images_inside, widened, wrapped
from ...statistics.protocol import Crowding, Surroundings
from ..scanning import Scanned, by_tracer

# The 81 cells within sqrt(6) cells of the middle one stand for a sphere of the same volume.
_CELLS_PER_RADIUS = (81 / (4 / 3 * np.pi)) ** (1 / 3)
_COLUMNS = [(i, j, int((6 - i * i - j * j) ** 0.5)) for i in range(-2, 3) for j in range(-2, 3) if i * i + j * j <= 6]
_MOST_CELLS = 2**20  # along an axis, so that a cell's three numbers fit one integer
_CELLS_FOR_EACH_POINT = 64  # up to which a table of all cells is quicker than a search among the filled ones
_MOST_NEAR = 250_000  # points within reach of one primary, which sets the least that a task loads
_MOST_SPLITS = 8  # in one task. Each lot repeats the data's own pairs, which at this size adds 1%.


@dataclass(frozen=True)
class Sample:
    """Wrapped points, each standing for `share` rows of a catalogue."""

    points: np.ndarray
    share: np.ndarray


def _running(keys: np.ndarray, shares: np.ndarray, cells: int) -> Callable[[np.ndarray], np.ndarray]:
    """For any of so many cells, the sum of the shares in those before it."""
    if cells <= _CELLS_FOR_EACH_POINT * len(keys):
        return np.concatenate([[0], np.cumsum(np.bincount(keys, shares, cells))]).take
    filled, cell = np.unique(keys, return_inverse=True)
    running = np.concatenate([[0], np.cumsum(np.bincount(cell, shares))])
    return lambda asked: running[np.searchsorted(filled, asked)]


def _neighbours(around: np.ndarray, sample: Sample, radius: float, sides: Sides | None) -> np.ndarray:
    """About how many rows of the catalogue lie within `radius` of each position."""
    rows = np.column_stack([sample.points[:, :3], sample.share])
    rows = images_inside(rows, widened(EVERYWHERE, radius, sides), sides)
    middle = np.median(around[:: len(around) // 1000 + 1, :3], axis=0)
    keys, shape = np.zeros(len(rows) + len(around), np.int64), []
    for axis in range(3):
        cells = np.floor(
            (np.concatenate([rows[:, axis], around[:, axis]]) - middle[axis]) * (_CELLS_PER_RADIUS / radius)
        )
        cells = cells.clip(2 - _MOST_CELLS // 2, _MOST_CELLS // 2 - 3).astype(np.int64)
        cells -= cells.min() - 2
        shape.append(int(cells.max()) + 3)
        keys = keys * shape[-1] + cells
    before = _running(keys[: len(rows)], rows[:, 3], math.prod(shape))
    asked, back = np.unique(keys[len(rows) :], return_inverse=True)
    total = np.zeros(len(asked))
    for i, j, depth in _COLUMNS:
        column = asked + (i * shape[1] + j) * shape[2]
        total += before(column + (depth + 1)) - before(column - depth)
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


@dataclass(frozen=True)
class Workload:
    """The sampled points, each tracer's data and then its randoms, and what they cost as primaries."""

    points: np.ndarray
    share: np.ndarray
    tracer: np.ndarray  # as in `Recipe.tracers`. The primary's is 0.
    around: Surroundings
    seconds: np.ndarray  # for all the rows that a point stands for

    @property
    def is_data(self) -> np.ndarray:
        return self.around.is_data

    @property
    def splits(self) -> int:
        return self.around.splits

    @property
    def lots(self) -> int:
        return self.around.lots

    def rows(self, tracer: int | None = None) -> tuple[int, int]:
        """Of the data and of the randoms, for one tracer or all."""
        share = self.share if tracer is None else self.share * (self.tracer == tracer)
        return round(share[self.is_data].sum()), round(share[~self.is_data].sum())


Samples = tuple[Sample, Sample | None]  # one tracer's data and randoms


def _sampled(recipe: Recipe, data: list[Scanned], randoms: list[Scanned] | None) -> Samples:
    """Each part's sampled randoms are scaled to its data, as they will be when they are counted."""

    def sample_of(parts: list[Scanned], factors: np.ndarray) -> Sample:
        points = [part.summary.sample * [1, 1, 1, factor] for part, factor in zip(parts, factors, strict=True)]
        shares = [part.summary.sample_share for part in parts]
        return Sample(wrapped(np.concatenate(points), recipe.box), np.concatenate(shares))

    galaxies = sample_of(data, np.ones(len(data)))
    if not randoms:
        return galaxies, None
    alphas = np.array([own.summary.weight / part.summary.weight for own, part in zip(data, randoms, strict=True)])
    return galaxies, sample_of(randoms, alphas / alphas[0])


def weigh_catalogues(recipe: Recipe, data: list[Scanned], randoms: list[Scanned], splits: int) -> Workload:
    return weigh(recipe, [_sampled(recipe, *own) for own in zip_longest(by_tracer(data), by_tracer(randoms))], splits)


def weigh(recipe: Recipe, tracers: list[Samples], splits: int) -> Workload:
    if recipe.mesh:
        work = weigh(replace(recipe, mesh=None), tracers, splits)
        return on_mesh(recipe, work, random_density(recipe, work, recipe.vertices[1]))
    samples, (_, second, third) = [each for own in tracers for each in own if each], recipe.vertices
    sizes, kinds = [len(each.share) for each in samples], 2 if tracers[0][1] else 1
    tracer, kind = np.divmod(np.repeat(np.arange(len(samples)), sizes), kinds)

    @cache
    def within(index: int, radius: float) -> Crowding:
        return crowding(samples, *tracers[index], splits, radius, recipe.box)

    near, far = within(second, recipe.binning.r_max), within(third, recipe.reach)
    other = within(third, recipe.binning.r_max) if second != third else None
    loaded = np.sum([within(index, recipe.reach).split for index in range(len(tracers))], axis=0)
    together = int(np.clip(_MOST_NEAR // (np.quantile(loaded, 0.9) + 1), 1, _MOST_SPLITS))
    around = Surroundings(kind == 0, near, far, splits, max(-(-splits // together), 1), other=other)
    points, share = np.concatenate([each.points for each in samples]), np.concatenate([each.share for each in samples])
    return Workload(points, share, tracer, around, _seconds(recipe, share, tracer, around))


def random_density(recipe: Recipe, work: Workload, tracer: int) -> float:
    """Close to a typical random of one tracer, where the survey's edges take little away."""
    own, radius = work.tracer == tracer, recipe.binning.r_max / 4
    data, randoms = (Sample(work.points[rows], work.share[rows]) for rows in (own & work.is_data, own & ~work.is_data))
    around = crowding([data, randoms], data, randoms, 1, radius, recipe.box).split[len(data.share) :]
    return max(float(np.average(around, weights=randoms.share)), 1e-3) / (4 / 3 * np.pi * radius**3)


def on_mesh(recipe: Recipe, work: Workload, density: float) -> Workload:
    """The same primaries for a recipe with a mesh, given the `random_density` of the tracer in shell 12."""
    far, near, *other = (
        Crowding(each.data, each.split * work.splits) for each in (work.around.far, *work.around.in_shells)
    )
    within = np.average(near.split, weights=work.share) / (4 / 3 * np.pi * recipe.binning.r_max**3)
    around = Surroundings(work.is_data, near, far, 1, 1, float(np.clip(within / density, 1e-3, 1)), *other)
    return replace(work, around=around, seconds=_seconds(recipe, work.share, work.tracer, around))


def _seconds(recipe: Recipe, share: np.ndarray, tracer: np.ndarray, around: Surroundings) -> np.ndarray:
    nanoseconds = route_of(recipe).nanoseconds(around)
    if recipe.binning.vertices:  # the third side's pairs are counted around the tracer of shell 12
        triplets = route_of(replace(recipe, has_pairs=False)).nanoseconds(around)
        nanoseconds = triplets * (tracer == 0) + (nanoseconds - triplets) * (tracer == recipe.vertices[1])
    return share * (1e-9 * nanoseconds)
