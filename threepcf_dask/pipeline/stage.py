"""Staging: a catalogue as tiles of space in Zarr, each sorted by split.

It is a shuffle in two steps, so that no process holds more than a page or a tile. First each piece of the
source is written as pages sorted by tile; then each tile gathers its part of every page.
"""

import errno
import logging
import math
import shutil
import threading
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ..catalogues import Piece, read_piece
from ..errors import InputError
from .digests import digest
from .execute import Executor
from .scan import Scanned
from .segments import DamagedStage, mark_as_group, read_segments, write_segments
from .space import Partition, Sides, images_inside, inside, overlapping, partition, wrapped
from .splits import Splitting

log = logging.getLogger(__name__)

STAGED = "staged.zarr"
LARGEST_TILE = 1_000_000
_PAGE_CHUNK, _TILE_CHUNK = 16_384, 65_536


@dataclass(frozen=True)
class Tiles:
    """Where a staged catalogue is, and what it must hold. Small enough to go with every task."""

    folder: Path
    stamp: str
    splitting: Splitting
    sides: Sides | None

    def place(self, name: str) -> tuple[Path, str]:
        return self.folder / name, f"{self.stamp} {name}"

    def read(self, tile: int, splits: range) -> list[np.ndarray]:
        return read_segments(*self.place(f"tile-{tile}"), splits)


@dataclass(frozen=True)
class Staged:
    tiles: Tiles
    bounds: np.ndarray  # [tile, low | high, axis] of the points themselves
    split_weights: np.ndarray

    def tiles_near(self, box: np.ndarray) -> list[int]:
        return overlapping(self.bounds, box, self.tiles.sides).tolist()


