"""Chosen rows of a result as one vector, with their covariance."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from ..covariance.resampling import hartlap, sample_covariance
from ..errors import InputError
from ..estimators.counts import Arrays
from ..estimators.edge_correction import WORST_CONDITION
from ..expressions import Field, parse, truth
from ..statistics.protocol import Tables
from ..statistics.sampled import flags_of, is_key, sampled

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Selection:
    """`rows` says what each value is: its NAME in `select`, its ROW in that table, and that row's keys."""

    values: np.ndarray
    covariance: np.ndarray
    rows: Table
    hartlap: float  # 1 unless the covariance is from mocks

    def chi2(self, model: Any) -> float:
        """(values - model) C^-1 (values - model), times `hartlap`. `model` is one number, or one for each value."""
        model = _as_array(model)
        if model.dtype.kind not in "iuf" or model.shape not in ((), self.values.shape):
            raise InputError(f"the model must be one real number, or one for each of the {len(self.values)} rows")
        errors = np.sqrt(np.where(self.covariance.diagonal() > 0, self.covariance.diagonal(), np.inf))
        variances, modes = np.linalg.eigh(self.covariance / np.outer(errors, errors))
        if variances[0] * WORST_CONDITION <= variances[-1]:
            raise InputError(
                "this covariance is singular, since some rows follow from others: equal shells in both orders, "
                "or triangles beside their multipoles. Select fewer"
            )
        return self.hartlap * float((((self.values - model) / errors @ modes) ** 2 / variances).sum())


def _as_array(given: Any) -> np.ndarray:
    try:
        return np.asarray(given)
    except ValueError:  # it is ragged
        return np.array(None)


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
    mask = _as_array(condition)
    if mask.dtype != bool or mask.shape not in ((), (len(table),)):
        raise InputError(f"select: {name}: give a condition as text, True for all rows, or a boolean for each row")
    return np.broadcast_to(mask, len(table))


def _usable(name: str, table: Table, condition: Any) -> np.ndarray:
    """The indices of the chosen rows that have a value and an error."""
    column, chosen = sampled(name).column, _chosen(name, table, condition)
    kept = chosen & np.isfinite(table[column]) & np.isfinite(table[f"{column}_ERR"])
    if not kept.any():
        raise InputError(
            f"select: {name}: no row meets the condition{' and has a value and an error' * bool(chosen.any())}"
        )
    if missing := chosen.sum() - kept.sum():
        log.warning("select: %d rows of %s are NaN, or NaN in a sample, and are left out. See `rows`", missing, name)
    for flag in flags_of(column):
        if flag in table.colnames and (flagged := np.count_nonzero(table[flag][kept])):
            log.warning(
                "select: %d rows of %s have the flag %s. To leave them out, add `and not %s`", flagged, name, flag, flag
            )
    return np.flatnonzero(kept)


def _from_samples(samples: np.ndarray, kind: str, regions: int | None) -> tuple[np.ndarray, float]:
    count, rows = samples.shape
    independent, needed = min(count, regions or count), rows + (3 if kind == "mocks" else 1)
    if independent < needed:
        what = "mocks" if kind == "mocks" else "regions" if independent == regions else "samples"
        raise InputError(
            f"select: {independent} {what} are too few to invert the covariance of {rows} values, which needs "
            f"{needed} and should have many more. Select fewer rows"
        )
    return sample_covariance(samples, kind), hartlap(count, rows) if kind == "mocks" else 1.0


def select(tables: Tables, images: Arrays, kind: str | None, conditions: dict[str, Any]) -> Selection:
    names = list(dict.fromkeys(image.partition("_")[2] for image in images))
    if not (kind and names):
        raise InputError("select: this result has no covariance. Measure with `covariance`, or as a suite")
    if (unknown := conditions.keys() - names) or not conditions:
        lack = f"{min(unknown)} has no covariance in this result" if unknown else "nothing is named"
        raise InputError(f"select: {lack}. Give a condition for any of {', '.join(names)}")
    values, keys, chosen = [], [], {}
    for name, condition in conditions.items():
        table = tables[sampled(name).table]
        chosen[name] = rows = _usable(name, table, condition)
        values.append(np.array(table[sampled(name).column])[rows])
        own = {column.name: column[rows] for column in table.itercols() if is_key(column.name, column)}
        keys.append(Table({"NAME": [name] * len(rows), "ROW": rows, **own}))
    if all(f"sample_{name}" in images for name in chosen):
        samples = np.hstack([images[f"sample_{name}"][:, rows] for name, rows in chosen.items()])
        covariance, factor = _from_samples(samples, kind, len(tables["regions"]) if "regions" in tables else None)
    elif len(chosen) == 1:
        ((name, rows),) = chosen.items()
        covariance, factor = images[f"cov_{name}"][np.ix_(rows, rows)], 1.0
    else:
        raise InputError("select: a Gaussian covariance holds no terms between tables. Select from one")
    return Selection(np.concatenate(values), covariance, vstack(keys), factor)
