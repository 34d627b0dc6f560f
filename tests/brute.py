"""Brute-force counts, written for clarity and independent of the package. Points are rows of x, y, z, w."""

from fractions import Fraction
from functools import cache
from math import factorial, prod, sqrt

import numpy as np
from scipy.special import eval_legendre, lpmv


def shells_of(edges):
    return np.column_stack([edges[:-1], edges[1:]]).astype(float)


def around(points, reach, box, primaries):
    """For each primary: its weight, and its neighbours' separations, distances and weights."""
    for primary in points if primaries is None else points[primaries(points[:, :3])]:
        offsets = points[:, :3] - primary[:3]
        if box is not None:
            offsets -= np.asarray(box) * np.rint(offsets / box)
        distances = np.sqrt(offsets[:, 0] ** 2 + offsets[:, 1] ** 2 + offsets[:, 2] ** 2)
        keep = (distances > 0) & (distances < reach)
        yield primary[3], offsets[keep], distances[keep], points[keep, 3]


def weights_in(shells, distances, weights):
    return np.array([np.where((low <= distances) & (distances < high), weights, 0) for low, high in shells])


def _cosines(offsets, distances):
    return np.clip(np.einsum("jx,kx->jk", offsets, offsets) / np.outer(distances, distances), -1, 1)


def pairs(points, shells, box=None, primaries=None):
    """Ordered pairs [shell]. `primaries` maps positions to a mask of those that count as primaries."""
    total = np.zeros(len(shells))
    for weight, _, distances, weights in around(points, np.max(shells), box, primaries):
        total += weight * weights_in(shells, distances, weights).sum(axis=1)
    return total


def multipoles(points, shells, ell_max, box=None, primaries=None):
    """(2l + 1) times the sum of w_i w_j w_k P_l(mu) over j != k, as [l, a, b]."""
    total = np.zeros((ell_max + 1, len(shells), len(shells)))
    for weight, offsets, distances, weights in around(points, np.max(shells), box, primaries):
        mu, members = _cosines(offsets, distances), weights_in(shells, distances, weights)
        for ell in range(ell_max + 1):
            legendre = eval_legendre(ell, mu)
            np.fill_diagonal(legendre, 0)
            total[ell] += (2 * ell + 1) * weight * members @ legendre @ members.T
    return total


def _third_bins(offsets, distances, third_edges, parametrisation):
    """The bin of each two neighbours, which is out of range where they make no triplet."""
    if parametrisation == "side":
        third = np.sqrt(((offsets[:, None] - offsets) ** 2).sum(axis=2))
        third[third == 0] = -1
    else:
        third = _cosines(offsets, distances)
        third = np.arccos(third) if parametrisation == "theta" else third
    index = np.searchsorted(third_edges, third, side="right") - 1
    if parametrisation != "side":
        index[third == third_edges[-1]] = len(third_edges) - 2
    np.fill_diagonal(index, -1)
    return index


def triangles(points, shells, third_edges, parametrisation="side", box=None, primaries=None):
    """Ordered triplets [a, b, third bin]."""
    bins = len(third_edges) - 1
    total = np.zeros((len(shells), len(shells), bins))
    for weight, offsets, distances, weights in around(points, np.max(shells), box, primaries):
        index = _third_bins(offsets, distances, third_edges, parametrisation)
        members = weights_in(shells, distances, weights)
        for c in range(bins):
            total[:, :, c] += weight * members @ (index == c) @ members.T
    return total


def over_splits(count, data, splits):
    """(NNN, RRR), or (NN, RR): `count(points)` summed over the splits, with the randoms scaled to the data."""
    scaled = [split * [1, 1, 1, data[:, 3].sum() / split[:, 3].sum()] for split in splits]
    return sum(count(np.vstack([data, split * [1, 1, 1, -1]])) for split in scaled), sum(map(count, scaled))


def excess(data, splits, kept):
    """By what share the data that are `kept` outweigh the kept randoms, at the whole survey's scale."""

    def share(points):
        return points[kept(points[:, :3]), 3].sum() / points[:, 3].sum()

    return share(data) / np.mean(list(map(share, splits))) - 1


def tripolar_labels(ell_max):
    return [(a, b, c) for a in range(ell_max + 1) for b in range(ell_max + 1) for c in range(abs(a - b), a + b + 1, 2)]


@cache
def three_j(a, b, c, m):
    """(a b c; m -m 0), by Racah's sum."""
    terms = [(t, c - b + m + t, c - a + m + t, a + b - c - t, a - m - t, b - m - t) for t in range(a + b + 1)]
    total = sum(Fraction((-1) ** each[0], prod(map(factorial, each))) for each in terms if min(each) >= 0)
    above = [a + b - c, a - b + c, b + c - a, a + m, a - m, b + m, b - m, c, c]
    return (-1) ** (a - b) * float(total) * sqrt(Fraction(prod(map(factorial, above)), factorial(a + b + c + 1)))


