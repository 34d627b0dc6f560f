"""What a task reads of the staged catalogues: its route's needs, as tiles."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...recipe import Recipe
from ...routes import route_of
from ...routes.protocol import Need
from ...space import widened
from ...statistics.protocol import Points, Tracer
from ..staging import Staged, Tiles, load


class Reading(NamedTuple):
    need: Need
    tiles: Tiles
    which: list[int]
    chunk: np.ndarray | None  # where primaries are wanted
    halo: np.ndarray | None  # where neighbours are


def readings_of(recipe: Recipe, chunk: np.ndarray, splits: range, staged: list[Staged]) -> list[Reading]:
    """Of one part."""
    sources, readings = {each.tiles.folder.name: each for each in staged}, []
    for need in route_of(recipe).needs(splits, {name: each.split_weights for name, each in sources.items()}):
        source, halo = sources[need.source], None if need.reach is None else widened(chunk, need.reach, recipe.box)
        which = [] if need.reach == 0 else source.tiles_near(chunk if halo is None else halo)
        readings.append(Reading(need, source.tiles, which, chunk if need.primary else None, halo))
    return readings


def read(readings: list[Reading], unit: float) -> Tracer:
    """One part's points, with their weights divided by `unit`. Raises DamagedStage for a bad tile."""
    samples: Points = defaultdict(list)
    primaries: Points = defaultdict(list)
    for need, tiles, which, chunk, halo in readings:
        near, own = load(tiles, which, need.splits, chunk, halo)
        for splits in (near, own):
            for points, factor in zip(splits, need.factors, strict=False):
                points[:, 3] *= factor / unit
        samples[need.name] += [np.concatenate(near)] if need.pooled and len(near) > 1 else near
        primaries[need.name] += own
    return Tracer(dict(samples), dict(primaries))
