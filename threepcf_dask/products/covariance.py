"""Results with errors: a covariance added to one, or the mean of many."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import Table

from ..errors import InputError
from .build import stored
from .result import Result

log = logging.getLogger(__name__)

TABLES = ("multipoles", "triangles", "xi")


def with_covariance(
    result: Result,
    *,
    kind: str,
    multipoles: np.ndarray | None,
    triangles: np.ndarray,
    sample_multipoles: np.ndarray | None = None,
    sample_triangles: np.ndarray | None = None,
    regions: np.ndarray | None = None,
    keywords: dict[str, Any] | None = None,
) -> Result:
    """A copy with the covariances [row, row] of each table's ZETA, and ZETA_ERR from their diagonals.

    Samples are [sample, row]. `regions` is [region, (low, high), axis], in Mpc/h. `keywords` are numbers,
    which `Result.covariance_info` gives back under their names in lower case.
    """
    return replace(
        result,
        multipoles=_with_errors(result.multipoles, multipoles, sample_multipoles),
        triangles=_with_errors(result.triangles, triangles, sample_triangles),
        cov_multipoles=multipoles,
        cov_triangles=triangles,
        sample_multipoles=sample_multipoles,
        sample_triangles=sample_triangles,
        regions=None if regions is None else _region_table(np.asarray(regions, float)),
        covariance_info=stored({key.lower(): value for key, value in (keywords or {}).items()} | {"kind": kind}),
    )


def _with_errors(table: Table | None, covariance: np.ndarray | None, samples: np.ndarray | None) -> Any:
    if table is None and covariance is None:
        return None
    if table is None or covariance is None or covariance.shape != (len(table), len(table)):
        raise ValueError("a covariance must have a row and a column for each row of its table")
    if samples is not None and samples.shape[1:] != (len(table),):
        raise ValueError("each sample must have a value for each row of its table")
    table, variance = table.copy(), np.diagonal(covariance)
    table["ZETA_ERR"] = np.sqrt(np.where(variance < 0, np.nan, variance))
    return table


def _region_table(corners: np.ndarray) -> Table:
    columns = {
        f"{axis}_{end}": corners[:, j, i] for i, axis in enumerate("XYZ") for j, end in enumerate(("MIN", "MAX"))
    }
    return Table({"REGION": np.arange(len(corners)), **columns}, meta={"RUNIT": "Mpc/h"})


def mean_result(
    results: Iterable[Result], *, config: dict[str, Any], fingerprints: dict[str, str], info: dict[str, Any] | None
) -> Result:
    """The mean of every measured column over a suite of mocks, with the sample covariance of one mock.

    Only the running sums and each mock's ZETA are held. A bin that is NaN in any mock is NaN, and a flag that
    is set in any is set.
    """
    sums: dict[str, Table] = {}
    zetas: dict[str, list[np.ndarray]] = {"multipoles": [], "triangles": []}
    mocks = 0
    for mocks, result in enumerate(results, 1):
        tables = {name: table for name in TABLES if (table := getattr(result, name)) is not None}
        if mocks == 1:
            sums = {name: table.copy() for name, table in tables.items()}
        elif not all(name in tables and _add(total, tables[name]) for name, total in sums.items()):
            raise InputError(f"mock {mocks} has other bins or another method than the first. Measure them all alike")
        for name in zetas.keys() & tables.keys():
            zetas[name].append(np.array(tables[name]["ZETA"]))
    if not mocks:
        raise InputError("there are no mocks to average. Give at least one data file")
    for total in sums.values():
        for column in _measured(total):
            total[column] /= mocks

    samples = {name: np.array(values) for name, values in zetas.items() if values}
    covariances = {name: _sample_covariance(values) for name, values in samples.items()}
    mean = Result(
        multipoles=sums.get("multipoles"),
        triangles=sums["triangles"],
        xi=sums["xi"],
        config=stored(config),
        fingerprints=stored(fingerprints),
        info=stored(info),
    )
    return with_covariance(
        mean,
        kind="mocks",
        multipoles=covariances.get("multipoles"),
        triangles=covariances["triangles"],
        sample_multipoles=samples.get("multipoles"),
        sample_triangles=samples["triangles"],
        keywords={"samples": mocks} | _hartlap_factors(samples),
    )


def _is_key(column: str) -> bool:
    return column == "ELL" or column.endswith(("_MIN", "_MAX"))


def _measured(table: Table) -> list[str]:
    return [name for name in table.colnames if not _is_key(name) and table[name].dtype != bool]


def _add(total: Table, table: Table) -> bool:
    """Add a mock's columns to the total, if its rows are the same. Adding flags is a logical or."""
    if total.meta != table.meta or total.colnames != table.colnames:
        return False
    if not all(np.array_equal(total[name], table[name]) for name in total.colnames if _is_key(name)):
        return False
    for name in total.colnames:
        if not _is_key(name):
            total[name] += table[name]
    return True


def _sample_covariance(samples: np.ndarray) -> np.ndarray:
    deviations = samples - samples.mean(axis=0)
    covariance = deviations.T @ deviations
    covariance /= (len(samples) - 1) or np.nan
    return covariance


def _hartlap_factors(samples: dict[str, np.ndarray]) -> dict[str, float]:
    """(N - p - 2) / (N - 1) for N mocks and the p rows that are never NaN. It is NaN unless it is positive."""
    factors, short = {}, []
    for name, values in samples.items():
        mocks, rows = len(values), int(np.isfinite(values).all(axis=0).sum())
        factors[f"hartlap_{name}"] = (mocks - rows - 2) / (mocks - 1) if mocks > rows + 2 else math.nan
        if mocks <= rows + 2:
            short.append(f"{name.upper()} ({rows} rows need at least {rows + 3})")
    if short:
        log.warning(
            "%d mocks are too few to invert the covariance of %s. Fit fewer rows, or use more mocks.",
            len(samples["triangles"]),
            " or ".join(short),
        )
    return factors
