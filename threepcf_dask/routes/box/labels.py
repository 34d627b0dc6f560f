"""The labels of a periodic box without randoms. `excess` has the method, and defines K.

For L = 0, a random primary has K_l(s) = (2l + 1) (2 pi / s) integral of r12 r13 P_l(mu) dr12 dr13. For L > 0 a uniform
box adds nothing, and a random primary gives

    n sum over pairs of w w K(s) P_L(s.n),    K(s) = h^2 (2 pi / s) integral of r12 r13 S(r12, r13, r23) dr12 dr13

where the third side takes the place of the line of sight in S.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ...binning import Binning
from ...estimators.counts import Counts
from ...estimators.labels import Labels
from ...estimators.legendre import shell_volumes
from ...estimators.quadrature import cosine, half_nodes, legendre_integrals
from ...kernels.spheres import on_meridian
from .excess import Strip, excess_term, over_strips, whole_shell_terms
from .fine_bins import NODES, node_weights, on_fine_bins, smooth_ranges


def pair_ells(binning: Binning, ell_max: int) -> range:
    """The L > 0 of the third side's pairs. Those of one tracer have no odd ones."""
    step = 1 if binning.ordered else 2
    return range(step, 2 * ell_max + 1, step)


def connected_labels(counts: Counts, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
    """NNN as [label, pair of shells], and the first label's RRR. That of the others is zero."""
    (a, b), (ell, _, order), size = counts.binning.shell_pairs().T, labels.ells.T, labels.ell_max + 1
    nnn = _sighted(counts, labels) if labels.sight_max else np.empty((len(a), len(ell)))
    (uniform, sides, coincident), own = whole_shell_terms(counts), order == 0
    excess = excess_term(counts, len(a) * size, _isotropic_strips, counts.binning, size - 1).reshape(-1, size)
    plain = counts["nnn"][own][:, a, b].T - np.outer(uniform, ell[own] == 0) - excess[:, ell[own]]
    plain[:, 0] -= sides
    nnn[:, own] = plain - np.outer(coincident, 2 * ell[own] + 1)
    return nnn.T, uniform


def _isotropic_strips(binning: Binning, ell_max: int, edges: np.ndarray) -> Iterator[Strip]:
    size = ell_max + 1
    for pair, (shell12, shell13) in enumerate(_shell_pairs(binning)):
        ends, samples = smooth_ranges(shell12, shell13, ell_max)
        s = np.concatenate(samples)
        exact = legendre_integrals(np.tile(shell12, (len(s), 1)), np.tile(shell13, (len(s), 1)), s, ell_max, 1)
        exact *= np.outer(2 * np.pi / s, 2 * np.arange(size) + 1)
        yield slice(pair * size, (pair + 1) * size), *on_fine_bins(ends, samples, exact, edges)


def _sighted(counts: Counts, labels: Labels) -> np.ndarray:
    """NNN as [pair of shells, label], where L > 0."""
    binning, (a, b), (l1, l2, ell) = counts.binning, counts.binning.shell_pairs().T, labels.ells.T
    (first, second, third), volumes = counts.densities, shell_volumes(np.array(binning.shells))
    in12, in13 = counts["nn_ell"][:, 0, a][l1].T, counts["nn_ell"][:, -1, b][l2].T
    nnn = (
        counts["nnn"][:, a, b].T
        - third * (l2 == 0) * in12 * volumes[b, None]
        - second * (l1 == 0) * in13 * volumes[a, None]
    )

    edges, kernels = np.asarray(counts.pair_edges, float), _kernels(binning, labels)
    weights = np.zeros((NODES * (len(edges) - 1), labels.sight_max + 1))
    for own, moments in zip(pair_ells(binning, labels.ell_max), counts["pair_by_angle"], strict=True):
        weights[:, own] = node_weights(edges, moments)
    starts = np.cumsum([0, *map(len, kernels)])
    pairs = np.split(over_strips(weights, edges, starts[-1], _strips, binning, labels.ell_max), starts[1:-1])
    return nnn - first * np.array(
        [(kernel * own[:, ell]).sum(axis=0) for kernel, own in zip(kernels, pairs, strict=True)]
    )


def _shell_pairs(binning: Binning) -> np.ndarray:
    return np.array(binning.shells, float)[binning.shell_pairs()]


def _strips(binning: Binning, ell_max: int, edges: np.ndarray) -> Iterator[Strip]:
    """A row for each separation at which K is computed: the function that interpolates from that one alone."""
    start = 0
    for shells in _shell_pairs(binning):
        ends, samples = smooth_ranges(shells[0], shells[1], ell_max, all_angles=True)
        for index, own in enumerate(samples):
            yield slice(start, start + len(own)), *on_fine_bins(ends[index : index + 2], [own], np.eye(len(own)), edges)
            start += len(own)


@lru_cache(maxsize=1)
def _kernels(binning: Binning, labels: Labels) -> list[np.ndarray]:
    """For each pair of shells, K as [separation, label]."""
    return [_kernel(shell12, shell13, labels) for shell12, shell13 in _shell_pairs(binning)]


def _kernel(shell12: np.ndarray, shell13: np.ndarray, labels: Labels) -> np.ndarray:
    top, (l1, l2, _), m = labels.ell_max, labels.ells.T, labels.m
    s = np.concatenate(smooth_ranges(shell12, shell13, top, all_angles=True)[1])
    products = np.zeros((len(s), top + 1, top + 1, top + 1))  # [s, m, l1, l2]
    for order in (1, -1):
        shorter, longer = (np.tile(shell, (len(s), 1)) for shell in (shell12, shell13)[::order])
        for rows, x, y, _, weight in half_nodes(shorter, longer, s, top, 1, all_angles=True):
            r12, r13 = (x, y)[::order]
            cosines = -cosine(r12, s[rows, None], r13), cosine(r13, s[rows, None], r12)
            one, other = (on_meridian(each.ravel(), top).reshape(top + 1, top + 1, *x.shape) for each in cosines)
            np.add.at(products, rows, (one * weight).transpose(2, 1, 0, 3) @ other.transpose(2, 1, 3, 0))
    return 2 * np.pi / s[:, None] * labels.counts(products[:, m, l1, l2, None, None])[..., 0, 0]
