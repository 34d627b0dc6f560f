"""Handing a task's samples to the mesh's kernels, and what both estimators with a mesh need of the recipe."""

from typing import TYPE_CHECKING

import numpy as np

from ...kernels.mesh.stencil import own_response
from ...limits import MAX_ELL_MIXED
from ..mesh import Layers
from ..protocol import Pause, Points
from ..recipe import Recipe

if TYPE_CHECKING:
    from ...kernels.mesh.counting import Randoms
    from ...kernels.mesh.primaries import Totals
    from ...kernels.mesh.probes import Findings


def data_and_window(samples: Points, layers: Layers) -> tuple[np.ndarray, "Randoms"]:
    from ...kernels.mesh.counting import Randoms
    from ...kernels.mesh.nodes import Level

    data, near, held, thinned, *nodes = samples
    levels = [
        Level(rows, cell, served.start, served.stop) for rows, (cell, served) in zip(nodes, layers.levels, strict=True)
    ]
    return data, Randoms(near, held, thinned, levels)


def highest_harmonic(ell_max: int) -> int:
    """Of the kernels, which need xi's quadrupole."""
    return max(ell_max, 2)


def sum_types(recipe: Recipe) -> tuple[type, type]:
    """Of the sums over a block of galaxies, and of randoms. Beside a mesh, which is float32, those need no more."""
    beside_mesh = recipe.mesh and recipe.mesh.cell and recipe.ell_max <= MAX_ELL_MIXED
    return recipe.dtype, np.float32 if beside_mesh else recipe.dtype


def mesh_sums(
    recipe: Recipe, layers: Layers, ell_max: int | None, samples: Points, primaries: Points, pause: Pause
) -> tuple["Totals", "Findings"]:
    from ...kernels.mesh.counting import count_on_mesh

    (data, window), (data_type, window_type) = data_and_window(samples, layers), sum_types(recipe)
    return count_on_mesh(
        data, window, primaries, layers.shells, ell_max, data_type=data_type, window_type=window_type, pause=pause
    )


def own_terms(recipe: Recipe, layers: Layers, squares: np.ndarray, ell_max: int) -> np.ndarray:
    """[..., l, a, b]: the mean of the terms in (exact a_lm(a)) (mesh's a_lm(b)) that have one random in both.

    `squares` [..., a] are the sums of w^2 around the probes.
    """
    assert recipe.mesh
    shells, near, levels = layers
    response = np.zeros((ell_max + 1, len(shells), len(shells)))
    for cell, served in levels:
        if len(shells[served]):
            in_cells = tuple(map(tuple, (shells / cell).tolist()))
            response[..., served] = own_response(in_cells, in_cells[served], ell_max)
    # Beyond the near shells the sum of w^2 is that of the held-out randoms, which are fewer and heavier.
    heavier = np.where(np.arange(len(shells)) < near, 1, max(recipe.mesh.one_in - 1, 1))
    return response * (squares / heavier)[..., None, :, None]


def membership(recipe: Recipe) -> np.ndarray:
    """The 0/1 matrix [shell, layer] that sums the layers."""
    shells, layers = np.array(recipe.binning.shells), recipe.layers().shells
    return ((shells[:, :1] <= layers[:, 0]) & (layers[:, 1] <= shells[:, 1:])).astype(float)
