"""What every route does with the a_lm that it finds: sum a statistic's products of them, at a cost that is known."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..binning import membership
from ..estimators.counts import ROUNDING, VANISHING, Arrays, ArraySpec
from ..estimators.labels import Labels, isotropic
from ..recipe import Recipe
from ..statistics.protocol import Statistic

if TYPE_CHECKING:
    from ..kernels.batches.expanding import Expanded

_ROUNDING_MIXED = 1e-5


def pass_nanoseconds(ell_max: int, mixed: bool, shares: np.ndarray, within: np.ndarray) -> np.ndarray:
    """One sample around each primary, which has so many points `within` a ball. The shells hold `shares` of it."""
    shells, harmonics, neighbours = len(shares), (ell_max + 1) ** 2, within * shares.sum()
    per_pair = 2.9 + 0.03 * harmonics if mixed else 3.6 + 0.066 * harmonics
    filled = -np.expm1(-neighbours[:, None] * shares[:: -(-shells // 8)] / shares.sum()).mean(axis=1)
    overhead = 300 + shells * (25 + 0.4 * harmonics + filled * (30 + 0.9 * harmonics))
    return overhead + 0.025 * harmonics * shells**2 + per_pair * neighbours


def sighted_nanoseconds(recipe: Recipe, shells: int) -> float:
    """Turning one primary's a_lm to its line of sight, and their products."""
    return (0.12 * shells * (1 + recipe.binning.ordered) + 0.5) * shells * (recipe.ell_max + 1) ** 3 / 3


def is_plain(recipe: Recipe, statistic: Statistic) -> bool:
    """Whether only the isotropic multipoles of one tracer are wanted. A route has a faster, fused loop for those."""
    return statistic.labels is isotropic and not (statistic.further or recipe.binning.ordered)


def with_rnn(recipe: Recipe, statistic: Statistic, specs: dict[str, ArraySpec]) -> dict[str, ArraySpec]:
    """A route's arrays, and for a run with regions those that are counted again around random primaries."""
    names = statistic.rescaling.around_randoms if recipe.thinning else {}
    return specs | {own: specs[name] for name, own in names.items()}


def without_rounding(rrr: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Of a sample. A primary with one neighbour has no triplet, but removing its self term leaves rounding."""
    return rrr * (abs(rrr[0]) > VANISHING * abs(whole[0]))


class LabelSums:
    """A task's running sums of some labels in `shells`, and of whatever further its statistic makes of the a_lm.

    Each is kept twice: for the data less the randoms, and for the randoms alone.
    """

    def __init__(self, recipe: Recipe, statistic: Statistic, labels: Labels, shells: np.ndarray) -> None:
        from ..kernels.batches.expanding import Expansion
        from ..kernels.batches.products import Running

        sides, self.labels = 1 + recipe.binning.ordered, labels
        # Two tracers in the shells take their self terms from the points that they share.
        self.wanted = Expansion(shells, labels.ell_max, recipe.sight, 0 if sides > 1 else labels.sight_max + 1)
        self._sums = [Running(self.wanted, labels.terms(half=sides == 1), sides) for _ in range(2)]
        self._own = Expansion(recipe.binning.disjoint_shells()[0], recipe.ell_max, recipe.sight)
        self._further = statistic.further and statistic.further.collector(recipe, self._own)

    def add(self, batch: "Expanded") -> None:
        self._sums[batch.alone].add(batch.counted, batch.alm)
        if self._further:
            self._further.add(batch._replace(alm=[self._as_asked(each) for each in batch.alm]))

    def _as_asked(self, alm: np.ndarray) -> np.ndarray:
        """A route may count in finer shells, or to a higher ell_max, than the statistic's further sums want."""
        own, counted = self._own, self.wanted.shells
        if (own.shape, len(own.shells)) == (self.wanted.shape, len(counted)):
            return alm
        summed = np.zeros((len(alm), *own.shape))
        summed[:, : own.harmonics, : len(own.shells)] = (
            alm[:, : own.harmonics, : len(counted)] @ membership(own.shells, counted).T
        )
        return summed

    def arrays(self, shared: Sequence[np.ndarray] | None, mixed: bool) -> Arrays:
        """As `Counts` describes them. `shared` has both kinds of self terms of two tracers, as [L, a]."""
        labels, size, ells = self.labels, len(self.wanted.shells), np.arange(self.wanted.ell_max + 1)
        triplets, pairs = [], []
        for alone, sums in enumerate(self._sums):
            products = sums.products[:, :size, :size]
            selves = sums.rows[0, self.wanted.self_rows, :size] if shared is None else shared[alone]
            triplets += [labels.counts(products if shared else labels.filled(products)) - labels.self_terms(selves)]
            pairs += [(2 * ells + 1)[:, None, None] * sums.rows[:, ells * (ells + 1), :size].swapaxes(0, 1)]
        # Where no primary has two randoms in a shell, removing the self terms leaves rounding.
        nnn, rrr, with_selves = triplets[0], -triplets[1], self._sums[1].products[0].diagonal()[:size]
        lone = abs(rrr[0].diagonal()) <= (_ROUNDING_MIXED if mixed else ROUNDING) * abs(with_selves)
        counts = {"nnn": nnn, "rrr": np.where(np.diag(lone), 0.0, rrr), "nn_ell": pairs[0], "rr_ell": pairs[1]}
        further = self._further.arrays([self._as_asked(each.rows) for each in self._sums]) if self._further else {}
        return counts | {"nn": pairs[0][0], "rr": pairs[1][0]} | further
