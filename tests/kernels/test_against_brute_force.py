"""Each kernel against a brute-force sum. These also run on other vector widths: see jit/test_processors.py."""

import brute
import numpy as np
import pytest

from threepcf_dask.kernels.direct import count_triplets
from threepcf_dask.kernels.pairs import count_pairs
from threepcf_dask.kernels.shd import count_multipoles
from threepcf_dask.limits import MAX_ELL, MAX_ELL_MIXED

EDGES = np.array([0, 22, 30, 55, 61, 90.0])
SHELLS = brute.shells_of(EDGES)


def survey(seed, sizes=(90, 110, 70), side=150, origin=0):
    """The data, two splits, and all three as the kernels take them."""
    rng = np.random.default_rng(seed)
    data, *splits = (np.c_[origin + side * rng.random((size, 3)), 0.5 + rng.random(size)] for size in sizes)
    data[1, :3] = data[0, :3]
    return data, splits, [data] + [split * [1, 1, 1, -data[:, 3].sum() / split[:, 3].sum()] for split in splits]


def worst(got, want):
    """The largest error of NNN and RRR, relative to RRR_0."""
    return max(np.abs((mine - theirs) / want[1][0]).max() for mine, theirs in zip(got, want, strict=False))


@pytest.mark.parametrize(
    ("ell_max", "tolerance"), [(0, 1e-13), (1, 1e-13), (5, 1e-13), (10, 1e-13), (17, 1e-12), (30, 1e-11), (40, 1e-10)]
)
def test_multipoles(ell_max, tolerance):
    data, splits, samples = survey(ell_max, sizes=(40, 50, 30), side=100)
    got = count_multipoles(samples, samples, SHELLS, ell_max)
    assert worst(got, brute.over_splits(lambda p: brute.multipoles(p, SHELLS, ell_max), data, splits)) < tolerance
    nn, rr = brute.over_splits(lambda p: brute.pairs(p, SHELLS), data, splits)
    assert np.abs([(got.nn - nn) / rr, (got.rr - rr) / rr]).max() < 1e-13


def test_every_ell_max_gives_the_same_low_multipoles():
    data, _, _ = survey(0, sizes=(30, 1), side=80)
    highest = count_multipoles([data], [data], SHELLS, MAX_ELL).nnn
    for ell_max in range(MAX_ELL):
        got = count_multipoles([data], [data], SHELLS, ell_max).nnn
        np.testing.assert_allclose(got, highest[: ell_max + 1], rtol=0, atol=1e-13 * highest[0].max())
    for ell_max in range(MAX_ELL_MIXED + 1):
        got = count_multipoles([data], [data], SHELLS, ell_max, mixed=True).nnn
        np.testing.assert_allclose(got, highest[: ell_max + 1], rtol=0, atol=1e-5 * highest[0].max())


@pytest.mark.parametrize("shells", [1, 4, 7, 13, 21, 38])
def test_any_number_of_shells(shells):
    data, _, _ = survey(shells)
    shells = brute.shells_of(np.linspace(30, 100, shells + 1))
    want = brute.multipoles(data, shells, 3)
    assert np.abs(count_multipoles([data], [data], shells, 3).nnn - want).max() < 1e-13 * want.max()


@pytest.mark.parametrize("origin", [0, 1e4, 1e8])
@pytest.mark.parametrize("ell_max", [10, MAX_ELL_MIXED])
def test_mixed_precision_does_not_depend_on_the_distance_from_us(origin, ell_max):
    _, _, samples = survey(3, sizes=(600, 1200), origin=origin)
    exact, mixed = (count_multipoles(samples, samples, SHELLS, ell_max, mixed=mixed) for mixed in (False, True))
    assert 0 < worst(mixed, exact[:2]) < 1e-5


@pytest.mark.parametrize("step", [1.0, 0.1, 1 / 3])
def test_every_kernel_puts_pairs_on_an_edge_in_the_same_shell(step):
    lattice = np.c_[7 + step * np.indices((6, 5, 5)).reshape(3, -1).T, np.ones(150)]
    edges = step * np.array([0, 1, 2, 3, 5.0])
    shells, both = brute.shells_of(edges), ([lattice], [lattice])
    want = brute.pairs(lattice, shells)
    for got in (
        count_multipoles(*both, shells, 2),
        count_multipoles(*both, shells, 2, mixed=True),
        count_triplets(*both, shells, np.ones((4, 4), bool), edges, "side", once=True),
        count_pairs(*both, edges),
    ):
        assert got.nn.tolist() == want.tolist()


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-11, 1e-7, 1e-6, 1e-5, 1e-4])
@pytest.mark.parametrize("spread", [1e-3, 3, 300])
def test_pairs_just_beside_an_edge_fall_on_the_right_side(gap, spread):
    """The search works in 16 bits and mixed precision in 32, from the centre of a group of primaries."""
    rng = np.random.default_rng(0)
    primaries = np.c_[1e3 + spread * rng.random((40, 3)), np.ones(40)]
    directions = rng.normal(size=(40, 5, 12, 3))
    lengths = EDGES[1:, None, None] * (1 + gap * rng.uniform(-1, 1, (40, 5, 12, 1)))
    near = primaries[:, None, None, :3] + directions / np.linalg.norm(directions, axis=3, keepdims=True) * lengths
    points = np.c_[near.reshape(-1, 3), np.ones(2400)]
    x, y, z = (points[:, axis] - primaries[:, axis, None] for axis in range(3))
    want = np.bincount(np.searchsorted(EDGES, np.sqrt(x * x + y * y + z * z), "right").ravel())[1:6]
    for mixed in (False, True):
        assert count_multipoles([points], [primaries], SHELLS, 0, mixed=mixed).nn.tolist() == want.tolist()


