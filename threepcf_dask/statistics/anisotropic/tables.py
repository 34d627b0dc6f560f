"""From the counts of tripolar multipoles to the ANISOTROPIC and XI_MULTIPOLES tables, beside the isotropic ones."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...binning import Binning
from ...estimators import edge_correction
from ...estimators.counts import Arrays, Counts
from ...estimators.labels import Labels, isotropic
from ...estimators.two_point import tracer_pairs
from ..common.tables import of_nan, pair_columns, shell_columns
from ..multipoles import tables as multipoles
from ..protocol import Estimate
from .edges import edge_corrected


def estimate(counts: Counts) -> Estimate:
    assert counts.labels
    labels, (a, b) = counts.labels, counts.binning.shell_pairs().T
    plain = counts | {name: counts[name][labels.ells[:, 2] == 0] for name in ("nnn", "rrr")}
    made = multipoles.estimate(replace(plain, labels=isotropic(counts.ell_max)))
    nnn, rrr = counts["nnn"][:, a, b].T, (counts["rrr"] * (counts["rrr"][0] != 0))[:, a, b].T
    zeta, unstable = edge_corrected(labels, nnn, rrr)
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
    nn, rr = (counts[name][:, order][..., first].reshape(size, -1).T for name in ("nn_ell", "rr_ell"))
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
