"""How the counts of quadruplets, and those of the disconnected piece, depend on the scale of the randoms.

    NNNN' = NNNN - e (RNNN + NRNN + NNRN + NNNR) + 3 e^4 RRRR

Terms in e^2 xi are left out. They are products of two fluctuations of the survey's mean density.
"""

import numpy as np

from ...covariance.rescaling import OF_LABELS, Rescaling, Scaled
from ...estimators.counts import Arrays, Counts
from ...estimators.edge_correction import edge_corrected
from ...kernels.quadruplets.steps import shell_triples
from ...kernels.quadruplets.wigner import four_labels
from .edges import of_three_directions, through_window


def _modelled(region: Counts, whole: Counts) -> Arrays:
    """With R in one shell, the two others hold the whole survey's 3PCF, and P_l = (-1)^l B_ll0 / sqrt(2l + 1).

    There is one tracer, so only the sum over the shells matters. `one_r` is a third of it.
    """
    shells, size = len(region.binning.shells), region.ell_max + 1
    zeta, _ = edge_corrected(*(whole[name].reshape(size, -1).T for name in ("nnn", "rrr")))
    zeta = np.nan_to_num(zeta).reshape(shells, shells, size)
    triples, labels = shell_triples(shells), four_labels(region.ell_max)
    function = np.zeros(region["rrrr"].shape)
    for of_r, (one, other) in enumerate([(1, 2), (0, 2), (0, 1)]):
        ell = labels[labels[:, of_r] == 0, one]
        in_b = zeta[triples[:, one], triples[:, other]][:, ell] * (-1.0) ** ell / np.sqrt(2 * ell + 1)
        function[:, labels[:, of_r] == 0] += in_b
    one_r = through_window(of_three_directions(region.ell_max), function / 3, region["rrrr"])
    return OF_LABELS.modelled(region, whole) | {"one_r": one_r}


_OWN = (
    Scaled("nnnn", "rrrr", (0, 1, 1, 1), ("rnnn", "one_r", "one_r", "one_r"), plain=np.s_[:, 0]),
    Scaled("nn_lm", "rr_lm", (0, 1), plain=np.s_[:, 0]),
    Scaled("rnn_lm", "rrr_lm", (1, 2), plain=np.s_[:, 0, 0]),  # the primary's scale cancels in their ratio
)
OF_QUADRUPLETS = Rescaling(OF_LABELS.counts + _OWN, _modelled)
