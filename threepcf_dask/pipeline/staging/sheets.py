"""The files that rows pass through on their way to a tile.

A sheet is bare rows, in segments. Its index goes to the driver, which tells each reader where its segments lie and
what their checksums are. So reading one costs a single open and a single read.
"""

import zlib
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...files import atomic_path, is_damage
from .segments import DamagedStage, as_bytes

COLUMNS = 5  # x, y, z, the weight, and a label
ROWS = 2  # in an index, each segment has a line: its sheet, its first row, its number of rows, and its checksum


def write_sheet(folder: Path, sheet: int, rows: np.ndarray, segments: np.ndarray, count: int) -> np.ndarray:
    """Store `rows` in the order of their `segments`, and otherwise as they come. Returns the index."""
    order = np.argsort(segments.astype(np.min_scalar_type(count)), kind="stable")
    index = np.zeros((count, 4), np.int64)
    with atomic_path(folder / str(sheet), sync=False) as temporary, temporary.open("wb") as file:
        for segment, (first, last) in enumerate(pairwise([0, *np.cumsum(np.bincount(segments, minlength=count))])):
            content = as_bytes(rows.take(order[first:last], axis=0))
            file.write(content)
            index[segment] = sheet, first, last - first, zlib.crc32(content)
    return index


def read_sheets(folder: Path, index: np.ndarray) -> np.ndarray:
    """The rows of these segments, one after another."""
    rows, at = np.empty((index[:, ROWS].sum(), COLUMNS), "<f8"), 0
    for sheet, first, size, checksum in index.tolist():
        content, at = as_bytes(rows[at : at + size]), at + size
        try:
            with (folder / str(sheet)).open("rb") as file:
                file.seek(8 * COLUMNS * first)
                if file.readinto(content) == len(content) and zlib.crc32(content) == checksum:
                    continue
        except OSError as error:
            if not is_damage(error):
                raise
        raise DamagedStage(str(folder / str(sheet)))
    return rows
