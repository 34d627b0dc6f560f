"""NumPy's .npy and .npz files, streamed rather than loaded. Pickled objects are never read."""

import ast
import json
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ...errors import InputError
from ...process import syntax_of
from ..table import FileTable, Scaling, in_memory, units_file, unreadable_column
from .arrays import array_tables
from .signatures import compression, cut_short, open_bytes


class _Array:
    """The rows of one stored array. A compressed stream is only quick to move forwards, so each is kept open."""

    def __init__(self, opener: Callable[[], IO[bytes]], stack: ExitStack) -> None:
        self.opener, self.stack = opener, stack
        self.streams: dict[int, IO[bytes]] = {}
        with opener() as stream:
            # NumPy has no public reader for the header of version 3, which it writes for names outside Latin-1.
            major, _ = np.lib.format.read_magic(stream)
            length = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
            text = stream.read(min(length, 1 << 20)).decode("utf-8" if major > 2 else "latin-1")
            self.start = stream.tell()
        header = ast.literal_eval(syntax_of(text))
        self.shape: tuple[int, ...] = header["shape"]
        self.dtype = np.lib.format.descr_to_dtype(header["descr"])
        self.by_column = header["fortran_order"]

    def _items(self, lane: int, first: int, count: int) -> np.ndarray:
        if lane not in self.streams:
            self.streams[lane] = self.stack.enter_context(self.opener())
        self.streams[lane].seek(self.start + first * self.dtype.itemsize)
        data = self.streams[lane].read(count * self.dtype.itemsize)
        if len(data) < count * self.dtype.itemsize:
            raise EOFError("the array ends early")
        return np.frombuffer(data, self.dtype)

    def __getitem__(self, rows: slice) -> np.ndarray:
        count, width = rows.stop - rows.start, math.prod(self.shape[1:])
        if not self.by_column:
            return self._items(0, rows.start * width, count * width).reshape(count, *self.shape[1:])
        columns = [self._items(min(at, 31), at * self.shape[0] + rows.start, count) for at in range(width)]
        return np.stack(columns, axis=1)


def _is_archive(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"PK"


@contextmanager
def _open(path: Path) -> Iterator[dict[str, _Array]]:
    with ExitStack() as stack:
        if _is_archive(path):
            archive = stack.enter_context(zipfile.ZipFile(path))
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            if not members:
                raise InputError("this is a zip archive or a spreadsheet, not an .npz file. Unpack it, or save as CSV")
            arrays = {name.removesuffix(".npy"): _Array(partial(archive.open, name), stack) for name in members}
        else:
            arrays = {"": _Array(partial(open_bytes, path), stack)}
        plain = {name: array for name, array in arrays.items() if not array.dtype.hasobject}
        if not plain:
            raise InputError("the array holds pickled Python objects, which are not read. Save it as numbers")
        yield plain


def _check_size(array: _Array, path: Path) -> None:
    if len(array.shape) != (1 if array.dtype.names else 2):
        raise InputError(f"the array has shape {array.shape}. Save one with a row for each point, such as (n, 3)")
    row_bytes, size = array.dtype.itemsize * math.prod(array.shape[1:]), path.stat().st_size - array.start
    if size < array.shape[0] * row_bytes:
        raise cut_short(array.shape[0], size // row_bytes)


def tables(path: Path) -> list[FileTable]:
    plain = not _is_archive(path) and not compression(path)
    with _open(path) as arrays:
        if plain:
            _check_size(arrays[""], path)
        found = array_tables(path, "NumPy", _open, arrays, seekable=plain)
    if in_memory(path):
        notes = zip(found[0].columns, json.loads(units_file(path).read_text()), strict=True)
        columns = tuple(
            unreadable_column(each.name, *fault)
            if any(fault)
            else replace(each, unit=unit, scaling=scaling and Scaling(*scaling))
            for each, (unit, scaling, *fault) in notes
        )
        return [replace(found[0], columns=columns)]
    return list(found)
