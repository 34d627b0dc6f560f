"""A task's sums with a mesh, and what is needed to remove its bias. `OnMesh` describes the arrays.

The pairs of galaxies and randoms are counted from both ends: exactly around the randoms, and by the mesh around the
galaxies. Their difference is what the mesh's RR lacks.
"""

from typing import NamedTuple

import numpy as np

from ...estimators.counts import ROUNDING, Arrays
from ...estimators.labels import Labels
from ...kernels.batches.expanding import Expansion
from ...kernels.batches.meshed import over_mesh
from ...kernels.batches.probes import Probes
from ...kernels.harmonics import multipoles
from ...kernels.mesh.counting import MeshPoints, count_on_mesh
from ...kernels.mesh.nodes import Level
from ...kernels.mesh.stencil import own_response
from ...kernels.shell_pairs import count_shell_pairs
from ...kernels.spheres import harmonics, sight_lines
from ...limits import MAX_ELL_MIXED
from ...recipe import Recipe
from ...statistics.protocol import Pause, Points, Statistic, Tracer, Vertices
from ..summing import LabelSums, is_plain
from .bias import highest_harmonic, orders_of, sights_of, times_legendre
from .layers import Layers, of_pairs, of_triplets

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
    sums, orders = LabelSums(recipe, statistic, labels, task.layers.shells), orders_of(recipe)[1]
    probes = Probes(sides, sums.wanted, labels.terms(), sights_of(recipe), orders, task.types[1], pause)
    selves = _shared(task, labels, vertices.shared, primaries) if vertices.shared else None
    if is_plain(recipe, statistic) and not recipe.sight:
        counts, pairs = _fused(task, sums.wanted, sides[0], primaries, probes)
    else:
        counts, pairs = _in_batches(task, sums, sides, primaries, probes, selves)
    ends = [task.lack_and_met(vertices.first, *each) for each in zip(vertices.in_shells, pairs, strict=True)]
    counts["rr_lack"], counts["rr_met"] = np.swapaxes(ends, 0, 1)
    counts["weight"] = -primaries[1][:, 3].sum()
    counts["weights_squared"] = np.array([np.square(each[:, 3]).sum() for each in primaries[:2]])
    found = _probed(task, labels, probes, selves[-1] if selves else probes.selves[0])
    return counts | found | {"rrr": counts["rrr"] + found["rrr"]}


def _fused(
    task: _Task, wanted: Expansion, around: MeshPoints, primaries: list[np.ndarray], probes: Probes
) -> tuple[Arrays, np.ndarray]:
    """The main sums, and `_Task.pairs` for each side."""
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
    recipe, wanted, size = task.recipe, sums.wanted, len(sums.wanted.shells)
    sights, top = [] if recipe.sight else sights_of(recipe), orders_of(recipe)[0][-1]
    monopoles, power = np.zeros((2, 2, len(sides), wanted.shape[1])), np.zeros((len(sides), *wanted.shape))
    along = np.zeros((2, len(sights), len(sides), (top + 1) ** 2, wanted.shape[1]))
    for batch in over_mesh(sides, primaries, wanted, task.types, probes.add, task.pause):
        sums.add(batch)
        ends = np.array([batch.weights - batch.of_randoms, batch.of_randoms])
        for side, alm in enumerate(batch.alm):
            monopoles[:, int(batch.alone), side] += np.einsum("ep,ps->es", ends, alm[:, 0])
            if not batch.alone:
                power[side] += np.einsum("p,prs,prs->rs", batch.of_randoms, alm, alm)
            for index, sight in enumerate(sights):
                y = harmonics(sight_lines(batch.points, sight), top) * batch.counted
                along[int(batch.alone), index, side] += np.einsum("rp,prs->rs", y, alm[:, : len(y)])
    galaxies = monopoles[:, 0] - monopoles[:, 1]
    monopoles[:, 0] = galaxies * (abs(galaxies) > ROUNDING * abs(monopoles[:, 1]))
    counts = sums.arrays(selves, np.float32 in task.types) | {"power": -_over_m(power, wanted.ell_max, size)}
    factors = (2 * np.arange(top + 1) + 1)[:, None, None]
    for name, own in zip(("nn_ell", "rr_ell"), along, strict=True):
        counts[name] = np.array([factors * _over_m(each, top, size) for each in own] or [counts[name]])
    return counts, np.moveaxis(monopoles, 2, 0)[..., :size]


