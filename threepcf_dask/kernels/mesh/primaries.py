"""The products of a_lm around galaxies and thinned randoms: galaxies and near randoms exactly, the rest by mesh."""

from functools import reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import emitted, inner
from ...jit.vectors import F64, Code, Memory, Value
from ..grid import Groups
from ..harmonics import Products, add_harmonics, contract
from ..neighbourhoods import Neighbourhood, approach, expand
from .nodes import Patch, add_from_mesh

GALAXIES, RANDOMS, PROBES = range(3)  # the samples of primaries. The first two are also the slabs of a_lm.
SIGHTS = 3  # lines of sight: the primary's own, x and y. The quadrupole along z is minus the sum of the last two.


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
