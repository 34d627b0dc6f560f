"""What a triplet kernel returns."""

from typing import NamedTuple

import numpy as np


class Sums(NamedTuple):
    """Ordered weighted triplets and pairs, summed over the splits. Without splits, `rrr` and `rr` are zero."""

    nnn: np.ndarray
    rrr: np.ndarray
    nn: np.ndarray
    rr: np.ndarray
