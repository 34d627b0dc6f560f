"""What the mesh misses, measured around a few randoms called probes.

There the error d of the mesh's a_lm is taken from thinned randoms, and multiplied by the window's own a_lm. A random
must not be in both factors, so the second is from randoms that were held out of the mesh. In the near shells those
would be too few: there it is from all the randoms, and the caller takes out the self terms.
"""

from typing import NamedTuple

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import inner
from ..candidates import aligned
from ..grid import Groups
from ..harmonics import padded
from ..neighbourhoods import Neighbourhood, approach, expand
from ..spheres import Coupling, make_coupling
from .primaries import SIGHTS, sight_line


class Findings(NamedTuple):
    """Sums over probes of w times a sum over m, without the factor 2l + 1. Shell b is always one of the mesh's."""

    lack: np.ndarray  # [1 + sight, l, a, b]: a(a) d(b), and the same with the neighbours in a weighted by P_2
    squares: np.ndarray  # [l, a, b]: of the terms of lack[0], with their weights
    smooth: np.ndarray  # [l, a, b]: a(a) d(b) with the mesh's own a(a)
    pairs: np.ndarray  # [b]: d_00(b)
    self_terms: np.ndarray  # [a]: the sum of w^2 over the neighbours in a(a)


class Room(NamedTuple):
    coupling: Coupling
    near: np.ndarray  # these three are [1, harmonic, shell]
    held: np.ndarray
    thinned: np.ndarray
    error: np.ndarray  # these four are [harmonic, shell]
    exact: np.ndarray
    once: np.ndarray
    twice: np.ndarray
    terms: np.ndarray


def make_findings(ell_max: int, shells: int, near: int) -> Findings:
    shape = (ell_max + 1, shells, shells - near)
    return Findings(*map(np.zeros, [(1 + SIGHTS, *shape), shape, shape, shape[2:], shape[1:2]]))


def make_room(ell_max: int, shells: int, near: int, dtype: type) -> Room:
    """P_2 couples l to l + 2, so the window's a_lm go two further."""
    rows, more, far = (ell_max + 1) ** 2, (ell_max + 3) ** 2, shells - near
    sizes = ((more, near), (more, far), (rows, far))
    alm = [aligned((1, harmonics + 2, padded(count)), dtype) for harmonics, count in sizes]
    scratch = [np.zeros((rows, far)), *np.zeros((3, more, shells)), np.zeros(far)]
    return Room(make_coupling(ell_max + 1), *alm, *scratch)


@inner
def _times_cosine(coupling: Coupling, x: float, y: float, z: float, source: np.ndarray, out: np.ndarray) -> None:
    """The a_lm of the same neighbours, each weighted by its cosine to a direction. The top l is left as zero."""
    for harmonic in range(out.shape[0]):
        for shell in range(out.shape[1]):
            out[harmonic, shell] = 0
    for entry in range(len(coupling.factors)):
        to, other, axis = coupling.places[entry, 0], coupling.places[entry, 1], coupling.places[entry, 2]
        factor = coupling.factors[entry] * (x if axis == 0 else y if axis == 1 else z)
        if factor != 0:
            for shell in range(out.shape[1]):
                out[to, shell] += factor * source[other, shell]


@inner
def _add_products(
    first: np.ndarray, room: Room, weight: float, sums: np.ndarray, squares: np.ndarray, with_squares: bool
) -> None:
    terms = room.terms
    for ell in range(sums.shape[0]):
        for a in range(sums.shape[1]):
            for b in range(len(terms)):
                terms[b] = 0
            for harmonic in range(ell * ell, (ell + 1) ** 2):
                factor = weight * first[harmonic, a]
                for b in range(len(terms)):
                    terms[b] += factor * room.error[harmonic, b]
            for b in range(len(terms)):
                sums[ell, a, b] += terms[b]
                squares[ell, a, b] += with_squares * terms[b] ** 2


@Kernel
def count_probes(
    start: int, stop: int, groups: Groups, near: Neighbourhood, held: Neighbourhood, thinned: Neighbourhood,
    weights: np.ndarray, at_probes: np.ndarray, room: Room, found: Findings,
) -> None:  # fmt: skip
    """A probe's weight in `groups` is its row of `weights`, and of the mesh's a_lm in `at_probes`."""
    points, slab, inside, (rows, shells) = groups.points, np.int64(0), len(near.search.shells), room.exact.shape
    for group in range(start, stop):
        approach(near, groups, group)
        approach(held, groups, group)
        approach(thinned, groups, group)
        for row in range(groups.first[group, 0], groups.first[group, 1]):
            expand(near, points, row, room.near, slab)
            expand(held, points, row, room.held, slab)
            expand(thinned, points, row, room.thinned, slab)
            weight, mesh = weights[int(points[row, 3])], at_probes[int(points[row, 3])]
            for a in range(shells):
                source, column = (room.near, a) if a < inside else (room.held, a - inside)
                found.self_terms[a] += weight * source[0, rows, column]
                for harmonic in range(rows):
                    room.exact[harmonic, a] = source[0, harmonic, column]
            for b in range(shells - inside):
                for harmonic in range(len(room.error)):
                    room.error[harmonic, b] = room.thinned[0, harmonic, b] - mesh[harmonic, inside + b]
                found.pairs[b] += weight * room.error[0, b]
            _add_products(room.exact, room, weight, found.lack[0], found.squares, np.bool_(True))
            _add_products(mesh, room, weight, found.smooth, found.squares, np.bool_(False))
            for sight in range(SIGHTS):
                x, y, z = sight_line(points, row, sight)
                _times_cosine(room.coupling, x, y, z, room.exact, room.once)
                _times_cosine(room.coupling, x, y, z, room.once, room.twice)
                for harmonic in range(len(room.error)):
                    for a in range(shells):
                        room.twice[harmonic, a] = 1.5 * room.twice[harmonic, a] - 0.5 * room.exact[harmonic, a]
                _add_products(room.twice, room, weight, found.lack[1 + sight], found.squares, np.bool_(False))
