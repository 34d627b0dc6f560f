"""The TRIANGLES and XI tables, and the warnings that any estimate may call for."""

from functools import lru_cache
from typing import Any

import numpy as np

from ...binning import Binning
from ...estimators.counts import Arrays
from ...estimators.legendre import third_bins, triangle_rows
from ...estimators.two_point import TwoPoint, reduced
from ..protocol import Estimate


def _range(name: str, bins: np.ndarray) -> Arrays:
    return {f"{name}_MIN": bins[:, 0].astype(float), f"{name}_MAX": bins[:, 1].astype(float)}


def pair_columns(tracers: np.ndarray | None, shells: np.ndarray) -> Arrays:
    """The keys of a table of pairs."""
    return ({} if tracers is None else {"TRACER1": tracers[:, 0], "TRACER2": tracers[:, 1]}) | _range("R", shells)


def shell_columns(binning: Binning, rows: np.ndarray) -> Arrays:
    """`rows` has the indices of the shells R12, R13 and perhaps R14."""
    sides = (_range(f"R1{vertex}", np.array(binning.shells)[own]) for vertex, own in enumerate(rows.T, 2))
    return {name: column for side in sides for name, column in side.items()}


@lru_cache(maxsize=1)  # kept from one sample to the next
def _triangle_keys(binning: Binning) -> Arrays:
    return shell_columns(binning, triangle_rows(binning)[:, :2]) | _range("THIRD", third_bins(binning))


def triangle_columns(binning: Binning, nnn: np.ndarray, rrr: np.ndarray, zeta: np.ndarray, pairs: TwoPoint) -> Arrays:
    return _triangle_keys(binning) | {"NNN": nnn, "RRR": rrr, "ZETA": zeta, "Q": reduced(zeta, pairs)}


def with_xi(
    binning: Binning, tables: dict[str, Arrays], pairs: TwoPoint, warnings: list[str], method: str, **keywords: Any
) -> Estimate:
    """A statistic's own tables, warnings and keywords, with those that all have."""
    tables = tables | {
        "xi": pair_columns(pairs.tracers, pairs.shells) | {"NN": pairs.nn, "RR": pairs.rr, "XI": pairs.xi}
    }
    warnings = of_nan(tables, {"ZETA", "ZETA_SE", "XI", *([] if pairs.sides is None else ["Q"])}) + warnings
    if pairs.moved:
        warnings.append(
            "Pairs were not counted in exactly these third sides, so Q takes xi23 between the nearest counted edges, "
            f"up to {pairs.moved:.3g} Mpc/h away. XI lists the edges used. Count again with these bins for exact ones."
        )
    bins = {"CONFIGS": "SINGLE" if binning.single else "ALL", "PARAM": binning.parametrisation.upper()}
    vertices = {f"VERTEX{number}": name for number, name in enumerate(binning.vertices or (), 1)}
    return Estimate(tables, {"METHOD": method, **bins, **keywords, **vertices, "RUNIT": "Mpc/h"}, warnings)


def of_nan(tables: dict[str, Arrays], estimated: set[str]) -> list[str]:
    found = []
    for name, columns in tables.items():
        missing = np.any([np.isnan(columns[column]) for column in estimated & columns.keys()], axis=0)
        if missing.any():
            found.append(f"{missing.sum()} of {missing.size} bins of {name.upper()}")
    cause = "RRR is zero or resums to less, the edge correction is singular, or Q has no denominator"
    return [f"An estimate is NaN in {', '.join(found)}: {cause}. Use more randoms or wider bins."] if found else []
