"""From conditions on a result's tables to a selection."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from ...errors import InputError
from ...estimators.counts import Arrays
from ...expressions import Field, parse, truth
from ...statistics.protocol import Tables
from ...statistics.sampled import sampled, sampled_in
from .given import as_array
from .noise import Noise, gathered
from .origin import Origin, RowSet, keys_of, warn_of_flags
from .repeats import unrepeated
from .vector import Selection

log = logging.getLogger(__name__)

_ROUNDING = 1e-5  # of the largest error in the same shells. It allows for mixed precision.


def _chosen(name: str, table: Table, condition: Any) -> np.ndarray:
    def find(column: str) -> Field:
        if column.upper() not in table.colnames:
            raise InputError(f"there is no column {column}. It has {', '.join(table.colnames)}")
        return Field(table.colnames.index(column.upper()))

    if isinstance(condition, str):
        try:
            expression = parse(condition, find)
            for each in expression.fields:
                column = table.columns[each.column]
                if (column.dtype.kind == "U") != (each in expression.words):
                    raise InputError(f"{column.name} holds {'text' if column.dtype.kind == 'U' else 'numbers'}")
            columns = [np.array(table.columns[each.column]) for each in expression.fields]
            return truth(expression.evaluate(columns, len(table)))
        except InputError as error:
            raise InputError(f"select: {name}: {error}") from None
    mask = as_array(condition)
    if mask.dtype != bool or mask.shape not in ((), (len(table),)):
        raise InputError(f"select: {name}: give a condition as text, True for all rows, or a boolean for each row")
    return np.broadcast_to(mask, len(table))


def _scatters(table: Table, errors: np.ndarray) -> np.ndarray:
    """False for a row whose error is only rounding, such as an odd multipole of xi in a box."""
    bins = np.column_stack([table[key] for key in table.colnames if key.endswith("_MIN")] or [np.arange(len(table))])
    own = np.unique(bins, axis=0, return_inverse=True)[1].ravel()
    np.fmax.at(largest := np.zeros(len(table)), own, np.where(np.isfinite(errors), errors, 0))
    return errors > _ROUNDING * largest[own]


def _usable(name: str, table: Table, condition: Any) -> np.ndarray:
    """The indices of the chosen rows that have a value and an error."""
    column, chosen = sampled(name).column, _chosen(name, table, condition)
    errors = np.array(table[f"{column}_ERR"])
    finite = chosen & np.isfinite(table[column]) & np.isfinite(errors)
    kept = finite & _scatters(table, errors)
    if not kept.any():
        raise InputError(
            f"select: {name}: no row meets the condition{' and has a value and an error' * bool(chosen.any())}"
        )
    for fault, rows in {"are NaN, or NaN in a sample,": chosen & ~finite, "have no scatter,": finite & ~kept}.items():
        if rows.any():
            log.warning("select: %d rows of %s %s and are left out. See `rows`", rows.sum(), name, fault)
    warn_of_flags(name, table[kept])
    return np.flatnonzero(kept)


def _from_images(images: Arrays, chosen: Arrays) -> np.ndarray:
    """From the stored matrices. A Gaussian field has no odd moments, so xi and zeta are independent."""
    from scipy.linalg import block_diag

    if len(chosen.keys() - {"xi"}) > 1:
        raise InputError("select: a Gaussian covariance holds no terms between two tables of zeta. Select from one")
    return block_diag(*(images[f"cov_{name}"][np.ix_(rows, rows)] for name, rows in chosen.items()))


def _check_names(names: list[str], kind: str | None, conditions: dict[str, Any]) -> str:
    if not (kind and names):
        raise InputError("select: this result has no covariance. Measure with `covariance`, or as a suite")
    if (unknown := conditions.keys() - names) or not conditions:
        lack = f"{min(unknown)} has no covariance in this result" if unknown else "nothing is named"
        older = "" if "xi" in names else ". `threepcf reduce` adds the errors of xi and Q to a result of release 0.2"
        raise InputError(f"select: {lack}. Give a condition for any of {', '.join(names)}{older}")
    return kind


def _values_and_rows(tables: Tables, chosen: Arrays) -> tuple[np.ndarray, Table]:
    values, keys = [], []
    for name, rows in chosen.items():
        table = tables[sampled(name).table]
        values.append(np.array(table[sampled(name).column])[rows])
        own = {key: table[key][rows] for key in keys_of(table)}
        keys.append(Table({"NAME": [name] * len(rows), "ROW": rows, **own}, meta=table.meta))
    return np.concatenate(values), vstack(keys)


def select(
    tables: Tables,
    images: Arrays,
    kind: str | None,
    conditions: dict[str, Any],
    config: dict[str, Any],
    gaussian: Callable[[Arrays], np.ndarray] | None = None,
) -> Selection:
    """`gaussian` makes the joint Gaussian matrix of {name: indices of rows}. It is called once at most."""
    if gaussian is not None and kind == "gaussian":
        columns = sampled_in({name: table.colnames for name, table in tables.items()})
        names = [name for name, own in columns.items() if f"{own.column}_ERR" in tables[own.table].colnames]
    else:
        names = list(dict.fromkeys(image.partition("_")[2] for image in images))
    kind = _check_names(names, kind, conditions)
    chosen = {name: _usable(name, tables[sampled(name).table], condition) for name, condition in conditions.items()}
    rows, samples, matrix = _values_and_rows(tables, chosen)[1], None, None
    if all(f"sample_{name}" in images for name in chosen):
        samples = gathered([(images[f"sample_{name}"], own) for name, own in chosen.items()])
    else:
        matrix = _from_images(images, chosen) if gaussian is None else gaussian(chosen)
    if len(kept := unrepeated("select", rows, samples, matrix)) < len(rows):
        left = rows[kept]
        chosen = {name: np.array(left["ROW"][left["NAME"] == name]) for name in chosen if name in left["NAME"]}
        samples = None if samples is None else gathered([(samples, kept)])
        matrix = None if matrix is None else matrix[np.ix_(kept, kept)]
    source = partial(gaussian, chosen) if matrix is None and gaussian is not None else matrix
    listing = tables.get("mocks" if kind == "mocks" else "regions")
    noise = Noise(kind, samples, source, listing=listing, seed=config.get("seed", 0))
    noise.check_count("select")
    values, rows = _values_and_rows(tables, chosen)
    return Selection(values, rows, noise, Origin((RowSet(rows, config),)))
