"""The mean and covariance of a suite of mocks."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.table import Table

from ..covariance.resampling import distinct_rows, hartlap
from ..errors import InputError
from ..statistics.sampled import is_key, sampled, sampled_in
from .build import stored, with_samples
from .result import Result

log = logging.getLogger(__name__)


def mean_result(
    results: Iterable[Result], *, config: dict[str, Any], fingerprints: dict[str, str], info: dict[str, Any] | None
) -> Result:
    """The mean of every measured column over a suite of mocks, with the sample covariance of one mock.

    Only the running sums and each mock's `Sampled` columns are held. A bin that is NaN in any mock is NaN, and a
    flag that is set in any is set.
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
        for name, each in sampled_in({name: total.colnames for name, total in sums.items()}).items():
            zetas.setdefault(name, []).append(np.array(tables[each.table][each.column]))
    if not mocks:
        raise InputError("there are no mocks to average. Give at least one data file")
    for total in sums.values():
        for column in total.itercols():
            if not is_key(column.name, column) and column.dtype != bool:
                column /= mocks

    samples = {name: np.array(zetas.pop(name)) for name in list(zetas)}
    factors = _hartlap({name: values for name, values in samples.items() if sampled(name).has_matrix}, mocks)
    mean = Result(config=stored(config), fingerprints=stored(fingerprints), info=stored(info), **sums)
    return with_samples(mean, "mocks", samples, keywords={"samples": mocks} | factors)


def _add(total: Table, table: Table) -> bool:
    """Add a mock's columns to the total, if its rows are the same. Adding flags is a logical or."""
    if total.meta != table.meta or total.colnames != table.colnames:
        return False
    keys = [column.name for column in total.itercols() if is_key(column.name, column)]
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
        factors[f"hartlap_{name}"] = hartlap(mocks, rows)
        if mocks <= rows + 2:
            short.append(f"{name.upper()} ({rows} rows need at least {rows + 3})")
    if short:
        log.warning(
            "%d mocks are too few to invert the covariance of %s. Fit fewer rows, or use more mocks.",
            mocks,
            " or ".join(short),
        )
    return factors
