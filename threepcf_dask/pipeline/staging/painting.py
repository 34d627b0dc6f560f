"""The randoms for `window: mesh`. Each tile of them gives a tile of stratified samples and one of painted nodes.

Nodes are rows like points, so empty sky takes no room. Where tiles meet, both have a row for a node, and these add.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from ...binning import Sides
from ...statistics.mesh import LEVEL_CELLS, Mesh
from ...statistics.recipe import Recipe
from ..digests import digest
from ..running import Executor
from ..scanning import Splitting
from .segments import DamagedStage, write_segments
from .tiles import Description, Staged, Tiles

HELD_OUT = 0  # the split of the randoms that is not painted
PRIMARIES, PROBES, THINNED = range(3)  # the segments of a tile of samples. A tile of nodes has one for each level.


def _write(tiles: Tiles, tile: int, parts: list[np.ndarray]) -> Description | None:
    segments = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    write_segments(*tiles.place(f"tile-{tile}"), np.concatenate(parts), segments, len(parts))
    return tiles.describe(tile)


def _images(points: np.ndarray, sides: Sides | None, reach: float, axis: int = 0) -> Iterator[np.ndarray]:
    """The points, and in a box each of their images within `reach` of it. That can be more than one side."""
    if sides is None or axis == 3:
        yield points
        return
    side, turns = sides[axis], math.ceil(reach / sides[axis])
    for shift in side * np.arange(-turns, turns + 1):
        moved = points[abs(points[:, axis] + shift - side / 2) < side / 2 + reach]
        moved[:, axis] += shift
        yield from _images(moved, sides, reach, axis + 1)


def _paint_tile(
    randoms: Tiles, tile: int, samples: Tiles, nodes: Tiles, mesh: Mesh, reach: float
) -> list[Description | None]:
    """Its two tiles' descriptions. Those that are there already are only verified."""
    if all(found := [samples.describe(tile), nodes.describe(tile)]):
        return found
    from ...kernels.mesh.painting import paint
    from ...kernels.mesh.strata import thinned

    try:
        splits = randoms.read(tile, range(mesh.one_in))
    except DamagedStage:
        return found
    points, rng = np.concatenate(splits), np.random.default_rng([randoms.splitting.seed, tile])
    drawn, painted = [thinned(points, mesh.stratum, rng), points[:0], points[:0]], [points[:0]] * len(LEVEL_CELLS)
    if mesh.cell:
        held, rest = np.split(points, [len(splits[HELD_OUT])])
        drawn[PROBES], drawn[THINNED] = thinned(held, mesh.probe_stratum, rng), thinned(rest, mesh.one_in, rng)
        # A cell need not divide a periodic box, so the mesh is open, and holds the images too.
        painted = [
            np.concatenate([paint(image, LEVEL_CELLS[0] * mesh.cell) for image in _images(rest, randoms.sides, reach)])
        ]
        for share in LEVEL_CELLS[1:]:
            painted.append(paint(painted[-1], share * mesh.cell))
    return [_write(samples, tile, drawn), _write(nodes, tile, painted)]


def paint_randoms(parts: list[Staged], recipe: Recipe, executor: Executor) -> list[list[Staged]]:
    """The samples and the nodes of each part."""
    assert recipe.mesh
    reach = recipe.mesh_reaches().max() + LEVEL_CELLS[-1] * (recipe.mesh.cell or 0)
    made, tasks = [], []
    for part in parts:
        source = part.tiles
        stamp, folder = digest(source.stamp, asdict(recipe.mesh), source.sides and reach), source.folder.parent
        samples = Tiles(folder / "samples", f"{stamp} samples", Splitting(THINNED + 1, 0), source.sides)
        nodes = Tiles(folder / "mesh", f"{stamp} nodes", Splitting(len(LEVEL_CELLS), 0), None)
        made.append((samples, nodes))
        tasks.append([(source, tile, samples, nodes, recipe.mesh, reach) for tile in range(len(part.bounds))])
    return [
        [Staged.of(tiles, [both[index] for both in found]) for index, tiles in enumerate(pair)]
        for pair, found in zip(made, executor.map_each("paint", _paint_tile, tasks), strict=True)
    ]
