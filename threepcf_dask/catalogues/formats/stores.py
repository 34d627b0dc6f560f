"""Zarr stores. A chunk that is lost reads as the fill value; but so does one that was all fill values, and left out."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...errors import InputError
from ...process import ignoring_warnings
from ..table import FileTable, Use
from .arrays import array_tables
from .attributes import packing_of
from .signatures import is_store


def _members(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """The arrays, and why any others cannot be opened. Consolidated metadata may be stale, so folders are listed."""
    arrays, faults, keys = {}, {}, [""]
    with ignoring_warnings():
        for key in keys:
            try:
                item = zarr.open(path / key, mode="r", use_consolidated=False)
            except (ValueError, KeyError, TypeError) as error:
                if not key:
                    raise
                faults[key] = f"Zarr cannot open {key} ({error}). Install its codec, or save it again"
                continue
            if isinstance(item, zarr.Array):
                arrays[key] = item
            else:
                keys += [each.relative_to(path).as_posix() for each in (path / key).iterdir() if is_store(each)]
    return arrays, faults


@contextmanager
def _open(path: Path) -> Iterator[dict[str, Any]]:
    yield _members(path)[0]


def _chunks_in_shards(array: Any) -> int:
    """How many are stored. A shard's index has an offset and a length for each, with all bits set if it is absent."""
    codec, stored = array.metadata.codecs[0], 0
    entries = 16 * math.prod(shard // chunk for shard, chunk in zip(array.shards, array.chunks, strict=True))
    size = entries + 4 * (len(codec.index_codecs) - 1)  # with its checksum
    for place in np.ndindex(*(-(-side // shard) for side, shard in zip(array.shape, array.shards, strict=True))):
        path = array.store.root / array.path / array.metadata.encode_chunk_key(place)
        if path.exists():
            with path.open("rb") as shard:
                if codec.to_dict()["configuration"]["index_location"] == "end":
                    shard.seek(-size, 2)
                stored += int(np.count_nonzero(np.frombuffer(shard.read(entries), "<i8")[::2] != -1))
    return stored


def _mixes_in_the_fill(array: Any, fill: Any) -> bool:
    """Whether some chunk has the fill value among others, so that a whole chunk of it would be no surprise."""
    step = array.chunks[0]
    filled = (array[first : first + step] == fill for first in range(0, array.shape[0], step))
    return any(chunk.any() and not chunk.all() for chunk in filled)


def audit(array: Any, title: str, use: Use) -> Iterator[str]:
    """Refuse an array that lacks chunks which cannot be meant as its fill value, or give a doubt."""
    in_files = array.shards and isinstance(array.store, zarr.storage.LocalStore)
    absent = array.nchunks - (_chunks_in_shards(array) if in_files else array.nchunks_initialized)
    fill = 0 if array.dtype.names or array.fill_value is None else array.fill_value
    if absent <= 0 or fill != fill or fill in packing_of(array).missing:
        return
    what = f"array {title} lacks {absent} of its {array.nchunks} chunks, which read as {fill!s:.20}"
    mend = "If it was cut short, copy it again; if that is their value, save it with write_empty_chunks"
    if use == "select" and not array.dtype.names:
        meant = array.dtype.kind != "f" or bool(fill) or absent == array.nchunks or _mixes_in_the_fill(array, fill)
    else:
        meant = use != "position" and bool(fill)
    if not meant:
        raise InputError(f"{what}. {mend}")
    yield f"{what}. {mend}"


def tables(path: Path) -> list[FileTable]:
    arrays, faults = _members(path)
    found = array_tables(path, "Zarr", _open, arrays, audit=audit)
    if faults and not found:
        raise InputError(min(faults.values()))
    return [table.with_faults(dict(sorted(faults.items()))) for table in found]