def _over_m(rows: np.ndarray, ell_max: int, size: int) -> np.ndarray:
    """From [side, harmonic, a] to the sums [l, side, a]."""
    return np.array([rows[:, ell**2 : (ell + 1) ** 2, :size].sum(axis=1) for ell in range(ell_max + 1)])


def _shared(task: _Task, labels: Labels, shared: Points, primaries: list[np.ndarray]) -> list[np.ndarray]:
    """Self terms [L, a] of two tracers: in NNN, in RRR, and around the probes. Those within the mesh stay."""
    (shells, near, _), (galaxies, randoms, probes), sight = task.layers, primaries, str(task.recipe.sight)

    def around(name: str, primaries: np.ndarray, some: slice) -> np.ndarray:
        sums = np.zeros((labels.sight_max + 1, len(shells)))
        sums[:, some] = count_shell_pairs(
            shared[name], [primaries], shells[some], labels.sight_max, sight, pause=task.pause
        )[0]
        return sums

    inside, in_rrr = slice(near), around("near", randoms, slice(near))
    in_nnn = around("data", np.concatenate([galaxies, randoms]), slice(None)) + around("near", galaxies, inside)
    return [in_nnn + in_rrr, in_rrr, around("near", probes, inside) + around("held_out", probes, slice(near, None))]


def _own_terms(task: _Task, labels: Labels, selves: np.ndarray) -> np.ndarray:
    """[K, a, b]: the mean of the terms in W(a) M(b) that have one random in both. `selves` are W's, as [L, a]."""
    assert task.recipe.mesh
    (shells, _, levels), (_, l2, order) = task.layers, labels.ells.T
    response = np.zeros((labels.ell_max + 1, len(shells), len(shells)))
    for cell, served in levels:
        if len(shells[served]):
            in_cells = tuple(map(tuple, (shells / cell).tolist()))
            response[..., served] = own_response(in_cells, in_cells[served], labels.ell_max)
    # Beyond the near shells the sum of w^2 is that of the held-out randoms, which are fewer and heavier.
    heavier = np.where(task.layers.meshed, max(task.recipe.mesh.one_in - 1, 1), 1)
    return labels.norms[:, None, None] * response[l2] * (selves / heavier)[order, :, None]


def _probed(task: _Task, labels: Labels, probes: Probes, selves: np.ndarray) -> Arrays:
    """Probes and their neighbours have negative weights, so a sum of three changes sign.

        RRR lacks W W - M M = (W d + M d) / 2, and the same with the shells swapped

    The mesh's RRR also has its self terms. And in the near shells, the probes' W d has those of W M, to be put back.
    """
    size, meshed = len(task.layers.shells), task.layers.meshed[:, None]
    w_d, m_d = (-labels.counts(each[..., :size, :size]) for each in (probes.w_d, probes.m_d))
    orders = orders_of(task.recipe)[1]
    own = np.array([_own_terms(task, labels, -times_legendre(selves[:, :size], order)) for order in orders])
    half = (w_d[0, 0] + m_d - own[0] * meshed) / 2
    return {
        "rrr": half[0] + labels.flipped(half[-1]),
        "lack": w_d + own[:, None] * ~meshed,
        "lack_squares": labels.counts(probes.squares[..., :size, :size], power=2),
        "rr_probed": probes.d[:, :size],
        "unresolved": -_over_m(probes.d_d, labels.ell_max, size),
    }
