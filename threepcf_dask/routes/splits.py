"""The randoms in splits, each of which is counted exactly with the data."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ..estimators.counts import Arrays, ArraySpec, Counts
from ..recipe import Recipe
from ..statistics.protocol import Pause, Statistic, Surroundings, Vertices, with_splits
from .protocol import Finished, Need
from .summing import LabelSums, is_plain, pass_nanoseconds, sighted_nanoseconds, with_rnn, without_rounding

_OF_RANDOMS = {"nnn": "rrr", "nn": "rr", "nn_13": "rr_13", "pair_nn": "pair_rr", "nn_ell": "rr_ell"}


@dataclass(frozen=True)
class BySplits:
    recipe: Recipe
    statistic: Statistic

    DRAWN_FROM: ClassVar[dict[str, str]] = {"data": "data", "randoms": "randoms"}

    @property
    def sighted(self) -> bool:
        return self.statistic.labels(self.recipe.ell_max).sighted

    def needs(self, splits: range, weights: Arrays) -> list[Need]:
        needs = [Need("data", "data", range(1), [1.0], self.recipe.reach, True)]
        if self.recipe.has_randoms:
            alphas = weights["data"][0] / weights["randoms"][splits]
            needs.append(Need("randoms", "randoms", splits, (-alphas).tolist(), self.recipe.reach, True))
        return needs

    def arrays_of_data(self) -> dict[str, ArraySpec]:
        recipe, statistic, shells = self.recipe, self.statistic, len(self.recipe.binning.shells)
        specs = {"nnn": ArraySpec((statistic.labels(recipe.ell_max).degrees, shells, shells), 3)}
        specs |= dict.fromkeys(["nn", "nn_13"][: 1 + recipe.binning.ordered], ArraySpec((shells,), 2))
        if recipe.has_pairs:
            specs["pair_nn"] = ArraySpec((len(self.pair_edges()) - 1,), 2)
        if self.sighted:
            specs["nn_ell"] = ArraySpec((np.arange(recipe.ell_max + 1), 1 + recipe.binning.ordered, shells), 2)
        return specs | (own.arrays(recipe) if (own := statistic.counter or statistic.further) else {})

    def arrays(self) -> dict[str, ArraySpec]:
        specs = self.arrays_of_data()
        counted = [name for name in _OF_RANDOMS if name in specs and not (name == "nnn" and self.recipe.reuses_rrr)]
        return with_rnn(self.recipe, self.statistic, specs | {_OF_RANDOMS[name]: specs[name] for name in counted})

    def pair_edges(self) -> np.ndarray:
        binning = self.recipe.binning
        return np.array(binning.third_edges) if self.recipe.pairs_in_shells else binning.pair_edges()

    def nanoseconds(self, around: Surroundings) -> np.ndarray:
        recipe, statistic, binning = self.recipe, self.statistic, self.recipe.binning
        if statistic.counter:
            return statistic.counter.nanoseconds(recipe, around) + self.pair_nanoseconds(around)
        one_pass = partial(pass_nanoseconds, recipe.ell_max, recipe.precision == "mixed", binning.shell_shares())
        total = np.sum([around.over_passes(one_pass(each.data), one_pass(each.split)) for each in around.in_shells], 0)
        if self.sighted:  # one tracer's self terms add a little to each pair
            products = np.full(len(total), sighted_nanoseconds(recipe, len(binning.shells)))
            total = total * (1 if binning.ordered else 1.15) + around.over_passes(products, products)
        total += self.pair_nanoseconds(around)
        return total + statistic.further.nanoseconds(recipe, around) if statistic.further else total

    def pair_nanoseconds(self, around: Surroundings) -> np.ndarray | float:
        far, each = around.far, (0.9 if self.recipe.pairs_in_shells else 3.0) * (1 + self.recipe.binning.ordered)
        return around.over_passes(200 + each * far.data, 200 + each * far.split) if self.recipe.has_pairs else 0.0

    def count(self, vertices: Vertices, pause: Pause) -> Arrays:
        recipe, direct, member = self.recipe, self.statistic.counter, self.recipe.binning.disjoint_shells()[1]
        counts = direct.count(recipe, vertices, pause) if direct else self._count_labels(vertices, pause)
        for name in ("nn", "rr"):
            sides = [(member * side).sum(axis=1) for side in np.atleast_2d(counts[name])]
            counts |= {name: sides[0], f"{name}_13": sides[-1]}
            if self.sighted:
                counts[f"{name}_ell"] = np.einsum("lts,as->lta", counts[f"{name}_ell"], member)
        for name in ("nnn", "rrr") if recipe.binning.single and not direct else ():
            counts[name] = np.einsum("as,bt,lst->lab", member, member, counts[name])
        return counts | (self.count_third_side(vertices, pause) if recipe.has_pairs else {})

    def _count_labels(self, vertices: Vertices, pause: Pause) -> Arrays:
        """In the disjoint shells."""
        from ..kernels.batches.splits import over_splits
        from ..kernels.shd import count_multipoles
        from ..kernels.shell_pairs import count_shell_pairs

        recipe, shells, mixed = self.recipe, self.recipe.binning.disjoint_shells()[0], self.recipe.precision == "mixed"
        primaries, *sides = map(with_splits, [vertices.first.primaries, *(own.samples for own in vertices.in_shells)])
        if is_plain(recipe, self.statistic):
            return count_multipoles(sides[0], primaries, shells, recipe.ell_max, mixed=mixed, pause=pause)._asdict()
        sums, selves = LabelSums(recipe, self.statistic, self.statistic.labels(recipe.ell_max), shells), None
        for batch in over_splits(sides, primaries, sums.wanted, recipe.dtype, pause):
            sums.add(batch)
        if vertices.shared:
            along = sums.labels.sight_max, recipe.sight or "z"
            selves = count_shell_pairs(with_splits(vertices.shared), primaries, shells, *along, pause=pause)
        return sums.arrays(selves, mixed)

    def count_third_side(self, vertices: Vertices, pause: Pause) -> Arrays:
        from ..kernels.pairs import count_pairs
        from ..kernels.shell_pairs import count_shell_pairs

        _, second, third, _ = vertices
        points, once = (with_splits(third.samples), with_splits(second.primaries)), second is third
        if self.recipe.pairs_in_shells:
            (nn,), (rr,) = count_shell_pairs(*points, np.array(self.recipe.binning.shells), once=once, pause=pause)
        else:
            nn, rr, *_ = count_pairs(*points, self.pair_edges(), once=once, pause=pause)
        return {"pair_nn": nn, "pair_rr": rr}

    def finish(self, sums: Counts, whole: Counts) -> Finished:
        if self.statistic.counter:
            return Finished(sums | {"nnn": sums["nnn"] - sums["rrr"]} if self.recipe.reuses_rrr else sums)
        return Finished(sums | {"rrr": without_rounding(sums["rrr"], whole["rrr"])} if sums.is_sample else sums)
