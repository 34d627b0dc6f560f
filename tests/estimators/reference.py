"""Slow references for the estimators, and counts whose answer is known. They share no numerics with the package."""

import importlib.util
import itertools
from dataclasses import replace

import brute
import numpy as np
from numpy.polynomial.legendre import leggauss
from support import public_file

from threepcf_dask.binning import Binning
from threepcf_dask.estimators.counts import Counts
from threepcf_dask.estimators.labels import isotropic
from threepcf_dask.recipe import Recipe
from threepcf_dask.routes import route_of
from threepcf_dask.statistics import STATISTICS


def oracle():
    """The independent implementation that is kept beside the public data. Skips the test where it is absent."""
    spec = importlib.util.spec_from_file_location("oracle", public_file("../tools/oracle.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def all_configurations(edges):
    return Binning.all_configurations(tuple(map(float, edges)))


def single(shell12, shell13, parametrisation="costheta", bins=4):
    """Equal bins over the whole range of the third variable."""
    sides = max(shell13[0] - shell12[1], 0), shell12[1] + shell13[1]
    ends = {"costheta": (-1, 1), "theta": (0, np.pi), "side": sides}[parametrisation]
    shells = tuple(map(float, shell12)), tuple(map(float, shell13))
    return Binning(shells, tuple(np.linspace(*ends, bins + 1).tolist()), parametrisation, single=True)


def _gauss(cuts, order):
    """Nodes and weights over the pieces between the cuts on the last axis."""
    nodes, weights = leggauss(order)
    half = np.diff(cuts)[..., None] / 2
    shape = (*cuts.shape[:-1], -1)
    return (cuts[..., :-1, None] + half * (nodes + 1)).reshape(shape), (half * weights).reshape(shape)


def triangle_nodes(shell12, shell13, third=(-1, 1), parametrisation="costheta", order=12):
    """Flat r12, r13, r23, mu and weights that integrate d^3r12 d^3r13 over one triangle bin."""
    steps = np.array([*third, *np.negative(third)] if parametrisation == "side" else [0.0])
    r12, w12 = _gauss(np.unique(np.clip([*shell12, *abs(np.add.outer([*shell13, 0], steps)).flat], *shell12)), order)
    cuts = np.hstack([np.tile(shell13, (len(r12), 1)), abs(r12[:, None] + steps)])
    r13, w13 = _gauss(np.sort(np.clip(cuts, *shell13)), order)
    first, second = np.nonzero(w13)
    r12, r13, weight = r12[first, None], r13[first, second, None], (w12[first] * w13[first, second])[:, None]
    if parametrisation == "side":
        ends = np.clip((r12**2 + r13**2 - np.square(third)) / (2 * r12 * r13), -1, 1)
    else:
        ends = np.tile(np.cos(third) if parametrisation == "theta" else third, (len(r12), 1))
    mu, w_mu = _gauss(np.sort(ends), order)
    r23 = np.sqrt(np.maximum(r12**2 + r13**2 - 2 * r12 * r13 * mu, 0))
    return [
        part.ravel() for part in np.broadcast_arrays(r12, r13, r23, mu, 8 * np.pi**2 * (r12 * r13) ** 2 * weight * w_mu)
    ]


def nodes_of_rows(binning, order=12):
    for a, b, c in binning.triangle_bins():
        third = binning.third_edges[c : c + 2]
        yield triangle_nodes(binning.shells[a], binning.shells[b], third, binning.parametrisation, order)


def smooth_box(binning, method, xi, zeta, ell_max=6, weight=3e7, box=(900.0, 1000.0, 1100.0)):
    """The mean counts of a periodic box with correlations xi(r) and zeta(r12, r13, r23), and no noise."""
    density, shells, edges = weight / np.prod(box), np.array(binning.shells), binning.pair_edges()

    def pairs(bins, power=0):
        r, dr = _gauss(bins, 16)
        return weight * density * (4 * np.pi * r ** (2 + power) * (1 + xi(r)) * dr).sum(axis=1)

    def triplets(r12, r13, r23, volume):
        return weight * density**2 * volume * (1 + xi(r12) + xi(r13) + xi(r23) + zeta(r12, r13, r23))

    if method == "shd":
        ddd = np.zeros((ell_max + 1, len(shells), len(shells)))
        for a, b in binning.shell_pairs():
            *sides, mu, volume = triangle_nodes(shells[a], shells[b], order=16)
            legendre = np.polynomial.legendre.legvander(mu, ell_max) * (2 * np.arange(ell_max + 1) + 1)
            ddd[:, a, b] = ddd[:, b, a] = triplets(*sides, volume) @ legendre
    else:
        ddd = np.zeros((len(shells), len(shells), len(binning.third_edges) - 1))
        for row, (*sides, _, volume) in zip(binning.triangle_bins(), nodes_of_rows(binning, 8), strict=True):
            ddd[tuple(row)] = triplets(*sides, volume).sum()
    fine = brute.shells_of(edges)
    histogram = {"pair_nn": pairs(fine), "pair_moments": np.array([pairs(fine, 2), pairs(fine, 4)]), "coincident": 0.0}
    return Counts(binning, {"nnn": ddd, "nn": pairs(shells), **histogram}, weight, box, edges)


def _triplets(binning, method, ell_max, box):
    if method == "shd":
        return lambda points: brute.multipoles(points, binning.shells, ell_max, box)
    return lambda points: brute.triangles(points, binning.shells, binning.third_edges, binning.parametrisation, box)


def _histogram(points, edges, box=None, power=0):
    """Ordered pairs of distinct points over every image, and those at zero distance."""
    shifts = np.zeros((1, 3)) if box is None else np.array(list(itertools.product((-1, 0, 1), repeat=3))) * box
    j, k = np.nonzero(~np.eye(len(points), dtype=bool))
    r = np.linalg.norm(points[j, None, :3] - points[k, None, :3] + shifts, axis=2)
    weights = np.broadcast_to((points[j, 3] * points[k, 3])[:, None], r.shape)
    inside = (r > 0) & (r < edges[-1])
    index = np.searchsorted(edges, r[inside], side="right") - 1
    return np.bincount(index, (weights * r**power)[inside], len(edges) - 1), weights[r == 0].sum()


def counted_box(points, binning, method, box, ell_max=4):
    """Brute-force counts of points x, y, z, w in a periodic box without randoms."""
    edges = binning.pair_edges()
    (dd, coincident), (r2, _), (r4, _) = (_histogram(points, edges, box, power) for power in (0, 2, 4))
    ddd, nn = _triplets(binning, method, ell_max, box)(points), brute.pairs(points, binning.shells, box)
    histogram = {"pair_nn": dd, "pair_moments": np.array([r2, r4]), "coincident": coincident}
    return Counts(binning, {"nnn": ddd, "nn": nn, **histogram}, points[:, 3].sum(), box, edges)


def survey_counts(binning, *arrays, weight=1.0):
    """Counts with randoms, from NNN, RRR, NN, RR and perhaps the last two in fine bins."""
    named = dict(zip(("nnn", "rrr", "nn", "rr", "pair_nn", "pair_rr"), arrays, strict=False))
    return Counts(binning, named, weight, pair_edges=binning.pair_edges() if "pair_nn" in named else None)


def estimate_of(sums, method, whole=None):
    """By the route that these sums call for. With the `whole`, they are those of a sample."""
    ell_max, has_randoms = len(sums["nnn"]) - 1 if method == "shd" else 0, "rr" in sums.arrays
    recipe = Recipe(sums.binning, method, ell_max, "double", sums.box, has_randoms, "pair_nn" in sums.arrays, 1, False)
    sums = replace(sums, labels=isotropic(ell_max) if method == "shd" else None, ell_max=ell_max, is_sample=bool(whole))
    return STATISTICS[method].estimate(route_of(recipe).finish(sums, whole or sums).counts)


def estimated(counts, method):
    """Each table's columns."""
    return estimate_of(counts, method).tables


def counted_survey(data, randoms, binning, method, ell_max=4):
    """Brute-force counts of a survey with one split."""
    nnn, rrr = brute.over_splits(_triplets(binning, method, ell_max, None), data, [randoms])
    nn, rr = brute.over_splits(lambda points: brute.pairs(points, binning.shells), data, [randoms])
    edges = binning.pair_edges()
    fine = brute.over_splits(lambda points: _histogram(points, edges)[0], data, [randoms])
    return survey_counts(binning, nnn, rrr, nn, rr, *fine if binning.single else (), weight=data[:, 3].sum())


def points_in(sides, number, seed):
    """Uniform weighted points x, y, z, w."""
    return np.random.default_rng(seed).random((number, 4)) * [*np.broadcast_to(sides, 3), 1] + [0, 0, 0, 0.5]
