"""The fused loop over a task's primaries, one portion of nearby ones at a time.

It sums the products of a_lm around galaxies and thinned randoms: galaxies and near randoms exactly, the rest by mesh.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import emitted, inner
from ...jit.vectors import F64, Code, Memory, Value
from ..candidates import aligned
from ..grid import Grid, Groups, make_groups, over_groups
from ..harmonics import Products, add_harmonics, contract, make_products, padded
from ..neighbourhoods import Neighbourhood, approach, expand, make_neighbourhood
from .nodes import Level, Patch, add_from_mesh, make_patch
from .painting import bounding_box

GALAXIES, RANDOMS, PROBES = range(3)  # the samples of primaries. The first two are also the slabs of a_lm.
SIGHTS = 3  # lines of sight: the primary's own, x and y. The quadrupole along z is minus the sum of the last two.
_WIDEST_PORTION = 96  # in the finest cells
_PROBE_BYTES = 50e6  # of a portion's a_lm at its probes

# It takes some probes, the randoms' a_lm there as [side, probe, harmonic, shell], and each side's grid of near randoms.
Probed = Callable[[np.ndarray, np.ndarray, Sequence[Grid]], None]


class Totals(NamedTuple):
    """Sums over primaries. Randoms have negative weights."""

    galaxies: Products  # of the galaxies less the randoms, around galaxies
    randoms: Products  # the same around randoms
    window: Products  # of the randoms alone, around randoms
    pairs: np.ndarray  # [primaries, neighbours, term, shell]. The terms are w, w^2, and w P_2 along each line of sight.


@inner
def _direction(points: np.ndarray, row: int) -> tuple[float, float, float]:
    x, y, z = points[row, 0], points[row, 1], points[row, 2]
    distance = np.sqrt(x * x + y * y + z * z)
    return (x / distance, y / distance, z / distance) if distance > 0 else (0.0, 0.0, 1.0)


@emitted
def _clear(code: Code, alm: Memory, slab: Value) -> None:
    size = alm.shape[1] * alm.shape[2]
    with code.loop(0, size, 4) as at:
        alm[slab * size + at] = code.constant(0, alm.scalar, 4)


@emitted
def _add_pairs(code: Code, alm: Memory, weight: Value, x: Value, y: Value, z: Value, pairs: Memory) -> None:
    (_, rows, width), root = alm.shape, 3**0.5
    own = [root * x * y, root * y * z, 1.5 * z * z - 0.5, root * x * z, root / 2 * (x * x - y * y)]
    with code.loop(0, 2) as slab, code.loop(0, width, 4) as shell:
        source, out = alm + (slab * rows * width + shell), pairs + (slab * pairs.shape[1] * width + shell)
        out.add(0, source.load(0, 4).to(F64) * weight)
        out.add(width, source.load((rows - 2) * width, 4).to(F64) * weight)
        with code.when(rows > 9):
            parts = [source.load((4 + m) * width, 4).to(F64) * weight for m in range(5)]
            out.add(2 * width, reduce(add, map(mul, parts, own)))
            for sight, sign in ((3, 1), (4, -1)):
                out.add(sight * width, parts[4] * (sign * root / 2) - parts[2] * 0.5)


@Kernel
def count_primaries(
    start: int, stop: int, groups: Groups, data: Neighbourhood, near: Neighbourhood,
    patches: tuple[Patch, ...], alm: np.ndarray, totals: Totals, at_probes: np.ndarray,
) -> None:  # fmt: skip
    """The probes only get their rows of `at_probes`."""
    points, rows, width = groups.points, alm.shape[1], alm.shape[2]
    # As plain integers: Numba would compile each callee again for every literal.
    galaxies, randoms = np.int64(GALAXIES), np.int64(RANDOMS)
    for group in range(start, stop):
        approach(data, groups, group)
        approach(near, groups, group)
        for row in range(groups.first[group, 0], groups.first[group, PROBES + 1]):
            _clear(alm, randoms)
            expand(near, points, row, alm, randoms)
            for patch in patches:
                add_from_mesh(patch, points, row, alm, randoms)
            for shell in range(len(near.search.shells), width):  # a shell of the mesh never has a lone neighbour
                alm[randoms, rows - 1, shell] = 2
            if row >= groups.first[group, PROBES]:
                for harmonic in range(rows - 2):
                    for shell in range(width):
                        at_probes[groups.rows[row], harmonic, shell] = alm[randoms, harmonic, shell]
                continue
            weight, is_random = points[row, 3], row >= groups.first[group, RANDOMS]
            x, y, z = _direction(points, row)
            expand(data, points, row, alm, galaxies)
            _add_pairs(alm, weight, x, y, z, totals.pairs[int(is_random)])
            add_harmonics(alm, galaxies, randoms)
            if is_random:
                contract(alm, randoms, weight, totals.window)
                contract(alm, galaxies, weight, totals.randoms)
            else:
                contract(alm, galaxies, weight, totals.galaxies)


class MeshPoints(NamedTuple):
    """One tracer's points around a task's primaries. Each kind of randoms has minus the data's weight."""

    data: np.ndarray
    near: np.ndarray  # all the randoms, for the shells before the first level's
    held_out: np.ndarray  # those that are not in the mesh
    thinned: np.ndarray  # a stratified sample of those that are
    levels: Sequence[Level]  # finest first

    @property
    def inside(self) -> int:
        """How many shells take the randoms exactly."""
        return self.levels[0].first

    @property
    def cell(self) -> float:
        """The finest, or infinity if no shell is left to the mesh."""
        return self.levels[0].cell if self.inside < self.levels[-1].stop else np.inf


