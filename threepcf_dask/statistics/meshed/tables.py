"""The tables of the multipoles, with the column MESH_BIAS and the mesh's own warning."""

from dataclasses import replace

import numpy as np

from ...estimators.counts import Counts
from ...estimators.edge_correction import edge_corrected
from .. import multipoles
from ..protocol import Estimate
from .bias import Corrected, corrected, in_shells, least_variance

_TRUSTED = 2.0  # errors. Beyond the near shells, about a twentieth of a bias is left.
_MOST_UNRESOLVED = 0.05  # of the power in a shell. It adds twice that share to a variance.


def estimate(counts: Counts, whole: Counts | None = None) -> Estimate:
    fixed = corrected(counts, whole or counts)
    if whole:
        return multipoles.estimate(fixed.counts, in_shells(whole))
    made, (a, b) = multipoles.estimate(fixed.counts), counts.binning.shell_pairs().T
    bias, _ = edge_corrected(fixed.bias[:, a, b].T, fixed.counts["rrr"][:, a, b].T)
    tables = made.tables | {"multipoles": made.tables["multipoles"] | {"MESH_BIAS": bias.ravel()}}
    return replace(
        made,
        tables=tables,
        warnings=made.warnings + doubts(fixed, least_variance(counts), "MULTIPOLES") + too_coarse(counts),
    )


def doubts(fixed: Corrected, variance: np.ndarray, table: str) -> list[str]:
    a, b = fixed.counts.binning.shell_pairs().T
    bias, noise, error = abs(fixed.bias[:, a, b]), np.sqrt(fixed.variance[:, a, b]), np.sqrt(variance[:, a, b])
    doubted = ((bias - 3 * noise > _TRUSTED * error) | (noise > error)) & (fixed.counts["rrr"][0, a, b] != 0)
    if not doubted.any():
        return []
    shortest = np.array(fixed.counts.binning.shells)[[a, b], 1].min(axis=0)[doubted.any(axis=0)].max()
    return [
        f"The mesh's bias (column MESH_BIAS) or its noise exceeds the statistical error in {doubted.sum()} of "
        f"{doubted.size} bins of {table}, each with a side under {shortest:g} Mpc/h. It was subtracted, but what is "
        "left may matter. Leave those sides out, try half the window.cell, or use window: splits."
    ]


def too_coarse(counts: Counts) -> list[str]:
    """What the mesh misses of the window acts like more shot noise."""
    missed, power = (counts[name].sum(axis=0) @ counts["member"].T for name in ("unresolved", "power"))
    share = np.divide(missed, power, out=np.zeros(power.shape), where=power > 0).max()
    if share <= _MOST_UNRESOLVED:
        return []
    return [
        f"The footprint has detail that is finer than the mesh, which adds up to {2 * share:.0%} to the variance of "
        "ZETA. A Gaussian covariance lacks that. Use a smaller window.cell, or window: splits."
    ]
