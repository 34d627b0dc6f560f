"""Rows of points in one Zarr shard, in segments that can be read and verified alone.

Zarr reads a missing chunk as its fill value, and does not guard its metadata. So each segment has a checksum
of its decoded values, its number and a stamp that says what it should hold: any damage, and any file from
another catalogue, fails it.
"""

import errno
import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..files import atomic_path

_PASSING_FAULTS = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EACCES, errno.ENOSPC, errno.EDQUOT)


class DamagedStage(Exception):
    """Staged rows are missing or are not what was written. They can be made again from the catalogue."""


def is_damage(error: Exception) -> bool:
    """Whether a failed read says that the file is bad, and not that this process is in trouble."""
    return not isinstance(error, MemoryError) and getattr(error, "errno", None) not in _PASSING_FAULTS


def _checksum(rows: np.ndarray, stamp: str, segment: int) -> int:
    return zlib.crc32(np.ascontiguousarray(rows, "<f8").data, zlib.crc32(f"{stamp} {segment}".encode()))


def write_segments(path: Path, stamp: str, rows: np.ndarray, segments: np.ndarray, count: int, chunk: int) -> None:
    """Store `rows` in the order of their `segments`, which run from 0 to count - 1, and otherwise as they come."""
    if count > 1:
        rows = rows.take(np.argsort(segments.astype(np.min_scalar_type(count)), kind="stable"), axis=0)
    starts = [0, *np.cumsum(np.bincount(segments, minlength=count)).tolist()]
    checksums = [_checksum(rows[starts[i] : starts[i + 1]], stamp, i) for i in range(count)]
    chunks = max(-(-len(rows) // chunk), 1)
    chunk = max(-(-len(rows) // chunks), 1)
    array = zarr.create_array(
        path,
        shape=rows.shape,
        dtype="<f8",
        chunks=(chunk, rows.shape[1]),
        shards=(chunk * chunks, rows.shape[1]) if chunks > 1 else None,
        compressors=None,
        fill_value=np.nan,
        chunk_key_encoding={"name": "default", "separator": "."},
        attributes={"starts": starts, "checksums": checksums},
        config={"write_empty_chunks": True},
        overwrite=True,
    )
    array[:] = rows


def read_segments(path: Path, stamp: str, wanted: range) -> list[np.ndarray]:
    """Some consecutive segments."""
    try:
        array = zarr.open_array(path, mode="r", zarr_format=3)
        starts, checksums = np.array(array.attrs["starts"], int), np.array(array.attrs["checksums"])
        edges = starts[wanted.start : wanted.stop + 1]
        parts = np.split(np.asarray(array[edges[0] : edges[-1]]), edges[1:-1] - edges[0])
        if all(_checksum(part, stamp, i) == checksums[i] for i, part in zip(wanted, parts, strict=True)):
            return parts
    except Exception as error:
        if not is_damage(error):
            raise
    raise DamagedStage(str(path))


def mark_as_group(folder: Path, attributes: dict[str, Any] | None = None) -> None:
    """Write a Zarr group's metadata, whatever was there. Unlike Zarr's own write, this one is synced."""
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(folder / "zarr.json") as temporary:
        temporary.write_text(json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}))
