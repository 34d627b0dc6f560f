"""The mean of a suite of mocks, with the covariance of one."""

from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from .. import limits
from ..covariance.resampling import distinct_rows, hartlap
from ..errors import InputError
from ..estimators.counts import Arrays
from ..logs import Log
from ..statistics.protocol import Estimate
from ..statistics.sampled import is_key, sampled, sampled_in
from .build import with_samples
from .fits_file import as_stored
from .mapped import Spool, blocks_of
from .result import Result

log = Log(__name__)


class _Plain(NamedTuple):
    """A table without Astropy."""

    columns: Arrays
    keywords: dict[str, Any]


def _tables_of(mock: Result | Estimate) -> dict[str, _Plain]:
    if isinstance(mock, Estimate):
        return {name: _Plain(columns, mock.keywords) for name, columns in mock.tables.items()}
    return {
        name: _Plain({key: np.asarray(column) for key, column in table.columns.items()}, table.meta)
        for name, table in mock.tables.items()
    }


class _Total:
    """One table's sum over the mocks so far. Adding flags is a logical or."""

    def __init__(self, first: _Plain):
        self.names, self.keywords = list(first.columns), first.keywords
        self.keys = {name: column for name, column in first.columns.items() if is_key(name, column)}
        self.sums = {name: np.array(column) for name, column in first.columns.items() if name not in self.keys}

    def add(self, table: _Plain) -> bool:
        """Add a mock's columns, if its rows are the same."""
        columns = table.columns
        if table.keywords != self.keywords or list(columns) != self.names:
            return False
        if not all(columns[name] is key or np.array_equal(columns[name], key) for name, key in self.keys.items()):
            return False
        for name, total in self.sums.items():
            total += columns[name]
        return True

    def mean(self, mocks: int) -> Table:
        means = {name: total if total.dtype == bool else total / mocks for name, total in self.sums.items()}
        return Table([(self.keys | means)[name] for name in self.names], names=self.names, meta=self.keywords)


def mean_result(
    mocks: Iterable[Result | Estimate],
    *,
    config: dict[str, Any],
    fingerprints: dict[str, str],
    info: dict[str, Any] | None,
    scratch: Path | None = None,
) -> Result:
    """The mean of every measured column over a suite of mocks, with the sample covariance of one mock.

    Only the running sums and each mock's `Sampled` columns are kept. Once those are large they go to files without
    names in `scratch`, or in the system's temporary folder, and the result maps them. A bin that is NaN in any mock is
    NaN, and a flag that is set in any is set. The warnings of estimates are left to the caller.
    """
    stream = map(_tables_of, mocks)
    if (first := next(stream, None)) is None:
        raise InputError("there are no mocks to average. Give at least one data file")
    totals = {name: _Total(table) for name, table in first.items()}
    wanted = sampled_in({name: table.columns for name, table in first.items()})
    rows = {name: len(first[each.table].columns[each.column]) for name, each in wanted.items()}
    most_held = limits.MAX_HELD_BYTES // (8 * sum(rows.values()) or 1)
    with ExitStack() as stack:
        spools = {name: stack.enter_context(Spool(scratch)) for name in wanted}
        for count, tables in enumerate(chain([first], stream), 1):
            if count > 1 and not all(name in tables and total.add(tables[name]) for name, total in totals.items()):
                raise InputError(
                    f"mock {count} has other bins or another method than the first. Measure them all alike"
                )
            for name, each in wanted.items():
                if count == most_held + 1:
                    spools[name].spill()
                spools[name].append(tables[each.table].columns[each.column])
        samples = {name: spool.array((count, rows[name])) for name, spool in spools.items()}
    factors = _hartlap({name: values for name, values in samples.items() if sampled(name).has_matrix}, count)
    means = {name: total.mean(count) for name, total in totals.items()}
    mean = Result(config=as_stored(config), fingerprints=as_stored(fingerprints), info=as_stored(info), **means)
    return with_samples(mean, "mocks", samples, keywords={"samples": count} | factors)


def _hartlap(samples: dict[str, np.ndarray], mocks: int) -> dict[str, float]:
    """(N - p - 2) / (N - 1) for N mocks and the p distinct rows that are never NaN, or NaN unless that is positive."""
    factors, short = {}, []
    for name, values in samples.items():
        finite, rows = distinct_rows(partial(blocks_of, values))
        if repeated := finite - rows:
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
