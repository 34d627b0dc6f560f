"""Staging: making the tiles of a catalogue that are missing or damaged, and verifying the rest."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...logs import Log
from ...recipe import Mesh, Recipe
from ...space import partition, wrapped
from ..digests import digest
from ..folder import mark_as_group
from ..running import Executor
from ..scanning import Scanned, Splitting, SplittingByPlace, by_tracer
from .painting import paint_randoms
from .shuffle import Order, hold_tiles, make_tiles, remove_sheets
from .tiles import Description, Staged, Tiles

log = Log(__name__)

LARGEST_TILE = 500_000
_GRAINS = 50  # across the narrowest shell


def count_tiles(rows: int, splits: int) -> int:
    """Tiles big enough for one split's share to be worth a read, and few enough for the file system."""
    return -(-rows // min(max(65_536 * splits, rows // 2000), LARGEST_TILE))


def _stage(orders: list[Order], executor: Executor) -> list[Staged]:
    """`orders` want every tile."""
    checks = [[(each.tiles, tile) for tile in each.wanted] if each.tiles.folder.exists() else [] for each in orders]
    found: list[list[Description | None]] = [
        own or [None] * len(order.wanted)
        for order, own in zip(orders, executor.map_each("verify", Tiles.describe, checks), strict=True)
    ]
    for order, own in zip(orders, found, strict=True):
        if any(own) and None in own:
            title = order.catalogue.source.title
            log.info("%s: staging %d of %d tiles that are missing or damaged", title, own.count(None), len(own))
    for _ in range(3):
        lacking = [
            (replace(order, wanted=[tile for tile in order.wanted if own[tile] is None]), own)
            for order, own in zip(orders, found, strict=True)
            if None in own
        ]
        for (order, own), made in zip(lacking, make_tiles([order for order, _ in lacking], executor), strict=True):
            for tile, description in zip(order.wanted, made, strict=True):
                own[tile] = description
    staged = [Staged.of(order.tiles, own) for order, own in zip(orders, found, strict=True)]
    remove_sheets([order.tiles for order in orders], executor)
    return staged


def _check_splits(order: Order, staged: Staged) -> None:
    if ((weights := staged.split_weights) <= 0).any():
        raise InputError(
            f"{order.catalogue.source.title}: the weights of split {int(weights.argmin())} sum to "
            f"{weights.min():g}, so it cannot be scaled to the data. Use fewer splits, or check the weights"
        )


@dataclass(frozen=True)
class Stager:
    """The data or the randoms, and how they are split.

    Each part has tiles of its own, with its weights as they were read: a task scales them, since mocks differ in that.
    Randoms with a `mesh` are one split to the rest of the run.
    """

    parts: list[Scanned]
    splittings: list[Splitting]
    mesh: Mesh | None = None

    @classmethod
    def unsplit(cls, parts: list[Scanned], seed: int = 0, mesh: Mesh | None = None) -> "Stager":
        return cls(parts, [Splitting(1, part.summary.rows, seed) for part in parts], mesh)

    def order(self, part: int, recipe: Recipe, folder: Path | None) -> Order:
        catalogue, splitting = self.parts[part], self.splittings[part]
        summary, count = catalogue.summary, count_tiles(catalogue.summary.rows, splitting.count)
        if mesh := self.mesh and recipe.mesh:
            splitting = replace(splitting, count=mesh.one_in)
            if self._may_share_some(recipe):  # a random that one tracer holds out must not be in the other's mesh
                grain = float(np.diff(recipe.binning.shells).min()) / _GRAINS
                splitting = SplittingByPlace(splitting.count, splitting.rows, splitting.seed, grain=grain)
        tree = partition(wrapped(summary.sample, recipe.box), summary.sample_share, count)
        stamp = digest(summary.fingerprint, asdict(splitting), recipe.box, tree.axes.tolist(), tree.cuts.tolist())
        place = (folder or Path()) / (f"part-{part}" if part else "") / catalogue.source.role
        tiles = Tiles(place, stamp, splitting, recipe.box, None if folder else {})
        return Order(tiles, tree, list(range(count)), catalogue)

    def _may_share_some(self, recipe: Recipe) -> bool:
        """Whether the two shells have different catalogues."""
        each = [[part.summary.fingerprint for part in parts] for parts in by_tracer(self.parts)]
        return each[recipe.vertices[1]] != each[recipe.vertices[2]]


def stage_all(stagers: list[Stager], recipe: Recipe, executor: Executor, folder: Path | None) -> list[list[Staged]]:
    """For each part: the tiles of each stager, and with a mesh the samples and nodes. All are made side by side.

    Without a `folder` they are held in this process. A run that resumes keeps the mesh of its `recipe`.
    """
    places = [(stager, part) for stager in stagers for part in range(len(stager.parts))]
    orders = [stager.order(part, recipe, folder) for stager, part in places]
    staged = _stage(orders, executor) if folder else [Staged.of(each.tiles, hold_tiles(each)) for each in orders]
    for order, own in zip(orders, staged, strict=True):
        _check_splits(order, own)
    for group in {order.tiles.folder.parent for order in orders if folder}:
        mark_as_group(group)
    by_part: list[list[Staged]] = [[] for _ in stagers[0].parts]
    for (_, part), own in zip(places, staged, strict=True):
        by_part[part].append(own)
    if meshed := [own for (stager, _), own in zip(places, staged, strict=True) if stager.mesh and recipe.mesh]:
        for tiles, painted in zip(by_part, paint_randoms(meshed, recipe, executor), strict=True):
            tiles += painted
    return by_part
