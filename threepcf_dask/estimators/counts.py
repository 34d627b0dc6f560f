"""The summed counts of a run: all that the estimators need."""

from dataclasses import dataclass

import numpy as np

from ..binning import Binning


@dataclass(frozen=True)
class PairHistogram:
    """Ordered weighted pairs in the fine bins [edges[i], edges[i + 1]), over every periodic image.

    Without randoms `rr` is None, `nn` is DD, `moments` holds the sums of w w r^2 and w w r^4 in each
    bin, and `coincident` is the sum of w w over distinct points at zero distance, which no bin holds.
    """

    edges: np.ndarray
    nn: np.ndarray
    rr: np.ndarray | None
    moments: np.ndarray | None = None
    coincident: float = 0.0


@dataclass(frozen=True)
class Counts:
    """Ordered weighted triplets and pairs, summed over the splits.

    `nnn` and `rrr` are, with `a` and `b` indexing `binning.shells` and `c` the third bins:

    - for SHD, the multipoles [ell, a, b], symmetric in a and b, with (2 ell + 1) in and self terms out;
    - for direct counts, [a, b, c]. In a single configuration only [0, 1, :] is counted.

    `nn` and `rr` have one value for each shell. In a periodic box without randoms `rrr` and `rr` are None,
    and `nnn` and `nn` are the raw DDD and DD. `pairs` is there in that case, and in a single configuration
    that was asked for Q.
    """

    binning: Binning
    method: str
    nnn: np.ndarray
    rrr: np.ndarray | None
    nn: np.ndarray
    rr: np.ndarray | None
    pairs: PairHistogram | None
    data_weight: float
    box: tuple[float, float, float] | None
