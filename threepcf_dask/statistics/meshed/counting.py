"""A task's multipoles with a mesh, and what is needed to remove its bias.

All are in the recipe's layers of shells, have the scale of one split, and have (2 ell + 1) in.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...estimators.counts import Arrays
from ...kernels.mesh.stencil import own_response
from ...limits import MAX_ELL_MIXED
from ..mesh import Layers
from ..protocol import ArraySpec, Pause, Points
from ..recipe import Recipe

if TYPE_CHECKING:
    from ...kernels.mesh.primaries import Totals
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
    if recipe.has_pairs:
        specs |= dict.fromkeys(("pair_nn", "pair_rr", "pair_met"), ArraySpec((len(recipe.pair_edges()) - 1,), 2))
    return specs


def _sums(
    recipe: Recipe, layers: Layers, ell_max: int | None, samples: Points, primaries: Points, pause: Pause
) -> tuple["Totals", "Findings"]:
    from ...kernels.mesh.counting import Randoms, count_on_mesh
    from ...kernels.mesh.nodes import Level

    data, near, held, thinned, *nodes = samples
    levels = [
        Level(rows, cell, served.start, served.stop) for rows, (cell, served) in zip(nodes, layers.levels, strict=True)
    ]
    data_type = np.float32 if recipe.precision == "mixed" else np.float64
    # Beside a mesh, which is float32 itself, the near randoms and the probes need no more.
    window_type = np.float32 if recipe.mesh and recipe.mesh.cell and recipe.ell_max <= MAX_ELL_MIXED else data_type
    window = Randoms(near, held, thinned, levels)
    return count_on_mesh(
        data, window, primaries, layers.shells, ell_max, data_type=data_type, window_type=window_type, pause=pause
    )


def _pairs(totals: "Totals", layers: Layers) -> Arrays:
    sums, meshed = totals.pairs[..., : len(layers.shells)], np.arange(len(layers.shells)) >= layers.near
    (_, by_mesh), (exact, rr), nn = sums[0], sums[1], sums.sum(axis=(0, 1))
    return {
        "nn": nn[0],
        "rr": rr[0],
        "rr_lack": (by_mesh[0] - exact[0]) * meshed,
        "rr_met": np.where(meshed, -exact[0], rr[0]),
        "nn_quadrupoles": nn[2:],
        "rr_quadrupoles": rr[2:],
    }


def _self_terms(recipe: Recipe, layers: Layers, squares: np.ndarray, ell_max: int) -> np.ndarray:
    """[l, a, b]: the mean of the terms in (exact a_lm(a)) (mesh's a_lm(b)) that have one random in both."""
    assert recipe.mesh
    shells, near, levels = layers
    response = np.zeros((ell_max + 1, len(shells), len(shells)))
    for cell, served in levels:
        if len(shells[served]):
            in_cells = tuple(map(tuple, (shells / cell).tolist()))
            response[..., served] = own_response(in_cells, in_cells[served], ell_max)
    # Beyond the near shells the sum of w^2 is that of the held-out randoms, which are fewer and heavier.
    return response * np.append(squares[:near], squares[near:] / max(recipe.mesh.one_in - 1, 1))[:, None]


def _probed(recipe: Recipe, layers: Layers, found: "Findings") -> Arrays:
    """Probes and their neighbours have negative weights, so a sum of three changes sign."""

    def widened(values: np.ndarray) -> np.ndarray:
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(layers.near, 0)])

    ells, is_near = len(found.squares), np.arange(len(layers.shells))[:, None] < layers.near
    factor, own = 2 * np.arange(ells)[:, None, None] + 1, _self_terms(recipe, layers, -found.self_terms, ells - 1)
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


def count(recipe: Recipe, samples: Points, primaries: Points, pause: Pause) -> Arrays:
    from ...kernels.harmonics import multipoles

    layers = recipe.layers()
    size = len(layers.shells)
    totals, found = _sums(recipe, layers, max(recipe.ell_max, 2), samples, primaries, pause)  # 2 for xi's quadrupole
    counts = _pairs(totals, layers) | _probed(recipe, layers, found)
    counts["nnn"] = multipoles(totals.galaxies, size) + multipoles(totals.randoms, size)
    counts["rrr"] = counts["rrr"] - multipoles(totals.window, size)
    counts["power"] = -(totals.randoms.within + totals.pairs[1, :, 1].sum(axis=0))[:, :size]
    counts["weight"] = -primaries[1][:, 3].sum()
    counts["weights_squared"] = np.array([np.square(each[:, 3]).sum() for each in primaries[:2]])
    if recipe.has_pairs:
        bins = recipe.layers(of_pairs=True)
        pairs = _pairs(_sums(recipe, bins, None, samples, primaries, pause)[0], bins)
        counts |= {"pair_nn": pairs["nn"], "pair_rr": pairs["rr"] + pairs["rr_lack"], "pair_met": pairs["rr_met"]}
    return _up_to(recipe.ell_max, counts)


def _up_to(ell_max: int, counts: Arrays) -> Arrays:
    return counts | {name: counts[name][: ell_max + 1] for name in _BY_ELL}


def settle(recipe: Recipe, summed: Arrays) -> Arrays:
    """Adds `member`, the 0/1 matrix [shell, layer] that sums the layers."""
    shells, layers = np.array(recipe.binning.shells), recipe.layers().shells
    member = (shells[:, :1] <= layers[:, 0]) & (layers[:, 1] <= shells[:, 1:])
    return _up_to(recipe.ell_max, summed) | {"member": member.astype(float)}