def test_mixed_precision_keeps_the_directions_of_close_pairs():
    """Their separations are far smaller than the group of primaries that they belong to."""
    rng = np.random.default_rng(0)
    points = np.c_[np.repeat(100 * rng.random((20, 3)), 15, axis=0) + rng.normal(0, 1e-3, (300, 3)), np.ones(300)]
    shells = brute.shells_of([0, 2e-3, 1e-2, 100])
    want = brute.multipoles(points, shells, 4)
    assert np.abs((count_multipoles([points], [points], shells, 4, mixed=True).nnn - want) / want[0]).max() < 1e-5


@pytest.mark.parametrize(("unit", "gap"), [(1e-25, 1), (1e25, 1), (1, 1e-25), (1, 1e-150)])
def test_mixed_precision_with_distances_whose_squares_float32_cannot_hold(unit, gap):
    points, _, _ = survey(0)
    points[:2, :3] = [[0, 0, 0], [gap, 2 * gap, 0]]
    points[:, :3] *= unit
    want = brute.multipoles(points, unit * SHELLS, 4)
    assert (
        np.abs((count_multipoles([points], [points], unit * SHELLS, 4, mixed=True).nnn - want) / want[0]).max() < 1e-5
    )


def test_a_clump_far_larger_than_any_block():
    rng = np.random.default_rng(0)
    clump = np.c_[rng.normal([25, 0, 0], 1e-3, (40_000, 3)), np.ones(40_000)]
    centre, shells = np.array([[0, 0, 0, 1.0]]), brute.shells_of([10, 20, 30])
    got = count_multipoles([np.vstack([centre, clump])], [centre], shells, 2)
    assert got.nnn[0].tolist() == [[0, 0], [0, 40_000 * 39_999]]
    assert got.nnn[2, 1, 1] == pytest.approx(5 * 40_000 * 39_999, rel=1e-7)


def test_more_coincident_primaries_than_a_group_holds():
    points = np.array([[0, 0, 0, 1.0]] * 700 + [[3, 4, 0, 1.0]] * 2)
    got = count_multipoles([points], [points], brute.shells_of([0, 6]), 1)
    assert got.nnn[0, 0, 0] == 700 * 2 + 2 * 700 * 699
    assert count_pairs([points], [points], np.array([0, 6.0])).coincident == 700 * 699 + 2


def test_a_lone_neighbour_leaves_an_exact_zero():
    points = np.array([[0.1, 0.2, 0.3, 0.7], [1.3, 2.9, 0.7, 1.9]])
    assert not count_multipoles([points], [points], brute.shells_of([0, 6]), 8).nnn.any()


@pytest.mark.parametrize(
    ("parametrisation", "third", "once"),
    [
        ("side", EDGES, True),
        ("side", EDGES, False),
        ("side", [13, 13.001, 13.002, 70, 200], False),
        ("costheta", np.linspace(-1, 1, 8), False),
        ("costheta", [-0.3, 0.2, 0.9], False),
        ("theta", np.linspace(0, np.pi, 6), False),
    ],
)
def test_triplets(parametrisation, third, once):
    data, splits, samples = survey(5)
    got = count_triplets(samples, samples, SHELLS, np.ones((5, 5), bool), third, parametrisation, once=once)
    nnn, rrr = brute.over_splits(lambda p: brute.triangles(p, SHELLS, third, parametrisation), data, splits)
    assert np.abs([got.nnn - nnn, got.rrr - rrr]).max() < 1e-13 * rrr.max()
    assert ((got.rrr == 0) == (rrr == 0)).all()
    nn, rr = brute.over_splits(lambda p: brute.pairs(p, SHELLS), data, splits)
    assert np.abs([(got.nn - nn) / rr, (got.rr - rr) / rr]).max() < 1e-13


@pytest.mark.parametrize(
    ("parametrisation", "third", "want"),
    [
        ("costheta", [-1, 0, 1], [6, 24]),
        ("costheta", [-1, -0.5, 0], [6, 24]),
        ("theta", [0, np.pi / 2, np.pi], [0, 30]),
        ("theta", [0, 1, np.pi / 2], [0, 24]),
    ],
)
def test_angles_on_an_edge_and_the_closed_last_bin(parametrisation, third, want):
    axes = np.array([[1, 1, 0], [1, -1, 0], [0, 0, 1.5]])
    star, centre = np.c_[np.vstack([axes, -axes]), np.ones(6)], np.array([[0, 0, 0, 1.0]])
    got = count_triplets([star], [centre], brute.shells_of([1, 2]), np.ones((1, 1), bool), third, parametrisation)
    assert got.nnn.ravel().tolist() == want


def test_pairs_and_their_moments():
    data, splits, samples = survey(6)
    edges = np.unique([*np.linspace(0, 120, 2049), 33.3, 33.30001, 33.30002])
    got = count_pairs(samples, samples, edges)

    def histogram(points, power=0):
        r = np.linalg.norm(points[:, None, :3] - points[:, :3], axis=2)
        return np.histogram(r, edges, weights=np.outer(points[:, 3], points[:, 3]) * (r > 0) * r**power)[0]

    np.testing.assert_allclose([got.nn, got.rr], brute.over_splits(histogram, data, splits), rtol=0, atol=1e-8)
    alone = count_pairs([data], [data], edges)
    for power, sums in zip((0, 2, 4), [alone.nn, *alone.moments], strict=True):
        np.testing.assert_allclose(sums, histogram(data, power), rtol=0, atol=1e-10 * sums.max())
    assert alone.coincident == pytest.approx(2 * data[0, 3] * data[1, 3])
