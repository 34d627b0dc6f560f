"""The part of the 4PCF that a Gaussian field has too: xi(r12) xi(r13 - r14), and two more such terms.

Each xi is edge-corrected as a function of its directions, since the survey's window is not isotropic.
"""

import numpy as np

from ...estimators.counts import Counts
from ...kernels.quadruplets.steps import shell_triples
from ...kernels.quadruplets.wigner import four_labels, orders, real_factors
from ...kernels.spheres import labels
from .edges import LARGEST_MATRIX, edge_corrected, of_one_direction, of_two_directions

_LARGEST_IN_A_SAMPLE = 4**4  # rows of a matrix. A bootstrap would take hours over larger ones.


def disconnected(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """[triple of shells, label], and the triples that rest on an unstable edge correction."""
    ell_max, largest = counts.ell_max, _LARGEST_IN_A_SAMPLE if counts.is_sample else LARGEST_MATRIX
    scale, shells = np.sqrt(2 * labels(ell_max)[0] + 1), len(counts.binning.shells)
    scales = np.outer(scale, scale)
    one, doubted = edge_corrected(of_one_direction(ell_max), counts["nn_lm"] * scale, counts["rr_lm"] * scale)
    rnn, rrr = ((counts[name] * scales).reshape(-1, scales.size) for name in ("rnn_lm", "rrr_lm"))
    two, unstable = edge_corrected(of_two_directions(ell_max), rnn, rrr, largest)
    one, two = one / scale, two.reshape(-1, *scales.shape) / scales  # the means of xi s, and of xi s s

    pair, (a, b, c) = np.zeros((shells, shells), int), shell_triples(shells).T
    pair[np.triu_indices(shells, 1)] = np.arange(len(two))
    terms = [(a, pair[b, c]), (b, pair[a, c]), (c, pair[a, b])]  # the lone shell, and the two others
    total = np.zeros((len(a), len(four_labels(ell_max))))
    for column, ells in zip(total.T, four_labels(ell_max).tolist(), strict=True):
        for place, (lone, others) in enumerate(terms):
            left, right = (orders(ell) for index, ell in enumerate(ells) if index != place)
            coupled = np.tensordot(two[:, left, right], np.moveaxis(real_factors(*ells), place, -1), 2)
            column += np.einsum("tm,tm->t", one[lone, orders(ells[place])], coupled[others])
    return total, np.any([doubted[lone] | unstable[others] for lone, others in terms], axis=0)
