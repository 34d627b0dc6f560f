"""Parquet files, cut between row groups."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import InputError
from ..table import PAGE_ROWS, PIECE_ROWS, Column, FileTable, RawPage, Span
from .arrays import astropy_units


def _open(path: Path) -> Any:
    return pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True)


def _is_list(kind: Any) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def _to_numpy(values: Any, column: Column) -> np.ndarray:
    if _is_list(values.type):
        if np.any(values.value_lengths().to_numpy(zero_copy_only=False) != (column.width or 1)):
            raise InputError(f"column {column.name} does not have {column.width or 1} values in every row")
        return _to_numpy(values.flatten(), column).reshape(len(values), -1)
    array = values.to_numpy(zero_copy_only=False)
    return np.ma.masked_array(array, values.is_null().to_numpy(zero_copy_only=False)) if values.null_count else array


@dataclass(frozen=True, kw_only=True)
class ParquetTable(FileTable):
    cuts: tuple[int, ...]

    def spans(self) -> list[Span]:
        return list(zip(self.cuts, self.cuts[1:], strict=False))

    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        names = {column: self.columns[column].name for column in wanted}
        groups = list(range(span[0], span[1] or 0))
        with _open(self.path) as file:
            for batch in file.iter_batches(PAGE_ROWS, groups, list(names.values()), use_threads=False):
                yield {column: _to_numpy(batch[name], self.columns[column]) for column, name in names.items()}


def _width(file: Any, field: Any) -> int:
    if not _is_list(field.type):
        return 0
    first = next(file.iter_batches(1, columns=[field.name], use_threads=False), None)
    width = len(first[0][0].as_py() or ()) if first else 3
    return width if width > 1 else 0


def tables(path: Path) -> list[FileTable]:
    with _open(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
        described = (schema.metadata or {}).get(b"table_meta_yaml")
        units = astropy_units(described.decode().splitlines()) if described else {}
        columns = []
        for field in schema:
            notes = field.metadata or {}
            unit = (notes.get(b"unit") or notes.get(b"units") or b"").decode() or units.get(field.name, "")
            columns.append(Column(field.name, unit, _width(file, field)))
    cuts, held = [0], 0
    for group in range(metadata.num_row_groups):
        rows = metadata.row_group(group).num_rows
        if held and held + rows > PIECE_ROWS:
            cuts.append(group)
            held = 0
        held += rows
    cuts.append(metadata.num_row_groups)
    return [ParquetTable(path=path, format="Parquet", columns=tuple(columns), rows=metadata.num_rows, cuts=tuple(cuts))]
