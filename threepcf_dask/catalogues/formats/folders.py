"""A Parquet data set: a folder of files that make one table. A subfolder called `key=value` adds a column."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pyarrow.parquet as pq

from ...errors import InputError
from ..names import folder_keys, is_weight, meaning
from ..table import Column, FileTable, RawPage, Span, gathered_spans
from .parquet import table_within


@dataclass(frozen=True)
class _Stretch:
    """Some row groups of one file."""

    table: FileTable
    span: Span


@dataclass(frozen=True, kw_only=True)
class FolderTable(FileTable):
    members: dict[int, _Stretch]
    runs: tuple[Span, ...]

    def spans(self) -> list[Span]:
        return list(self.runs)

    def narrowed(self, span: Span) -> Self:
        return replace(self, members={at: self.members[at] for at in range(span[0], span[1] or 0)}, runs=())

    def self_contained(self, used: Collection[int]) -> bool:
        """A guest's value is in the name of a folder above."""
        return not any(self.columns[column].guest for column in used) and super().self_contained(used)

    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        for member in self.narrowed(span).members.values():
            own = {column.name: at for at, column in enumerate(member.table.columns)}
            stored = {at: own[self.columns[at].name] for at in wanted}
            for raw in member.table.read(member.span, {place: wanted[at] for at, place in stored.items()}):
                yield {at: raw[place] for at, place in stored.items()}


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


def _is_parquet(path: Path) -> bool:
    """By its name too, so that a damaged file is not passed over. Hive's have no suffix, and nor has a README."""
    with path.open("rb") as stream:
        named = path.suffix in (".parquet", ".parq", ".pq") or (not path.suffix and re.search(r"\d", path.name))
        return bool(named) or stream.read(4) == b"PAR1"


def _raise(error: OSError) -> None:
    raise error


def _files(folder: Path) -> list[Path]:
    """In the order in which they were written: part.2 comes before part.10."""
    found = []
    for parent, folders, names in os.walk(folder, onerror=_raise, followlinks=True):
        folders[:] = [name for name in folders if not _is_hidden(name)]
        found += [Path(parent, name) for name in names if not _is_hidden(name) and _is_parquet(Path(parent, name))]
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(30), str(path)))


def _keys(table: FileTable, folder: Path) -> set[str]:
    return set(folder_keys(table.path.relative_to(folder).parent.parts))


def _table(file: Path, folder: Path) -> FileTable:
    try:
        return table_within(file, folder)
    except (OSError, ValueError) as error:
        raise ValueError(f"{file.relative_to(folder)}: {error}") from None


def _shared_columns(tables: list[FileTable], folder: Path) -> tuple[Column, ...]:
    """Those that every file has alike. The others may only be such as a run would not take up by itself."""
    shared: list[Column] = []
    for table in tables:
        own = table.columns
        differing = {column.name for column in set(own) ^ set(shared or own)}
        differing = {name for name in differing if meaning(name) or is_weight(name)}
        differing |= _keys(table, folder) ^ _keys(tables[0], folder)
        if differing:
            raise InputError(
                f"{table.path.relative_to(folder)} differs from the files before it in the columns or units of "
                f"{', '.join(sorted(differing)[:10])}. Give a folder that holds one data set"
            )
        shared = [column for column in shared or own if column in own]
    return tuple(shared)


def tables(path: Path) -> list[FileTable]:
    if not (files := _files(path)):
        raise InputError(
            f"this is a folder, and no Zarr store or Parquet data set. For the files in it, write {path / '*'}"
        )
    every = [_table(file, path) for file in files]
    filled = [table for table in every if table.rows] or every[:1]
    members = [_Stretch(table, span) for table in filled for span in table.spans()]
    index = path / "_metadata"  # lists the rows of every file, so that a lost one shows
    declared = pq.read_metadata(index).num_rows if index.is_file() else sum(table.rows or 0 for table in every)
    return [
        FolderTable(
            path=path,
            format="Parquet data set",
            columns=_shared_columns(filled, path),
            rows=declared,
            members=dict(enumerate(members)),
            runs=gathered_spans([(member.table.rows or 0) / len(member.table.spans()) for member in members]),
        )
    ]