def portions(primaries: Sequence[np.ndarray], cell: float, probe_bytes: int) -> Iterator[tuple[list, np.ndarray]]:
    """Parts of the primaries that can share one patch of each level, and their boxes. So empty space costs nothing."""
    if not any(map(len, primaries)):
        return
    box = bounding_box(np.concatenate(primaries))
    axis = np.ptp(box, axis=0).argmax()
    low, middle, crowded = box[0, axis], box[:, axis].mean(), len(primaries[PROBES]) * probe_bytes > _PROBE_BYTES
    if middle > low and (2 * (middle - low) > _WIDEST_PORTION * cell or crowded):
        for upper in (False, True):
            yield from portions([each[(each[:, axis] >= middle) == upper] for each in primaries], cell, probe_bytes)
    else:
        yield list(primaries), box


def count_on_mesh(
    around: MeshPoints, primaries: Sequence[np.ndarray], shells: np.ndarray, ell_max: int | None, types: Sequence[type],
    probed: Probed | None = None, pause: Callable[[], None] | None = None,
) -> Totals:  # fmt: skip
    """Sums around the galaxies and thinned randoms in `primaries`. Without `ell_max`, only pairs are counted.

    The types are those of the sums over a block of galaxies, and of randoms.
    """
    top = ell_max or 0
    shape = ((top + 1) ** 2, padded(len(shells)))
    products = (make_products(-1 if ell_max is None else ell_max, len(shells)) for _ in range(3))
    totals = Totals._make([*products, np.zeros((2, 2, 2 + SIGHTS, shape[1]))])
    galaxies = make_neighbourhood(around.data, shells, top, types[0], types[0])
    near = make_neighbourhood(around.near, shells[: around.inside], top, types[1], types[0])
    alm = aligned((2, shape[0] + 2, shape[1]), types[0])
    for portion, box in portions(primaries, around.cell, 8 * math.prod(shape)):
        patches = tuple(make_patch(level, shells, top, box) for level in around.levels)
        groups, at_probes = make_groups(portion, shells, sharing=1.0), np.empty((len(portion[PROBES]), *shape))
        over_groups(count_primaries, groups, galaxies, near, patches, alm, totals, at_probes, pause=pause)
        if probed:
            probed(portion[PROBES], at_probes[None], [near.grid])
    return totals
