"""What every format is reduced to: columns, and spans of the file that can be read apart."""

import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np

from ..expressions import Field
from .names import meaning

PIECE_ROWS = 1_000_000
PAGE_ROWS = 250_000
PAGE_BYTES = 16 << 20
MEMORY_SUFFIX = ".in-memory.npy"

Span = tuple[int, int | None]
"""Rows, bytes or row groups, as the format counts. An open end runs to the end of the file."""

RawPage = dict[int, np.ndarray]
"""Consecutive rows of some columns, by position. Missing values are NaN or masked."""

Use = Literal["position", "value", "select"]
"""What a column is wanted for. A weight or a velocity is a value."""


class Scaling(NamedTuple):
    """How a simulation stores a quantity: the physical one is the value times a^`a` h^`h`, in units of `cgs`."""

    a: float
    stated: bool  # false where `a` is only what such files usually have
    h: float | None
    cgs: float | None
    redshift: float | None  # of the snapshot


@dataclass(frozen=True)
class Column:
    name: str
    unit: str = ""
    width: int = 0  # of a vector; 0 for one value a row
    scaling: Scaling | None = None
    guest: bool = False  # from outside the table, so used only where the configuration names it
    fault: str = ""  # why it cannot be read, which matters only if it is used


@dataclass(frozen=True, kw_only=True)
class FileTable(ABC):
    """One table of one file, known from its header alone."""

    path: Path
    format: str
    columns: tuple[Column, ...]
    name: str = ""  # of the extension, dataset or group
    number: int = 0
    named: bool = True  # false where the column names are made up
    doubt: str = ""  # why something that looks like a header was not used
    rows: int | None = None  # as the file declares
    alias: bool = False  # made only of links
    weight_doubts: tuple[str, ...] = ()  # what may have been meant as a weight, and is no column

    @property
    def divisible(self) -> bool:
        """Whether a long table of this kind has many spans."""
        return self.spans() != [(0, None)]

    def spans(self) -> list[Span]:
        return [(0, None)]

    @abstractmethod
    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        """Stream the wanted columns. Those mapped to true are wanted as text, the others as numbers."""

    def narrowed(self, span: Span) -> Self:
        """With only what is needed to read this span, since it goes with a task."""
        return self

    def with_guests(self, paths: Iterable[str]) -> Self:
        """With the columns that are at any of these paths elsewhere in the file."""
        return self

    def check_whole(self, used: Mapping[int, Use]) -> Iterator[str]:
        """Refuse if these columns have lost values in a way that reading would not show, and give any doubts."""
        return iter(())

    def self_contained(self, used: Collection[int]) -> bool:
        """Whether nothing outside the file or folder can bear on these columns, or on the choice of them."""
        return not in_memory(self.path) and not (self.path.is_dir() and _has_links(self.path))

    def read_and_sum(self, span: Span, wanted: Mapping[int, bool], sums: list[int]) -> Iterator[RawPage]:
        """As `read`, adding to `sums` what `check_sum` needs of this span."""
        return self.read(span, wanted)

    def check_sum(self, sums: list[int]) -> Iterator[str]:
        """Refuse, or give a doubt, if the table has a checksum and the `sums` of all its spans do not make it."""
        return iter(())

    def masks(self, columns: Iterable[int]) -> dict[int, int]:
        """Astropy saves the mask of a column `x` as a column `x.mask`."""
        names = {column.name: position for position, column in enumerate(self.columns)}
        masks = {column: names.get(f"{self.columns[column].name}.mask") for column in columns}
        return {column: mask for column, mask in masks.items() if mask is not None}

    def title(self, field: Field) -> str:
        """The field as a user would write it."""
        return self.columns[field.column].name + ("" if field.component is None else f"[{field.component}]")


def _has_links(folder: str | Path) -> bool:
    with os.scandir(folder) as entries:
        return any(entry.is_symlink() or (entry.is_dir() and _has_links(entry.path)) for entry in entries)


def in_memory(path: Path) -> bool:
    return path.name.endswith(MEMORY_SUFFIX)


def units_file(path: Path) -> Path:
    """Beside a catalogue that was passed in memory: the unit, scaling and fault of each column, as JSON."""
    return path.with_suffix(".json")


def label(path: Path) -> str:
    """What messages call a file."""
    return f"the {path.name.removesuffix(MEMORY_SUFFIX)} passed in memory" if in_memory(path) else str(path)


def unreadable_column(name: str, fault: str) -> Column:
    """It is chosen like any other, so that a weight which cannot be read is not passed over."""
    return Column(name, width=3 * (meaning(name) in ("position", "velocity")), fault=" ".join(fault.split())[:300])


def numbered_columns(count: int) -> tuple[Column, ...]:
    return tuple(Column(f"col{position}") for position in range(count))


def row_spans(rows: int) -> list[Span]:
    return [(start, min(start + PIECE_ROWS, rows)) for start in range(0, max(rows, 1), PIECE_ROWS)]


def gathered_spans(sizes: Sequence[float]) -> tuple[Span, ...]:
    """Runs of row groups with these numbers of rows, each no larger than a piece unless one group is."""
    cuts, held = [0], 0.0
    for at, rows in enumerate(sizes):
        if held and held + rows > PIECE_ROWS:
            cuts.append(at)
            held = 0
        held += rows
    return tuple(pairwise([*cuts, len(sizes)]))


def row_pages(span: Span, rows: int, row_bytes: int) -> Iterator[tuple[int, int]]:
    """Cut a span of rows so that a page of the file's own rows fits in memory."""
    start, stop = span[0], rows if span[1] is None else span[1]
    step = max(1, min(PAGE_ROWS, PAGE_BYTES // max(row_bytes, 1)))
    for first in range(start, stop, step):
        yield first, min(first + step, stop)
