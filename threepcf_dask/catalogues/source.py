"""From a section of the configuration to pieces that can be read anywhere."""

import glob
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ..binning import Sides
from ..config.catalogue import CatalogueConfig
from ..config.cosmology import CosmologyConfig
from ..config.parts import Placement
from ..errors import InputError
from ..logs import Log
from .conversion import Conversion, describe, make_conversion
from .formats import has_no_rows, open_table, reading_errors
from .table import FileTable, Span, Use, in_memory, label

log = Log(__name__)

_NOWHERE = Placement("", "")


@dataclass(frozen=True)
class Piece:
    """Part of one file, with all that is needed to read it. `file` is an index into `Source.files`."""

    file: int
    table: FileTable
    span: Span
    conversion: Conversion

    def __fspath__(self) -> str:
        return str(self.table.path)


@dataclass(frozen=True)
class Source:
    """A catalogue whose headers have been read. The pieces are in the order of the rows."""

    role: Literal["data", "randoms"]
    files: tuple[Path, ...]
    pieces: tuple[Piece, ...]
    place: Placement = _NOWHERE

    @property
    def title(self) -> str:
        return f"{self.role} of {self.place.title}" if self.place.title else self.role

    @property
    def label(self) -> str:
        more = len(self.files) - 1
        return label(self.files[0]) + (f" and {more} more file{'s' * (more > 1)}" if more else "")

    @property
    def self_contained(self) -> bool:
        """True only if nothing outside `files`, or outside the folders among them, can bear on the values read.

        It looks at headers and lists folders, and reads no rows. A file in which no table was found leaves a doubt.
        """
        pieces = {piece.file: piece for piece in self.pieces}.values()
        with suppress(InputError):
            return len(pieces) == len(self.files) and all(map(_is_self_contained, pieces))
        return False


def _is_self_contained(piece: Piece) -> bool:
    table, used = piece.table, piece.conversion.uses
    with reading_errors(table.path, table.format):
        return table.self_contained({*used, *table.masks(used).values()})


def _expand(path: Path) -> list[Path]:
    if os.path.exists(path):
        return [path]
    if not glob.has_magic(str(path)):
        raise InputError(f"{path}: there is no such file. Check the path, which is relative to the configuration file")
    # The folders that exist are meant literally, whatever characters they have.
    root = next(parent for parent in path.parents if os.path.exists(parent))
    matches = sorted(glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True))
    if not matches:
        raise InputError(f"{path}: no file matches. Check the pattern, which is relative to the configuration file")
    return [root / match for match in matches]


def catalogue_files(config: CatalogueConfig) -> tuple[Path, ...]:
    """The files in the order given, with each glob's matches sorted."""
    files: dict[str, Path] = {}
    for pattern in config.path:
        for path in _expand(pattern):
            real = os.path.realpath(path)
            if real in files:
                raise InputError(f"{path}: this file is listed twice, so its rows would count twice. List it once")
            files[real] = path
    return tuple(files.values())


def _check_alike(first: Piece, other: Piece) -> None:
    if (first.conversion.weight is None) != (other.conversion.weight is None):
        weighted, plain = (first, other) if first.conversion.weight else (other, first)
        raise InputError(
            f"{label(plain.table.path)}: there is no weight column, though {label(weighted.table.path)} of the same "
            "catalogue has one. Give them the same columns, or add `weight: none`"
        )


def _paths_in(*given: str | int | None) -> list[str]:
    """The names that may be of columns in another group of the file."""
    names = [name for text in given if isinstance(text, str) for name in (text, *re.findall(r"`([^`]*)`", text))]
    return [re.sub(r"\[\d+\]$", "", name) for name in names if "/" in name]


def _table_with(path: Path, config: CatalogueConfig) -> FileTable:
    """Without `extension`, a coordinate's path may say which table is meant."""
    try:
        return open_table(path, config.extension)
    except InputError:
        for name in _paths_in(*(config.columns or {}).values()) if config.extension is None else ():
            with suppress(InputError):
                return open_table(path, name.rpartition("/")[0] or None)
        raise


def table_of(path: Path, config: CatalogueConfig) -> FileTable:
    """The table that the section describes, with any columns that it names from elsewhere in the file."""
    table = _table_with(path, config)
    velocity = config.redshift_space.velocity if config.redshift_space else None
    paths = _paths_in(*(config.columns or {}).values(), config.weight, config.select, velocity)
    with reading_errors(path, table.format):
        return table.with_guests(paths) if paths else table


def _conversion(table: FileTable, config: CatalogueConfig, **setting: Any) -> Conversion:
    try:
        return make_conversion(table, config, **setting)
    except InputError as error:
        hint = '. From Python, keys go in a mapping: {"path": table, "weight": ...}' if in_memory(table.path) else ""
        raise InputError(f"{label(table.path)}: {error}{hint}") from None


def _names(paths: list[Path]) -> str:
    return label(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")


def resolve(
    config: CatalogueConfig, *,
    role: Literal["data", "randoms"], cosmology: CosmologyConfig | None, box: Sides | None,
    place: Placement = _NOWHERE, sight: str | None = None,
) -> Source:  # fmt: skip
    """Find the files, choose their columns, units and weights from the headers, and log the choice.

    `sight` is the line of sight, where redshift space is what is measured.
    """
    files = catalogue_files(config)
    pieces: list[Piece] = []
    choices: dict[str, list[Path]] = {}
    doubts: dict[str, list[Path]] = {}
    for number, path in enumerate(files):
        try:
            table = table_of(path, config)
            conversion = _conversion(table, config, role=role, cosmology=cosmology, box=box, sight=sight)
        except InputError:
            if (not pieces and path == files[-1]) or not has_no_rows(path, config.extension):
                raise
            doubts.setdefault("no rows", []).append(path)
            continue
        pieces += [Piece(number, table.narrowed(span), span, conversion) for span in table.spans()]
        if table.rows != 0:
            _check_alike(next(piece for piece in pieces if piece.table.rows != 0), pieces[-1])
        form = "" if in_memory(path) else f" ({table.format}{table.name and ', '}{table.name})"
        choices.setdefault(f"{form}: {describe(table, conversion)}", []).append(path)
        with reading_errors(path, table.format):
            masks: dict[int, Use] = dict.fromkeys(table.masks(conversion.uses).values(), "select")
            for doubt in (*conversion.doubts, *table.check_whole(conversion.uses | masks)):
                doubts.setdefault(doubt, []).append(path)
    source = Source(role, files, tuple(pieces), place)
    for choice, paths in choices.items():
        log.info("%s: %s%s", source.title, _names(paths), choice)
    for doubt, paths in doubts.items():
        log.warning("%s: %s", _names(paths), doubt)
    return source
