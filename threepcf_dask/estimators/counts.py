"""The summed counts of a run: all that the estimators need."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..binning import Binning, Sides
from .labels import Labels

Arrays = dict[str, np.ndarray]
SIDES = {"12": (0, 1), "13": (0, 2), "23": (1, 2)}  # the vertices that each joins
ROUNDING = 1e-12  # of the self terms: what is left below this, once they are taken out, is no triplet
VANISHING = 1e-10  # of the terms that it was summed from: an RRR below this is rounding


class ArraySpec(NamedTuple):
    """One of a task's sums. An axis is its length, or else for each entry the lowest ell_max that counts it."""

    axes: tuple[int | np.ndarray, ...]
    order: int  # how many weights each term multiplies: 2 for pairs, 3 for triplets

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis if isinstance(axis, int) else len(axis) for axis in self.axes)

    def lowered(self, values: np.ndarray, ell_max: int) -> np.ndarray:
        """What a run with this ell_max would have counted."""
        for index, axis in enumerate(self.axes):
            if not isinstance(axis, int) and axis.max(initial=0) > ell_max:
                values = values.compress(axis <= ell_max, index)
        return values


@dataclass(frozen=True)
class Counts:
    """Named arrays, summed over the tasks and splits. Once their route has finished them, they are:

    - `nnn` and `rrr`, as [label, shell, shell], with h^2 in and the self terms out. Direct counts have no labels, and
      are [shell, shell, third bin].
    - `nn` and `rr`: ordered pairs, for each shell. Sighted labels also have their multipoles, `nn_ell` and `rr_ell`, as
      [ell, tracer in the shells, shell].
    - `pair_nn` and `pair_rr`, if there are `pair_edges`: the pairs in those fine bins, over every periodic image. A
      periodic box without randoms has only the first, as the raw DD.
    - Any further sums of the statistic's.
    - With regions, `rnn`: `nnn` around random primaries alone, at +alpha. See `covariance.rescaling`.
    - For Gaussian errors, any noise of the route's own: `nnn_variance`, and `primary_noise`. That is the sum of w^2
      over the randoms that are primaries, if they are a stratified sample, over the data's.

    In a cross-correlation `nn` and `rr` are of side 12, and the fine bins of side 23. Where other sides are counted
    too, their names end in `_12` or `_13`. `data_weight` is then the primary's tracer's, and `other_weights` are those
    of the tracers in the two shells.
    """

    binning: Binning
    arrays: Arrays
    data_weight: float
    box: Sides | None = None
    pair_edges: np.ndarray | None = None
    other_weights: tuple[float, float] | None = None
    sight: str | None = None
    labels: Labels | None = None
    ell_max: int = 0
    is_sample: bool = False  # of a jackknife or bootstrap

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]

    def __or__(self, arrays: Arrays) -> "Counts":
        return replace(self, arrays=self.arrays | arrays)

    @property
    def weights(self) -> tuple[float, float, float]:
        """The data's total at each vertex."""
        return self.data_weight, *(self.other_weights or (self.data_weight,) * 2)

    @property
    def densities(self) -> tuple[float, ...]:
        """Those over the volume of a periodic box, in (h/Mpc)^3."""
        assert self.box is not None
        return tuple(weight / float(np.prod(self.box)) for weight in self.weights)

    def of_side(self, name: str, side: str) -> np.ndarray:
        """The array that was counted apart for this side, or else the one that the sides share."""
        return self.arrays.get(f"{name}_{side}", self.arrays[name])

    def uniform_pairs(self, side: str) -> float:
        """In a periodic box, the pairs that a side would have in unit volume without clustering."""
        one, other = SIDES[side]
        return self.weights[one] * self.densities[other]
