"""The periodic box without randoms."""

import numpy as np
import pytest
from estimators.reference import (
    all_configurations,
    counted_box,
    estimated,
    nodes_of_rows,
    points_in,
    single,
    smooth_box,
    triangle_nodes,
)
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

from threepcf_dask.binning import Binning
from threepcf_dask.routes.box import excess

BINNINGS = {
    "all": all_configurations([0, 10, 20, 30]),
    "far finer than the histogram": all_configurations([0.02, 0.05, 0.1, 30]),
    "apart, costheta": single((8, 12), (18, 22), "costheta"),
    "equal, theta": single((10, 15), (10, 15), "theta"),
    "overlapping, side": single((0, 14), (10, 20), "side"),
    "nested, costheta": single((5, 20), (10, 12), "costheta"),
    "thin, theta": single((10, 10.01), (20, 20.01), "theta"),
    "some of the sides": Binning(((8.0, 12.0), (18.0, 22.0)), (1.0, 3.0, 9.1, 33.3, 40.0, 50.0), "side", single=True),
}


def xi(r):
    return np.exp(-((r / 25) ** 2))


def zeta(r12, r13, r23):
    return 1e-3 * xi(r12) * xi(r13) * xi(r23)


@pytest.mark.parametrize("method", ["shd", "direct"])
def test_a_uniform_box_has_no_correlations(method):
    found = estimated(smooth_box(BINNINGS["all"], method, np.zeros_like, lambda *sides: 0), method)
    assert_allclose(found["triangles"]["ZETA"], 0, atol=1e-11)
    assert_allclose(found["xi"]["XI"], 0, atol=1e-13)


@pytest.mark.parametrize("binning", BINNINGS.values(), ids=BINNINGS)
def test_multipoles_leave_only_the_connected_part(binning):
    found = estimated(smooth_box(binning, "shd", xi, zeta, ell_max=6), "shd")
    for measured, (a, b) in zip(found["multipoles"]["ZETA"].reshape(-1, 7), binning.shell_pairs(), strict=True):
        *sides, mu, weight = triangle_nodes(binning.shells[a], binning.shells[b])
        expected = (weight * zeta(*sides)) @ legvander(mu, 6) * (2 * np.arange(7) + 1) / weight.sum()
        assert_allclose(measured, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("binning", BINNINGS.values(), ids=BINNINGS)
def test_direct_counts_leave_only_the_connected_part(binning):
    found = estimated(smooth_box(binning, "direct", xi, zeta), "direct")
    expected = [np.average(zeta(*sides), weights=weight) for *sides, _, weight in nodes_of_rows(binning, 8)]
    assert_allclose(found["triangles"]["ZETA"], expected, rtol=0, atol=1e-8)


def test_xi_and_q_of_a_hierarchical_field():
    def hierarchical(r12, r13, r23):
        return 1.3 * (xi(r12) * xi(r13) + xi(r12) * xi(r23) + xi(r13) * xi(r23))

    found = estimated(
        smooth_box(single((9.9, 10.1), (19.9, 20.1), "costheta", 40), "direct", xi, hierarchical), "direct"
    )
    assert_allclose(found["xi"]["XI"], xi((found["xi"]["R_MIN"] + found["xi"]["R_MAX"]) / 2), rtol=2e-3)
    assert_allclose(found["triangles"]["Q"], 1.3, rtol=1e-3)


BOX = (20.0, 22.0, 24.0)


def with_one_random(points, shell12, shell13, value):
    """The sum of `value(r23, mu)` over triplets of two points and a random, which visits the box evenly."""
    randoms = qmc.Sobol(3, seed=0).random(2**15) * BOX
    j, k = np.nonzero(~np.eye(len(points), dtype=bool))
    total = 0
    for first, second in zip(points[j], points[k], strict=True):
        one, other = np.broadcast_to(first[:3], randoms.shape), np.broadcast_to(second[:3], randoms.shape)
        for primary, *ends in ((randoms, one, other), (one, randoms, other), (one, other, randoms)):
            x, y = (end - primary - BOX * np.rint((end - primary) / BOX) for end in ends)
            r12, r13 = (np.sqrt(np.einsum("ij,ij->i", side, side)) for side in (x, y))
            keep = (r12 > 0) & (r12 >= shell12[0]) & (r12 < shell12[1]) & (r13 >= shell13[0]) & (r13 < shell13[1])
            mu = np.clip((x[keep] * y[keep]).sum(axis=1) / (r12 * r13)[keep], -1, 1)
            total = total + first[3] * second[3] * value(np.linalg.norm((x - y)[keep], axis=1), mu)
    return total * points[:, 3].sum() / len(randoms)


@pytest.mark.parametrize("kind", ["multipoles", "costheta", "theta", "side"])
def test_a_few_points_equal_a_literal_integral_over_the_random(kind):
    """Shells that overlap and reach half the box, so that further images and the coincident pair both count."""
    points = points_in(BOX, 5, seed=3)
    points[1, :3], points[2, :3] = points[0, :3], (points[0, :3] + [3, 4, 5]) % BOX
    binning = single((3, 9), (6, 10), "costheta" if kind == "multipoles" else kind, 3)
    method, table = ("shd", "multipoles") if kind == "multipoles" else ("direct", "triangles")
    counts = counted_box(points, binning, method, BOX, ell_max=2)
    found, scale = estimated(counts, method)[table], counts.data_weight**3 / np.prod(BOX) ** 2

    def value(r23, mu):
        if kind == "multipoles":
            return legvander(mu, 2).sum(axis=0) * [1, 3, 5]
        return np.histogram({"costheta": mu, "theta": np.arccos(mu), "side": r23[r23 > 0]}[kind], binning.third_edges)[
            0
        ]

    if kind == "multipoles":
        rrr = scale * triangle_nodes(*binning.shells)[-1].sum() * np.array([1, 0, 0])
        ddd = counts["nnn"][:, 0, 1]
    else:
        rrr = scale * np.array([nodes[-1].sum() for nodes in nodes_of_rows(binning)])
        ddd = counts["nnn"][0, 1]
    assert_allclose(found["RRR"], rrr, rtol=1e-12)
    # 2^15 even points integrate such a volume to a few parts in a thousand.
    assert_allclose(
        found["NNN"], ddd - with_one_random(points, *binning.shells, value) + 2 * rrr, atol=5e-3 * rrr.sum()
    )


def test_a_kernel_too_large_to_keep_gives_the_same(monkeypatch):
    counts = smooth_box(BINNINGS["all"], "shd", xi, zeta, ell_max=2)
    kept = estimated(counts, "shd")["multipoles"]["ZETA"]
    excess._kept.cache_clear()
    monkeypatch.setattr(excess, "KEPT_BYTES", 1000)
    assert_array_equal(estimated(counts, "shd")["multipoles"]["ZETA"], kept)