def h_squared(ell_max):
    return np.array([prod(2 * ell + 1 for ell in ells) * three_j(*ells, 0) ** 2 for ells in tripolar_labels(ell_max)])


def tripolar_functions(mu12, mu13, phi, ell_max):
    """S[label, ...], from the two sides' cosines to the line of sight and the angle between them around it."""

    def spherical(mu):
        orders = [(ell, m) for ell in range(ell_max + 1) for m in range(ell + 1)]
        return {(ell, m): sqrt(factorial(ell - m) / factorial(ell + m)) * lpmv(m, ell, mu) for ell, m in orders}

    one = spherical(mu12)
    other = spherical(mu13)
    waves = [(2 if m else 1) * np.cos(m * phi) for m in range(ell_max + 1)]

    def function(a, b, c):
        terms = ((-1) ** m * three_j(a, b, c, m) * one[a, m] * other[b, m] * waves[m] for m in range(min(a, b) + 1))
        return sum(terms) / three_j(a, b, c, 0)

    return np.array([function(*ells) for ells in tripolar_labels(ell_max)])


def _crossed(points, shells, box, primaries):
    """For rows of x, y, z and three weights: each primary, its neighbours, and their weights [a, j] and [b, k]."""
    for index in np.flatnonzero(points[:, 3] * (1 if primaries is None else primaries(points[:, :3]))):
        for_vertex = [
            next(around(points[:, [0, 1, 2, column]], np.max(shells), box, lambda p, i=index: np.arange(len(p)) == i))
            for column in (4, 5)
        ]
        _, offsets, distances, _ = for_vertex[0]
        yield points[index], offsets, distances, *(weights_in(shells, distances, each[3]) for each in for_vertex)


def frame(primary, sight):
    """Three unit vectors, of which the last is the line of sight."""
    along = primary[:3] / np.linalg.norm(primary[:3]) if sight == "primary" else np.eye(3)["xyz".index(sight)]
    across = np.cross(along, [0.3, 0.5, 0.8])
    across /= np.linalg.norm(across)
    return np.array([across, np.cross(along, across), along])


def tripolar(points, shells, ell_max, sight, box=None, primaries=None):
    """h^2 times the sum of w_i w_j w_k S over rows j != k, as [label, a, b], with a weight for each vertex."""
    total = np.zeros((len(tripolar_labels(ell_max)), len(shells), len(shells)))
    for primary, offsets, distances, second, third in _crossed(points, shells, box, primaries):
        x, y, mu = frame(primary, sight) @ (offsets / distances[:, None]).T
        mu, phi = np.clip(mu, -1, 1), np.arctan2(y, x)
        functions = tripolar_functions(mu[:, None], mu, phi[:, None] - phi, ell_max) * (1 - np.eye(len(mu)))
        total += primary[3] * second @ functions @ third.T
    return h_squared(ell_max)[:, None, None] * total


def pair_multipoles(points, shells, ell_max, sight, box=None):
    """(2l + 1) times the sum of w_i w_j P_l along the line of sight, as [l, shell], for the first two vertices."""
    ells, total = np.arange(ell_max + 1)[:, None], np.zeros((ell_max + 1, len(shells)))
    for primary, offsets, distances, second, _ in _crossed(points, shells, box, None):
        total += (
            primary[3] * (2 * ells + 1) * eval_legendre(ells, offsets @ frame(primary, sight)[2] / distances) @ second.T
        )
    return total


def crossed_triangles(points, shells, third_edges, parametrisation="side", box=None):
    """Ordered triplets [a, b, third bin], for points with a weight for each vertex."""
    total = np.zeros((len(shells), len(shells), len(third_edges) - 1))
    for primary, offsets, distances, second, third in _crossed(points, shells, box, None):
        index = _third_bins(offsets, distances, third_edges, parametrisation)
        total += primary[3] * np.stack([second @ (index == c) @ third.T for c in range(total.shape[2])], axis=-1)
    return total


def tripolar_edge_corrected(nnn, rrr, ell_max):
    """zeta[label] such that the window sum RRR S, times sum zeta S, has the counts NNN. The means are by quadrature."""
    mu, weights = np.polynomial.legendre.leggauss(3 * ell_max // 2 + 1)
    phi = np.linspace(0, 2 * np.pi, 3 * ell_max + 1, endpoint=False)
    functions = tripolar_functions(mu[:, None, None], mu[:, None], phi, ell_max).reshape(len(nnn), -1)
    shares = np.repeat(np.outer(weights, weights), len(phi)) / (4 * len(phi))
    return np.linalg.solve(h_squared(ell_max)[:, None] * (functions * shares * (rrr @ functions)) @ functions.T, nnn)
