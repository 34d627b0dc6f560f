"""Tables made of named arrays, as in NumPy, HDF5 and Zarr files."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..names import meaning, recognised
from ..table import Column, FileTable, RawPage, Span, numbered_columns, row_pages, row_spans

Opener = Callable[[Path], AbstractContextManager[Mapping[str, Any]]]
"""Gives a file's arrays by their path. Each has `shape` and `dtype`, can be sliced by row, and may have `attrs`."""

_MAX_PLAIN_COLUMNS = 2000
_ASTROPY_META = ".__table_column_meta__"


class _Place(NamedTuple):
    """A column is a whole array, a field of its records, or one of its columns."""

    array: str
    part: str | int | None = None
    fill: float | None = None


@dataclass(frozen=True, kw_only=True)
class ArrayTable(FileTable):
    rows: int
    opener: Opener
    places: tuple[_Place, ...]
    seekable: bool

    def spans(self) -> list[Span]:
        return row_spans(self.rows) if self.seekable else [(0, None)]

    def check_whole(self, used: set[int]) -> str | None:
        if self.format == "Zarr":
            with self.opener(self.path) as arrays:
                for key in sorted({self.places[column].array for column in used}):
                    array = arrays[key]
                    absent = array.nchunks - array.nchunks_initialized
                    if absent > 0 and (array.dtype.names or not array.fill_value):
                        raise InputError(
                            f"array {key or '/'} lacks {absent} of its {array.nchunks} chunks, which would read as "
                            "zeros. If it was cut short, copy it again; if they are zeros, use write_empty_chunks"
                        )
        return None

    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        with self.opener(self.path) as arrays:
            used = {self.places[column].array: arrays[self.places[column].array] for column in wanted}
            row_bytes = sum(array.dtype.itemsize * math.prod(array.shape[1:]) for array in used.values())
            for first, last in row_pages(span, self.rows, row_bytes):
                pages = {key: array[first:last] for key, array in used.items()}
                raw = {}
                for column in wanted:
                    key, part, fill = self.places[column]
                    values = pages[key]
                    if part is not None:
                        values = values[part] if isinstance(part, str) else values[:, part]
                    raw[column] = values if fill is None else np.ma.masked_array(values, values == fill)
                yield raw


def astropy_columns(lines: list[str]) -> dict[str, Any]:
    """The YAML in which Astropy describes a table's columns, in ECSV, HDF5 and Parquet files."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        return dict(get_header_from_yaml(lines))
    except YamlParseError:
        raise ValueError("the YAML that describes the columns is not valid") from None


def astropy_units(lines: list[str]) -> dict[str, str]:
    return {column["name"]: str(column.get("unit", "")) for column in astropy_columns(lines)["datatype"]}


def _attribute(array: Any, *names: str) -> Any:
    attributes = getattr(array, "attrs", {})
    value = next((attributes[key] for key in attributes if key.lower() in names), None)
    value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _unit(array: Any) -> str:
    unit = _attribute(array, "unit", "units")
    return unit if isinstance(unit, str) else ""


def _width(shape: tuple[int, ...]) -> int:
    return math.prod(shape) if math.prod(shape) > 1 else 0


def array_tables(path: Path, form: str, opener: Opener, *, seekable: bool = True) -> list[FileTable]:
    """A table for each array of records, each group of arrays of one length, and each other array of rows."""
    found: list[ArrayTable] = []

    def add(name: str, rows: int, columns: list[Column], places: list[_Place], *, named: bool = True) -> None:
        found.append(
            ArrayTable(
                path=path,
                format=form,
                name=name,
                columns=tuple(columns),
                named=named,
                rows=rows,
                opener=opener,
                places=tuple(places),
                seekable=seekable,
            )
        )

    with opener(path) as arrays:
        groups: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
        for key, array in sorted(arrays.items()):
            if not array.shape or key.endswith(_ASTROPY_META):
                continue
            if names := array.dtype.names:
                meta = arrays.get(key + _ASTROPY_META)
                units = {} if meta is None else astropy_units([line.decode() for line in meta[:]])
                columns = [Column(name, units.get(name, ""), _width(array.dtype[name].shape)) for name in names]
                add(key, array.shape[0], columns, [_Place(key, name) for name in names])
            else:
                groups[key.rpartition("/")[0]][array.shape[0]].append(key)

        for group, lengths in groups.items():
            stems = {rows: [key.rpartition("/")[2] for key in keys] for rows, keys in lengths.items()}
            rows = max(lengths, key=lambda rows: (recognised(stems[rows]), rows))
            keys, names = lengths[rows], stems[rows]
            placed = [key for every in lengths.values() for key in every if meaning(key.rpartition("/")[2])]
            if recognised(names) < 3 <= recognised(key.rpartition("/")[2] for key in placed):
                sizes = ", ".join(f"{key} has {arrays[key].shape[0]:,}" for key in placed)
                raise InputError(f"the columns differ in length ({sizes}). Write them again")
            grids = [key for every in lengths.values() for key in every if len(arrays[key].shape) == 2]
            if recognised(names) >= 3 or len(keys) > 1 or not grids:
                columns = [
                    Column(name, _unit(arrays[key]), _width(arrays[key].shape[1:]))
                    for key, name in zip(keys, names, strict=True)
                ]
                places = [_Place(key, None, _attribute(arrays[key], "_fillvalue", "missing_value")) for key in keys]
                # One array called `positions` with four columns is x y z w, which is dealt with below.
                if len(keys) > 1 or columns[0].width in (0, 3):
                    add(group or "/" * bool(keys[0]), rows, columns, places)
                    grids = [key for key in grids if key not in keys and recognised(names) < 3]
            for key in grids:
                count, width = arrays[key].shape
                if width > _MAX_PLAIN_COLUMNS or (count in (3, 4) and width > 20):
                    if len(arrays) == 1:
                        raise InputError(f"the array has shape {count, width}. Transpose it, to have a point in a row")
                    continue
                columns = [replace(column, unit=_unit(arrays[key])) for column in numbered_columns(width)]
                add(key, count, columns, [_Place(key, position) for position in range(width)], named=False)
    return [replace(table, number=number) for number, table in enumerate(found)]
