"""The arrays of a partial count: the route's, each part's weights in a region, and what `reuse_rrr` needs of parts.

Format 2 had other layouts for a mesh. Its runs are read, and finished, by way of today's.
"""

import numpy as np

from ...estimators.counts import Arrays, ArraySpec
from ...recipe import Recipe
from ...routes import route_of

PART_WEIGHTS = "part_weights"  # [part, data | scaled randoms], summed over the splits
RRR_BY_PART = "rrr_parts"  # of the tasks in which no two parts are within reach of each other
TOUCHING = "parts_touch"  # how many of the other tasks there are
_MOST_KEPT_APART = 8  # parts. Each adds an RRR to every partial count.


def stored_arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    arrays = route_of(recipe).arrays() | ({PART_WEIGHTS: ArraySpec((recipe.parts, 2), 1)} if recipe.thinning else {})
    if 1 < recipe.parts <= _MOST_KEPT_APART and "rrr" in arrays and not recipe.mesh and not recipe.owners:
        return arrays | {RRR_BY_PART: ArraySpec((recipe.parts, *arrays["rrr"].axes), 3), TOUCHING: ArraySpec((), 0)}
    return arrays


def from_stored(arrays: Arrays, specs: dict[str, ArraySpec]) -> Arrays:
    """In format 2, one tracer's isotropic run had no axis of sides, and quadrupoles along three lines of sight.

    That along z is minus the sum of those along x and y. The other runs had no axis for their one line of sight.
    """
    if "lack_quadrupoles" not in arrays:
        return arrays | {name: arrays[name].reshape(specs[name].shape) for name in specs.keys() & {"nn_ell", "rr_ell"}}
    now = arrays | {name: arrays[name][None] for name in ("rr_lack", "rr_met", "rr_probed", "lack_squares")}
    now |= {name: arrays[name][:, None] for name in ("power", "unresolved")}
    for name in ("nn", "rr"):
        own, x, y = 5 * arrays[f"{name}_quadrupoles"]
        now[f"{name}_ell"] = np.array([[arrays[name], 0 * each, each] for each in (own, x, y, -x - y)])[:, :, None]
    own, x, y = arrays["lack_quadrupoles"].swapaxes(0, 1)
    return now | {"lack": np.array([arrays["lack"], own, x, y, -x - y])[:, None]}


def as_stored(counts: Arrays, shapes: dict[str, tuple[int, ...]]) -> Arrays:
    """The way back, but for axes of length one."""
    if "lack_quadrupoles" not in shapes:
        return counts
    old = {name: counts[f"{name}_ell"][0, 0] for name in ("nn", "rr")}
    old |= {f"{name}_quadrupoles": counts[f"{name}_ell"][:3, 2] / 5 for name in ("nn", "rr")}
    return counts | old | {"lack": counts["lack"][0], "lack_quadrupoles": counts["lack"][1:4, 0].swapaxes(0, 1)}
