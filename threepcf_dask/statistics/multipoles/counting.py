"""A task's multipoles, and their cost.

`nnn` and `rrr` are [ell, shell, shell]: symmetric if the shells hold one tracer, with (2 ell + 1) in and
the self terms out.
"""

from functools import partial

import numpy as np

from ...estimators.counts import Arrays
from ...estimators.legendre import shell_volumes
from ..common.counting import in_shells, pair_nanoseconds, shell_pairs, shell_shares, third_side_pairs, triplet_arrays
from ..common.labelled import count_labels
from ..common.labels import isotropic
from ..protocol import ArraySpec, Pause, Surroundings, Vertices
from ..recipe import Recipe


def arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    shells = len(recipe.binning.shells)
    return triplet_arrays(recipe, (recipe.ell_max + 1, shells, shells))


def pass_nanoseconds(ell_max: int, mixed: bool, shares: np.ndarray, within: np.ndarray) -> np.ndarray:
    """One sample around each primary, which has so many points `within` a ball. The shells hold `shares` of it."""
    shells, harmonics, neighbours = len(shares), (ell_max + 1) ** 2, within * shares.sum()
    per_pair = 2.9 + 0.03 * harmonics if mixed else 3.6 + 0.066 * harmonics
    filled = -np.expm1(-neighbours[:, None] * shares[:: -(-shells // 8)] / shares.sum()).mean(axis=1)
    overhead = 300 + shells * (25 + 0.4 * harmonics + filled * (30 + 0.9 * harmonics))
    return overhead + 0.025 * harmonics * shells**2 + per_pair * neighbours


def nanoseconds(recipe: Recipe, around: Surroundings) -> np.ndarray:
    one_pass = partial(pass_nanoseconds, recipe.ell_max, recipe.precision == "mixed", shell_shares(recipe))
    passes = [around.over_passes(one_pass(each.data), one_pass(each.split)) for each in around.in_shells]
    return np.sum(passes, axis=0) + pair_nanoseconds(recipe, around)


def paper_hours(recipe: Recipe) -> tuple[float, int]:
    binning = recipe.binning
    hours = 3e-6 * shell_volumes(np.array(binning.shells)).sum() if binning.single else 50 * (binning.r_max / 150) ** 3
    return (recipe.ell_max / 10) ** 1.5 * float(hours), 2


def count(recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
    from ...kernels.shd import count_multipoles

    if recipe.binning.ordered:
        counts = count_labels(recipe, isotropic(recipe.ell_max), vertices, pause)
    else:
        points, shells = (vertices.second.samples, vertices.first.primaries), recipe.binning.disjoint_shells()[0]
        sums = count_multipoles(*points, shells, recipe.ell_max, mixed=recipe.precision == "mixed", pause=pause)
        counts = {"nnn": in_shells(recipe, sums.nnn), "rrr": in_shells(recipe, sums.rrr)}
        counts |= shell_pairs(recipe, [sums.nn], [sums.rr])
    return counts | third_side_pairs(recipe, vertices, pause)


def settle(recipe: Recipe, summed: Arrays) -> Arrays:
    return summed | {name: summed[name][: recipe.ell_max + 1] for name in ("nnn", "rrr") if name in summed}
