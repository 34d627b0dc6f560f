"""A task's tripolar multipoles, and their cost.

`nnn` and `rrr` are [label, shell, shell], with h^2 in and the self terms out. `nn_ell` and `rr_ell` are
[ell, tracer in the shells, shell]. A box without randoms has `pair_by_angle`, as `kernels.pairs` describes it.
"""

from itertools import count as naturals

import numpy as np

from ...estimators.counts import Arrays
from .. import multipoles
from ..common.counting import pair_nanoseconds, third_side_pairs, triplet_arrays
from ..common.labelled import count_labels
from ..common.labels import Labels, tripolar
from ..protocol import ArraySpec, Pause, Surroundings, Vertices
from ..recipe import Recipe
from .periodic import pair_ells


def labels_of(triplets: np.ndarray) -> Labels:
    """Those of an array [label, ...]."""
    return next(each for each in map(tripolar, naturals()) if len(each.ells) >= len(triplets))


def arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    shells = len(recipe.binning.shells)
    specs = triplet_arrays(recipe, (len(tripolar(recipe.ell_max).ells), shells, shells))
    specs["nn_ell"] = ArraySpec((recipe.ell_max + 1, 1 + recipe.binning.ordered, shells), 2)
    if recipe.has_randoms:
        specs["rr_ell"] = specs["nn_ell"]
    elif recipe.has_pairs:
        specs["pair_by_angle"] = ArraySpec(
            (len(pair_ells(recipe.binning, recipe.ell_max)), 3, *specs["pair_nn"].shape), 2
        )
    return specs


def product_nanoseconds(recipe: Recipe, shells: int) -> float:
    """Turning one primary's a_lm, and their products."""
    return (0.12 * shells * (1 + recipe.binning.ordered) + 0.5) * shells * (recipe.ell_max + 1) ** 3 / 3


def nanoseconds(recipe: Recipe, around: Surroundings) -> np.ndarray:
    """The self terms add a little to each pair in the shells, and in a box each L does to the third side's."""
    pairs = pair_nanoseconds(recipe, around)
    triplets = (multipoles.nanoseconds(recipe, around) - pairs) * (1 if recipe.binning.ordered else 1.15)
    products = np.full(len(around.is_data), product_nanoseconds(recipe, len(recipe.binning.shells)))
    by_angle = 0 if recipe.has_randoms else 0.2 * recipe.ell_max
    return triplets + around.over_passes(products, products) + pairs * (1 + by_angle)


def count(recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
    ells = () if recipe.has_randoms else pair_ells(recipe.binning, recipe.ell_max)
    counts = count_labels(recipe, tripolar(recipe.ell_max), vertices, pause)
    return counts | third_side_pairs(recipe, vertices, pause, ells)


def settle(recipe: Recipe, summed: Arrays) -> Arrays:
    kept: dict[str, np.ndarray | slice] = {
        name: labels_of(summed[name]).within(recipe.ell_max) for name in ("nnn", "rrr") if name in summed
    }
    kept["nn_ell"] = kept["rr_ell"] = slice(recipe.ell_max + 1)
    kept["pair_by_angle"] = slice(len(pair_ells(recipe.binning, recipe.ell_max)))
    return summed | {name: summed[name][rows] for name, rows in kept.items() if name in summed}
