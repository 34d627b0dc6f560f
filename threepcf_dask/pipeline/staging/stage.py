"""Staging: making the tiles of a catalogue that are missing or damaged, and verifying the rest."""

import errno
import logging
import math
import threading
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ...binning import Sides
from ...errors import InputError
from ..digests import digest
from ..execute import Executor
from ..folder import STAGED, mark_as_group
from ..scanning import Scanned, Splitting
from ..space import partition, wrapped
from .shuffle import make_tiles, remove_pages
from .tiles import Description, Staged, Tiles

log = logging.getLogger(__name__)

LARGEST_TILE = 500_000


def count_tiles(rows: int, splits: int) -> int:
    """Tiles big enough for one split's share to be worth a read, and few enough for the file system."""
    return -(-rows // min(max(65_536 * splits, rows // 2000), LARGEST_TILE))


def stage(catalogue: Scanned, splitting: Splitting, sides: Sides | None, output: Path, executor: Executor) -> Staged:
    summary, role = catalogue.summary, catalogue.source.role
    tree = partition(wrapped(summary.sample, sides), summary.sample_share, count_tiles(summary.rows, splitting.count))
    stamp = digest(summary.fingerprint, asdict(splitting), sides, tree.axes.tolist(), tree.cuts.tolist())
    tiles, count = Tiles(output / STAGED / role, stamp, splitting, sides), len(tree.boxes)

    found: list[Description | None] = [None] * count
    if tiles.folder.exists():
        found = executor.map("verify", tiles.describe, ((tile,) for tile in range(count)), count)
        if any(found) and None in found:
            log.info("%s: staging %d of %d tiles that are missing or damaged", role, found.count(None), count)
    for _ in range(3):
        if missing := [tile for tile in range(count) if found[tile] is None]:
            made = make_tiles(tiles, tree, missing, catalogue, executor)
            for tile, description in zip(missing, made, strict=True):
                found[tile] = description
    described = [description for description in found if description]
    if len(described) < count:
        raise OSError(errno.EIO, "what was written does not read back", str(tiles.folder))
    remove_pages(tiles)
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
