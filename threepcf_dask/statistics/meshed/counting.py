"""A task's multipoles with a mesh, and what is needed to remove its bias.

All are in the recipe's layers of shells, have the scale of one split, and have (2 ell + 1) in.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...estimators.counts import Arrays
from ..mesh import Layers
from ..protocol import ArraySpec, Pause, Vertices
from ..recipe import Recipe
from .pairs import pair_arrays, third_side_arrays, third_side_pairs
from .window import highest_harmonic, membership, mesh_sums, own_terms

if TYPE_CHECKING:
    from ...kernels.mesh.probes import Findings

_BY_ELL = ("nnn", "rrr", "power", "unresolved", "lack", "lack_quadrupoles", "lack_squares")


def arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    ells, count = recipe.ell_max + 1, len(recipe.layers().shells)
    triplets, pairs = ArraySpec((ells, count, count), 3), ArraySpec((count,), 2)
    specs = {
        "nnn": triplets,  # still with its bias
        "rrr": triplets,  # with what the probes found it to lack
        "nn": pairs,
        "rr": pairs,  # as the mesh gives it
        "rr_lack": pairs,  # from the galaxies' pairs with randoms: exact, less by the mesh
        "rr_met": pairs,  # pairs with a random that were counted exactly
        "rr_probed": pairs,  # rr_lack as the probes find it, with more noise
        "nn_quadrupoles": ArraySpec((3, count), 2),  # with P_2 along the primary's line of sight, x and y
        "rr_quadrupoles": ArraySpec((3, count), 2),
        "lack": triplets,  # B_l(a, b): the window's a_lm(a) times the mesh's error in b
        "lack_quadrupoles": ArraySpec((ells, 3, count, count), 3),  # the same with P_2 in a
        "lack_squares": ArraySpec(triplets.shape, 6),  # the variance of `lack`
        "power": ArraySpec((ells, count), 3),  # the sum over random primaries of w sum_m a_lm^2, without 2 ell + 1
        "unresolved": ArraySpec((ells, count), 3),  # the same for the mesh's error
        "weight": ArraySpec((), 1),  # of the random primaries
        "weights_squared": ArraySpec((2,), 2),  # of the galaxies, and of the random primaries
    }
    return specs | third_side_arrays(recipe)


def _probed(recipe: Recipe, layers: Layers, found: "Findings") -> Arrays:
    """Probes and their neighbours have negative weights, so a sum of three changes sign."""

    def widened(values: np.ndarray) -> np.ndarray:
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(layers.near, 0)])

    ells, is_near = len(found.squares), np.arange(len(layers.shells))[:, None] < layers.near
    factor, own = 2 * np.arange(ells)[:, None, None] + 1, own_terms(recipe, layers, -found.self_terms, ells - 1)
    lack, smooth = -widened(found.lack), -widened(found.smooth)
    # With m the mesh's a_lm and d its error, RRR lacks m d + d m + d d, and has the mesh's self terms too many.
    half = (lack[0] + smooth - own * ~is_near) / 2
    return {
        "rrr": factor * (half + half.transpose(0, 2, 1)),
        "lack": factor * (lack[0] + own * is_near),
        "lack_quadrupoles": (factor * lack[1:]).swapaxes(0, 1),
        "lack_squares": factor**2 * widened(found.squares),
        "rr_probed": widened(found.pairs),
        "unresolved": (lack[0] - smooth).diagonal(axis1=1, axis2=2),
    }


def count(recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
    from ...kernels.harmonics import multipoles

    layers, (samples, primaries) = recipe.layers(), vertices.first
    size = len(layers.shells)
    totals, found = mesh_sums(recipe, layers, highest_harmonic(recipe.ell_max), samples, primaries, pause)
    counts = pair_arrays(totals, layers) | _probed(recipe, layers, found)
    counts["nnn"] = multipoles(totals.galaxies, size) + multipoles(totals.randoms, size)
    counts["rrr"] = counts["rrr"] - multipoles(totals.window, size)
    counts["power"] = -(totals.randoms.within + totals.pairs[1, :, 1].sum(axis=0))[:, :size]
    counts["weight"] = -primaries[1][:, 3].sum()
    counts["weights_squared"] = np.array([np.square(each[:, 3]).sum() for each in primaries[:2]])
    return _up_to(recipe.ell_max, counts) | third_side_pairs(recipe, vertices, pause)


def _up_to(ell_max: int, counts: Arrays) -> Arrays:
    return counts | {name: counts[name][: ell_max + 1] for name in _BY_ELL}


def settle(recipe: Recipe, summed: Arrays) -> Arrays:
    """Adds `member`, the 0/1 matrix [shell, layer] that sums the layers."""
    return _up_to(recipe.ell_max, summed) | {"member": membership(recipe)}
