"""The randoms from a mesh (`window: mesh`). docs/mesh.md has the estimator.

A task's sums are in the layers of `layers`, have the scale of one split, and have h^2 or 2 ell + 1 in. A side is a
tracer in the shells, and K is a label. `bias` defines B, W and d.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...estimators.counts import Arrays, ArraySpec, Counts
from ...recipe import Recipe
from ...statistics.protocol import Pause, Statistic, Surroundings, Vertices
from ..protocol import Finished, Need
from ..summing import with_rnn
from . import bias, cost, layers
from .painting import HELD_OUT, PRIMARIES, PROBES, THINNED


def _only(split: int) -> range:
    return range(split, split + 1)


@dataclass(frozen=True)
class OnMesh:
    recipe: Recipe
    statistic: Statistic

    DRAWN_FROM: ClassVar[dict[str, str]] = {"data": "data", "randoms": "near", "probes": "held_out"}

    def needs(self, splits: range, weights: Arrays) -> list[Need]:
        """Each kind of randoms stands for them all, so it is scaled to minus the data's weight."""
        (near, *levels), weight, each = layers.reaches(self.recipe), -weights["data"][0], weights["randoms"]
        every, held, probed = each.sum(), each[HELD_OUT], self.recipe.binning.r_max if any(levels) else 0.0

        def around(name: str, source: str, splits: range, total: float, reach: float) -> Need:
            return Need(name, source, splits, [weight / total if reach else 0.0] * len(splits), reach, False, True)

        return [
            Need("data", "data", range(1), [1.0], self.recipe.reach, True),
            around("near", "randoms", range(len(each)), every, near),
            around("held_out", "randoms", _only(HELD_OUT), held, probed),
            around("thinned", "samples", _only(THINNED), every - held, probed),
            *(around("nodes", "mesh", _only(level), every - held, reach) for level, reach in enumerate(levels)),
            Need("randoms", "samples", _only(PRIMARIES), [weight / every], None, True),
            Need("probes", "samples", _only(PROBES), [weight / held], None, True),
        ]

    def _of_triplets(self) -> dict[str, ArraySpec]:
        recipe, size, sides = self.recipe, len(layers.of_triplets(self.recipe).shells), 1 + self.recipe.binning.ordered
        labels, sights = self.statistic.labels(recipe.ell_max).degrees, len(bias.sights_of(recipe))
        slices, whole = map(len, layers.slices_of(recipe))
        ells = np.array([ell * (ell > 2) for ell in range(bias.pair_ell_max(recipe) + 1)])
        modes = 1 + sights * bias.highest_order(recipe) // 2  # 1, and each P_L along each line of sight
        pairs, powers = ArraySpec((sides, size), 2), ArraySpec((np.arange(recipe.ell_max + 1), sides, size), 3)
        sliced = {
            "nn_sliced": ArraySpec((sights, bias.SLICED_ORDER + 1, sides, slices), 2),  # around the galaxies alone
            "rr_sliced": ArraySpec((sights, 2 * bias.SLICED_ORDER + 1, sides, slices), 2),  # around the probes
        }
        return {
            "nnn": ArraySpec((labels, size, size), 3),  # still with its bias
            "rrr": ArraySpec((labels, size, size), 3),  # with what the probes found it to lack
            "nn_ell": ArraySpec((sights, ells, sides, size), 2),
            "rr_ell": ArraySpec((sights, ells, sides, size), 2),  # as the mesh gives it
            "rr_lack": pairs,  # the sum of w d_00, from the pairs of galaxies and randoms: exact, less by the mesh
            "rr_probed": pairs,  # the same as the probes find it, with more noise
            "rr_met": pairs,  # pairs with a random that were counted exactly
            "lack": ArraySpec((modes, sides, labels, slices + whole, size), 3),  # B
            "lack_squares": ArraySpec((sides, labels, size, size), 6),  # the variance of a layer's B, for L = 0
            "power": powers,  # the sum over random primaries of w sum_m a_lm^2
            "unresolved": powers,  # the same for d
            "weight": ArraySpec((), 1),  # of the random primaries
            "weights_squared": ArraySpec((2,), 2),  # of the galaxies, and of the random primaries
        } | (sliced if slices else {})

    def arrays(self) -> dict[str, ArraySpec]:
        specs = self._of_triplets()
        if self.recipe.has_pairs:
            specs |= dict.fromkeys(("pair_nn", "pair_rr", "pair_met"), ArraySpec((len(self.pair_edges()) - 1,), 2))
        specs |= self.statistic.further.arrays(self.recipe) if self.statistic.further else {}
        return with_rnn(self.recipe, self.statistic, specs)

    def pair_edges(self) -> np.ndarray:
        return np.unique(layers.of_pairs(self.recipe).shells)

    def nanoseconds(self, around: Surroundings) -> np.ndarray:
        return cost.nanoseconds(self.recipe, self.statistic, around)

    def count(self, vertices: Vertices, pause: Pause) -> Arrays:
        from .counting import count_third_side, count_triplets

        recipe, counted = self.recipe, replace(self.recipe, ell_max=bias.highest_harmonic(self.recipe.ell_max))
        counts = count_triplets(recipe, self.statistic, vertices, pause)
        for name, spec in replace(self, recipe=counted)._of_triplets().items():
            counts[name] = spec.lowered(counts[name], recipe.ell_max)
        return counts | (count_third_side(recipe, vertices, pause) if recipe.has_pairs else {})

    def finish(self, sums: Counts, whole: Counts) -> Finished:
        return bias.corrected(self.recipe, sums, whole, self.statistic.main_table.upper())
