"""The arrays of a partial count: the statistic's, and for a survey in parts what `reuse_rrr` needs."""

from ...statistics import statistic_of
from ...statistics.protocol import ArraySpec
from ...statistics.recipe import Recipe

RRR_BY_PART = "rrr_parts"  # of the tasks in which no two parts are within reach of each other
TOUCHING = "parts_touch"  # how many of the other tasks there are
_MOST_KEPT_APART = 8  # parts. Each adds an RRR to every partial count.


def stored_arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    arrays = statistic_of(recipe).arrays(recipe)
    if 1 < recipe.parts <= _MOST_KEPT_APART and "rrr" in arrays and not recipe.mesh and not recipe.owners:
        rrr = arrays["rrr"]
        return arrays | {RRR_BY_PART: rrr._replace(shape=(recipe.parts, *rrr.shape)), TOUCHING: ArraySpec((), 0)}
    return arrays
