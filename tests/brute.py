"""Brute-force counts, written for clarity and independent of the package. Points are rows of x, y, z, w."""

import numpy as np
from scipy.special import eval_legendre


def shells_of(edges):
    return np.column_stack([edges[:-1], edges[1:]]).astype(float)


def _around(points, reach, box, primaries):
    """For each primary: its weight, and its neighbours' separations, distances and weights."""
    for primary in points if primaries is None else points[primaries(points[:, :3])]:
        offsets = points[:, :3] - primary[:3]
        if box is not None:
            offsets -= np.asarray(box) * np.rint(offsets / box)
        distances = np.sqrt(offsets[:, 0] ** 2 + offsets[:, 1] ** 2 + offsets[:, 2] ** 2)
        keep = (distances > 0) & (distances < reach)
        yield primary[3], offsets[keep], distances[keep], points[keep, 3]


def _weights_in(shells, distances, weights):
    return np.array([np.where((low <= distances) & (distances < high), weights, 0) for low, high in shells])


def _cosines(offsets, distances):
    return np.clip(np.einsum("jx,kx->jk", offsets, offsets) / np.outer(distances, distances), -1, 1)


def pairs(points, shells, box=None, primaries=None):
    """Ordered pairs [shell]. `primaries` maps positions to a mask of those that count as primaries."""
    total = np.zeros(len(shells))
    for weight, _, distances, weights in _around(points, np.max(shells), box, primaries):
        total += weight * _weights_in(shells, distances, weights).sum(axis=1)
    return total


def multipoles(points, shells, ell_max, box=None, primaries=None):
    """(2l + 1) times the sum of w_i w_j w_k P_l(mu) over j != k, as [l, a, b]."""
    total = np.zeros((ell_max + 1, len(shells), len(shells)))
    for weight, offsets, distances, weights in _around(points, np.max(shells), box, primaries):
        mu, members = _cosines(offsets, distances), _weights_in(shells, distances, weights)
        for ell in range(ell_max + 1):
            legendre = eval_legendre(ell, mu)
            np.fill_diagonal(legendre, 0)
            total[ell] += (2 * ell + 1) * weight * members @ legendre @ members.T
    return total


def triangles(points, shells, third_edges, parametrisation="side", box=None, primaries=None):
    """Ordered triplets [a, b, third bin]."""
    bins = len(third_edges) - 1
    total = np.zeros((len(shells), len(shells), bins))
    for weight, offsets, distances, weights in _around(points, np.max(shells), box, primaries):
        if parametrisation == "side":
            third = np.sqrt(((offsets[:, None] - offsets) ** 2).sum(axis=2))
            third[third == 0] = -1
        else:
            third = _cosines(offsets, distances)
            third = np.arccos(third) if parametrisation == "theta" else third
        index = np.searchsorted(third_edges, third, side="right") - 1
        if parametrisation != "side":
            index[third == third_edges[-1]] = bins - 1
        np.fill_diagonal(index, -1)
        members = _weights_in(shells, distances, weights)
        for c in range(bins):
            total[:, :, c] += weight * members @ (index == c) @ members.T
    return total


def over_splits(count, data, splits):
    """(NNN, RRR), or (NN, RR): `count(points)` summed over the splits, with the randoms scaled to the data."""
    scaled = [split * [1, 1, 1, data[:, 3].sum() / split[:, 3].sum()] for split in splits]
    return sum(count(np.vstack([data, split * [1, 1, 1, -1]])) for split in scaled), sum(map(count, scaled))
