"""Making a Result from an estimate or as the mean of a suite of mocks, and adding a covariance to one."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.table import Table

from ..covariance.resampling import distinct_rows, hartlap, sample_covariance
from ..errors import InputError
from ..estimators.counts import Arrays
from ..limits import MAX_COVARIANCE_ROWS
from ..logs import Log
from ..statistics.protocol import Estimate
from ..statistics.sampled import is_key, sampled, sampled_in
from .fits_file import to_json
from .result import Result

log = Log(__name__)


def _stored(record: dict[str, Any] | None) -> dict[str, Any]:
    """A copy of a record, as it will be when read back from the file."""
    return json.loads(to_json(record or {}))


def build_result(
    estimate: Estimate, *, config: dict[str, Any], fingerprints: dict[str, str], info: dict[str, Any] | None = None
) -> Result:
    """Log the estimate's warnings too. `config`, `fingerprints` and `info` are anything that JSON can hold."""
    for warning in estimate.warnings:
        log.warning(warning)
    tables = {name: Table(columns, meta=estimate.keywords) for name, columns in estimate.tables.items()}
    return Result(config=_stored(config), fingerprints=_stored(fingerprints), info=_stored(info), **tables)


def with_covariance(
    result: Result,
    kind: str,
    covariances: Arrays,
    samples: Arrays | None = None,
    *,
    regions: np.ndarray | None = None,
    keywords: dict[str, Any] | None = None,
) -> Result:
    """A copy with the covariance [row, row] of each named `Sampled` column, and its errors from the diagonal.

    One that is only a diagonal is not kept. Samples are [sample, row]. `regions` is [region, (low, high), axis],
    in Mpc/h. `keywords` are numbers for `Result.covariance_info`.
    """
    parts: dict[str, Any] = vars(result) | {"covariance_info": _stored((keywords or {}) | {"kind": kind})}
    for name, covariance in covariances.items():
        owner, column, *_ = sampled(name)
        table, values, whole = parts[owner].copy(), (samples or {}).get(name), covariance.ndim == 2
        variance = np.diagonal(covariance) if whole else covariance
        if covariance.shape != (len(table),) * (1 + whole):
            raise ValueError("a covariance must have a row and a column for each row of its table")
        if values is not None and values.shape[1:] != (len(table),):
            raise ValueError("each sample must have a value for each row of its table")
        table[f"{column}_ERR"] = np.sqrt(np.where(variance < 0, np.nan, variance))
        parts |= {owner: table, f"sample_{name}": values} | ({f"cov_{name}": covariance} if whole else {})
    parts["regions"] = None if regions is None else _region_table(np.asarray(regions, float))
    return Result(**parts)


def with_samples(result: Result, kind: str, samples: Arrays, **more: Any) -> Result:
    """`with_covariance`, for that of these samples. Where the rows are too many for a matrix, only errors are made."""
    covariances = {
        name: sample_covariance(values, kind, sampled(name).has_matrix and values.shape[1] <= MAX_COVARIANCE_ROWS)
        for name, values in samples.items()
    }
    return with_covariance(result, kind, covariances, samples, **more)


def _region_table(corners: np.ndarray) -> Table:
    columns = {
        f"{axis}_{end}": corners[:, j, i] for i, axis in enumerate("XYZ") for j, end in enumerate(("MIN", "MAX"))
    }
    return Table({"REGION": np.arange(len(corners)), **columns}, meta={"RUNIT": "Mpc/h"})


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
    mean = Result(config=_stored(config), fingerprints=_stored(fingerprints), info=_stored(info), **sums)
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
