"""Integrals over the triangles with two sides in given shells and a fixed third side s.

Shells are arrays [n, 2] of (min, max) in Mpc/h, one for each value of s. Every integral is cut where its
limits have a kink, so that Gauss quadrature converges geometrically on each interval.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

NODES_AT_ONCE = 2**14  # keeps the work arrays in the processor's cache
ROWS_AT_ONCE = 2**13


@cache
def gauss(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def intervals(low: np.ndarray, high: np.ndarray, kinks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut each range at the kinks inside it. Returns the range's index, and the two ends, of every interval."""
    cuts = np.sort(np.clip([low, *kinks, high], low, np.maximum(low, high)), axis=0).T
    index, interval = np.nonzero(np.diff(cuts) > 0)
    return index, cuts[index, interval], cuts[index, interval + 1]


def octaves(index: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut intervals again until none spans much over a factor of two, so that a pole at zero is always far away."""
    ratio = high / np.where(low > 1e-9 * high, low, high)
    parts = np.maximum(np.ceil(np.log2(ratio) - 0.01), 1).astype(int)
    source = np.repeat(np.arange(len(low)), parts)
    part = np.arange(len(source)) - (np.cumsum(parts) - parts)[source]
    low, step = low[source], (ratio ** (1 / parts))[source]
    return index[source], low * step**part, np.where(part + 1 == parts[source], high[source], low * step ** (part + 1))


def cosine(r12: np.ndarray, r13: np.ndarray, s: np.ndarray) -> np.ndarray:
    """mu = (r12^2 + r13^2 - s^2) / (2 r12 r13), held to [-1, 1]."""
    return np.clip((r12**2 + (r13 - s) * (r13 + s)) / (2 * r12 * r13), -1, 1)


def legendre_integrals(shell12: np.ndarray, shell13: np.ndarray, s: np.ndarray, ell_max: int, power: int) -> np.ndarray:
    """The integral of (r12 r13)^power P_l(mu) dr12 dr13 where the triangle closes, as [s, ell]."""
    total = np.zeros((len(s), ell_max + 1))
    for start in range(0, len(s), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        shorter, longer = np.vstack([shell12[rows], shell13[rows]]), np.vstack([shell13[rows], shell12[rows]])
        halves = np.zeros((len(shorter), ell_max + 1))
        for index, _, _, mu, weight in half_nodes(shorter, longer, np.tile(s[rows], 2), ell_max, power):
            np.add.at(halves, index, _legendre_sums(mu, weight, ell_max))
        total[rows] = halves.reshape(2, -1, ell_max + 1).sum(axis=0)
    return total


def half_nodes(
    shorter: np.ndarray, longer: np.ndarray, s: np.ndarray, ell_max: int, power: int, all_angles: bool = False
) -> Iterator[tuple[np.ndarray, ...]]:
    """Blocks of (row, x, y, mu, weight) over the half where x in `shorter` is below y in `longer`.

    There y runs from max(x, s - x) to s + x, never over more than a factor of three. There are nodes enough
    for harmonics of the angle between x and y, or of `all_angles` of the triangle.
    """
    floor, ceiling = longer.T
    first = np.max([shorter[:, 0], floor - s, s - ceiling], axis=0)
    row, low, high = intervals(first, np.minimum(shorter[:, 1], ceiling), [floor, s - floor, s / 2, ceiling - s])
    if ell_max:
        row, low, high = octaves(row, low, high)

    def grid(which: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        at = row[which, None, None]
        x = low[which, None, None] + (high - low)[which, None, None] * nodes[:, None]
        start = np.maximum(floor[at], np.maximum(x, s[at] - x))
        length = np.maximum(np.minimum(ceiling[at], s[at] + x) - start, 0)
        y = start + length * nodes
        return x, y, length * (high - low)[which, None, None], cosine(x, y, s[at])

    orders = np.full(len(row), power + 1)  # exact for the monopole
    if ell_max:
        x, y, _, mu = grid(np.arange(len(row)), np.array([1e-6, 0.5, 1]))
        cosines = [cosine(side, s[row, None, None], other) for side, other in ((x, y), (y, x))] if all_angles else [mu]
        turning = np.ptp(np.arccos(cosines), axis=(2, 3)).sum(axis=0)
        orders = 2 * np.ceil(3 + 2 * (high - low) / high + ell_max * turning / 6).astype(int)
    for order in np.unique(orders):
        nodes, weights = gauss(order)
        chosen = np.flatnonzero(orders == order)
        for which in np.array_split(chosen, min(len(chosen), 1 + len(chosen) * order**2 // NODES_AT_ONCE)):
            x, y, area, mu = grid(which, nodes)
            weight = (x**power * area * weights[:, None]) * (y**power * weights)
            yield row[which], *(each.reshape(len(which), -1) for each in np.broadcast_arrays(x, y, mu, weight))


def _legendre_sums(mu: np.ndarray, weight: np.ndarray, ell_max: int) -> np.ndarray:
    """The sum of weight P_l(mu) along each row, as [row, ell]."""
    sums, ones = np.empty((ell_max + 1, len(mu))), np.ones(mu.shape[1])
    before, now = np.zeros_like(weight), weight
    for ell in range(ell_max + 1):
        sums[ell] = now @ ones
        before, now = now, (2 * ell + 1) / (ell + 1) * (mu * now) - ell / (ell + 1) * before
    return sums.T


def side_kinks(shell12: np.ndarray, shell13: np.ndarray) -> list[np.ndarray]:
    """The third sides at which these integrals are not smooth: the sums and differences of the shells' edges."""
    return [abs(a + sign * b) for a in shell12.T for b in shell13.T for sign in (1, -1)]


def side_volumes(shell12: np.ndarray, shell13: np.ndarray, shell23: np.ndarray) -> np.ndarray:
    """The integral of r12 r13 r23 dr12 dr13 dr23 over the triangles with a side in each shell. Exact."""
    volumes = np.zeros(len(shell12))
    nodes, weights = gauss(3)
    for start in range(0, len(volumes), ROWS_AT_ONCE):
        a, b, c = (shell[start : start + ROWS_AT_ONCE] for shell in (shell12, shell13, shell23))
        row, low, high = intervals(c[:, 0], c[:, 1], side_kinks(a, b))
        s, each = low[:, None] + (high - low)[:, None] * nodes, np.repeat(row, len(nodes))
        areas = legendre_integrals(a[each], b[each], s.ravel(), 0, 1).reshape(s.shape)
        np.add.at(volumes, start + row, (high - low) * ((s * areas) @ weights))
    return volumes


def within_reach(shell12: np.ndarray, shell13: np.ndarray, s: np.ndarray, theta: float) -> np.ndarray:
    """The integral of r12 r13 dr12 dr13 over one pair of shells where sides at angle theta end within s of each other.

    That region is the ellipse r13 = r12 cos(theta) +- s cos(b), with r12 = s sin(b) / sin(theta). Between
    two angles, the difference covers the triangles of third side s whose angle lies between them.
    """
    cos, sin = np.cos(theta), max(np.sin(theta), 1e-100)
    crossings = [r * cos + sign * np.sqrt(np.maximum(s**2 - (r * sin) ** 2, 0)) for r in shell13 for sign in (1, -1)]
    row, low, high = intervals(np.full(len(s), shell12[0]), np.minimum(shell12[1], s / sin), crossings)
    third = s[row, None]
    first, last = (np.arcsin(np.minimum(end[:, None] * sin / third, 1)) for end in (low, high))
    nodes, weights = gauss(10)
    b = first + (last - first) * nodes
    r12, half_chord = third / sin * np.sin(b), third * np.cos(b)
    far, near = (np.clip(r12 * cos + sign * half_chord, shell13[0], shell13[1]) for sign in (1, -1))
    values = (last - first) / sin * half_chord * r12 * (far - near) * (far + near) / 2
    return np.bincount(row, values @ weights, len(s))
