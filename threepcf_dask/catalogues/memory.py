"""Catalogues that are already in memory. They are written to a file, and then read like any other."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import atomic_path
from .names import split_name
from .table import MEMORY_SUFFIX
from .values import as_text


def _are_paths(given: Any) -> bool:
    items = given if isinstance(given, list | tuple) else [given]
    return len(items) > 0 and all(isinstance(item, str | os.PathLike) for item in items)


def _unit(values: Any) -> str:
    return str(getattr(values, "unit", None) or "")


def _plain(values: Any) -> np.ndarray:
    """An ordinary array, with NaN or an empty string where a value is masked."""
    if hasattr(values, "isna"):  # pandas, whose `mask` is a method
        mask, array = np.asarray(values.isna()), np.asarray(values)
    else:
        mask, array = np.asarray(getattr(values, "mask", False)), np.asarray(getattr(values, "unmasked", values))
    if array.dtype.kind == "O":
        try:
            return np.where(mask, np.nan, array).astype(np.float64)
        except (TypeError, ValueError):
            array = as_text(array)
    if array.dtype.kind in "SU":
        return np.where(mask, array.dtype.type(), array)
    return np.where(mask, np.nan, array) if array.dtype.kind in "biuf" and mask.any() else array


def _columns(given: Any) -> dict[str, tuple[np.ndarray, str]]:
    """The values and the unit of each column."""
    keyed = isinstance(given, Mapping) or hasattr(given, "colnames") or hasattr(given, "iloc")
    names = list(given.keys()) if keyed else getattr(getattr(given, "dtype", None), "names", None)
    if names is None:
        array = _plain(given)
        if array.ndim != 2 or array.shape[1] not in (3, 4) or array.dtype.kind not in "iuf":
            hint = ". Transpose it" if array.ndim == 2 and array.shape[0] in (3, 4) else ""
            raise ValueError(
                f"an array must hold numbers with shape (n, 3) or (n, 4), for x, y, z and perhaps a weight, and this "
                f"{type(given).__name__} has shape {array.shape} and type {array.dtype}{hint}"
            )
        return {key: (column, _unit(given) * (key != "w")) for key, column in zip("xyzw", array.T, strict=False)}
    columns: dict[str, tuple[np.ndarray, str]] = {}
    for name in names:
        values = given[name]
        if hasattr(values, "representation_component_names"):  # a SkyCoord
            values = values.icrs
            parts = ("ra", "dec", "distance") if _unit(values.distance) else ("ra", "dec")
            columns |= {part: (_plain(getattr(values, part)), _unit(getattr(values, part))) for part in parts}
        else:
            columns[str(name)] = (_plain(values), _unit(values))
    return columns


def _records(given: Any) -> np.ndarray:
    """A structured array, with each unit in its column's name."""
    columns = {
        f"{name} [{unit}]" if unit and not split_name(name)[1] else name: values
        for name, (values, unit) in _columns(given).items()
    }
    lengths = {name: len(values) if values.ndim else None for name, values in columns.items()}
    if not columns:
        raise ValueError("the catalogue is empty: it has no columns")
    if None in lengths.values() or len(set(lengths.values())) > 1:
        shown = ", ".join(f"{name}: {'one value' if rows is None else rows}" for name, rows in lengths.items())
        raise ValueError(f"the columns must be arrays of one length ({shown}). A mapping of settings needs `path`")
    records = np.empty(len(next(iter(columns.values()))), [(n, v.dtype, v.shape[1:]) for n, v in columns.items()])
    for name, values in columns.items():
        records[name] = values
    return records


def as_catalogue(given: Any, directory: Path, name: str) -> dict[str, Any]:
    """The `data` or `randoms` section for paths, an array or a table, or for a mapping with one of them as `path`."""
    section = dict(given) if isinstance(given, Mapping) and "path" in given else {"path": given}
    content = section["path"]
    if _are_paths(content):
        paths = [os.fspath(item) for item in content] if isinstance(content, list | tuple) else os.fspath(content)
        return section | {"path": paths}
    try:
        records = _records(content)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name}: {error}") from None
    directory.mkdir(parents=True, exist_ok=True)
    path = directory.absolute() / f"{name}{MEMORY_SUFFIX}"
    with atomic_path(path) as temporary:
        np.save(temporary, records, allow_pickle=False)
    return section | {"path": str(path)}
