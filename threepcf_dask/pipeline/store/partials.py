"""The partial counts: one Zarr array with a row, and so a file, for each task.

A task is done when its row decodes, passes its checksum, holds no fill value and bears the stamp of this run
and task. A row left by another run, or by a worker that outlived its driver, is therefore never summed.
"""

import json
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from ...files import atomic_path, is_damage
from ...process import host_name
from ..digests import digest

_NAME_LENGTH = 64
RECORD: dict[str, tuple[int, ...]] = {"stamp": (4,), "seconds": (), "host": (_NAME_LENGTH,)}


@dataclass(frozen=True)
class Partial:
    counts: np.ndarray  # flat: see `Partials.unpack`
    seconds: float
    host: str


@lru_cache(maxsize=8)
def _metadata(tasks: int, arrays: tuple[tuple[str, tuple[int, ...]], ...]) -> Any:
    columns: dict[str, Any] = {}
    width = 0
    for name, shape in (*RECORD.items(), *arrays):
        columns[name] = {"start": width, "shape": list(shape)}
        width += int(np.prod(shape))
    return zarr.create_array(
        zarr.storage.MemoryStore(),
        shape=(tasks, width),
        chunks=(1, width),
        dtype="<f8",
        fill_value=np.nan,
        compressors=Crc32cCodec(),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=("task", "column"),
        attributes={"columns": columns},
    ).metadata


@dataclass(frozen=True)
class Partials:
    """A row holds `RECORD` and then the named `arrays`, each flattened in C order."""

    path: Path
    run: str
    tasks: int
    arrays: dict[str, tuple[int, ...]]

    def _stamp(self, task: int) -> np.ndarray:
        return np.frombuffer(bytes.fromhex(digest(self.run, task)), "<u4")[:4]

    def describe(self) -> None:
        """Store the metadata, for other programs."""
        self.path.mkdir(parents=True, exist_ok=True)
        with atomic_path(self.path / "zarr.json", sync=False) as temporary:
            temporary.write_text(json.dumps(_metadata(self.tasks, tuple(self.arrays.items())).to_dict()))

    def packed(self, counts: dict[str, np.ndarray], seconds: float) -> Partial:
        """What this process has counted."""
        values = [np.reshape(counts[name], shape).ravel() for name, shape in self.arrays.items()]
        return Partial(np.concatenate(values, dtype=float), seconds, host_name())

    def write(self, task: int, partial: Partial, sync: bool = False) -> None:
        host = partial.host.encode()[:_NAME_LENGTH].ljust(_NAME_LENGTH)
        row = np.concatenate([self._stamp(task), [partial.seconds], list(host), partial.counts], dtype="<f8").tobytes()
        self.path.mkdir(parents=True, exist_ok=True)
        with atomic_path(self.path / f"c.{task}.0", sync=sync) as temporary:
            temporary.write_bytes(row + google_crc32c.value(row).to_bytes(4, "little"))

    @cached_property
    def width(self) -> int:
        """The number of values in a row."""
        return sum(map(math.prod, [*RECORD.values(), *self.arrays.values()]))

    def stored(self, task: int) -> bytes:
        """A task's file: its row, and then the CRC-32C of that. Zarr's own reading takes many times as long."""
        try:
            with open(f"{self.path}/c.{task}.0", "rb") as file:
                return file.read(8 * self.width + 5)
        except OSError as error:
            if is_damage(error):
                return b""
            raise

    def read(self, task: int) -> Partial | None:
        return self.decode(task, self.stored(task))

    def decode(self, task: int, stored: bytes) -> Partial | None:
        """A task's row, or None if the task is not done."""
        values, checksum = stored[:-4], int.from_bytes(stored[-4:], "little")
        if len(values) != 8 * self.width or google_crc32c.value(values) != checksum:
            return None
        row = np.frombuffer(values, "<f8")
        stamp, seconds, host, counts = row[:4], row[4], row[5 : 5 + _NAME_LENGTH], row[5 + _NAME_LENGTH :]
        if np.isnan(row).any() or (stamp != self._stamp(task)).any():
            return None
        return Partial(counts, float(seconds), host.astype(np.uint8).tobytes().decode(errors="replace").strip())

    def unpack(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        parts = np.split(counts, np.cumsum([int(np.prod(shape)) for shape in self.arrays.values()])[:-1])
        return {name: part.reshape(shape) for (name, shape), part in zip(self.arrays.items(), parts, strict=True)}
