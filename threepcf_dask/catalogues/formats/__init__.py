"""Recognising a file by its content, and choosing one of its tables."""

import importlib
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError
from ..names import recognised
from ..table import FileTable, label
from .streams import compression, open_bytes

# The first bytes, the module that reads the format, and its name.
_SIGNATURES = (
    (b"SIMPLE  =", "fits", "FITS"),
    (b"\x93NUMPY", "npy", "NumPy"),
    (b"PK\x03\x04", "npy", "NumPy"),
    (b"PAR1", "parquet", "Parquet"),
    (b"\x89HDF\r\n\x1a\n", "hierarchies", "HDF5"),
)
_SURVEY_EXTENSIONS = ("CATALOG", "LSS")  # Euclid's and DESI's


@contextmanager
def reading_errors(path: Path, form: str) -> Iterator[None]:
    """Name the file in our own complaints, and turn those of the libraries into one."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label(path)}: {error}") from None
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror or error}") from None
    except (
        *(OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, SyntaxError),
        *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    ) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{label(path)}: cannot be read as {form} ({cause}). It may be cut short or damaged: copy it again"
        ) from None


def _recognise(path: Path) -> tuple[str, str]:
    if path.is_dir():
        if any((path / marker).exists() for marker in ("zarr.json", ".zgroup", ".zarray")):
            return "hierarchies", "Zarr"
        raise InputError(f"this is a folder, and not a Zarr store. For the files in it, write {path / '*'}")
    if not path.is_file():
        raise InputError("this is not an ordinary file. A catalogue is read twice, so save it to one")
    with open_bytes(path) as stream:
        head = stream.read(4096)
    if not head:
        raise InputError("the catalogue is empty: the file has no content")
    for signature, module, form in _SIGNATURES:
        if head.startswith(signature) or (form == "HDF5" and signature in (head[n : n + 8] for n in (512, 1024, 2048))):
            if form in ("Parquet", "HDF5") and compression(path):
                raise InputError(f"{form} cannot be read from inside {compression(path)}. Unpack the file")
            return module, form
    markup = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    if markup.startswith((b"<!doctype html", b"<html")):
        raise InputError("this is a web page, not a catalogue. Download the file again")
    if markup.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the catalogue. Run `git lfs pull`")
    return ("votable", "VOTable") if markup.startswith((b"<?xml", b"<votable")) else ("text", "text")


def list_tables(path: Path) -> list[FileTable]:
    """Every table in a file, from its headers."""
    with reading_errors(path, "a catalogue"):
        module, form = _recognise(path)
    with reading_errors(path, form):
        tables: list[FileTable] = importlib.import_module(f"{__name__}.{module}").tables(path)
        if not tables:
            raise InputError(f"this {form} file holds no table")
    return tables


def open_table(path: Path, extension: str | int | None) -> FileTable:
    """The table that `extension` names or numbers, or else the only one that can be the catalogue."""
    tables = list_tables(path)
    options = ", ".join(f"{table.name or 'unnamed'} (number {table.number})" for table in tables[:30])
    if extension is None:
        likely = [table for table in tables if recognised(column.name for column in table.columns) >= 3]
        for found in (tables, likely, [table for table in likely if table.name in _SURVEY_EXTENSIONS]):
            if len(found) == 1:
                return found[0]
        example = (likely or tables)[0]
        raise InputError(
            f"{path}: there are several tables: {options}. Add `extension: {example.name or example.number}`, "
            "or another name or number"
        )
    if isinstance(extension, int):
        found = [table for table in tables if table.number == extension]
    else:
        found = [table for table in tables if table.name.strip("/").lower() == extension.strip("/").lower()]
    if len(found) != 1:
        problem = "more than one table is called" if found else "there is no table"
        raise InputError(f"{path}: extension: {problem} {extension!r}. The tables are: {options}")
    return found[0]
