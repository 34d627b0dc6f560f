"""How tripolar multipoles, and those of xi, depend on the scale of the randoms."""

import numpy as np

from ...covariance.rescaling import OF_LABELS, Rescaling, Scaled
from ...estimators.counts import Arrays, Counts
from ...estimators.edge_correction import edge_corrected
from ...estimators.two_point import ratio
from .edges import through_window


def _xi(region: Counts, whole: Counts, side: int) -> np.ndarray:
    """[ell, shell]. A region's window may be too sharp to solve, so it takes only xi_0 from its own pairs:

    NN_0 = sum over l of xi_l RR_l / (2l + 1)
    """
    xi = np.nan_to_num(edge_corrected(whole["nn_ell"][:, side].T, whole["rr_ell"][:, side].T)[0].T)
    rr = region["rr_ell"][:, side] / (2 * np.arange(len(xi)) + 1)[:, None]
    xi[0] = np.nan_to_num(ratio(region["nn_ell"][0, side] - (xi[1:] * rr[1:]).sum(axis=0), rr[0]))
    return xi


def _modelled(region: Counts, whole: Counts) -> Arrays:
    """NNR is the count of the function sum_l xi12_l(a) S_l0l, and NRN that of sum_l xi13_l(b) S_0ll."""
    assert region.labels
    (l1, l2, _), (a, b) = region.labels.ells.T, region.binning.shell_pairs().T
    functions = (l2 == 0) * _xi(region, whole, 0)[l1][:, a].T, (l1 == 0) * _xi(region, whole, -1)[l2][:, b].T
    counts = np.zeros((2, *region["rrr"].shape))
    counts[..., a, b] = through_window(region.labels, np.array(functions), region["rrr"][:, a, b].T).swapaxes(1, 2)
    return {"nnr": counts[0], "nrn": counts[1]}


_PAIRS = (
    Scaled("nn_ell", "rr_ell", (0, 1), plain=np.s_[0, :1], own=np.s_[:, :1]),
    Scaled("nn_ell", "rr_ell", (0, 2), plain=np.s_[0, 1:], own=np.s_[:, 1:]),  # empty with one tracer in the shells
)
OF_TRIPOLAR = Rescaling(OF_LABELS.counts + _PAIRS, _modelled)