def count_tiles(rows: int, splits: int) -> int:
    """Tiles big enough for one split's share to be worth a read, and few enough for the file system."""
    return -(-rows // min(max(65_536 * splits, rows // 2000), LARGEST_TILE))


def _write_pages(
    tiles: Tiles, tree: Partition, piece: Piece, first_row: int, pages: dict[int, bytes], name: str
) -> None:
    """`pages` maps the catalogue-wide number of each page to its digest when it was scanned."""
    count = len(tree.boxes)
    try:
        for number in pages:
            read_segments(*tiles.place(f"pages/{number}"), range(count))
        return
    except DamagedStage:
        pass
    expected = iter(pages.items())
    for page in read_piece(piece):
        number, scanned = next(expected, (0, None))
        if page.digest != scanned:
            break
        points = wrapped(page.points, tiles.sides)
        rows = np.column_stack([points, tiles.splitting.assign(first_row, len(points))])
        write_segments(*tiles.place(f"pages/{number}"), rows, tree.assign(points), count, _PAGE_CHUNK)
        first_row += len(points)
    else:
        if next(expected, None) is None:
            return
    raise InputError(f"{name}: the file changed while the run was reading it. Run again once it is final")


def _describe(splits: list[np.ndarray]) -> tuple[np.ndarray, list[float]]:
    """A tile's bounds, and the weight of each split in it."""
    low = [min(split[:, axis].min(initial=np.inf) for split in splits) for axis in range(3)]
    high = [max(split[:, axis].max(initial=-np.inf) for split in splits) for axis in range(3)]
    return np.array([low, high]), [float(split[:, 3].sum()) for split in splits]


def _verify_tile(tiles: Tiles, tile: int) -> tuple[np.ndarray, list[float]] | None:
    try:
        return _describe(tiles.read(tile, range(tiles.splitting.count)))
    except DamagedStage:
        return None


def _write_tile(tiles: Tiles, tile: int, pages: int) -> tuple[np.ndarray, list[float]] | None:
    try:
        # Copies, so that the chunks that were read around each segment are let go.
        parts = [read_segments(*tiles.place(f"pages/{page}"), range(tile, tile + 1))[0].copy() for page in range(pages)]
    except DamagedStage:
        return None
    points, splits = np.concatenate([part[:, :4] for part in parts]), np.concatenate([part[:, 4] for part in parts])
    del parts
    write_segments(*tiles.place(f"tile-{tile}"), points, splits.astype(int), tiles.splitting.count, _TILE_CHUNK)
    return _verify_tile(tiles, tile)


def _scatter(tiles: Tiles, tree: Partition, catalogue: Scanned, executor: Executor) -> int:
    """Write the pages, and return their number."""
    tasks, row, page = [], 0, 0
    for piece, scanned in zip(catalogue.source.pieces, catalogue.scans, strict=True):
        pages = {page + index: page_digest for index, (_, page_digest) in enumerate(scanned.pages)}
        tasks.append((tiles, tree, piece, row, pages, str(catalogue.source.files[piece.file])))
        row, page = row + scanned.rows, page + len(pages)
    executor.map("stage", _write_pages, tasks, len(tasks), results=False)
    return page


def stage(catalogue: Scanned, splitting: Splitting, sides: Sides | None, output: Path, executor: Executor) -> Staged:
    """Make the tiles that are missing or damaged under `output`, and verify the rest."""
    summary, role = catalogue.summary, catalogue.source.role
    tree = partition(wrapped(summary.sample, sides), summary.sample_share, count_tiles(summary.rows, splitting.count))
    stamp = digest(summary.fingerprint, asdict(splitting), sides, tree.axes.tolist(), tree.cuts.tolist())
    tiles, count = Tiles(output / STAGED / role, stamp, splitting, sides), len(tree.boxes)

    found = [None] * count
    if tiles.folder.exists():
        found = executor.map("verify", _verify_tile, ((tiles, tile) for tile in range(count)), count)
        if any(found) and None in found:
            log.info("%s: staging %d of %d tiles that are missing or damaged", role, found.count(None), count)
    for _ in range(3):
        if missing := [tile for tile in range(count) if found[tile] is None]:
            pages = _scatter(tiles, tree, catalogue, executor)
            made = executor.map("stage", _write_tile, ((tiles, tile, pages) for tile in missing), len(missing))
            for tile, description in zip(missing, made, strict=True):
                found[tile] = description
    described = [description for description in found if description]
    if len(described) < count:
        raise OSError(errno.EIO, "what was written does not read back", str(tiles.folder))
    shutil.rmtree(tiles.folder / "pages", ignore_errors=True)
    for folder in (output / STAGED, tiles.folder):
        mark_as_group(folder)

    bounds, weights = zip(*described, strict=True)
    split_weights = np.array([math.fsum(column) for column in zip(*weights, strict=True)])
    if (split_weights <= 0).any():
        raise InputError(
            f"{role}: the weights of split {int(split_weights.argmin())} sum to {split_weights.min():g}, "
            "so it cannot be scaled to the data. Use fewer splits, or check the weights"
        )
    return Staged(tiles, np.array(bounds), split_weights)


def load(
    tiles: Tiles, which: list[int], splits: range, chunk: np.ndarray, halo: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each split: its points and their images in `halo`, and its points in `chunk`. Reads a tile at a time."""
    near: list[list[np.ndarray]] = [[np.empty((0, 4))] for _ in splits]
    own: list[list[np.ndarray]] = [[np.empty((0, 4))] for _ in splits]
    for tile in which:
        for index, points in enumerate(tiles.read(tile, splits)):
            near[index].append(images_inside(points, halo, tiles.sides))
            own[index].append(inside(points if tiles.sides else near[index][-1], chunk))
    return [np.concatenate(near.pop(0)) for _ in splits], [np.concatenate(parts) for parts in own]


class Stager:
    """A catalogue that is staged, or verified, when it is first needed. A suite's mocks share their randoms'."""

    def __init__(self, catalogue: Scanned, splitting: Splitting, sides: Sides | None, output: Path) -> None:
        self.catalogue, self.splitting, self._sides, self._output = catalogue, splitting, sides, output
        self._staged: Staged | None = None
        self._lock = threading.Lock()

    def staged(self, executor: Executor) -> Staged:
        with self._lock:
            self._staged = self._staged or stage(self.catalogue, self.splitting, self._sides, self._output, executor)
            return self._staged

    def distrust(self) -> None:
        with self._lock:
            self._staged = None
