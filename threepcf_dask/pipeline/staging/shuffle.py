"""Sorting catalogues into tiles on the disk, so that no process holds more than about a million rows.

    scatter   each piece of a file     ->  sheets sorted by bundle of neighbouring tiles
    merge     one bundle, some sheets  ->  a sheet sorted by tile
    gather    one tile, its sheets     ->  the tile, sorted by split

With few tiles each is a bundle of its own, and there is no merging. Rows of tiles that are not wanted are dropped at
once. The rows of a tile keep the order of the source throughout. All catalogues take each step together.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...catalogues import Piece, read_piece
from ...errors import InputError
from ...space import Partition, wrapped
from ..digests import digest
from ..discarding import discard
from ..running import Executor, stop_if_unwanted
from ..scanning import Scanned
from .segments import DamagedStage, read_segments, write_segments
from .sheets import COLUMNS, ROWS, read_sheets, write_sheet
from .tiles import Description, Tiles

_MOST_UNBUNDLED = 128  # tiles
_SCATTERED_ROWS = _MERGED_ROWS = 1_000_000  # of a sheet
_SCATTERED, _MERGED = "scattered", "merged"  # folders
_OLDER = "pages"  # what a stopped run of release 0.2 has left

Pages = tuple[tuple[int, bytes], ...]  # the rows and the digest of each, when it was scanned


@dataclass(frozen=True)
class Order:
    """The tiles that are wanted of one catalogue. A row's label is its tile's place among them, and its split."""

    tiles: Tiles
    tree: Partition
    wanted: list[int]
    catalogue: Scanned

    @property
    def width(self) -> int:
        """The tiles in a bundle."""
        return math.isqrt(len(self.wanted)) if len(self.wanted) > _MOST_UNBUNDLED else 1

    @property
    def bundles(self) -> int:
        return -(-len(self.wanted) // self.width)


def _store_tree(order: Order) -> tuple[Path, str]:
    """It is too large to go with every task. A leaf is the place of a wanted tile, or one past the last place."""
    tree, places = order.tree, np.full(len(order.tree.boxes), len(order.wanted))
    places[order.wanted] = range(len(order.wanted))
    children = np.where(tree.children < 0, -1 - places[-1 - np.minimum(tree.children, -1)], tree.children)
    stored = order.tiles.place(f"{_SCATTERED}/tree-{digest(order.wanted)[:32]}")
    write_segments(*stored, np.column_stack([tree.axes, tree.cuts, children]), np.zeros(len(children), int), 1)
    return stored


def _read_tree(path: Path, stamp: str) -> Partition:
    (nodes,) = read_segments(path, stamp, range(1))
    return Partition(nodes[:, 0].astype(int), nodes[:, 1], nodes[:, 2:].astype(int), np.empty((0, 2, 3)))


def _unchanged(piece: Piece, pages: Pages) -> Iterator[np.ndarray]:
    expected = iter(pages)
    for page in read_piece(piece):
        stop_if_unwanted()
        if page.digest != next(expected, (0, None))[1]:
            break
        yield page.points
    else:
        if next(expected, None) is None:
            return
    raise InputError(f"{piece.table.path}: the file changed while the run was reading it. Run again once it is final")


def _scatter(
    tiles: Tiles, stored_tree: tuple[Path, str], wanted: int, width: int,
    piece: Piece, pages: Pages, first_row: int, first_page: int,
) -> list[np.ndarray] | None:  # fmt: skip
    """The index of each sheet. A sheet has the number of its last page."""
    try:
        tree = _read_tree(*stored_tree)
    except DamagedStage:
        return None
    sizes, splits, indices, held = [size for size, _ in pages], tiles.splitting.count, [], 0
    rows = np.empty((min(sum(sizes), _SCATTERED_ROWS + max(sizes, default=0)), COLUMNS))
    for number, page in enumerate(_unchanged(piece, pages)):
        points = wrapped(page, tiles.sides)
        labels = tree.assign(points) * splits + tiles.splitting.of_points(first_row, points)
        if not (kept := labels < wanted * splits).all():
            points, labels = points[kept], labels[kept]
        rows[held : held + len(labels), :4], rows[held : held + len(labels), 4] = points, labels
        first_row, held = first_row + len(page), held + len(labels)
        if held and (held >= _SCATTERED_ROWS or number + 1 == len(pages)):
            bundles, count = rows[:held, 4].astype(np.int64) // (splits * width), -(-wanted // width)
            indices.append(write_sheet(tiles.folder / _SCATTERED, first_page + number, rows[:held], bundles, count))
            held = 0
    return indices


def _merge(tiles: Tiles, width: int, index: np.ndarray, sheet: int) -> np.ndarray | None:
    try:
        rows = read_sheets(tiles.folder / _SCATTERED, index)
    except DamagedStage:
        return None
    places = rows[:, 4].astype(np.int64) // tiles.splitting.count
    return write_sheet(tiles.folder / _MERGED, sheet, rows, places % width, width)


def _gather(tiles: Tiles, tile: int, folder: str, index: np.ndarray | None) -> Description | None:
    if index is None:
        return None
    try:
        rows = read_sheets(tiles.folder / folder, index)
    except DamagedStage:
        return None
    splits = rows[:, 4].astype(np.int64) % tiles.splitting.count
    tiles.write(tile, rows[:, :4], splits)
    del rows, splits
    return tiles.describe(tile)


def _scatterings(order: Order) -> list[tuple[Any, ...]]:
    tasks, row, page, source = [], 0, 0, order.catalogue.source
    shared = order.tiles, _store_tree(order), len(order.wanted), order.width
    for piece, scanned in zip(source.pieces, order.catalogue.scans, strict=True):
        tasks.append((*shared, piece, scanned.pages, row, page))
        row, page = row + scanned.rows, page + len(scanned.pages)
    return tasks


def _by_segment(indices: list[np.ndarray], count: int) -> list[np.ndarray]:
    """From the indices of some sheets, an index for each segment of where it has rows."""
    lines = np.reshape(np.array(indices, np.int64), (len(indices), count, 4)).swapaxes(0, 1)
    return [index[index[:, ROWS] > 0] for index in lines]


def _runs(index: np.ndarray) -> list[np.ndarray]:
    """In runs of about `_MERGED_ROWS` rows."""
    run = (np.cumsum(index[:, ROWS]) - 1) // _MERGED_ROWS
    return np.split(index, np.flatnonzero(np.diff(run)) + 1)


def _merged(orders: list[Order], bundles: list[list[np.ndarray]], executor: Executor) -> list[list[np.ndarray | None]]:
    """For each order, an index for each wanted tile, or None if a sheet did not read back."""
    runs = [[_runs(index) for index in own] for own in bundles]
    tasks = []
    for order, own in zip(orders, runs, strict=True):
        (order.tiles.folder / _MERGED).mkdir(exist_ok=True)
        every = (run for bundle in own for run in bundle)
        tasks.append([(order.tiles, order.width, run, sheet) for sheet, run in enumerate(every)])
    found: list[list[np.ndarray | None]] = []
    for order, own, answers in zip(orders, runs, map(iter, executor.map_each("stage", _merge, tasks)), strict=True):
        indices: list[np.ndarray | None] = []
        for bundle in own:
            sheets = list(islice(answers, len(bundle)))
            indices += (
                [None] * order.width if any(each is None for each in sheets) else _by_segment(sheets, order.width)
            )
        found.append(indices[: len(order.wanted)])
    discard([order.tiles.folder / _SCATTERED for order in orders], executor)
    return found


def make_tiles(orders: list[Order], executor: Executor) -> list[list[Description | None]]:
    """Write the wanted tiles. Each gives its description, or None if something did not read back."""
    scattered = executor.map_each("stage", _scatter, [_scatterings(order) for order in orders])
    if any(sheets is None for own in scattered for sheets in own):
        return [[None] * len(order.wanted) for order in orders]
    indices: list[Any] = [
        _by_segment([index for sheets in own for index in sheets], order.bundles)
        for order, own in zip(orders, scattered, strict=True)
    ]
    wide = [at for at, order in enumerate(orders) if order.width > 1]
    for at, merged in zip(
        wide, _merged([orders[at] for at in wide], [indices[at] for at in wide], executor), strict=True
    ):
        indices[at] = merged
    tasks = [
        [
            (order.tiles, tile, _MERGED if order.width > 1 else _SCATTERED, index)
            for tile, index in zip(order.wanted, own, strict=True)
        ]
        for order, own in zip(orders, indices, strict=True)
    ]
    return executor.map_each("stage", _gather, tasks)


def hold_tiles(order: Order) -> list[Description | None]:
    """The same tiles, for a catalogue that is held in memory."""
    tiles, source, pages, splits, row = order.tiles, order.catalogue.source, [], [], 0
    for piece, scanned in zip(source.pieces, order.catalogue.scans, strict=True):
        for page in _unchanged(piece, scanned.pages):
            pages.append(wrapped(page, tiles.sides))
            splits.append(tiles.splitting.of_points(row, pages[-1]))
            row += len(page)
    points, split_of = np.concatenate(pages), np.concatenate(splits)
    del pages, splits
    tile_of = order.tree.assign(points)
    for tile in order.wanted:
        tiles.write(tile, points.compress(tile_of == tile, axis=0), split_of[tile_of == tile])
    return [tiles.describe(tile) for tile in order.wanted]


def remove_sheets(staged: list[Tiles], executor: Executor) -> None:
    discard([tiles.folder / name for tiles in staged for name in (_SCATTERED, _MERGED, _OLDER)], executor)
