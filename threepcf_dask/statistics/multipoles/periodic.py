"""The multipoles of a periodic box without randoms. `estimators.periodic` has the method, and defines K."""

from collections.abc import Iterator

import numpy as np

from ...binning import Binning
from ...estimators.counts import Counts
from ...estimators.periodic import Strip, excess_term, whole_shell_terms
from ...estimators.quadrature import legendre_integrals
from ...estimators.smooth_ranges import on_fine_bins, smooth_ranges


def connected_multipoles(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """NNN_l and RRR_l, as [pair of shells, ell]."""
    a, b = counts.binning.shell_pairs().T
    ell_max = len(counts["nnn"]) - 1
    uniform, sides, coincident = whole_shell_terms(counts)
    rrr = np.zeros((len(a), ell_max + 1))
    rrr[:, 0] = uniform
    excess = excess_term(counts, rrr.size, _strips, counts.binning, ell_max)
    nnn = counts["nnn"][:, a, b].T - rrr - excess.reshape(rrr.shape)
    nnn[:, 0] -= sides
    return nnn - np.outer(coincident, 2 * np.arange(ell_max + 1) + 1), rrr


def _strips(binning: Binning, ell_max: int, edges: np.ndarray) -> Iterator[Strip]:
    """A random primary: K_l(s) = (2l + 1) (2 pi / s) integral of r12 r13 P_l(mu) dr12 dr13.

    It is computed at a few separations on each range where it is smooth, and interpolated between them.
    """
    size = ell_max + 1
    for pair, (shell12, shell13) in enumerate(np.array(binning.shells, float)[binning.shell_pairs()]):
        ends, samples = smooth_ranges(shell12, shell13, ell_max)
        s = np.concatenate(samples)
        exact = legendre_integrals(np.tile(shell12, (len(s), 1)), np.tile(shell13, (len(s), 1)), s, ell_max, 1)
        exact *= np.outer(2 * np.pi / s, 2 * np.arange(size) + 1)
        yield slice(pair * size, (pair + 1) * size), *on_fine_bins(ends, samples, exact, edges)
