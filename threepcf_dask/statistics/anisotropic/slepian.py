"""The ANISOTROPIC table in the basis of Slepian and Eisenstein."""

from typing import TYPE_CHECKING

import numpy as np

from ...estimators.labels import tripolar

if TYPE_CHECKING:
    from astropy.table import Table


def converted(zeta: np.ndarray, ell_max: int) -> np.ndarray:
    """From [..., row of ANISOTROPIC] to the coefficients of Y_l1m conj(Y_l2m), with m in the place of L."""
    labels = tripolar(ell_max)
    by_pair, (l1, l2, _) = zeta.reshape(*zeta.shape[:-1], -1, len(labels.ells)) / labels.norms, labels.ells.T
    parts = np.concatenate([by_pair[..., own] @ matrix for own, matrix in labels.blocks], axis=-1)
    return (4 * np.pi / np.sqrt((2 * l1 + 1) * (2 * l2 + 1)) * parts).reshape(zeta.shape)


def slepian_table(table: "Table", samples: np.ndarray | None) -> "Table":
    """With the `samples` of its covariance, it has errors."""
    ell_max = int(table["L1"].max())
    result = table["R12_MIN", "R12_MAX", "R13_MIN", "R13_MAX", "L1", "L2"]
    result["M"] = (table["L"] - abs(table["L1"] - table["L2"])) // 2
    result["ZETA"], result["UNSTABLE"] = converted(np.array(table["ZETA"]), ell_max), table["UNSTABLE"]
    if samples is not None:
        # Each kind of covariance has its own factor on the samples' variance, which any row shows.
        spread = samples.std(axis=0)
        known = np.flatnonzero(spread > 0)[:1]
        factor = table["ZETA_ERR"][known[0]] / spread[known[0]] if len(known) else np.nan
        result["ZETA_ERR"] = factor * converted(samples, ell_max).std(axis=0)
    return result
