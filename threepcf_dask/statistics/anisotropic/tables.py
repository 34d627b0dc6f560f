"""From the counts of tripolar multipoles to the ANISOTROPIC and XI_MULTIPOLES tables, beside the isotropic ones."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...binning import Binning
from ...estimators import edge_correction
from ...estimators.counts import Arrays, Counts
from ...estimators.legendre import shell_volumes
from ...estimators.two_point import tracer_pairs
from .. import multipoles
from ..common.labels import Labels
from ..common.tables import of_nan, pair_columns, shell_columns
from ..protocol import Estimate
from .counting import labels_of
from .edges import edge_corrected
from .periodic import connected_labels


def isotropic_part(counts: Counts) -> Counts:
    names = [name for name in ("nnn", "rrr") if name in counts.arrays]
    own = {name: counts[name][labels_of(counts[name]).ells[:, 2] == 0] for name in names}
    return replace(counts, arrays=counts.arrays | own)


def estimate(counts: Counts, whole: Counts | None = None) -> Estimate:
    made = multipoles.estimate(isotropic_part(counts), whole and isotropic_part(whole))
    labels, (a, b) = labels_of(counts["nnn"]), counts.binning.shell_pairs().T
    plain = {name: made.tables["multipoles"][name].reshape(len(a), -1) for name in ("NNN", "RRR")}
    if counts.has_randoms:
        nnn, rrr = counts["nnn"][:, a, b].T, counts["rrr"][:, a, b].T * (plain["RRR"][:, :1] != 0)
        zeta, unstable = edge_corrected(labels, nnn, rrr)
    else:
        nnn, rrr = connected_labels(counts, labels), np.zeros((len(a), len(labels.ells)))
        nnn[:, labels.ells[:, 2] == 0], rrr[:, 0] = plain["NNN"], plain["RRR"][:, 0]
        zeta, unstable = nnn / rrr[:, :1], np.zeros(len(a), bool)
    columns = {"NNN": nnn.ravel(), "RRR": rrr.ravel(), "ZETA": zeta.ravel()}
    table = _keys(counts.binning, labels) | columns | {"UNSTABLE": np.repeat(unstable, len(labels.ells))}
    xi, warnings = _xi_multipoles(counts)
    own = {"anisotropic": table, "xi_multipoles": xi}
    if flagged := np.count_nonzero(unstable & np.isfinite(zeta[:, 0])):
        warnings.append(
            f"The anisotropic edge correction is unstable for {flagged} of {len(a)} pairs of shells (column UNSTABLE "
            "of ANISOTROPIC): they have too few random triplets, or the survey is too thin for them at this ell_max. "
            "Leave them out, or use more randoms."
        )
    already_told = np.isnan(made.tables["multipoles"]["ZETA"][:: labels.ell_max + 1])
    if (np.isnan(zeta[:, 0]) & ~already_told).any():
        warnings += of_nan(own, {"ZETA", "XI"})
    keywords = made.keywords | {"LOS": str(counts.sight).upper()}
    return Estimate(made.tables | own, keywords, made.warnings + warnings)


@lru_cache(maxsize=1)  # kept from one sample to the next
def _keys(binning: Binning, labels: Labels) -> Arrays:
    pairs = binning.shell_pairs()
    ells = dict(zip(("L1", "L2", "L"), np.tile(labels.ells.T, len(pairs)), strict=True))
    return shell_columns(binning, np.repeat(pairs, len(labels.ells), axis=0)) | ells


def _xi_multipoles(counts: Counts) -> tuple[Arrays, list[str]]:
    """For the primary's tracer with each one in the shells. The window mixes them as it does the isotropic 3PCF."""
    binning, (size, tracers, _) = counts.binning, counts["nn_ell"].shape
    shells, first = np.unique(binning.shells, axis=0, return_index=True)
    pairs = tracer_pairs(binning)
    sides = sorted(["12", "13"][:tracers], key=pairs.__getitem__)
    order = [["12", "13"].index(side) for side in sides]
    nn = counts["nn_ell"][:, order][..., first].reshape(size, -1).T.copy()
    if counts.has_randoms:
        rr = counts["rr_ell"][:, order][..., first].reshape(size, -1).T
    else:
        rr = np.zeros_like(nn)
        rr[:, 0] = np.outer([counts.uniform_pairs(side) for side in sides], shell_volumes(shells)).ravel()
        nn -= rr
    xi, unstable = edge_correction.edge_corrected(nn, rr)
    names = np.repeat([pairs[side] for side in sides], len(shells) * size, axis=0) if binning.vertices else None
    table = pair_columns(names, np.tile(np.repeat(shells, size, axis=0), (tracers, 1)))
    table |= {"ELL": np.tile(np.arange(size), len(nn)), "NN": nn.ravel(), "RR": rr.ravel(), "XI": xi.ravel()}
    doubted = shells[(unstable & np.isfinite(xi[:, 0])).reshape(tracers, -1).any(axis=0)]
    warnings = [
        f"The edge correction of XI_MULTIPOLES is unstable in the shells that start at "
        f"{', '.join(f'{low:g}' for low in doubted[:, 0])} Mpc/h: they have too few random pairs, or the survey is too "
        "thin for them. Leave them out."
    ]
    return table, warnings if len(doubted) else []
