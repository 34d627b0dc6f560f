"""Counting the parts of a survey as one, and those of each tracer as one."""

import numpy as np

from ...estimators.counts import Arrays
from ...space import inside, widened
from ...statistics import statistic_of
from ...statistics.protocol import Pause, Points, Tracer, Vertices
from ...statistics.recipe import Recipe
from ..store import RRR_BY_PART, TOUCHING, stored_arrays
from .sharing import vertices_of


def _joined(parts: list[Points]) -> Points:
    """Sample i of every part together. The lists are emptied on the way, so that no point is held twice."""
    joined = []
    while parts[0]:
        each = [points.pop(0) for points in parts]
        filled = [points for points in each if len(points)]
        joined.append(filled[0] if len(filled) == 1 else np.concatenate(each))
    return joined


def _may_touch(parts: list[Tracer], reach: float) -> bool:
    """Whether any part has a point in the box that holds another's primaries and all within their reach."""
    for index, (_, primaries) in enumerate(parts):
        others = [points for other, (samples, _) in enumerate(parts) if other != index for points in samples]
        if any(map(len, primaries)) and any(map(len, others)):
            ends = [end(points[:, :3], axis=0) for points in primaries if len(points) for end in (np.min, np.max)]
            box = widened(np.array([np.min(ends, axis=0), np.max(ends, axis=0)]), reach, None)
            if any(len(inside(points, box)) for points in others):
                return True
    return False


def count_parts(recipe: Recipe, parts: list[Tracer], pause: Pause) -> Arrays:
    """The `stored_arrays` of one task. Parts that are out of each other's reach are counted one by one."""
    statistic, specs = statistic_of(recipe), stored_arrays(recipe)
    if RRR_BY_PART not in specs or _may_touch(parts, recipe.reach):
        owners, tracers = recipe.owners or [""] * len(parts), []
        for name in recipe.tracers:
            own = [part for part, owner in zip(parts, owners, strict=True) if owner == name]
            tracers.append(Tracer(*(_joined(list(each)) for each in zip(*own, strict=True))))
        counts = statistic.count(recipe, vertices_of(recipe, tracers), pause)
        if RRR_BY_PART in specs:
            counts |= {RRR_BY_PART: np.zeros(specs[RRR_BY_PART].shape), TOUCHING: np.ones(())}
        return counts
    totals = {name: np.zeros(spec.shape) for name, spec in specs.items()}
    for index, (samples, primaries) in enumerate(parts):
        if any(map(len, primaries)):
            counts = statistic.count(recipe, Vertices.of_one(samples, primaries), pause)
            for name in statistic.arrays(recipe):
                totals[name] += counts[name]
            totals[RRR_BY_PART][index] = counts["rrr"]
    return totals
