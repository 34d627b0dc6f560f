"""How direct counts depend on the scale of the randoms."""

from ...covariance.rescaling import PAIRS, TRIPLETS, Rescaling, xi_of_sides
from ...estimators.counts import Arrays, Counts


def _modelled(region: Counts, whole: Counts) -> Arrays:
    """NNR(a, b, c) = xi12(a) RRR(a, b, c), and NRN(a, b, c) = xi13(b) RRR(a, b, c)."""
    xi12, xi13 = xi_of_sides(region)
    return {"nnr": xi12[:, None, None] * region["rrr"], "nrn": xi13[:, None] * region["rrr"]}


OF_TRIANGLES = Rescaling((TRIPLETS._replace(plain=...), *PAIRS), _modelled)
