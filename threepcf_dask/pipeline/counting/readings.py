"""What a task reads of the staged catalogues, and how it scales their weights."""

from dataclasses import dataclass

import numpy as np

from ...space import widened
from ...statistics.protocol import Tracer
from ...statistics.recipe import Recipe
from ..staging import HELD_OUT, PRIMARIES, PROBES, THINNED, Staged, Tiles, load


@dataclass(frozen=True)
class Reading:
    """Some splits of some tiles, with a factor on each split's weights. They give neighbours, primaries or both."""

    tiles: Tiles
    which: list[int]
    splits: range
    factors: list[float]
    halo: np.ndarray | None  # where neighbours are wanted
    chunk: np.ndarray | None  # where primaries are
    pooled: bool = False  # whether the splits make one sample


def readings_of(recipe: Recipe, chunk: np.ndarray, splits: range, staged: list[Staged], unit: float) -> list[Reading]:
    """Of one part, in the order of a statistic's samples and primaries. Weights are divided by `unit`."""
    data, halo = staged[0], widened(chunk, recipe.reach, recipe.box)
    readings = [Reading(data.tiles, data.tiles_near(halo), range(1), [1 / unit], halo, chunk)]
    if recipe.mesh:
        return readings + _of_mesh(recipe, chunk, -data.split_weights[0] / unit, *staged[1:])
    for randoms in staged[1:]:
        alphas = data.split_weights[0] / randoms.split_weights[splits]
        readings.append(
            Reading(randoms.tiles, randoms.tiles_near(halo), splits, (-alphas / unit).tolist(), halo, chunk)
        )
    return readings


def _of_mesh(
    recipe: Recipe, chunk: np.ndarray, weight: float, randoms: Staged, samples: Staged, nodes: Staged
) -> list[Reading]:
    """Each is scaled so that over the whole part it sums to `weight`."""

    def neighbours(source: Staged, splits: range, total: float, reach: float) -> Reading:
        halo, factors = widened(chunk, reach, recipe.box), [weight / total if reach else 0.0] * len(splits)
        return Reading(source.tiles, source.tiles_near(halo) if reach else [], splits, factors, halo, None, pooled=True)

    def primaries(segment: int, total: float) -> Reading:
        return Reading(samples.tiles, samples.tiles_near(chunk), _only(segment), [weight / total], None, chunk)

    (near, *levels), weights = recipe.mesh_reaches().tolist(), randoms.split_weights
    every, held, probed = weights.sum(), weights[HELD_OUT], recipe.binning.r_max if any(levels) else 0.0
    return [
        neighbours(randoms, range(len(weights)), every, near),
        neighbours(randoms, _only(HELD_OUT), held, probed),
        neighbours(samples, _only(THINNED), every - held, probed),
        *(neighbours(nodes, _only(level), every - held, reach) for level, reach in enumerate(levels)),
        primaries(PRIMARIES, every),
        primaries(PROBES, held),
    ]


def _only(split: int) -> range:
    return range(split, split + 1)


def read(readings: list[Reading]) -> Tracer:
    """One part's points. Raises DamagedStage for a bad tile."""
    samples, primaries = [], []
    for reading in readings:
        near, own = load(reading.tiles, reading.which, reading.splits, reading.chunk, reading.halo)
        for splits in (near, own):
            for points, factor in zip(splits, reading.factors, strict=False):
                points[:, 3] *= factor
        samples += [np.concatenate(near)] if reading.pooled and len(near) > 1 else near
        primaries += own
    return Tracer(samples, primaries)
