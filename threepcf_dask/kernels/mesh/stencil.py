"""What turns painted weights into a node's a_lm. Lengths here are in cells.

Painting and interpolating both spread a point over a hat function. The best that a mesh can then do is to take each
shell times each harmonic, smooth it with both hats, and undo the overlap of neighbouring hats by sharpening the
painted weights. A Gaussian stands in for the two hats, so the stencil is compact, and is f_l(r) y_lm for each shell.

The stencil holds one octant, since each harmonic is even or odd in each axis. Its points are sorted into rings of
one distance, which share their f_l.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..spheres import harmonics, labels

SPREAD = 2.0  # how far the smoothing carries a shell's edge
_VARIANCE = 1 / 3  # of two hats
# Sharpening along one axis, as a series in sin^2(k / 2): that of the inverse square of the hats' overlap.
_SHARPENING = (1.0, 4 / 3, 4 / 3 - 1 / 45, 32 / 27, 80 / 81)
MARGIN = len(_SHARPENING) - 1  # nodes that sharpening takes from each face

Shells = tuple[tuple[float, float], ...]


class Stencil(NamedTuple):
    """Harmonics come in tiles, whose members have the same parity in each axis. Rings come in belts of a few."""

    ring_points: np.ndarray  # [belt, ring]: its first point, with one more for the end
    belt_shells: np.ndarray  # [belt]: the first shell that it reaches, how many, and its first row of `radial`
    angular: np.ndarray  # [row, member]. The rows are in the order of their use: by belt, then tile, then point.
    radial: np.ndarray  # [belt and shell, l, ring]
    parities: np.ndarray  # [tile]: 4, 2 and 1 for odd in x, y and z
    ells: np.ndarray  # [tile, member]
    places: np.ndarray  # [harmonic]: tile * members + member
    leaks: np.ndarray  # [harmonic, shell]: what a uniform field would give, over its monopole. It is taken out.


def sharpened(field: np.ndarray) -> np.ndarray:
    """The field without `MARGIN` nodes at each face. A uniform one keeps its value."""
    for _ in range(3):
        total = _SHARPENING[-1] * field
        for depth, term in enumerate(_SHARPENING[-2::-1], 1):
            total = (2 * total[1:-1] - total[2:] - total[:-2]) / 4 + term * field[depth:-depth]
        field = np.ascontiguousarray(total.transpose(1, 2, 0))
    return field


def _smoothed(r: np.ndarray, shells: np.ndarray, ell_max: int) -> np.ndarray:
    """f[row, l], for a distance and a shell in each row."""
    from scipy.special import ive

    unit, weights = np.polynomial.legendre.leggauss(12 if np.ptp(shells, axis=1).max() > 1.5 else 5)
    low, high = np.maximum(shells[:, :1], r[:, None] - 3), np.minimum(shells[:, 1:], r[:, None] + 3)
    there = (low + high + (high - low) * unit) / 2
    x = np.maximum(r[:, None] * there / _VARIANCE, 1e-30)
    gaussian = np.exp(-((r[:, None] - there) ** 2) / (2 * _VARIANCE)) / (2 * np.pi * _VARIANCE) ** 1.5
    common = 2 * np.pi * (high - low) * weights * there**2 * gaussian * np.sqrt(np.pi / (2 * x))
    return np.column_stack([(common * ive(ell + 0.5, x)).sum(axis=1) for ell in range(ell_max + 1)])


def _octant(shells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points that some shell reaches, the first of each ring, and which shells reach it as [ring, shell]."""
    points = np.indices((int(shells.max() + SPREAD) + 1,) * 3).reshape(3, -1).T
    squares, ring, sizes = np.unique((points**2).sum(axis=1), return_inverse=True, return_counts=True)
    r = np.sqrt(squares)[:, None]
    reached = (r > shells[:, 0] - SPREAD) & (r < shells[:, 1] + SPREAD)
    used, order = reached.any(axis=1), np.argsort(ring, kind="stable")
    return points[order[used[ring[order]]]], np.cumsum([0, *sizes[used]]), reached[used]


