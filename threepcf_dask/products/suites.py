"""The mean and covariance of a suite of mocks."""

import logging
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.table import Column, Table

from ..covariance.resampling import distinct_rows, scatter
from ..errors import InputError
from .build import stored, with_covariance
from .result import Result

log = logging.getLogger(__name__)


def mean_result(
    results: Iterable[Result], *, config: dict[str, Any], fingerprints: dict[str, str], info: dict[str, Any] | None
) -> Result:
    """The mean of every measured column over a suite of mocks, with the sample covariance of one mock.

    Only the running sums and each mock's ZETA are held. A bin that is NaN in any mock is NaN, and a flag that
    is set in any is set.
    """
    sums: dict[str, Table] = {}
    zetas: dict[str, list[np.ndarray]] = {}
    mocks = 0
    for mocks, result in enumerate(results, 1):
        tables = result.tables
        if mocks == 1:
            sums = {name: table.copy() for name, table in tables.items()}
        elif not all(name in tables and _add(total, tables[name]) for name, total in sums.items()):
            raise InputError(f"mock {mocks} has other bins or another method than the first. Measure them all alike")
        for name in sums:
            if "ZETA" in tables[name].colnames:
                zetas.setdefault(name, []).append(np.array(tables[name]["ZETA"]))
    if not mocks:
        raise InputError("there are no mocks to average. Give at least one data file")
    for total in sums.values():
        for column in total.itercols():
            if not _is_key(column) and column.dtype != bool:
                column /= mocks

    samples = {name: np.array(values) for name, values in zetas.items()}
    covariances = {name: scatter(values) / ((mocks - 1) or np.nan) for name, values in samples.items()}
    mean = Result(config=stored(config), fingerprints=stored(fingerprints), info=stored(info), **sums)
    return with_covariance(mean, "mocks", covariances, samples, keywords={"samples": mocks} | _hartlap(samples, mocks))


def _is_key(column: Column) -> bool:
    return column.dtype.kind in "iU" or column.name.endswith(("_MIN", "_MAX"))


def _add(total: Table, table: Table) -> bool:
    """Add a mock's columns to the total, if its rows are the same. Adding flags is a logical or."""
    if total.meta != table.meta or total.colnames != table.colnames:
        return False
    keys = [column.name for column in total.itercols() if _is_key(column)]
    if not all(np.array_equal(total[name], table[name]) for name in keys):
        return False
    for name in total.colnames:
        if name not in keys:
            total[name] += table[name]
    return True


def _hartlap(samples: dict[str, np.ndarray], mocks: int) -> dict[str, float]:
    """(N - p - 2) / (N - 1) for N mocks and the p distinct rows that are never NaN, or NaN unless that is positive."""
    factors, short = {}, []
    for name, values in samples.items():
        finite = values[:, np.isfinite(values).all(axis=0)]
        if repeated := finite.shape[1] - (rows := distinct_rows(finite)):
            log.warning(
                "%d rows of %s repeat others by symmetry. Leave them out before you invert its covariance.",
                repeated, name.upper(),
            )  # fmt: skip
        factors[f"hartlap_{name}"] = (mocks - rows - 2) / (mocks - 1) if mocks > rows + 2 else math.nan
        if mocks <= rows + 2:
            short.append(f"{name.upper()} ({rows} rows need at least {rows + 3})")
    if short:
        log.warning(
            "%d mocks are too few to invert the covariance of %s. Fit fewer rows, or use more mocks.",
            mocks,
            " or ".join(short),
        )
    return factors
