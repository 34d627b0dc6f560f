"""Checks of the arrays and tables that a user gives."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table

from ...errors import InputError
from ...statistics.key_columns import KEY_COLUMNS, table_with
from .noise import Noise
from .origin import Origin, RowSet
from .repeats import unrepeated

_ROUNDING = 1e-5  # of a correlation coefficient that was kept in single precision, or as text


def as_array(given: Any) -> np.ndarray:
    try:
        return np.asarray(given)
    except ValueError:  # it is ragged
        return np.array(None)


def as_model(given: Any, values: int, origin: Origin) -> np.ndarray:
    """A prediction for each value, from one for each value, one for each original row, or one for all those rows."""
    model, rows = as_array(given), values if origin.basis is None else len(origin.basis)
    if model.dtype.kind not in "iuf" or model.shape not in ((), (values,), (rows,)):
        original = f" or of the {rows} that were compressed" * (rows != values)
        raise InputError(f"the model must be one real number, or one for each of the {values} rows{original}")
    if not np.isfinite(model).all() or np.ma.is_masked(given):
        raise InputError("the model holds NaN or infinity. Select only the rows that it predicts")
    return model if model.shape == (values,) else origin.projected(np.broadcast_to(model, rows))


def whole_number(name: str, given: Any, most: int) -> int:
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or not 1 <= given <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, and not {given!r}")
    return int(given)


def _column_names(table: Any) -> list[Any]:
    """Of Astropy's and Arrow's tables, structured arrays, data frames and mappings."""
    for names in (
        lambda: table.colnames, lambda: table.column_names, lambda: table.dtype.names, lambda: table.columns,
        lambda: table.keys(),
    ):  # fmt: skip
        with suppress(AttributeError, TypeError):
            return list(names())
    raise InputError(f"rows must be a table with named columns, and not a {type(table).__name__}")


def _key_column(name: str, given: Any) -> Any:
    column, missing = as_array(given), np.ma.getmask(given)
    is_text, is_edge = name == "NAME" or name.startswith("TRACER"), name.endswith(("_MIN", "_MAX"))
    if column.ndim != 1 or column.dtype.kind not in ("USO" if is_text else "iuf"):
        raise InputError(f"{name} must hold {'a name' if is_text else 'a number'} for each row")
    if is_text:
        column = np.char.strip(column.astype(str))
    elif not np.isfinite(column := np.where(missing, 0, column)).all() or (not is_edge and (column % 1).any()):
        raise InputError(f"{name} must hold {'finite' if is_edge else 'whole'} numbers")
    else:
        column = column.astype(float if is_edge else int)
    return MaskedColumn(column, mask=missing) if np.any(missing) else column


def key_table(table: Any, renamed: Mapping[str, str] = {}) -> Table:
    """As `select` makes them. Other columns are dropped, so that none is taken for a key.

    Without a NAME, a row has that of its table, or what that is `renamed` to.
    """
    names = {str(name).upper(): name for name in _column_names(table)}
    columns = {key: _key_column(key, table[name]) for key, name in names.items() if key in ("NAME", *KEY_COLUMNS)}
    if (name := table_with(columns)) is None:
        raise InputError(
            "rows must have the key columns of one of our tables, such as R_MIN and R_MAX for xi. "
            f"It has {', '.join(names) or 'none'}"
        )
    if len(lengths := {len(column) for column in columns.values()}) > 1 or not (count := min(lengths)):
        raise InputError("the columns of rows must have one length, of at least one")
    places = {"NAME": columns.pop("NAME", [renamed.get(name, name)] * count), "ROW": np.arange(count)}
    return Table(places | columns, meta=getattr(table, "meta", None))


def _numbers(name: str, given: Any) -> np.ndarray:
    """A copy, in native double precision."""
    if (array := as_array(given)).dtype.kind not in "iuf":
        raise InputError(f"{name} must be an array of real numbers")
    if not np.isfinite(array).all() or np.ma.is_masked(given):
        raise InputError(f"there is a NaN, an infinity or a masked entry in {name}. Leave out those rows")
    return array.astype(float)


def _samples(given: Any, rows: int) -> np.ndarray:
    samples = _numbers("samples", given)
    if samples.shape[1:] != (rows,) or len(samples) < 2:
        turned = ". Transpose it" * (samples.ndim == 2 and len(samples) == rows)
        raise InputError(
            f"samples must be [mock, value], for two mocks or more and {rows} values. "
            f"Its shape is {samples.shape}{turned}"
        )
    if still := np.count_nonzero(np.ptp(samples, axis=0) == 0):
        raise InputError(f"{still} rows have no scatter in samples. Leave them out")
    return samples


def _matrix(given: Any, rows: int) -> np.ndarray:
    matrix = _numbers("covariance", given)
    if matrix.shape != (rows, rows):
        raise InputError(f"covariance must have the shape {(rows, rows)}, and not {matrix.shape}")
    if still := np.count_nonzero(matrix.diagonal() <= 0):
        raise InputError(f"{still} rows have no positive variance in covariance. Leave them out")
    correlation = matrix / np.outer(errors := np.sqrt(matrix.diagonal()), errors)
    if abs(correlation - correlation.T).max() > _ROUNDING:
        raise InputError("covariance is not symmetric")
    try:
        np.linalg.cholesky(correlation + _ROUNDING * np.sqrt(rows) * np.eye(rows))
    except np.linalg.LinAlgError:
        raise InputError("covariance gives a negative variance to some sum of the rows") from None
    return (matrix + matrix.T) / 2


def from_arrays(rows: Any, values: Any, samples: Any, covariance: Any) -> tuple[np.ndarray, Table, Noise, Origin]:
    try:
        rows, values = key_table(rows), _numbers("values", values)
        if values.shape != (len(rows),):
            raise InputError(f"values must have one number for each of the {len(rows)} rows, and not {values.shape}")
        if samples is None and covariance is None:
            raise InputError("give samples, a covariance, or both")
        samples = None if samples is None else _samples(samples, len(rows))
        covariance = None if covariance is None else _matrix(covariance, len(rows))
    except InputError as error:
        raise InputError(f"from_arrays: {error}") from None
    kept = unrepeated("from_arrays", rows, samples, covariance)
    matrix = None if covariance is None else covariance[np.ix_(kept, kept)]
    noise = Noise("gaussian", None, matrix) if samples is None else Noise("mocks", samples[:, kept], matrix)
    noise.check_count("from_arrays")
    return values[kept], (rows := rows[kept]), noise, Origin((RowSet(rows, {}),))
