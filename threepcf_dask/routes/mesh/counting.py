"""A task's sums with a mesh, and what is needed to remove its bias. `OnMesh` describes the arrays.

The pairs of galaxies and randoms are counted from both ends: exactly around the randoms, and by the mesh around the
galaxies. Their difference is what the mesh's RR lacks.
"""

from typing import NamedTuple

import numpy as np

from ...binning import membership
from ...estimators.counts import ROUNDING, Arrays
from ...estimators.labels import Labels
from ...kernels.batches.expanding import Exact, Expansion, batches
from ...kernels.batches.meshed import over_mesh
from ...kernels.batches.probes import Probes
from ...kernels.harmonics import multipoles
from ...kernels.mesh.nodes import Level
from ...kernels.mesh.painting import bounding_box
from ...kernels.mesh.primaries import MeshPoints, count_on_mesh
from ...kernels.mesh.stencil import own_response
from ...kernels.shell_pairs import count_shell_pairs
from ...kernels.spheres import pair_multipoles
from ...limits import MAX_ELL_MIXED
from ...recipe import Recipe
from ...space import inside, widened
from ...statistics.protocol import Pause, Points, Statistic, Tracer, Vertices
from ..summing import LabelSums, is_plain
from .bias import SLICED_ORDER, highest_harmonic, highest_order, pair_ell_max, sights_of, with_legendre
from .layers import Layers, of_pairs, of_triplets, slices_of

_NONE = np.empty((0, 4))


