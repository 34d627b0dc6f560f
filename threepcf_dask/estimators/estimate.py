"""From the summed counts to every measured column. Called once for each sample or mock, so it does not log."""

from dataclasses import dataclass

import numpy as np

from ..binning import Binning
from .counts import Counts
from .edge_correction import edge_corrected
from .legendre import bin_means, bin_shares, third_bins, triangle_rows
from .periodic import connected_multipoles, connected_triangles
from .two_point import TwoPoint, ratio, reduced, two_point

VANISHING = 1e-10  # of the sum of the terms' sizes: a resummed RRR below this is rounding


@dataclass(frozen=True)
class Estimates:
    """Flat arrays in the order of the tables' rows. Those after `two_point` are None for direct counts."""

    nnn_triangles: np.ndarray
    rrr_triangles: np.ndarray
    zeta_triangles: np.ndarray
    q: np.ndarray
    two_point: TwoPoint
    zeta_se: np.ndarray | None = None
    nnn_multipoles: np.ndarray | None = None
    rrr_multipoles: np.ndarray | None = None
    zeta_multipoles: np.ndarray | None = None
    unstable: np.ndarray | None = None


def estimate(counts: Counts) -> Estimates:
    """zeta, xi and Q, with NaN wherever the counts do not determine them."""
    return _from_multipoles(counts) if counts.method == "shd" else _from_triangles(counts)


def _from_triangles(counts: Counts) -> Estimates:
    """zeta = NNN / RRR."""
    rows = tuple(triangle_rows(counts.binning).T)
    if counts.rrr is None:
        nnn, rrr = connected_triangles(counts)
    else:
        nnn, rrr = counts.nnn[rows], counts.rrr[rows]
    zeta, pairs = ratio(nnn, rrr), two_point(counts)
    return Estimates(nnn, rrr, zeta, reduced(zeta, pairs), pairs)


def _from_multipoles(counts: Counts) -> Estimates:
    """zeta_DS = sum NNN_l Pbar_l / sum RRR_l Pbar_l, and zeta_SE = sum zeta_l Pbar_l."""
    binning, (a, b) = counts.binning, counts.binning.shell_pairs().T
    if counts.rrr is None:
        nnn, rrr = connected_multipoles(counts)
    else:
        nnn, rrr = counts.nnn[:, a, b].T, counts.rrr[:, a, b].T
    zeta, unstable = edge_corrected(nnn, rrr)

    rows, shells = triangle_rows(binning), len(binning.shells)
    pair = np.searchsorted(a * shells + b, rows[:, 0] * shells + rows[:, 1])
    means, shares = bin_means(binning, nnn.shape[1] - 1), bin_shares(binning)
    nnn_sum, rrr_sum, zeta_se = (_resummed(values, pair, means) for values in (nnn, rrr, zeta))
    # A count of randoms cannot be negative. Where its series is, the ratio would be a number that means nothing.
    positive = rrr_sum * np.sign(rrr[pair, 0]) > VANISHING * abs(rrr).sum(axis=1)[pair]
    zeta_ds, pairs = ratio(nnn_sum, np.where(positive, rrr_sum, 0)), two_point(counts)
    return Estimates(
        shares * nnn_sum,
        shares * rrr_sum,
        zeta_ds,
        reduced(zeta_ds, pairs),
        pairs,
        zeta_se=zeta_se,
        nnn_multipoles=nnn.ravel(),
        rrr_multipoles=rrr.ravel(),
        zeta_multipoles=zeta.ravel(),
        unstable=np.repeat(unstable, nnn.shape[1]),
    )


def _resummed(multipoles: np.ndarray, pair: np.ndarray, means: np.ndarray, step: int = 2**14) -> np.ndarray:
    """sum_l multipoles[pair, l] Pbar_l for each row, a block of rows at a time."""
    blocks = (slice(start, start + step) for start in range(0, len(pair), step))
    return np.concatenate([np.einsum("rl,rl->r", multipoles[pair[block]], means[block]) for block in blocks])


def reaches_zero(binning: Binning) -> np.ndarray:
    """The rows whose third side can reach zero. There zeta has a cusp in mu, and its series converges slowly."""
    shell12, shell13 = np.array(binning.shells)[triangle_rows(binning)[:, :2].T]
    low, high = third_bins(binning).T
    return (shell13[:, 0] <= shell12[:, 1]) & (high >= 1 if binning.parametrisation == "costheta" else low <= 0)
