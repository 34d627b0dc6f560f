"""Staging: making the tiles of a catalogue that are missing or damaged, and verifying the rest."""

import errno
import logging
import threading
from dataclasses import asdict, replace
from pathlib import Path

from ...binning import Sides
from ...errors import InputError
from ...statistics.mesh import Mesh
from ...statistics.recipe import Recipe
from ..digests import digest
from ..execute import Executor
from ..folder import STAGED, mark_as_group
from ..scanning import Scanned, Splitting
from ..space import partition, wrapped
from .painting import paint_randoms
from .shuffle import make_tiles, remove_pages
from .tiles import Description, Staged, Tiles

log = logging.getLogger(__name__)

LARGEST_TILE = 500_000


def count_tiles(rows: int, splits: int) -> int:
    """Tiles big enough for one split's share to be worth a read, and few enough for the file system."""
    return -(-rows // min(max(65_536 * splits, rows // 2000), LARGEST_TILE))


def _stage(
    catalogue: Scanned, splitting: Splitting, count: int, sides: Sides | None, output: Path, executor: Executor
) -> Staged:
    summary, role = catalogue.summary, catalogue.source.role
    tree = partition(wrapped(summary.sample, sides), summary.sample_share, count)
    stamp = digest(summary.fingerprint, asdict(splitting), sides, tree.axes.tolist(), tree.cuts.tolist())
    tiles = Tiles(output / STAGED / role, stamp, splitting, sides)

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

    staged = Staged.of(tiles, described)
    if ((split_weights := staged.split_weights) <= 0).any():
        raise InputError(
            f"{role}: the weights of split {int(split_weights.argmin())} sum to {split_weights.min():g}, "
            "so it cannot be scaled to the data. Use fewer splits, or check the weights"
        )
    return staged


class Stager:
    """A catalogue that is staged, or verified, when it is first needed. A suite's mocks share their randoms'.

    Randoms with a `mesh` are one split to the rest of the run.
    """

    def __init__(self, catalogue: Scanned, splitting: Splitting, output: Path, mesh: Mesh | None = None) -> None:
        self.catalogue, self.splitting, self.mesh, self._output = catalogue, splitting, mesh, output
        self._staged: dict[Mesh | None, list[Staged]] = {}
        self._lock = threading.Lock()

    def staged(self, recipe: Recipe, executor: Executor) -> list[Staged]:
        """Its tiles, and with a mesh its samples and nodes. A run that resumes keeps the mesh of its own recipe."""
        mesh = self.mesh and recipe.mesh
        with self._lock:
            if mesh not in self._staged:
                splitting = replace(self.splitting, count=mesh.one_in) if mesh else self.splitting
                count = count_tiles(self.catalogue.summary.rows, self.splitting.count)
                tiles = _stage(self.catalogue, splitting, count, recipe.box, self._output, executor)
                self._staged = {mesh: [tiles, *paint_randoms(tiles, recipe, executor)] if mesh else [tiles]}
            return self._staged[mesh]

    def distrust(self) -> None:
        with self._lock:
            self._staged = {}
