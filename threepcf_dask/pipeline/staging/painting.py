"""The tasks that turn each tile of randoms into a tile of the mesh's samples, and one of its nodes."""

from typing import Any

import numpy as np

from ...recipe import Mesh, Recipe
from ...routes.mesh.layers import LEVEL_CELLS
from ...routes.mesh.painting import THINNED, painted_reach, samples_and_nodes
from ..digests import digest
from ..running import Executor
from ..scanning import Splitting
from .segments import DamagedStage
from .tiles import Description, Staged, Tiles


def _write(tiles: Tiles, tile: int, parts: list[np.ndarray]) -> Description | None:
    segments = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    tiles.write(tile, np.concatenate(parts), segments)
    return tiles.describe(tile)


def _paint_tile(
    randoms: Tiles, tile: int, samples: Tiles, nodes: Tiles, mesh: Mesh, reach: float
) -> list[Description | None]:
    """Its two tiles' descriptions. Those that are there already are only verified."""
    if all(found := [samples.describe(tile), nodes.describe(tile)]):
        return found
    try:
        splits = randoms.read(tile, range(mesh.one_in))
    except DamagedStage:
        return found
    rng = np.random.default_rng([randoms.splitting.seed, tile])
    drawn, painted = samples_and_nodes(splits, mesh, randoms.sides, reach, rng)
    return [_write(samples, tile, drawn), _write(nodes, tile, painted)]


def paint_randoms(parts: list[Staged], recipe: Recipe, executor: Executor) -> list[list[Staged]]:
    """The samples and the nodes of each part."""
    assert recipe.mesh
    choices = {key: value for key, value in vars(recipe.mesh).items() if key != "slices"}  # which change no tile
    reach, made, tasks = painted_reach(recipe), [], []
    for part in parts:
        source = part.tiles
        stamp, folder = digest(source.stamp, choices, source.sides and reach), source.folder.parent
        held: list[Any] = [None, None] if source.held is None else [{}, {}]
        samples = Tiles(folder / "samples", f"{stamp} samples", Splitting(THINNED + 1, 0), source.sides, held[0])
        nodes = Tiles(folder / "mesh", f"{stamp} nodes", Splitting(len(LEVEL_CELLS), 0), None, held[1])
        made.append((samples, nodes))
        tasks.append([(source, tile, samples, nodes, recipe.mesh, reach) for tile in range(len(part.bounds))])
    return [
        [Staged.of(tiles, [both[index] for both in found]) for index, tiles in enumerate(pair)]
        for pair, found in zip(made, executor.map_each("paint", _paint_tile, tasks), strict=True)
    ]
