"""Tables made of named arrays, as in NumPy, HDF5 and Zarr files."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ...errors import InputError
from ...process import ignoring_warnings
from ..names import is_weight, meaning, recognised
from ..table import Column, FileTable, RawPage, Span, Use, numbered_columns, row_pages, row_spans, unreadable_column
from .attributes import Packing, packing_of, scaling_of, unit_of

Opener = Callable[[Path], AbstractContextManager[Mapping[str, Any]]]
"""Gives a file's arrays by their path. Each has `shape` and `dtype`, can be sliced by row, and may have `attrs`.

An array of records may have `faults`: why each field that its `dtype` leaves out cannot be read.
"""

Audit = Callable[[Any, str, Use], Iterator[str]]
"""Given an array, its name and what it is used for: refuses it if it has lost values, or gives doubts."""

Holds = Callable[[Path, Collection[str]], bool]
"""Whether a file alone decides the values of any arrays at these paths, in a format that can refer to other files."""

_MAX_PLAIN_COLUMNS = 2000
_ASTROPY_META = ".__table_column_meta__"


class Place(NamedTuple):
    """A column is a whole array, a field of its records, or one of its columns."""

    array: str
    part: str | int | None = None
    packing: Packing = Packing()


def _column(name: str, key: str, array: Any) -> tuple[Column, Place]:
    column = Column(name, unit_of(array), _width(array.shape[1:]), scaling_of(key, array))
    return column, Place(key, None, packing_of(array))


def _fields(key: str, arrays: Mapping[str, Any]) -> list[tuple[Column, Place]]:
    dtype, meta = arrays[key].dtype, arrays.get(key + _ASTROPY_META)
    units = {} if meta is None else astropy_units([line.decode() for line in meta[:]])
    columns = [Column(name, units.get(name, ""), _width(dtype[name].shape)) for name in dtype.names]
    columns += [unreadable_column(*each) for each in getattr(arrays[key], "faults", {}).items()]
    return [(column, Place(key, column.name)) for column in columns]


def _elsewhere(path: str, arrays: Mapping[str, Any]) -> tuple[Column, Place] | None:
    """The array at this path, or the field of an array of records."""
    key, _, name = path.rpartition("/")
    if path in arrays and not arrays[path].dtype.names:
        return _column(name, path, arrays[path])
    fields = _fields(key, arrays) if key and key in arrays and arrays[key].dtype.names else []
    return next((field for field in fields if field[0].name == name), None)


@dataclass(frozen=True, kw_only=True)
class ArrayTable(FileTable):
    rows: int
    opener: Opener
    audit: Audit | None
    places: tuple[Place, ...]
    seekable: bool
    holds: Holds | None = None

    def spans(self) -> list[Span]:
        return row_spans(self.rows) if self.seekable else [(0, None)]

    def with_guests(self, paths: Iterable[str]) -> Self:
        columns, places = list(self.columns), list(self.places)
        with self.opener(self.path) as arrays:
            for path in paths:
                keys = [f"{self.name.strip('/')}/{path}"] * (not path.startswith("/")) + [path]
                found = next(filter(None, (_elsewhere(key.strip("/"), arrays) for key in keys)), None)
                if found is None or path in (column.name for column in columns):
                    continue
                if (arrays[found[1].array].shape or ())[:1] != (self.rows,):
                    raise InputError(
                        f"{path} has shape {arrays[found[1].array].shape}, and the table {self.name} has "
                        f"{self.rows:,} rows. Choose a column with a value for each"
                    )
                columns.append(replace(found[0], name=path, guest=True))
                places.append(found[1])
        return replace(self, columns=tuple(columns), places=tuple(places))

    def with_faults(self, faults: Mapping[str, str]) -> Self:
        """With those arrays of its group that cannot be opened. `faults` says why, by their paths."""
        keys = [key for key in faults if key.rpartition("/")[0] == self.name.strip("/")]
        columns = [unreadable_column(_stem(key), faults[key]) for key in keys]
        return replace(self, columns=(*self.columns, *columns), places=(*self.places, *map(Place, keys)))

    def check_whole(self, used: Mapping[int, Use]) -> Iterator[str]:
        if self.audit:
            uses: dict[str, Use] = {}
            for column, use in used.items():
                uses.setdefault(self.places[column].array, use)
            with self.opener(self.path) as arrays:
                for key, use in uses.items():
                    yield from self.audit(arrays[key], key or "/", use)
        places = (self.places[column] for column in used)
        yield from dict.fromkeys(f"{place.array} {place.packing.doubt}" for place in places if place.packing.doubt)

    def self_contained(self, used: Collection[int]) -> bool:
        keys = {self.places[column].array + suffix for column in used for suffix in ("", _ASTROPY_META)}
        return super().self_contained(used) and (self.holds is None or self.holds(self.path, keys))

    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        places = {column: self.places[column] for column in wanted}
        with self.opener(self.path) as arrays:
            used = {key: (arrays[key], packing) for key, _, packing in places.values()}
            row_bytes = sum(array.dtype.itemsize * math.prod(array.shape[1:]) for array, _ in used.values())
            for first, last in row_pages(span, self.rows, row_bytes):
                pages = {key: packing.unpack(array[first:last]) for key, (array, packing) in used.items()}
                yield {column: _taken(pages[key], part) for column, (key, part, _) in places.items()}


def _taken(page: np.ndarray, part: str | int | None) -> np.ndarray:
    return page if part is None else page[part] if isinstance(part, str) else page[:, part]


def astropy_columns(lines: list[str]) -> dict[str, Any]:
    """The YAML in which Astropy describes a table's columns, in ECSV, HDF5 and Parquet files."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        with ignoring_warnings():  # of units that Astropy knows only on request, such as littleh
            return dict(get_header_from_yaml(lines))
    except YamlParseError:
        raise ValueError("the YAML that describes the columns is not valid") from None


