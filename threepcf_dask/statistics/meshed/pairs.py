"""Pair counts with a mesh.

The pairs of galaxies and randoms are counted from both ends: exactly around the randoms, and by the mesh around the
galaxies. Their difference is what the mesh's RR lacks.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...estimators.counts import Arrays
from ..mesh import Layers
from ..protocol import ArraySpec, Pause, Tracer, Vertices
from ..recipe import Recipe
from .window import mesh_sums

if TYPE_CHECKING:
    from ...kernels.mesh.primaries import Totals


def lack_and_met(by_mesh: np.ndarray, exact: np.ndarray, rr: np.ndarray, layers: Layers) -> Arrays:
    """What `rr` lacks, and pairs with a random that were counted exactly. The first two have negative signs."""
    meshed = np.arange(len(layers.shells)) >= layers.near
    return {"rr_lack": (by_mesh - exact) * meshed, "rr_met": np.where(meshed, -exact, rr)}


def pair_arrays(totals: "Totals", layers: Layers, by_mesh: np.ndarray | None = None) -> Arrays:
    """`by_mesh` is for primaries of another tracer than their neighbours."""
    sums = totals.pairs[..., : len(layers.shells)]
    (exact, rr), nn = sums[1], sums.sum(axis=(0, 1))
    lack = lack_and_met(sums[0, 1, 0] if by_mesh is None else by_mesh, exact[0], rr[0], layers)
    return {"nn": nn[0], "rr": rr[0], **lack, "nn_quadrupoles": nn[2:], "rr_quadrupoles": rr[2:]}


def from_other_end(recipe: Recipe, layers: Layers, primary: Tracer, neighbour: Tracer, pause: Pause) -> np.ndarray:
    """The pairs of the neighbours' galaxies with the primaries' randoms, by the mesh. Near shells are left empty."""
    none = np.empty((0, 4))
    samples, galaxies = [none] * 4 + primary.samples[4:], [neighbour.primaries[0], none, none]
    return mesh_sums(recipe, layers, None, samples, galaxies, pause)[0].pairs[0, 1, 0, : len(layers.shells)]


def third_side_arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    if not recipe.has_pairs:
        return {}
    return dict.fromkeys(("pair_nn", "pair_rr", "pair_met"), ArraySpec((len(recipe.pair_edges()) - 1,), 2))


def third_side_pairs(recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
    if not recipe.has_pairs:
        return {}
    (_, second, third, _), bins = vertices, recipe.layers(of_pairs=True)
    totals = mesh_sums(recipe, bins, None, third.samples, second.primaries, pause)[0]
    pairs = pair_arrays(totals, bins, None if second is third else from_other_end(recipe, bins, second, third, pause))
    return {"pair_nn": pairs["nn"], "pair_rr": pairs["rr"] + pairs["rr_lack"], "pair_met": pairs["rr_met"]}
