"""A staged catalogue: tiles of space in Zarr, each sorted by split."""

import errno
import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...binning import Sides
from ...space import images_inside, inside, overlapping
from ..folder import mark_as_group
from ..scanning import Splitting
from .segments import DamagedStage, by_segment, read_segments, write_segments

Description = tuple[np.ndarray, list[float]]  # a tile's bounds, and the weight of each split in it


@dataclass(frozen=True)
class Tiles:
    """Where a staged catalogue is, and what it must hold. Small enough to go with every task.

    One that a single process counts may be `held` in memory instead, with the same rows in the same order.
    """

    folder: Path
    stamp: str
    splitting: Splitting
    sides: Sides | None
    held: dict[int, list[np.ndarray]] | None = field(default=None, compare=False)

    def place(self, name: str) -> tuple[Path, str]:
        return self.folder / name, f"{self.stamp} {name}"

    def read(self, tile: int, splits: range) -> list[np.ndarray]:
        if self.held is None:
            return read_segments(*self.place(f"tile-{tile}"), splits)
        if tile not in self.held:
            raise DamagedStage(str(self.folder))
        return self.held[tile][splits.start : splits.stop]

    def write(self, tile: int, rows: np.ndarray, splits: np.ndarray) -> None:
        if self.held is None:
            write_segments(*self.place(f"tile-{tile}"), rows, splits, self.splitting.count)
        else:
            rows, starts = by_segment(rows, splits, self.splitting.count)
            self.held[tile] = np.split(np.ascontiguousarray(rows), starts[1:-1])

    def describe(self, tile: int) -> Description | None:
        """None if the tile is missing or damaged."""
        try:
            splits = self.read(tile, range(self.splitting.count))
        except DamagedStage:
            return None
        low = [min(split[:, axis].min(initial=np.inf) for split in splits) for axis in range(3)]
        high = [max(split[:, axis].max(initial=-np.inf) for split in splits) for axis in range(3)]
        return np.array([low, high]), [float(split[:, 3].sum()) for split in splits]


@dataclass(frozen=True)
class Staged:
    tiles: Tiles
    bounds: np.ndarray  # [tile, low | high, axis] of the points themselves
    split_weights: np.ndarray

    @classmethod
    def of(cls, tiles: Tiles, described: list[Description | None]) -> "Staged":
        """Tiles that have been written, as a Zarr group."""
        if not all(described):
            raise OSError(errno.EIO, "what was written does not read back", str(tiles.folder))
        if tiles.held is None:
            mark_as_group(tiles.folder)
        bounds, weights = zip(*filter(None, described), strict=True)
        return cls(tiles, np.array(bounds), np.array([math.fsum(column) for column in zip(*weights, strict=True)]))

    def tiles_near(self, box: np.ndarray) -> list[int]:
        return overlapping(self.bounds, box, self.tiles.sides).tolist()


def load(
    tiles: Tiles, which: list[int], splits: range, chunk: np.ndarray | None, halo: np.ndarray | None
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each split: its points and their images in any `halo`, and its points in any `chunk`. Reads tile by tile."""
    near: list[list[np.ndarray]] = [[np.empty((0, 4))] for _ in splits if halo is not None]
    own: list[list[np.ndarray]] = [[np.empty((0, 4))] for _ in splits if chunk is not None]
    for tile in which:
        for index, points in enumerate(tiles.read(tile, splits)):
            if halo is not None:
                near[index].append(images_inside(points, halo, tiles.sides))
            if chunk is not None:
                own[index].append(inside(points if tiles.sides or not near else near[index][-1], chunk))
    return [np.concatenate(near.pop(0)) for _ in range(len(near))], [np.concatenate(parts) for parts in own]
