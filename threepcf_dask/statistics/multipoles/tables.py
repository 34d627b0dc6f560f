"""From the counts of multipoles to the MULTIPOLES table, and their sums in TRIANGLES."""

from functools import lru_cache

import numpy as np

from ...binning import Binning
from ...estimators.corners import series_over_direct
from ...estimators.counts import VANISHING, Arrays, Counts
from ...estimators.edge_correction import edge_corrected
from ...estimators.legendre import bin_means, bin_shares, pair_of_each_row, third_bins, triangle_rows
from ...estimators.two_point import TwoPoint, ratio, two_point
from ..common.tables import shell_columns, triangle_columns, with_xi
from ..protocol import Estimate

_MOST_FROM_CORNERS = 0.1  # the error of a side bin that is not flagged, for a zeta like that of galaxies


def estimate(counts: Counts) -> Estimate:
    binning, (a, b) = counts.binning, counts.binning.shell_pairs().T
    nnn, rrr = counts["nnn"][:, a, b].T, counts["rrr"][:, a, b].T
    (zeta, unstable), size, pairs = edge_corrected(nnn, rrr), counts.ell_max + 1, two_point(counts)
    multipoles = _keys(binning, size) | {
        "NNN": nnn.ravel(),
        "RRR": rrr.ravel(),
        "ZETA": zeta.ravel(),
        "UNSTABLE": np.repeat(unstable, size),
    }
    triangles = _triangles(binning, nnn, rrr, zeta, pairs)
    warnings = _of_flags(unstable & np.isfinite(zeta[:, 0]), triangles["SLOW_SERIES"], triangles["CORNER"])
    tables = {"multipoles": multipoles, "triangles": triangles}
    return with_xi(binning, tables, pairs, warnings, "shd", ELL_MAX=size - 1)


@lru_cache(maxsize=1)  # kept from one sample to the next
def _keys(binning: Binning, size: int) -> Arrays:
    pairs = binning.shell_pairs()
    return shell_columns(binning, np.repeat(pairs, size, axis=0)) | {"ELL": np.tile(np.arange(size), len(pairs))}


def _triangles(binning: Binning, nnn: np.ndarray, rrr: np.ndarray, zeta: np.ndarray, pairs: TwoPoint) -> Arrays:
    """zeta_DS = sum NNN_l Pbar_l / sum RRR_l Pbar_l, and zeta_SE = sum zeta_l Pbar_l, from [pair of shells, ell]."""
    pair, means, shares = pair_of_each_row(binning), bin_means(binning, nnn.shape[1] - 1), bin_shares(binning)
    nnn_sum, rrr_sum, zeta_se = (_resummed(values, pair, means) for values in (nnn, rrr, zeta))
    # A count of randoms cannot be negative. Where its series is, the ratio would be a number that means nothing.
    positive = rrr_sum * np.sign(rrr[pair, 0]) > VANISHING * abs(rrr).sum(axis=1)[pair]
    zeta_ds = ratio(nnn_sum, np.where(positive, rrr_sum, 0))
    columns = triangle_columns(binning, shares * nnn_sum, shares * rrr_sum, zeta_ds, pairs)
    flags = {"SLOW_SERIES": reaches_zero(binning), "CORNER": abs(series_over_direct(binning) - 1) > _MOST_FROM_CORNERS}
    return columns | {"ZETA_DS": zeta_ds, "ZETA_SE": zeta_se} | flags


def _resummed(multipoles: np.ndarray, pair: np.ndarray, means: np.ndarray, step: int = 2**14) -> np.ndarray:
    """sum_l multipoles[pair, l] Pbar_l for each row, some rows at a time."""
    parts = (slice(start, start + step) for start in range(0, len(pair), step))
    return np.concatenate([np.einsum("rl,rl->r", multipoles[pair[part]], means[part]) for part in parts])


@lru_cache(maxsize=1)
def reaches_zero(binning: Binning) -> np.ndarray:
    """The rows whose third side can reach zero. There zeta has a cusp in mu, and its series converges slowly."""
    shell12, shell13 = np.array(binning.shells)[triangle_rows(binning)[:, :2].T]
    low, high = third_bins(binning).T
    touching = (shell13[:, 0] <= shell12[:, 1]) & (shell12[:, 0] <= shell13[:, 1])
    return touching & (high >= 1 if binning.parametrisation == "costheta" else low <= 0)


def _of_flags(unstable: np.ndarray, slow: np.ndarray, corner: np.ndarray) -> list[str]:
    warnings = []
    if unstable.any():
        warnings.append(
            f"The edge correction is unstable for {unstable.sum()} of {len(unstable)} pairs of shells (column "
            "UNSTABLE): they have too few random triplets, or too sharp a window, for this ell_max. Leave them out, "
            "or use more randoms or wider shells."
        )
    if slow.any():
        warnings.append(
            f"The third side can reach zero in {slow.sum()} of {len(slow)} triangle bins (column SLOW_SERIES), where "
            "the sum over multipoles converges slowly. Use method: direct for those."
        )
    if corner.any():
        warnings.append(
            f"In {corner.sum()} of {len(corner)} side bins of TRIANGLES (column CORNER), mostly flattened ones, the "
            "triangles come from a corner of their shells. There ZETA and Q can be far from the direct count, at any "
            "ell_max. Leave those rows out, or use method: direct. MULTIPOLES is not affected."
        )
    return warnings
