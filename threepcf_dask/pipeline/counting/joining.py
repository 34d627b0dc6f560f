"""Joining a task's points: the parts of each tracer, and the objects that tracers share.

Those must not pair with themselves, so each gets one position in all.
"""

from itertools import chain, combinations

import numpy as np

from ...estimators.counts import Arrays
from ...recipe import Recipe
from ...routes import route_of
from ...space import inside, widened
from ...statistics.protocol import Pause, Points, Tracer, Vertices
from ..store import PART_WEIGHTS, RRR_BY_PART, TOUCHING, stored_arrays
from .rescaling import around_randoms, part_weights

_MOST_APART, _SHARE_OF_A_SHELL = 0.01, 1e-3  # in Mpc/h, and of the narrowest shell's width
_SINGLE_PRECISION = 1e-6  # of a distance: what rounding an angle and a redshift can move a point by


def tolerance(recipe: Recipe) -> tuple[float, float]:
    """Points of two tracers are one object within a length, or within a share of their distance from the origin."""
    limit = min(_MOST_APART, _SHARE_OF_A_SHELL * float(np.diff(recipe.binning.shells).min()))
    return (max(limit, _SINGLE_PRECISION * max(recipe.box)), 0.0) if recipe.box else (limit, _SINGLE_PRECISION)


def _moved_onto(points: np.ndarray, anchors: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Give the points that are also anchors their positions. Returns those, with the two weights multiplied."""
    from ...kernels.matching import matching_rows

    rows, partners = matching_rows(points, anchors, *tolerance(recipe))
    points[rows, :3] = anchors[partners, :3]
    return np.c_[points[rows, :3], points[rows, 3] * anchors[partners, 3]]


def vertices_of(recipe: Recipe, tracers: list[Tracer]) -> Vertices:
    """From those of `recipe.tracers`, which are changed in place."""
    shells, (first, second, third) = np.array(recipe.binning.shells), recipe.vertices
    shared: Points = {}
    for one, other in combinations(range(len(tracers)), 2):
        in_shells, anchors, moving = {one, other} == {second, third}, tracers[one].samples, tracers[other]
        if not in_shells and shells.min() >= 10 * _MOST_APART and recipe.has_randoms:  # no bin holds a pair so close
            continue
        for primaries, name in route_of(recipe).DRAWN_FROM.items():
            for index, own in enumerate(anchors.get(name, [])):
                found = _moved_onto(moving.samples[name][index], own, recipe)
                if in_shells:
                    shared.setdefault(name, []).append(found)
                if recipe.has_pairs:
                    _moved_onto(moving.primaries[primaries][index], own, recipe)
    return Vertices(tracers[first], tracers[second], tracers[third], shared)


def _joined(parts: tuple[Points, ...]) -> Points:
    """Each sample of every part together. The parts are emptied on the way, so that no point is held twice."""
    joined: Points = {name: [] for name in parts[0]}
    for name, samples in joined.items():
        while parts[0][name]:
            each = [points[name].pop(0) for points in parts]
            filled = [points for points in each if len(points)]
            samples.append(filled[0] if len(filled) == 1 else np.concatenate(each))
    return joined


def _filled(points: Points) -> list[np.ndarray]:
    return [each for each in chain(*points.values()) if len(each)]


def _may_touch(parts: list[Tracer], reach: float) -> bool:
    """Whether any part has a point in the box that holds another's primaries and all within their reach."""
    for index, part in enumerate(parts):
        others = [points for other in parts[:index] + parts[index + 1 :] for points in _filled(other.samples)]
        if (primaries := _filled(part.primaries)) and others:
            ends = [end(points[:, :3], axis=0) for points in primaries for end in (np.min, np.max)]
            box = widened(np.array([np.min(ends, axis=0), np.max(ends, axis=0)]), reach, None)
            if any(len(inside(points, box)) for points in others):
                return True
    return False


def count_parts(recipe: Recipe, parts: list[Tracer], pause: Pause) -> Arrays:
    """The `stored_arrays` of one task. Parts that are out of each other's reach are counted one by one."""
    route, specs = route_of(recipe), stored_arrays(recipe)
    weights = {PART_WEIGHTS: part_weights(parts)} if PART_WEIGHTS in specs else {}

    def count(vertices: Vertices) -> Arrays:
        return route.count(vertices, pause) | around_randoms(recipe, vertices, pause)

    if RRR_BY_PART not in specs or _may_touch(parts, recipe.reach):
        owners, tracers = recipe.owners or [""] * len(parts), []
        for name in recipe.tracers:
            own = [part for part, owner in zip(parts, owners, strict=True) if owner == name]
            tracers.append(Tracer(*map(_joined, zip(*own, strict=True))))
        counts = count(vertices_of(recipe, tracers))
        if RRR_BY_PART in specs:
            counts |= {RRR_BY_PART: np.zeros(specs[RRR_BY_PART].shape), TOUCHING: np.ones(())}
        return counts | weights
    totals = {name: np.zeros(spec.shape) for name, spec in specs.items()}
    for index, (samples, primaries) in enumerate(parts):
        if _filled(primaries):
            counts = count(Vertices.of_one(samples, primaries))
            for name in route.arrays():
                totals[name] += counts[name]
            totals[RRR_BY_PART][index] = counts["rrr"]
    return totals | weights
