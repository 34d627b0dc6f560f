"""The summed counts of a run: all that the estimators need."""

from dataclasses import dataclass

import numpy as np

from ..binning import Binning, Sides

Arrays = dict[str, np.ndarray]
SIDES = {"12": (0, 1), "13": (0, 2), "23": (1, 2)}  # the vertices that each joins


@dataclass(frozen=True)
class Counts:
    """Named arrays, summed over the tasks and splits. A statistic says which it has. These are of ordered pairs:

    - `nn` and `rr`, with one value for each shell;
    - `pair_nn` and `pair_rr`, if there are `pair_edges`: the same in those fine bins, over every periodic image.

    A periodic box without randoms has no `rr` or `pair_rr`, and the others are the raw DD. It has instead
    `pair_moments`, the sums of w w r^2 and w w r^4 in each fine bin, and `coincident`, the sum of w w over distinct
    points at zero distance, which no bin holds.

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

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]

    @property
    def has_randoms(self) -> bool:
        return "rr" in self.arrays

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
