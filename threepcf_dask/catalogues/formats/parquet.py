"""Parquet files, cut between row groups. A folder called `key=value` around a file gives it a column."""

import io
import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...config.catalogue import COORDINATES
from .. import table
from ..names import bare, folder_keys, keys_around
from ..table import Column, FileTable, RawPage, Span, gathered_spans, unreadable_column
from ..values import as_numbers
from .arrow import is_list, to_numpy, units_of

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_ARROW_TYPES, _HIDDEN_TYPES = b"ARROW:schema", b"ARROW:hidden"


def _without_arrow_types(path: Path) -> Any:
    """The footer, with only Parquet's own types. Arrow opens no file that lists a type it lacks, such as Int128."""
    with path.open("rb") as stream:
        end = stream.seek(-8, os.SEEK_END)
        stream.seek(end - int.from_bytes(stream.read(4), "little"))
        return pq.read_metadata(io.BytesIO(b"PAR1" + stream.read().replace(_ARROW_TYPES, _HIDDEN_TYPES)))


def _open(path: Path) -> Any:
    opener = partial(pq.ParquetFile, path, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True)
    try:
        return opener()
    except NotImplementedError:
        return opener(metadata=_without_arrow_types(path))


def _constant(value: str, rows: int, as_text: bool) -> np.ndarray:
    text = np.array(["" if value == _NO_VALUE else value])
    if not as_text and re.fullmatch(r"-?\d{1,18}", value):
        return np.full(rows, int(value))
    numbers, unreadable = as_numbers(text)
    return np.repeat(text if as_text or np.any(unreadable) else numbers, rows)


@dataclass(frozen=True, kw_only=True)
class ParquetTable(FileTable):
    runs: tuple[Span, ...]
    keys: dict[str, str]  # the values of the columns that are not in the file

    def spans(self) -> list[Span]:
        return list(self.runs)

    def self_contained(self, used: Collection[int]) -> bool:
        """A guest's value is in the name of a folder above."""
        return not any(self.columns[column].guest for column in used) and super().self_contained(used)

    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        names = {column: self.columns[column].name for column in wanted}
        groups, stored = list(range(span[0], span[1] or 0)), [name for name in names.values() if name not in self.keys]
        with _open(self.path) as file:
            for batch in file.iter_batches(table.PAGE_ROWS, groups, stored, use_threads=False):
                yield {
                    column: _constant(self.keys[name], len(batch), wanted[column])
                    if name in self.keys
                    else to_numpy(batch[name], self.columns[column])
                    for column, name in names.items()
                }


def _width(file: Any, field: Any) -> int:
    if not is_list(field.type):
        return 0
    first = next(file.iter_batches(1, columns=[field.name], use_threads=False), None)
    width = (first[0].value_lengths()[0].as_py() or 0) if first else 3
    return width if width > 1 else 0


def _column(file: Any, field: Any, unit: str) -> Column:
    if pa.types.is_fixed_size_binary(field.type) and _HIDDEN_TYPES in (file.metadata.metadata or {}):
        return unreadable_column(field.name, "Arrow has no such type. Save it as 64-bit numbers, or as text")
    return Column(field.name, unit, _width(file, field))


def table_within(path: Path, root: Path) -> ParquetTable:
    """One file of the table at `root`. Folders above that may only name a simulation, so their columns are guests."""
    with _open(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
        columns = [_column(file, field, unit) for field, unit in zip(schema, units_of(schema), strict=True)]
    inner = {
        key: value for key, value in folder_keys(path.relative_to(root).parent.parts).items() if key not in schema.names
    }
    taken = {*COORDINATES, *map(bare, [*schema.names, *inner])}
    around = keys_around(path.parent if path == root else root)
    outer = {key: value for key, value in around.items() if bare(key) not in taken}
    return ParquetTable(
        path=path,
        format="Parquet",
        columns=(*columns, *map(Column, inner), *(Column(key, guest=True) for key in outer)),
        rows=metadata.num_rows,
        runs=gathered_spans([metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]),
        keys=inner | outer,
    )


def tables(path: Path) -> list[FileTable]:
    return [table_within(path, path)]
