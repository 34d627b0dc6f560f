"""A task's quadruplets, and their cost. The isotropic 3PCF's arrays stand beside these:

- `nnnn` and `rrrr` are [triple of shells, label].
- `nn_lm` and `rr_lm` are [shell, harmonic]: the sums of w w s over pairs.
- `rnn_lm` and `rrr_lm` are [pair of shells a < b, harmonic, harmonic]: the sums of w w w s s around random primaries.

The s are the real harmonics of `kernels.spheres`, on the catalogue's own axes.
"""

from collections.abc import Sequence
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from ...estimators.counts import Arrays, ArraySpec
from ...kernels.quadruplets.wigner import four_labels
from ...kernels.spheres import labels
from ...recipe import Recipe
from ..protocol import Surroundings

if TYPE_CHECKING:
    from ...kernels.batches.expanding import Expanded, Expansion


class _Quadruplets:
    def __init__(self, wanted: "Expansion", dtype: type) -> None:
        from ...kernels.quadruplets.contraction import Quadruplets
        from ...kernels.quadruplets.shell_products import ShellProducts

        self._wanted, self._sums = wanted, [(ShellProducts(wanted), Quadruplets(wanted, dtype)) for _ in range(2)]

    def add(self, batch: "Expanded") -> None:
        products, quadruplets = self._sums[batch.alone]
        products.add(-batch.of_randoms, batch.alm[0])  # the randoms carry -alpha
        quadruplets.add(batch.counted, batch.alm[0])

    def arrays(self, alm: Sequence[np.ndarray]) -> Arrays:
        counts, names = {}, [("nn_lm", "rnn_lm", "nnnn"), ("rr_lm", "rrr_lm", "rrrr")]
        for (pairs, three, four), rows, (products, quadruplets) in zip(names, alm, self._sums, strict=True):
            counts[pairs] = rows[0, : self._wanted.harmonics, : len(self._wanted.shells)].T
            counts |= {three: products.counts(), four: quadruplets.counts()}
        return counts


class FourPoint:
    def arrays(self, recipe: Recipe) -> dict[str, ArraySpec]:
        shells, (ell, _) = len(recipe.binning.shells), labels(recipe.ell_max)
        return (
            dict.fromkeys(["nnnn", "rrrr"], ArraySpec((comb(shells, 3), four_labels(recipe.ell_max).max(axis=1)), 4))
            | dict.fromkeys(["nn_lm", "rr_lm"], ArraySpec((shells, ell), 2))
            | dict.fromkeys(["rnn_lm", "rrr_lm"], ArraySpec((comb(shells, 2), ell, ell), 3))
        )

    def nanoseconds(self, recipe: Recipe, around: Surroundings) -> np.ndarray:
        """A galaxy's a_lm are contracted once for each split, and a random's twice, with their products too."""
        shells, size = len(recipe.binning.shells), recipe.ell_max + 1
        coupling, dots = shells * (shells - 2) / 4 * (0.7 * size**5 + 500), comb(shells, 3) * (0.62 * size**4 + 10)
        contraction = (0.033 if recipe.precision == "mixed" else 0.06) * (coupling + dots)
        products = 0.065 * comb(shells, 2) * size**4 + 30 * shells
        return np.where(around.is_data, around.splits * contraction, 2 * (contraction + products))

    def collector(self, recipe: Recipe, wanted: "Expansion") -> _Quadruplets:
        return _Quadruplets(wanted, recipe.dtype)
