"""The objects that tracers share. They must not pair with themselves, so each gets one position in all."""

from itertools import combinations

import numpy as np

from ...statistics.protocol import MESH_PRIMARIES, Tracer, Vertices
from ...statistics.recipe import Recipe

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
    shared: list[np.ndarray] = []
    kinds = range(MESH_PRIMARIES if recipe.mesh else len(tracers[0].samples))  # the samples that have primaries
    for one, other in combinations(range(len(tracers)), 2):
        in_shells, anchor, moving = {one, other} == {second, third}, tracers[one], tracers[other]
        if in_shells or shells.min() < 10 * _MOST_APART or not recipe.has_randoms:  # else no bin holds a pair so close
            found = [_moved_onto(moving.samples[kind], anchor.samples[kind], recipe) for kind in kinds]
            shared = found if in_shells else shared
            for kind in kinds if recipe.has_pairs else ():
                _moved_onto(moving.primaries[kind], anchor.samples[kind], recipe)
    return Vertices(tracers[first], tracers[second], tracers[third], shared)
