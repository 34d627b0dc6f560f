"""A task's quadruplets, and their cost. The isotropic 3PCF's arrays stand beside these:

- `nnnn` and `rrrr` are [triple of shells, label].
- `nn_lm` and `rr_lm` are [shell, harmonic]: the sums of w w s over pairs.
- `rnn_lm` and `rrr_lm` are [pair of shells a < b, harmonic, harmonic]: the sums of w w w s s around random primaries.

The s are the real harmonics of `kernels.spheres`, on the catalogue's own axes.
"""

from math import comb

import numpy as np

from ...estimators.counts import Arrays
from ...kernels.quadruplets.wigner import four_labels
from .. import multipoles
from ..common.counting import third_side_pairs
from ..common.labelled import expansion, label_arrays
from ..common.labels import isotropic
from ..protocol import ArraySpec, Pause, Surroundings, Vertices
from ..recipe import Recipe


def arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    shells, harmonics = len(recipe.binning.shells), (recipe.ell_max + 1) ** 2
    return (
        multipoles.arrays(recipe)
        | dict.fromkeys(["nnnn", "rrrr"], ArraySpec((comb(shells, 3), len(four_labels(recipe.ell_max))), 4))
        | dict.fromkeys(["nn_lm", "rr_lm"], ArraySpec((shells, harmonics), 2))
        | dict.fromkeys(["rnn_lm", "rrr_lm"], ArraySpec((comb(shells, 2), harmonics, harmonics), 3))
    )


def nanoseconds(recipe: Recipe, around: Surroundings) -> np.ndarray:
    """A galaxy's a_lm are contracted once for each split, and a random's twice, with their products too."""
    shells, size = len(recipe.binning.shells), recipe.ell_max + 1
    coupling, dots = shells * (shells - 2) / 4 * (0.7 * size**5 + 500), comb(shells, 3) * (0.62 * size**4 + 10)
    contraction = (0.033 if recipe.precision == "mixed" else 0.06) * (coupling + dots)
    products = 0.065 * comb(shells, 2) * size**4 + 30 * shells
    own = np.where(around.is_data, around.splits * contraction, 2 * (contraction + products))
    return multipoles.nanoseconds(recipe, around) + own


def count(recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
    from ...kernels.batches.products import Running
    from ...kernels.batches.splits import over_splits
    from ...kernels.quadruplets.contraction import Quadruplets
    from ...kernels.quadruplets.shell_products import ShellProducts

    labels, (samples, primaries) = isotropic(recipe.ell_max), vertices.first
    wanted = expansion(recipe, labels, np.array(recipe.binning.shells))
    sums = [
        (Running(wanted, labels.terms(), 1), ShellProducts(wanted), Quadruplets(wanted, recipe.dtype)) for _ in range(2)
    ]
    for each in over_splits([samples], primaries, wanted, recipe.dtype, pause):
        triplets, products, quadruplets = sums[each.alone]
        triplets.add(each.weights, each.alm)
        products.add(-each.of_split, each.alm[0])  # the splits carry -alpha
        quadruplets.add(each.weights, each.alm[0])
    counts = label_arrays(recipe, labels, [own[0] for own in sums], wanted) | third_side_pairs(recipe, vertices, pause)
    names = ("nn_lm", "rnn_lm", "nnnn"), ("rr_lm", "rrr_lm", "rrrr")
    for (pairs, three, four), (triplets, products, quadruplets) in zip(names, sums, strict=True):
        rows = triplets.rows[0, : wanted.harmonics, : len(wanted.shells)]
        counts |= {pairs: rows.T, three: products.counts(), four: quadruplets.counts()}
    return counts


def settle(recipe: Recipe, summed: Arrays) -> Arrays:
    counted, kept = round(summed["nn_lm"].shape[1] ** 0.5) - 1, slice((recipe.ell_max + 1) ** 2)
    labels = four_labels(counted).max(axis=1) <= recipe.ell_max
    return (
        multipoles.settle(recipe, summed)
        | {name: summed[name][:, labels] for name in ("nnnn", "rrrr")}
        | {name: summed[name][:, kept] for name in ("nn_lm", "rr_lm")}
        | {name: summed[name][:, kept, kept] for name in ("rnn_lm", "rrr_lm")}
    )