def _in_belts(
    starts: np.ndarray, reached: np.ndarray, radial: np.ndarray, rings: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those three fields of a `Stencil`, from a row of `radial` for each ring and shell that is `reached`."""
    belts = -(-len(reached) // rings)
    ring_points = starts[np.minimum(rings * np.arange(belts)[:, None] + np.arange(rings + 1), len(reached))]
    whole = np.zeros((belts * rings, reached.shape[1], radial.shape[1]), np.float32)
    whole[: len(reached)][reached] = radial
    used = np.logical_or.reduceat(reached, rings * np.arange(belts))
    counts, by_belt = used.sum(axis=1), whole.reshape(belts, rings, *whole.shape[1:]).transpose(0, 2, 3, 1)
    belt_shells = np.column_stack([used.argmax(axis=1), counts, np.cumsum(counts) - counts])
    return ring_points, belt_shells, np.ascontiguousarray(by_belt[used])


@lru_cache(maxsize=8)
def make_stencil(in_cells: Shells, ell_max: int, members: int, rings: int) -> tuple[Stencil, np.ndarray]:
    """The stencil of sorted, disjoint shells, and its points as steps along each axis."""
    shells, (ell, m) = np.array(in_cells), labels(ell_max)
    points, starts, reached = _octant(shells)
    distance, (ring, shell) = np.linalg.norm(points, axis=1), np.nonzero(reached)
    radial = _smoothed(distance[starts[ring]], shells[shell], ell_max)
    # Mirroring meets a point twice for each axis that it lies on.
    angular = harmonics(points / np.maximum(distance, 1)[:, None], ell_max) / 2 ** (points == 0).sum(axis=1)
    parity = 4 * ((m + (m < 0)) % 2) + 2 * (m < 0) + (ell + m) % 2

    uniform = np.zeros((len(shells), len(ell)))
    np.add.at(uniform, shell, 8 * (parity == 0) * np.add.reduceat(angular.T, starts[:-1])[ring] * radial[:, ell])
    volumes = 4 / 3 * np.pi * np.diff(shells**3).ravel()
    radial[:, 0] *= (volumes / uniform[:, 0])[shell]
    leaks = (uniform / volumes[:, None] * (ell > 0)).T

    sizes = np.bincount(parity, minlength=8)
    tiles, places = -(-sizes // members), np.empty(len(ell), np.int64)
    for kind, first in enumerate((np.cumsum(tiles) - tiles) * members):
        places[parity == kind] = first + np.arange(sizes[kind])
    tiled, ells = np.zeros((tiles.sum(), len(points), members), np.float32), np.zeros((tiles.sum(), members), np.int64)
    tiled[places // members, :, places % members], ells.flat[places] = angular, ell
    ring_points, belt_shells, radial = _in_belts(starts, reached, radial, rings)
    angular = np.concatenate([tiled[:, ends[0] : ends[-1]].reshape(-1, members) for ends in ring_points])
    parities, leaks = np.repeat(np.arange(8), tiles), np.ascontiguousarray(leaks, np.float32)
    return Stencil(ring_points, belt_shells, angular, radial, parities, ells, places, leaks), points


@lru_cache(maxsize=4)
def own_response(exact: Shells, meshed: Shells, ell_max: int) -> np.ndarray:
    """t[l, a, b]: the mean, over a random of unit weight in shell a, of sum_m y_lm (what it adds to the mesh's b).

    Without a mesh that would be one for a = b and zero otherwise. It is taken in Fourier space, for an even window.
    """
    from scipy.special import spherical_jn

    top, last = 2 * np.pi, max(np.max(exact), np.max(meshed))
    steps = int(4 * top * last) + 200
    k = top / steps * (np.arange(steps) + 0.5)
    z = (np.arange(200) + 0.5) / 200
    azimuth, sine = np.pi / 2 * (np.arange(200) * (np.sqrt(5) - 1) / 2 % 1), np.sqrt(1 - z**2)
    along = k[:, None, None] * np.array([sine * np.cos(azimuth), sine * np.sin(azimuth), z])
    kept = np.sinc(along / (2 * np.pi)) ** 4 * np.polyval(_SHARPENING[::-1], np.sin(along / 2) ** 2)
    measure = 8 * k**2 * top / steps * kept.prod(axis=1).mean(axis=1) * np.exp(-_VARIANCE * k**2 / 2)
    x, volumes = np.arange(0, top * last + 0.1, 0.02), 4 / 3 * np.pi * np.diff(np.array(exact) ** 3)
    response = np.empty((ell_max + 1, len(exact), len(meshed)))
    for ell in range(ell_max + 1):
        ball = 0.02 * np.cumsum(np.append(0, (x[1:] - 0.01) ** 2 * spherical_jn(ell, x[1:] - 0.01)))
        a, b = (
            np.diff(np.interp(np.multiply.outer(each, k), x, ball), axis=1)[:, 0] / k**3 for each in (exact, meshed)
        )
        response[ell] = np.einsum("ak,bk->ab", a * measure, b) / volumes
    return response
