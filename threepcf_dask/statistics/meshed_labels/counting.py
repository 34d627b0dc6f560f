"""A task's labels with a mesh, and what is needed to remove its bias.

All are in the recipe's layers of shells, have the scale of one split, and have h^2 or 2 ell + 1 in. A `side` is a
tracer in the shells. The triplets of side s have that tracer's window in shell a, and the other's error in b.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...estimators.counts import Arrays
from ...estimators.edge_correction import three_j_squared
from .. import meshed
from ..anisotropic.counting import product_nanoseconds
from ..common.labelled import expansion, pair_multipoles, triplets, without_lone_neighbours
from ..common.labels import Labels, isotropic, tripolar
from ..meshed.pairs import from_other_end, lack_and_met, third_side_arrays, third_side_pairs
from ..meshed.window import data_and_window, highest_harmonic, membership, own_terms, sum_types
from ..protocol import ArraySpec, Pause, Surroundings, Vertices
from ..recipe import Recipe

if TYPE_CHECKING:
    from ...kernels.batches.meshed import MeshSums

_BY_LABEL = ("nnn", "rrr", "lack", "lack_squares")
_BY_ELL = ("power", "unresolved")


def xi_orders(ell_max: int) -> range:
    """The multipoles of xi that the bias allows for."""
    return range(0, min(highest_harmonic(ell_max), 4) + 1, 2)


def _labels(recipe: Recipe, ell_max: int) -> Labels:
    return (tripolar if recipe.statistic else isotropic)(ell_max)


def arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    count, sides = len(recipe.layers().shells), 1 + recipe.binning.ordered
    shape, pairs = (len(_labels(recipe, recipe.ell_max).ells), count, count), ArraySpec((sides, count), 2)
    multipoles, powers = (
        ArraySpec((highest_harmonic(recipe.ell_max) + 1, sides, count), 2),
        (recipe.ell_max + 1, sides, count),
    )
    return {
        "nnn": ArraySpec(shape, 3),  # still with its bias
        "rrr": ArraySpec(shape, 3),  # with what the probes found it to lack
        "nn_ell": multipoles,
        "rr_ell": multipoles,  # as the mesh gives it
        "rr_lack": pairs,  # from the pairs of galaxies and randoms: exact, less by the mesh
        "rr_met": pairs,  # pairs with a random that were counted exactly
        "rr_probed": pairs,  # rr_lack as the probes find it, with more noise
        "lack": ArraySpec((len(xi_orders(recipe.ell_max)), sides, *shape), 3),  # B, with each P_L on the window
        "lack_squares": ArraySpec((sides, *shape), 6),  # the variance of lack[0]
        "power": ArraySpec(powers, 3),  # the sum over random primaries of w sum_m a_lm^2
        "unresolved": ArraySpec(powers, 3),  # the same for the mesh's error
        "weight": ArraySpec((), 1),  # of the random primaries
        "weights_squared": ArraySpec((2,), 2),  # of the galaxies, and of the random primaries
    } | third_side_arrays(recipe)


def nanoseconds(recipe: Recipe, around: Surroundings) -> np.ndarray:
    assert recipe.mesh
    products = 2 * product_nanoseconds(recipe, len(recipe.layers().shells)) if recipe.statistic else 0
    return 1.15 * meshed.nanoseconds(recipe, around) + products * np.where(around.is_data, 1, 1 / recipe.mesh.stratum)


def times_legendre(sums: np.ndarray, order: int) -> np.ndarray:
    """From the sums of P_L as [L, ...], those of P_L P_order. Sums beyond the last count as zero."""
    size = len(sums)
    coupling = three_j_squared(max(size - 1, order))[order, :size, :size] * (2 * np.arange(size) + 1)
    return np.einsum("lp,p...->l...", coupling, sums)


def _shared(recipe: Recipe, labels: Labels, vertices: Vertices, pause: Pause) -> list[np.ndarray]:
    """Self terms [L, a] of two tracers, for the sums `galaxies`, `randoms` and `window`, and around the probes.

    Those within the mesh stay.
    """
    from ...kernels.shell_pairs import count_shell_pairs

    shells, near, _ = recipe.layers()
    galaxies, randoms, probes = vertices.first.primaries
    data, close, held = vertices.shared

    def around(points: np.ndarray, primaries: np.ndarray, some: slice) -> np.ndarray:
        sums = np.zeros((labels.sight_max + 1, len(shells)))
        sums[:, some] = count_shell_pairs(
            [points], [primaries], shells[some], labels.sight_max, str(recipe.sight), pause=pause
        )[0]
        return sums

    every, inside, in_rrr = slice(None), slice(near), around(close, randoms, slice(near))
    return [
        around(data, galaxies, every) + around(close, galaxies, inside),
        around(data, randoms, every) + in_rrr,
        in_rrr,
        around(close, probes, inside) + around(held, probes, slice(near, None)),
    ]


def _probed(recipe: Recipe, labels: Labels, sums: "MeshSums", selves: np.ndarray) -> Arrays:
    """Probes and their neighbours have negative weights, so a sum of three changes sign."""
    layers, (_, l2, ell) = recipe.layers(), labels.ells.T
    size, is_near = len(layers.shells), np.arange(len(layers.shells))[:, None] < layers.near
    lack, smooth = (-labels.counts(each[..., :size, :size]) for each in (sums.lack, sums.smooth))
    squares = [-times_legendre(selves[:, :size], order) for order in sums.orders]
    own = labels.norms[:, None, None] * np.array(
        [own_terms(recipe, layers, each, labels.ell_max)[ell, l2] for each in squares]
    )
    # With m the mesh's a_lm and d its error, RRR lacks m d + d m + d d, and has the mesh's self terms too many.
    half = (lack[0] + smooth - own[0] * ~is_near) / 2
    return {
        "rrr": half[0] + labels.flipped(half[-1]),
        "lack": lack + own[:, None] * is_near,
        "lack_squares": labels.counts(sums.squares[..., :size, :size], power=2),
        "rr_probed": sums.errors[:, 0, :size],
        "unresolved": -_over_m(sums.unresolved, recipe.ell_max, size),
    }


def _over_m(rows: np.ndarray, ell_max: int, shells: int) -> np.ndarray:
    """From [side, harmonic, a] to the sums [l, side, a]."""
    return np.array([rows[:, ell**2 : (ell + 1) ** 2, :shells].sum(axis=1) for ell in range(ell_max + 1)])


def _both_ends(recipe: Recipe, vertices: Vertices, sums: "MeshSums", pause: Pause) -> Arrays:
    layers, found = recipe.layers(), []
    for side, tracer in enumerate(vertices.in_shells):
        by_mesh, both, rr = (
            each[side, 0, : len(layers.shells)] for each in (sums.galaxy_window, sums.randoms.rows, sums.window.rows)
        )
        if tracer is not vertices.first:
            by_mesh = from_other_end(recipe, layers, vertices.first, tracer, pause)
        exact = both - rr
        found.append(lack_and_met(by_mesh, exact * (abs(exact) > 1e-12 * abs(rr)), rr, layers))
    return {name: np.array([each[name] for each in found]) for name in found[0]}


def count(recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
    from ...kernels.batches.meshed import MeshSums

    layers, labels, primaries = (
        recipe.layers(),
        _labels(recipe, highest_harmonic(recipe.ell_max)),
        vertices.first.primaries,
    )
    wanted, sides, types = expansion(recipe, labels, layers.shells), len(vertices.in_shells), sum_types(recipe)
    sums = MeshSums(wanted, labels.terms(half=sides == 1), labels.terms(), xi_orders(recipe.ell_max), sides)
    sums.count([data_and_window(each.samples, layers) for each in vertices.in_shells], primaries, types, pause)
    at_galaxies, at_randoms, in_rrr, at_probes = (
        _shared(recipe, labels, vertices, pause) if sides > 1 else (None, None, None, sums.probed_selves[0])
    )

    counts = _probed(recipe, labels, sums, at_probes) | _both_ends(recipe, vertices, sums, pause)
    window = -triplets(labels, sums.window, wanted, in_rrr)
    counts["rrr"] += without_lone_neighbours(window, sums.window, np.float32 in types)
    counts["nnn"] = triplets(labels, sums.galaxies, wanted, at_galaxies)
    counts["nnn"] += triplets(labels, sums.randoms, wanted, at_randoms)
    counts["nn_ell"] = pair_multipoles(sums.galaxies.rows + sums.randoms.rows, wanted)
    counts["rr_ell"] = pair_multipoles(sums.window.rows, wanted)
    counts["power"] = -_over_m(sums.power, recipe.ell_max, len(layers.shells))
    counts["weight"] = -primaries[1][:, 3].sum()
    counts["weights_squared"] = np.array([np.square(each[:, 3]).sum() for each in primaries[:2]])
    kept = labels.within(recipe.ell_max)
    counts |= {name: counts[name][..., kept, :, :] for name in _BY_LABEL}
    return counts | third_side_pairs(recipe, vertices, pause)


def settle(recipe: Recipe, summed: Arrays) -> Arrays:
    """Adds `member`, which sums the layers, and whether the labels are `tripolar`."""
    stored = _labels(recipe, len(summed["power"]) - 1)
    kept = stored.within(recipe.ell_max)
    counts = summed | {name: summed[name][..., kept, :, :] for name in _BY_LABEL}
    counts |= {name: summed[name][: recipe.ell_max + 1] for name in _BY_ELL}
    counts |= {name: summed[name][: highest_harmonic(recipe.ell_max) + 1] for name in ("nn_ell", "rr_ell")}
    counts["lack"] = counts["lack"][: len(xi_orders(recipe.ell_max))]
    return counts | {"member": membership(recipe), "tripolar": np.array(bool(recipe.statistic))}
