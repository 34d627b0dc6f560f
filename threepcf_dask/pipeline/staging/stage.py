"""Staging: making the tiles of a catalogue that are missing or damaged, and verifying the rest."""

import threading
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...logs import Log
from ...recipe import Mesh, Recipe
from ...space import partition, wrapped
from ..digests import digest
from ..folder import STAGED, mark_as_group
from ..running import Executor
from ..scanning import Scanned, Splitting, SplittingByPlace, by_tracer
from .painting import paint_randoms
from .shuffle import Order, make_tiles, remove_sheets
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
    for order, own_tiles in zip(orders, staged, strict=True):
        if ((weights := own_tiles.split_weights) <= 0).any():
            raise InputError(
                f"{order.catalogue.source.title}: the weights of split {int(weights.argmin())} sum to "
                f"{weights.min():g}, so it cannot be scaled to the data. Use fewer splits, or check the weights"
            )
    return staged


class Stager:
    """The data or the randoms, staged or verified when they are first needed. A suite's mocks share their randoms'.

    Each part has tiles of its own, with its weights as they were read: a task scales them, since mocks differ in that.
    Randoms with a `mesh` are one split to the rest of the run.
    """

    def __init__(
        self, parts: list[Scanned], splittings: list[Splitting], output: Path, mesh: Mesh | None = None
    ) -> None:
        self.parts, self.splittings, self.mesh, self.output = parts, splittings, mesh, output
        self.staged: dict[Mesh | None, list[list[Staged]]] = {}  # a run that resumes keeps its recipe's mesh
        self.lock = threading.Lock()

    @classmethod
    def unsplit(cls, parts: list[Scanned], output: Path, seed: int = 0, mesh: Mesh | None = None) -> "Stager":
        return cls(parts, [Splitting(1, part.summary.rows, seed) for part in parts], output, mesh)

    def group(self, part: int) -> Path:
        return self.output / STAGED / f"part-{part}" if part else self.output / STAGED

    def order(self, part: int, recipe: Recipe) -> Order:
        catalogue, splitting = self.parts[part], self.splittings[part]
        summary, count = catalogue.summary, count_tiles(catalogue.summary.rows, splitting.count)
        if mesh := self.mesh and recipe.mesh:
            splitting = replace(splitting, count=mesh.one_in)
            if self._may_share_some(recipe):  # a random that one tracer holds out must not be in the other's mesh
                grain = float(np.diff(recipe.binning.shells).min()) / _GRAINS
                splitting = SplittingByPlace(splitting.count, splitting.rows, splitting.seed, grain=grain)
        tree = partition(wrapped(summary.sample, recipe.box), summary.sample_share, count)
        stamp = digest(summary.fingerprint, asdict(splitting), recipe.box, tree.axes.tolist(), tree.cuts.tolist())
        tiles = Tiles(self.group(part) / catalogue.source.role, stamp, splitting, recipe.box)
        return Order(tiles, tree, list(range(count)), catalogue)

    def _may_share_some(self, recipe: Recipe) -> bool:
        """Whether the two shells have different catalogues."""
        each = [[part.summary.fingerprint for part in parts] for parts in by_tracer(self.parts)]
        return each[recipe.vertices[1]] != each[recipe.vertices[2]]

    def distrust(self) -> None:
        with self.lock:
            self.staged = {}


def stage_all(stagers: list[Stager], recipe: Recipe, executor: Executor) -> list[list[Staged]]:
    """For each part: the tiles of each stager, and with a mesh the samples and nodes. All are made side by side."""
    ready: dict[Stager, list[list[Staged]]] = {}
    with ExitStack() as held:
        for stager in stagers:
            with ExitStack() as brief:
                brief.enter_context(stager.lock)
                if own := stager.staged.get(stager.mesh and recipe.mesh):
                    ready[stager] = own
                else:  # other mocks wait for us
                    held.push(brief.pop_all())
        places = [(stager, part) for stager in stagers if stager not in ready for part in range(len(stager.parts))]
        made = [[tiles] for tiles in _stage([stager.order(part, recipe) for stager, part in places], executor)]
        for group in {stager.group(part) for stager, part in places}:
            mark_as_group(group)
        if meshed := [own for (stager, _), own in zip(places, made, strict=True) if stager.mesh and recipe.mesh]:
            for own_tiles, painted in zip(
                meshed, paint_randoms([own[0] for own in meshed], recipe, executor), strict=True
            ):
                own_tiles += painted
        for (stager, _), tiles in zip(places, made, strict=True):
            ready.setdefault(stager, []).append(tiles)
        for stager, _ in places:
            stager.staged = {stager.mesh and recipe.mesh: ready[stager]}
    return [[tiles for stager in stagers for tiles in ready[stager][part]] for part in range(len(stagers[0].parts))]
