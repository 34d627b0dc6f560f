"""Rows of points as a Zarr array, in segments that can be read and verified alone.

The array is one plain chunk, which is read and written here as bytes: the Zarr library would read all of it for any
segment, and a chunk for each segment would be too many files. Each segment has a checksum of its values, its number
and a stamp that says what it should hold. Any damage, and any file from another catalogue, fails it.
"""

import json
import os
import zlib
from pathlib import Path

import numpy as np

from ...errors import RunError
from ...files import atomic_path, is_damage

_CHUNK = "c.0.0"


class DamagedStage(RunError):
    """Staged rows are missing or are not what was written. They can be made again from the catalogue."""


def as_bytes(rows: np.ndarray) -> memoryview:
    return np.ascontiguousarray(rows, "<f8").ravel().view(np.uint8).data


def _checksum(rows: np.ndarray, stamp: str, segment: int) -> int:
    return zlib.crc32(as_bytes(rows), zlib.crc32(f"{stamp} {segment}".encode()))


def by_segment(rows: np.ndarray, segments: np.ndarray, count: int) -> tuple[np.ndarray, list[int]]:
    """`rows` in the order of their `segments`, from 0 to count - 1, and otherwise as they come; and the edges."""
    if count > 1:
        rows = rows.take(np.argsort(segments.astype(np.min_scalar_type(count)), kind="stable"), axis=0)
    return rows, [0, *np.cumsum(np.bincount(segments, minlength=count)).tolist()]


def write_segments(path: Path, stamp: str, rows: np.ndarray, segments: np.ndarray, count: int) -> None:
    rows, starts = by_segment(rows, segments, count)
    checksums = [_checksum(rows[starts[i] : starts[i + 1]], stamp, i) for i in range(count)]
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": rows.shape,
        "data_type": "float64",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(len(rows), 1), rows.shape[1]]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN",
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        "dimension_names": [f"{path.name}-row", "column"],  # for xarray, in which a name has one length in a group
        "attributes": {"starts": starts, "checksums": checksums},
    }
    path.mkdir(parents=True, exist_ok=True)
    for name, content in ((_CHUNK, as_bytes(rows)), ("zarr.json", json.dumps(metadata).encode())):
        with atomic_path(path / name, sync=False) as temporary:  # what a crash loses fails its checksum
            temporary.write_bytes(content)


def read_segments(path: Path, stamp: str, wanted: range) -> list[np.ndarray]:
    """Some consecutive segments."""
    try:
        metadata = json.loads((path / "zarr.json").read_bytes())
        width, checksums = metadata["shape"][1], metadata["attributes"]["checksums"]
        edges = np.array(metadata["attributes"]["starts"][wanted.start : wanted.stop + 1])
        with (path / _CHUNK).open("rb") as file:
            if 8 * width * int(edges[-1]) <= os.fstat(file.fileno()).st_size:  # or damage could ask for any memory
                rows = np.empty((edges[-1] - edges[0], width), "<f8")
                file.seek(8 * width * edges[0])
                file.readinto(as_bytes(rows))
                parts = np.split(rows, edges[1:-1] - edges[0])
                if all(_checksum(part, stamp, i) == checksums[i] for i, part in zip(wanted, parts, strict=True)):
                    return parts
    except Exception as error:
        if not is_damage(error):
            raise
    raise DamagedStage(str(path))