class _Task(NamedTuple):
    recipe: Recipe
    layers: Layers
    pause: Pause

    @property
    def types(self) -> tuple[type, type]:
        """Of the sums over a block of galaxies, and of randoms. Beside a mesh, which is float32, those need no more."""
        beside_mesh = self.recipe.mesh and self.recipe.mesh.cell and self.recipe.ell_max <= MAX_ELL_MIXED
        return self.recipe.dtype, np.float32 if beside_mesh else self.recipe.dtype

    def neighbours(self, samples: Points) -> MeshPoints:
        (data,), (near,), (held_out,), (thinned,) = (samples[name] for name in ("data", "near", "held_out", "thinned"))
        served = zip(samples["nodes"], self.layers.levels, strict=True)
        levels = [Level(nodes, cell, shells.start, shells.stop) for nodes, (cell, shells) in served]
        return MeshPoints(data, near, held_out, thinned, levels)

    def pairs(self, around: MeshPoints, galaxies: np.ndarray, randoms: np.ndarray) -> np.ndarray:
        """The sums of w w as [primaries, neighbours, layer], where each end is the galaxies and then the randoms."""
        shells = self.layers.shells
        totals = count_on_mesh(around, [galaxies, randoms, _NONE], shells, None, self.types, pause=self.pause)
        return totals.pairs[:, :, 0, : len(shells)]

    def lack_and_met(self, primary: Tracer, neighbour: Tracer, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`rr_lack` and `rr_met`, from those `pairs`. Where the tracers differ, the other end needs its own count."""
        by_mesh, (exact, rr), meshed = pairs[0, 1], pairs[1], self.layers.meshed
        if neighbour is not primary:
            only_mesh = self.neighbours(primary.samples)._replace(data=_NONE, near=_NONE)
            by_mesh = self.pairs(only_mesh, neighbour.primaries["data"][0], _NONE)[0, 1]
        return (by_mesh - exact) * meshed, np.where(meshed, -exact, rr)


def count_third_side(recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
    task, (_, second, third, _) = _Task(recipe, of_pairs(recipe), pause), vertices
    pairs = task.pairs(task.neighbours(third.samples), *second.primaries["data"], *second.primaries["randoms"])
    lack, met = task.lack_and_met(second, third, pairs)
    return {"pair_nn": pairs.sum(axis=(0, 1)), "pair_rr": pairs[1, 1] + lack, "pair_met": met}


def count_triplets(recipe: Recipe, statistic: Statistic, vertices: Vertices, pause: Pause) -> Arrays:
    """Up to the `highest_harmonic`, but for any further sums of the statistic's."""
    task, labels = _Task(recipe, of_triplets(recipe), pause), statistic.labels(highest_harmonic(recipe.ell_max))
    sides, own = [task.neighbours(each.samples) for each in vertices.in_shells], vertices.first.primaries
    primaries = [*own["data"], *own["randoms"], *(own["probes"] if task.layers.meshed.any() else [_NONE])]
    sums, sights = LabelSums(recipe, statistic, labels, task.layers.shells), sights_of(recipe)
    slices, orders = slices_of(recipe)[0], (highest_order(recipe), highest_order(recipe, whole=True))
    probes = Probes(sides, sums.wanted, slices, labels.terms(), sights, *orders, task.types[1], pause)
    selves, at_probes = None, probes.selves[0]
    if vertices.shared:
        selves, at_probes = _shared(task, labels, vertices.shared, primaries, np.split(probes.pieces, [probes.near]))
    if is_plain(recipe, statistic) and not recipe.sight:
        counts, pairs = _fused(task, sums.wanted, sides[0], primaries, probes)
    else:
        counts, pairs = _in_batches(task, sums, sides, primaries, probes, selves)
    ends = [task.lack_and_met(vertices.first, *each) for each in zip(vertices.in_shells, pairs, strict=True)]
    counts["rr_lack"], counts["rr_met"] = np.swapaxes(ends, 0, 1)
    counts["weight"] = -primaries[1][:, 3].sum()
    counts["weights_squared"] = np.array([np.square(each[:, 3]).sum() for each in primaries[:2]])
    if len(slices):
        sliced = np.array([_sliced_pairs(task, side, primaries[0], slices) for side in sides])
        for name, each in {"nn_sliced": sliced, "rr_sliced": probes.w}.items():
            counts[name] = np.moveaxis(each, 0, 2)[..., : len(slices)]
    found = _probed(task, labels, probes, at_probes)
    return counts | found | {"rrr": counts["rrr"] + found["rrr"]}


def _fused(
    task: _Task, wanted: Expansion, around: MeshPoints, primaries: list[np.ndarray], probes: Probes
) -> tuple[Arrays, np.ndarray]:
    """The main sums, and `_Task.pairs` for each side. The quadrupoles along x, y and z sum to zero."""
    totals = count_on_mesh(around, primaries, wanted.shells, wanted.ell_max, task.types, probes.add, task.pause)
    size, pairs = len(wanted.shells), totals.pairs[..., : len(wanted.shells)]
    counts = {
        "nnn": multipoles(totals.galaxies, size) + multipoles(totals.randoms, size),
        "rrr": -multipoles(totals.window, size),
        "power": -(totals.randoms.within[:, :size] + pairs[1, :, 1].sum(axis=0))[:, None],
    }
    for name, (w, _, *quadrupoles) in {"nn_ell": pairs.sum(axis=(0, 1)), "rr_ell": pairs[1, 1]}.items():
        along = [*quadrupoles, -quadrupoles[1] - quadrupoles[2]]
        counts[name] = np.array([[w, 0 * w, 5 * each] for each in along])[:, :, None]
    return counts, pairs[None, :, :, 0]


def _in_batches(
    task: _Task, sums: LabelSums, sides: list[MeshPoints], primaries: list[np.ndarray], probes: Probes,
    selves: list[np.ndarray] | None,
) -> tuple[Arrays, np.ndarray]:  # fmt: skip
    """The same for any statistic. With one line of sight the a_lm are turned to it, so `sums` has their pairs."""
    wanted, size, sights = sums.wanted, len(sums.wanted.shells), sights_of(task.recipe)
    monopoles, power = np.zeros((2, 2, len(sides), wanted.shape[1])), np.zeros((len(sides), *wanted.shape))
    along = np.zeros((2, len(sights), (top := pair_ell_max(task.recipe)) + 1, len(sides), wanted.shape[1]))
    for batch in over_mesh(sides, primaries, wanted, task.types, probes.add, task.pause):
        sums.add(batch)
        ends = np.array([batch.weights - batch.of_randoms, batch.of_randoms])
        for side, alm in enumerate(batch.alm):
            monopoles[:, int(batch.alone), side] += np.einsum("ep,ps->es", ends, alm[:, 0])
            if not batch.alone:
                power[side] += np.einsum("p,prs,prs->rs", batch.of_randoms, alm, alm)
            if not wanted.sight:
                along[int(batch.alone), :, :, side] += pair_multipoles(batch.points, batch.counted, alm, sights, top)
    galaxies = monopoles[:, 0] - monopoles[:, 1]
    monopoles[:, 0] = galaxies * (abs(galaxies) > ROUNDING * abs(monopoles[:, 1]))
    counts = sums.arrays(selves, np.float32 in task.types) | {"power": -_over_m(power, wanted.ell_max, size)}
    for name, own in zip(("nn_ell", "rr_ell"), along, strict=True):
        counts[name] = counts[name][None] if wanted.sight else own[..., :size]
    return counts, np.moveaxis(monopoles, 2, 0)[..., :size]


def _sliced_pairs(task: _Task, side: MeshPoints, galaxies: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """NN as [sight, L, slice], from DD - DR. That serves a correction, and so do the held-out randoms."""
    wanted, sights = Expansion(slices, SLICED_ORDER), sights_of(task.recipe)
    sums = np.zeros((len(sights), SLICED_ORDER + 1, wanted.shape[1]))
    if len(galaxies):
        box = widened(bounding_box(galaxies), slices.max(), None)
        both = Exact(np.vstack([inside(side.data, box), inside(side.held_out, box)]), wanted, task.types[1], task.pause)
        for batch in batches([galaxies], wanted):
            sums += pair_multipoles(batch.groups.points, batch.weights, both.around(batch), sights, SLICED_ORDER)
    return sums


def _over_m(rows: np.ndarray, ell_max: int, size: int) -> np.ndarray:
    """From [side, harmonic, a] to the sums [l, side, a]."""
    return np.array([rows[:, ell**2 : (ell + 1) ** 2, :size].sum(axis=1) for ell in range(ell_max + 1)])


def _shared(
    task: _Task, labels: Labels, shared: Points, primaries: list[np.ndarray], pieces: list[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Self terms [L, a] of two tracers: in NNN and RRR; and around the probes, in the near `pieces` and the others.

    Those within the mesh stay.
    """
    (layers, near, _), (galaxies, randoms, probes) = task.layers, primaries

    def around(name: str, primaries: np.ndarray, shells: np.ndarray) -> np.ndarray:
        along = labels.sight_max, str(task.recipe.sight)
        return count_shell_pairs(shared[name], [primaries], shells, *along, pause=task.pause)[0]

    in_nnn = around("data", np.vstack([galaxies, randoms]), layers)
    in_rrr = np.zeros_like(in_nnn)
    in_rrr[:, :near] = around("near", randoms, layers[:near])
    in_nnn[:, :near] += around("near", galaxies, layers[:near])
    at_probes = np.hstack([around("near", probes, pieces[0]), around("held_out", probes, pieces[1])])
    return [in_nnn + in_rrr, in_rrr], at_probes


def _own_response(layers: Layers, labels: Labels, pieces: np.ndarray) -> np.ndarray:
    """[K, piece, b]: what a random of unit weight adds on average to W(piece) M(b), by standing in both."""
    response = np.zeros((labels.ell_max + 1, len(pieces), len(layers.shells)))
    for cell, served in layers.levels:
        if len(own := layers.shells[served]):
            in_cells = (tuple(map(tuple, (each / cell).tolist())) for each in (pieces, own))
            response[..., served] = own_response(*in_cells, labels.ell_max)
    return labels.norms[:, None, None] * response[labels.ells[:, 1]]


def _probed(task: _Task, labels: Labels, probes: Probes, selves: np.ndarray) -> Arrays:
    """Probes and their neighbours have negative weights, so a sum of three changes sign.

        RRR lacks W W - M M = (W d + M d) / 2, and the same with the shells swapped

    The mesh's RRR also has its self terms. And in the near shells, the probes' W d has those of W M, to be put back.
    """
    assert task.recipe.mesh
    within, response = membership(task.layers.shells, probes.pieces), _own_response(task.layers, labels, probes.pieces)
    (size, pieces), meshed = within.shape, np.arange(len(probes.pieces))[:, None] >= probes.near
    w_d, m_d = -labels.counts(probes.w_d[..., :pieces, :size]), -labels.counts(probes.m_d[..., :size, :size])
    # Beyond the near shells the sum of w^2 is that of the held-out randoms, which are fewer and heavier.
    selves = -selves[:, :pieces] / np.where(meshed.T, max(task.recipe.mesh.one_in - 1, 1), 1)
    own = np.array([response * with_legendre(selves, order)[labels.ells[:, 2], :, None] for _, order in probes.modes])
    half = (within @ (w_d[0] - own[0] * meshed) + m_d) / 2
    return {
        "rrr": half[0] + labels.flipped(half[-1]),
        "lack": w_d + own[:, None] * ~meshed,
        "lack_squares": labels.counts(probes.squares[..., :size, :size], power=2),
        "rr_probed": probes.d[:, :size],
        "unresolved": -_over_m(probes.d_d, labels.ell_max, size),
    }
