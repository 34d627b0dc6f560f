"""Which shells take the randoms exactly, and which from each level of the mesh.

The kernels count in layers: shells, or parts of wide ones. Where xi is steep, the probes cut those into slices.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...kernels.mesh.stencil import MARGIN, SPREAD
from ...recipe import Recipe

# The mesh has two levels, the second painted from the first. These are in cells.
LEVEL_CELLS = (0.5, 1.0)
_LEVEL_STARTS = (2, 3)  # a level serves the shells that start so far out
_CUTS = (2, 3, 5)  # of shells that reach well past them on both sides
_SLICED_WITHIN, _MOST_SLICES = 4, 9  # of the layers that start so near
_ROUNDING = 1 - 1e-9


class Layers(NamedTuple):
    """Sorted, disjoint shells. The first `near` are exact, and each level has a cell and serves some of the others."""

    shells: np.ndarray
    near: int
    levels: list[tuple[float, slice]]

    @property
    def meshed(self) -> np.ndarray:
        return np.arange(len(self.shells)) >= self.near


def in_layers(shells: np.ndarray, cell: float | None) -> Layers:
    """Wide shells are cut, so that their outer parts can come from the mesh."""
    cell = cell or np.inf
    parts: list[tuple[float, float]] = []
    for low, high in shells.tolist():
        parts += pairwise([low, *(cut * cell for cut in _CUTS if 1.3 * low < cut * cell < high / 1.3), high])
    starts = np.searchsorted([low for low, _ in parts], np.multiply(_LEVEL_STARTS, cell * _ROUNDING)).tolist()
    served = (slice(*ends) for ends in pairwise([*starts, len(parts)]))
    return Layers(np.array(parts), starts[0], list(zip((cell * each for each in LEVEL_CELLS), served, strict=True)))


@lru_cache(maxsize=16)
def of_triplets(recipe: Recipe) -> Layers:
    assert recipe.mesh
    return in_layers(recipe.binning.disjoint_shells()[0], recipe.mesh.cell)


@lru_cache(maxsize=16)
def slices_of(recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
    """The slices of the first layers of the triplets, and the layers that are left whole."""
    mesh, (shells, near, _) = recipe.mesh, of_triplets(recipe)
    if not (mesh and mesh.cell and mesh.slices and near < len(shells)):
        return shells[:0], shells
    cut, whole = np.split(shells, [np.searchsorted(shells[:, 0], _SLICED_WITHIN * mesh.cell * _ROUNDING)])
    counts = np.clip(np.ceil(mesh.slices * np.diff(cut).ravel() / mesh.cell - 0.25), 1, _MOST_SLICES).astype(int)
    edges = [np.linspace(low, high, count + 1) for (low, high), count in zip(cut, counts, strict=True)]
    return np.reshape([ends for each in edges for ends in pairwise(each)], (-1, 2)), whole


def of_pairs(recipe: Recipe) -> Layers:
    """For the third side. Each bin costs as much as a shell, so there are only those of Q."""
    assert recipe.mesh
    binning = recipe.binning
    edges = np.unique(np.minimum([*np.ravel(binning.shells), *binning.third_sides().ravel()], recipe.reach))
    return in_layers(np.column_stack([edges[:-1], edges[1:]]), recipe.mesh.cell)


def reaches(recipe: Recipe) -> list[float]:
    """How far from a primary a task needs all the randoms, and the nodes of each level. Zero if not at all."""
    each = [
        [
            shells[served][-1, 1] + cell * (SPREAD + MARGIN + 1) if len(shells[served]) else 0.0
            for cell, served in [(0.0, slice(near)), *levels]
        ]
        for shells, near, levels in [of_triplets(recipe), *([of_pairs(recipe)] if recipe.has_pairs else [])]
    ]
    return np.max(each, axis=0).tolist()
