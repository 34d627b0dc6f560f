"""The summed counts of a run: all that the estimators need."""

from dataclasses import dataclass

import numpy as np

from ..binning import Binning, Sides

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Counts:
    """Named arrays, summed over the tasks and splits. A statistic says which it has. These are of ordered pairs:

    - `nn` and `rr`, with one value for each shell;
    - `pair_nn` and `pair_rr`, if there are `pair_edges`: the same in those fine bins, over every periodic image.

    A periodic box without randoms has no `rr` or `pair_rr`, and the others are the raw DD. It has instead
    `pair_moments`, the sums of w w r^2 and w w r^4 in each fine bin, and `coincident`, the sum of w w over distinct
    points at zero distance, which no bin holds.
    """

    binning: Binning
    arrays: Arrays
    data_weight: float
    box: Sides | None = None
    pair_edges: np.ndarray | None = None

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]

    @property
    def has_randoms(self) -> bool:
        return "rr" in self.arrays
