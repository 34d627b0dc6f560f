"""From the counts of quadruplets to the FOURPOINT table, beside the isotropic ones."""

from functools import lru_cache

import numpy as np

from ...binning import Binning
from ...estimators.counts import Arrays, Counts
from ...kernels.quadruplets.steps import shell_triples
from ...kernels.quadruplets.wigner import four_labels
from ..common.tables import shell_columns
from ..multipoles import tables as multipoles
from ..protocol import Estimate
from .disconnected import disconnected
from .edges import edge_corrected, of_three_directions


def estimate(counts: Counts) -> Estimate:
    made, ell_max = multipoles.estimate(counts), counts.ell_max
    zeta, unstable = edge_corrected(of_three_directions(ell_max), counts["nnnn"], counts["rrrr"])
    disc, doubted = disconnected(counts)
    values = {"NNNN": counts["nnnn"], "RRRR": counts["rrrr"], "ZETA": zeta, "ZETA_DISC": disc}
    flags = {"UNSTABLE": unstable, "UNSTABLE_DISC": doubted}
    table = _keys(counts.binning, ell_max) | {name: each.ravel() for name, each in values.items()}
    table["ZETA_CONNECTED"] = table["ZETA"] - table["ZETA_DISC"]
    table |= {name: np.repeat(each, zeta.shape[1]) for name, each in flags.items()}
    warnings = [
        *_doubts("ZETA", zeta, "UNSTABLE", unstable),
        *_doubts("ZETA_DISC, and so ZETA_CONNECTED,", disc, "UNSTABLE_DISC", doubted),
    ]
    return Estimate(made.tables | {"fourpoint": table}, made.keywords, made.warnings + warnings)


@lru_cache(maxsize=1)  # kept from one sample to the next
def _keys(binning: Binning, ell_max: int) -> Arrays:
    triples, labels = shell_triples(len(binning.shells)), four_labels(ell_max)
    ells = dict(zip(("L1", "L2", "L3"), np.tile(labels.T, len(triples)), strict=True))
    return shell_columns(binning, np.repeat(triples, len(labels), axis=0)) | ells


def _doubts(column: str, values: np.ndarray, flag: str, unstable: np.ndarray) -> list[str]:
    missing = np.isnan(values[:, 0])
    return [
        f"In FOURPOINT, {column} {fault} for {where.sum()} of {len(where)} triples of shells: they have too few "
        "randoms, or the survey is too thin for them at this ell_max. Leave them out, or use more randoms, wider "
        "shells or a lower ell_max. `threepcf reduce` can lower it without counting again."
        for fault, where in {
            "is NaN": missing,
            f"has an unstable edge correction (column {flag})": unstable & ~missing,
        }.items()
        if where.any()
    ]