def astropy_units(lines: list[str]) -> dict[str, str]:
    return {column["name"]: str(column.get("unit", "")) for column in astropy_columns(lines)["datatype"]}


def _width(shape: tuple[int, ...]) -> int:
    return math.prod(shape) if math.prod(shape) > 1 else 0


class _Found(NamedTuple):
    name: str
    rows: int
    columns: list[tuple[Column, Place]]
    named: bool = True
    doubts: tuple[str, ...] = ()


def _stem(key: str) -> str:
    return key.rpartition("/")[2]


def _in_group(group: str, lengths: dict[int, list[str]], arrays: Mapping[str, Any]) -> Iterator[_Found]:
    """The table of a group's arrays of one length, and one for each of its other arrays of rows."""
    rows = max(lengths, key=lambda rows: (recognised(map(_stem, lengths[rows])), rows))
    keys, every = lengths[rows], [key for keys in lengths.values() for key in keys]
    placed, positioned = [key for key in every if meaning(_stem(key))], recognised(map(_stem, keys)) >= 3
    if not positioned and recognised(map(_stem, placed)) >= 3:
        sizes = ", ".join(f"{key} has {arrays[key].shape[0]:,}" for key in placed)
        raise InputError(f"the columns differ in length ({sizes}). Write them again")
    grids = [key for key in every if len(arrays[key].shape) == 2]
    if positioned or len(keys) > 1 or not grids:
        columns = [_column(_stem(key), key, arrays[key]) for key in keys]
        # One array called `positions` with four columns is x y z w, which is dealt with below.
        if len(keys) > 1 or columns[0][0].width in (0, 3):
            doubts = tuple(
                f"{key} has {arrays[key].shape[0]:,} rows and not {rows:,}, so it cannot be the weight"
                for key in every
                if key not in keys and is_weight(_stem(key))
            )
            yield _Found(group or "/" * bool(keys[0]), rows, columns, doubts=doubts)
            grids = [key for key in grids if key not in keys and not positioned]
    for key in grids:
        count, width = arrays[key].shape
        if width > _MAX_PLAIN_COLUMNS or (count in (3, 4) and width > 20):
            if len(arrays) == 1:
                raise InputError(f"the array has shape {count, width}. Transpose it, to have a point in a row")
            continue
        unit, packing = unit_of(arrays[key]), packing_of(arrays[key])
        columns = [
            (replace(each, unit=unit), Place(key, at, packing)) for at, each in enumerate(numbered_columns(width))
        ]
        yield _Found(key, count, columns, named=False)


def array_tables(
    path: Path, form: str, opener: Opener, arrays: Mapping[str, Any], *,
    seekable: bool = True, audit: Audit | None = None, linked: frozenset[str] = frozenset(),
) -> list[ArrayTable]:  # fmt: skip
    """A table for each array of records, each group of arrays of one length, and each other array of rows.

    `arrays` are open now, and `opener` gives them again for reading. Those that are `linked` to from elsewhere come
    last, so that they move no other column's or table's number.
    """
    found: list[_Found] = []
    groups: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for key in sorted(arrays, key=lambda key: (key in linked, key)):
        if not arrays[key].shape or key.endswith(_ASTROPY_META):
            continue
        if arrays[key].dtype.names:
            found.append(_Found(key, arrays[key].shape[0], _fields(key, arrays)))
        else:
            groups[key.rpartition("/")[0]][arrays[key].shape[0]].append(key)
    for group, lengths in groups.items():
        found += _in_group(group, lengths, arrays)
    tables = [
        ArrayTable(
            path=path,
            format=form,
            name=name,
            columns=tuple(column for column, _ in columns),
            named=named,
            rows=rows,
            alias=all(place.array in linked for _, place in columns),
            weight_doubts=doubts,
            opener=opener,
            audit=audit,
            places=tuple(place for _, place in columns),
            seekable=seekable,
        )
        for name, rows, columns, named, doubts in found
    ]
    return [replace(table, number=number) for number, table in enumerate(sorted(tables, key=lambda table: table.alias))]
