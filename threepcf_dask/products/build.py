"""From the counts of a run to its tables, with the warnings that they call for."""

import json
import logging
from typing import Any

import numpy as np
from astropy.table import Table

from ..estimators.counts import Counts
from ..estimators.estimate import Estimates, estimate, reaches_zero
from ..estimators.legendre import third_bins, triangle_rows
from .fits_file import to_json
from .result import Result

log = logging.getLogger(__name__)


def stored(record: dict[str, Any] | None) -> dict[str, Any]:
    """A copy of a record, as it will be when read back from the file."""
    return json.loads(to_json(record or {}))


def build_result(
    counts: Counts, *, config: dict[str, Any], fingerprints: dict[str, str], info: dict[str, Any] | None = None
) -> Result:
    """Apply the estimators. `config`, `fingerprints` and `info` are anything that JSON can hold."""
    estimates, meta = estimate(counts), _keywords(counts)
    pairs = estimates.two_point
    result = Result(
        multipoles=Table(_multipoles(counts, estimates), meta=meta) if counts.method == "shd" else None,
        triangles=Table(_triangles(counts, estimates), meta=meta),
        xi=Table(_range("R", pairs.shells) | {"NN": pairs.nn, "RR": pairs.rr, "XI": pairs.xi}, meta=meta),
        config=stored(config),
        fingerprints=stored(fingerprints),
        info=stored(info),
    )
    _warn_of_nan(result, with_q=pairs.sides is not None)
    _warn_of_flags(result)
    if pairs.moved:
        log.warning(
            "Pairs were not counted in exactly these third sides, so Q takes xi23 between the nearest counted edges, "
            "up to %.3g Mpc/h away. XI lists the edges used. Count again with these bins for exact ones.",
            pairs.moved,
        )
    return result


def _keywords(counts: Counts) -> dict[str, Any]:
    return {
        "METHOD": counts.method,
        "CONFIGS": "SINGLE" if counts.binning.single else "ALL",
        "PARAM": counts.binning.parametrisation.upper(),
        **({"ELL_MAX": len(counts.nnn) - 1} if counts.method == "shd" else {}),
        "RUNIT": "Mpc/h",
    }


def _range(name: str, bins: np.ndarray) -> dict[str, Any]:
    return {f"{name}_MIN": bins[:, 0].astype(float), f"{name}_MAX": bins[:, 1].astype(float)}


def _shell_columns(counts: Counts, rows: np.ndarray) -> dict[str, Any]:
    shells = np.array(counts.binning.shells)
    return _range("R12", shells[rows[:, 0]]) | _range("R13", shells[rows[:, 1]])


def _multipoles(counts: Counts, estimates: Estimates) -> dict[str, Any]:
    pairs, size = counts.binning.shell_pairs(), len(counts.nnn)
    return _shell_columns(counts, np.repeat(pairs, size, axis=0)) | {
        "ELL": np.tile(np.arange(size), len(pairs)),
        "NNN": estimates.nnn_multipoles,
        "RRR": estimates.rrr_multipoles,
        "ZETA": estimates.zeta_multipoles,
        "UNSTABLE": estimates.unstable,
    }


def _triangles(counts: Counts, estimates: Estimates) -> dict[str, Any]:
    columns = _shell_columns(counts, triangle_rows(counts.binning)) | _range("THIRD", third_bins(counts.binning))
    columns |= {
        "NNN": estimates.nnn_triangles,
        "RRR": estimates.rrr_triangles,
        "ZETA": estimates.zeta_triangles,
        "Q": estimates.q,
    }
    if counts.method == "shd":
        columns |= {
            "ZETA_DS": estimates.zeta_triangles,
            "ZETA_SE": estimates.zeta_se,
            "SLOW_SERIES": reaches_zero(counts.binning),
        }
    return columns


def _warn_of_nan(result: Result, with_q: bool) -> None:
    estimated = {
        "MULTIPOLES": (result.multipoles, ["ZETA"]),
        "TRIANGLES": (result.triangles, ["ZETA", "ZETA_SE", *(["Q"] if with_q else [])]),
        "XI": (result.xi, ["XI"]),
    }
    found = []
    for name, (table, columns) in estimated.items():
        if table is not None:
            missing = np.any([np.isnan(table[column]) for column in columns if column in table.colnames], axis=0)
            if missing.any():
                found.append(f"{missing.sum()} of {len(table)} bins of {name}")
    if found:
        log.warning(
            "An estimate is NaN in %s: RRR is zero or resums to less, the edge correction is singular, or Q has no "
            "denominator. Use more randoms or wider bins.",
            ", ".join(found),
        )


def _warn_of_flags(result: Result) -> None:
    if result.multipoles is None:
        return
    monopoles = result.multipoles[result.multipoles["ELL"] == 0]
    if unstable := np.count_nonzero(monopoles["UNSTABLE"] & np.isfinite(monopoles["ZETA"])):
        log.warning(
            "The edge correction is unstable for %d of %d pairs of shells (column UNSTABLE): they have too few random "
            "triplets, or too sharp a window, for this ell_max. Leave them out, or use more randoms or wider shells.",
            unstable,
            len(monopoles),
        )
    if slow := np.count_nonzero(result.triangles["SLOW_SERIES"]):
        log.warning(
            "The third side can reach zero in %d of %d triangle bins (column SLOW_SERIES), where the sum over "
            "multipoles converges slowly. Use method: direct for those.",
            slow,
            len(result.triangles),
        )
