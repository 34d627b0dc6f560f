"""What the mesh makes of a tile of randoms, once for a run or a suite: stratified samples, and painted nodes.

Nodes are rows like points, so empty sky takes no room. Where tiles meet, both have a row for a node, and these add.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...binning import Sides
from ...recipe import Mesh, Recipe
from .layers import LEVEL_CELLS, reaches

HELD_OUT = 0  # the split of the randoms that is not painted
PRIMARIES, PROBES, THINNED = range(3)  # the splits of the samples. The nodes have one for each level.


def painted_reach(recipe: Recipe) -> float:
    """How far beyond a periodic box. A cell need not divide it, so the mesh is open, and holds the images too."""
    assert recipe.mesh
    return max(reaches(recipe)) + LEVEL_CELLS[-1] * (recipe.mesh.cell or 0)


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


def samples_and_nodes(
    splits: list[np.ndarray], mesh: Mesh, sides: Sides | None, reach: float, rng: np.random.Generator
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """From the randoms in `mesh.one_in` splits."""
    from ...kernels.mesh.painting import paint
    from ...kernels.mesh.strata import thinned

    points = np.concatenate(splits)
    drawn, nodes = [thinned(points, mesh.stratum, rng), points[:0], points[:0]], [points[:0]] * len(LEVEL_CELLS)
    if mesh.cell:
        held, rest = np.split(points, [len(splits[HELD_OUT])])
        drawn[PROBES], drawn[THINNED] = thinned(held, mesh.probe_stratum, rng), thinned(rest, mesh.one_in, rng)
        nodes = [np.concatenate([paint(image, LEVEL_CELLS[0] * mesh.cell) for image in _images(rest, sides, reach)])]
        for share in LEVEL_CELLS[1:]:
            nodes.append(paint(nodes[-1], share * mesh.cell))
    return drawn, nodes
