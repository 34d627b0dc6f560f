"""What a task with regions counts besides, so that the randoms can be scaled to each sample."""

from dataclasses import replace

import numpy as np

from ...estimators.counts import Arrays
from ...recipe import Recipe
from ...routes import route_of
from ...statistics import statistic_of
from ...statistics.protocol import Pause, Tracer, Vertices

_WAVE = 1000 * np.sqrt([2.0, 3.0, 5.0])  # in cycles for each Mpc/h: far finer than any survey, and along no lattice


def part_weights(parts: list[Tracer]) -> np.ndarray:
    """Of the primaries, as [part, data | scaled randoms], summed over the task's splits."""
    return np.array(
        [
            [len(own["randoms"]) * own["data"][0][:, 3].sum(), -sum(split[:, 3].sum() for split in own["randoms"])]
            for _, own in parts
        ]
    )


def _thinned(points: np.ndarray, one_in: int) -> np.ndarray:
    """They are chosen by their positions, so that chunks do not change the choice."""
    return points[(points[:, :3] * _WAVE).sum(axis=1) % 1 * one_in <= 1] * [1, 1, 1, one_in]


def around_randoms(recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
    """RNN and its like: the counts again, around some of the random primaries and no others."""
    if not recipe.thinning:
        return {}
    *tracers, shared = vertices
    bare = {
        id(each): Tracer(each.samples, {name: [one[:0] for one in own] for name, own in each.primaries.items()})
        for each in (vertices.first, vertices.second, vertices.third)
    }
    first, second, third = (bare[id(each)] for each in tracers)
    first.primaries["randoms"] = [_thinned(split, recipe.thinning) for split in vertices.first.primaries["randoms"]]
    counts = route_of(replace(recipe, has_pairs=False)).count(Vertices(first, second, third, shared), pause)
    # A random primary carries -alpha.
    return {own: -counts[name] for name, own in statistic_of(recipe).rescaling.around_randoms.items()}
