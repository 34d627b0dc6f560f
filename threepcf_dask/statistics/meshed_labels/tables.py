"""The tables of the anisotropic 3PCF or of a cross-correlation, with the column MESH_BIAS and the mesh's warnings."""

from dataclasses import replace

from ...estimators import edge_correction
from ...estimators.counts import Counts
from .. import anisotropic, multipoles
from ..anisotropic import edges
from ..meshed.bias import in_shells
from ..meshed.tables import doubts, too_coarse
from ..protocol import Estimate
from .bias import corrected, labels_in, least_variance


def estimate(counts: Counts, whole: Counts | None = None) -> Estimate:
    fixed, is_tripolar = corrected(counts, whole or counts), bool((whole or counts)["tripolar"])
    plain = anisotropic.estimate if is_tripolar else multipoles.estimate
    if whole:
        return plain(fixed.counts, in_shells(whole))
    made, labels, (a, b) = plain(fixed.counts), labels_in(counts), counts.binning.shell_pairs().T
    bias, rrr, own = fixed.bias[:, a, b].T, fixed.counts["rrr"][:, a, b].T, labels.ells[:, 2] == 0
    biases = {"multipoles": edge_correction.edge_corrected(bias[:, own], rrr[:, own])[0]}
    if is_tripolar:
        biases["anisotropic"] = edges.edge_corrected(labels, bias, rrr)[0]
    tables = made.tables | {name: made.tables[name] | {"MESH_BIAS": each.ravel()} for name, each in biases.items()}
    warnings = doubts(fixed, least_variance(counts), "ANISOTROPIC" if is_tripolar else "MULTIPOLES") + too_coarse(
        counts
    )
    return replace(made, tables=tables, warnings=made.warnings + warnings)
