"""Parquet files, cut between row groups."""

import io
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from .. import table
from ..table import Column, FileTable, RawPage, Span, gathered_spans, unreadable_column
from .arrow import is_list, to_numpy, units_of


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


@dataclass(frozen=True, kw_only=True)
class ParquetTable(FileTable):
    runs: tuple[Span, ...]

    def spans(self) -> list[Span]:
        return list(self.runs)

    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        names = {column: self.columns[column].name for column in wanted}
        groups = list(range(span[0], span[1] or 0))
        with _open(self.path) as file:
            for batch in file.iter_batches(table.PAGE_ROWS, groups, list(names.values()), use_threads=False):
                yield {column: to_numpy(batch[name], self.columns[column]) for column, name in names.items()}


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


def tables(path: Path) -> list[FileTable]:
    with _open(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
        fields = zip(schema, units_of(schema), strict=True)
        columns = [_column(file, field, unit) for field, unit in fields]
    runs = gathered_spans([metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)])
    return [ParquetTable(path=path, format="Parquet", columns=tuple(columns), rows=metadata.num_rows, runs=runs)]
