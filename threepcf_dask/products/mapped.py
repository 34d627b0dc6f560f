"""Arrays too large to hold: written a few rows at a time, mapped from a file without a name, and read in blocks."""

import math
import mmap
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Self

import numpy as np

from .. import limits
from ..errors import RunError


class _Map(mmap.mmap):
    """Of a spool's file. It is shared, so its pages can be let go without losing what was written to them."""


class Spool:
    """Rows of floats that become one array. They are held in memory until `spill` is called."""

    def __init__(self, folder: Path | None):
        self._folder, self._held = folder, bytearray()
        self._file: IO[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            with suppress(OSError):  # rows that could not be written, of an array that was never made
                self._file.close()

    def spill(self) -> None:
        with self._explained():
            if self._folder:
                self._folder.mkdir(parents=True, exist_ok=True)
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._file.write(self._held)
        self._held = bytearray()

    def append(self, rows: np.ndarray) -> None:
        values = np.ascontiguousarray(rows, float).data
        if self._file is None:
            self._held += values
            return
        with self._explained():
            self._file.write(values)

    def array(self, shape: tuple[int, ...]) -> np.ndarray:
        """A mapped one outlives the spool, and its file goes with the last view of it."""
        if self._file is None or not math.prod(shape):
            return np.ndarray(shape, float, self._held)
        with self._explained():
            self._file.flush()
            return np.ndarray(shape, float, _Map(self._file.fileno(), 0))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"cannot keep the samples in a temporary file in {self._folder or tempfile.gettempdir()}: "
                f"{error.strerror or error}. Make room there{'' if self._folder else ', or set TMPDIR'}"
            ) from None


def _map_of(array: np.ndarray) -> _Map | None:
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return owner if isinstance(owner, _Map) else None


def is_mapped(array: np.ndarray) -> bool:
    return _map_of(array) is not None


def block_slices(shape: tuple[int, ...]) -> list[slice]:
    """Of the first axis of an array of floats. They depend on its shape alone."""
    step = max(limits.BLOCK_BYTES // (8 * math.prod(shape[1:]) or 1), 1)
    return [slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step)]


def blocks_of(array: np.ndarray) -> Iterator[np.ndarray]:
    """Views of a few rows each. A page of a map is resident once it is touched, so each block's are let go after it."""
    pages = _map_of(array)
    for rows in block_slices(array.shape):
        yield array[rows]
        if pages is not None:
            pages.madvise(mmap.MADV_DONTNEED)


def columns_of(array: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`array[:, columns]`, without leaving a mapped array resident."""
    chosen = np.empty((len(array), len(columns)), array.dtype, order="F")  # as NumPy's is: sums round by the layout
    for rows, block in zip(block_slices(array.shape), blocks_of(array), strict=True):
        chosen[rows] = block[:, columns]
    return chosen
