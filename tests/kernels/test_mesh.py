"""The parts of the mesh, each against a plain sum."""

from functools import partial

import numpy as np
import pytest
from scipy.special import eval_legendre

from threepcf_dask.estimators.labels import isotropic
from threepcf_dask.kernels.batches.expanding import Expansion
from threepcf_dask.kernels.batches.probes import Probes
from threepcf_dask.kernels.mesh import nodes, primaries
from threepcf_dask.kernels.mesh.nodes import Level
from threepcf_dask.kernels.mesh.painting import paint
from threepcf_dask.kernels.mesh.primaries import MeshPoints, count_on_mesh
from threepcf_dask.kernels.mesh.stencil import own_response
from threepcf_dask.kernels.mesh.strata import thinned
from threepcf_dask.kernels.spheres import harmonics

SHELLS = np.array([[0, 1.0], [1, 2], [2, 3], [3, 4], [4, 4.5], [5, 6]])
RNG = np.random.default_rng(0)
RANDOMS = np.c_[RNG.random((30_000, 3)) * [14, 14, 9] - 7, RNG.uniform(0.5, 1.5, 30_000)]
PROBES = RANDOMS[:40] * [0.3, 0.3, 1, 1]
NONE = RANDOMS[:0]


def window(randoms, held=NONE, thin=NONE, data=NONE):
    levels = [Level(paint(randoms, 0.5), 0.5, 2, 3), Level(paint(randoms, 1.0), 1.0, 3, 6)]
    return MeshPoints(data, randoms, held, thin, levels)


def window_around(points, around, shells, ell_max):
    """The randoms' a_lm as [point, harmonic, shell], around points that make one portion."""
    found = []
    count_on_mesh(
        around, [NONE, NONE, points], shells, ell_max, (np.float64, np.float32), lambda *at: found.extend(at[1])
    )
    return found[0][..., : len(shells)]


def exact(points, at, ell_max, factor=lambda units: 1, shells=SHELLS):
    """[harmonic, shell]"""
    r = np.linalg.norm(points[:, :3] - at[:3], axis=1)
    units, weights, r = ((points[:, :3] - at[:3])[r > 0] / r[r > 0, None], points[r > 0, 3], r[r > 0, None])
    return (harmonics(units, ell_max) * weights * factor(units)) @ ((shells[:, 0] <= r) & (r < shells[:, 1]))


def test_the_harmonics_add_up_to_legendre_polynomials():
    units = RANDOMS[:5, :3] / np.linalg.norm(RANDOMS[:5, :3], axis=1)[:, None]
    y = harmonics(units, 40)
    for ell in range(41):
        part = y[ell * ell : (ell + 1) ** 2]
        np.testing.assert_allclose(part.T @ part, eval_legendre(ell, np.minimum(units @ units.T, 1)), atol=1e-12)


def test_near_shells_are_exact_and_the_others_miss_only_the_finest_noise():
    noise = np.c_[RANDOMS[:, :3], (-1) ** np.arange(len(RANDOMS))]
    found = window_around(PROBES, window(noise), SHELLS, 6)
    wanted = np.array([exact(noise, at, 6) for at in PROBES])
    np.testing.assert_allclose(found[..., :2], wanted[..., :2], atol=1e-4)
    missed = ((found - wanted) ** 2).sum(axis=(0, 1)) / (wanted**2).sum(axis=(0, 1))
    # A mesh projects on smooth functions, so what it misses of a point is what it does not give back.
    for shell, cell in enumerate([0.5, 1, 1, 1], 2):
        own = (tuple(SHELLS[shell] / cell),)
        assert missed[shell] == pytest.approx(1 - own_response(own, own, 6).mean(), abs=0.08)


def test_a_uniform_field_is_exact_and_a_sloping_one_nearly():
    lattice = (np.indices((60,) * 3).reshape(3, -1).T - 29.75) / 2
    at, volumes = PROBES * [1, 1, 0.3, 1], 4 / 3 * np.pi * np.diff(SHELLS**3).ravel()
    flat = window_around(at, window(np.c_[lattice, np.full(len(lattice), 1 / 8)]), SHELLS, 10)
    np.testing.assert_allclose((flat / volumes)[..., 2:] - np.eye(121, 1), 0, atol=2e-6)
    sloping = window_around(at, window(np.c_[lattice, lattice[:, 0] / 8]), SHELLS, 2)
    np.testing.assert_allclose(sloping[:, 0, 2:], np.outer(at[:, 0], volumes[2:]), atol=2e-3)
    np.testing.assert_allclose(sloping[:, 3, 2:] / (np.pi / 3 * np.diff(SHELLS**4).ravel()[2:]), 1, atol=2e-3)


def test_a_small_cache_and_a_distant_survey_give_the_same(monkeypatch):
    whole, shift = window_around(PROBES, window(RANDOMS), SHELLS, 4), np.array([2**20, -(2**20), 3, 0])
    np.testing.assert_allclose(window_around(PROBES + shift, window(RANDOMS + shift), SHELLS, 4), whole, atol=2e-3)
    monkeypatch.setattr(nodes, "_CACHE_BYTES", 0)
    assert (window_around(PROBES, window(RANDOMS), SHELLS, 4) == whole).all()


def test_products_in_mixed_precision_equal_their_definition():
    """The randoms are a lattice, which to the mesh is uniform: each far shell gets its volume, and nothing else."""
    lattice = np.c_[(np.indices((60,) * 3).reshape(3, -1).T - 29.75) / 2, np.full(60**3, -1 / 8)]
    data, at = RANDOMS[:1500], PROBES * [1, 1, 0.3, 1]
    totals = count_on_mesh(window(lattice, data=data), [at, NONE, NONE], SHELLS, 4, (np.float32, np.float32))
    wanted = np.zeros((5, 6, 6))
    for point in at:
        randoms = -np.eye(25, 1) * 4 / 3 * np.pi * np.diff(SHELLS**3).T
        randoms[:, :2] = exact(lattice[(abs(lattice[:, :3] - point[:3]) < 2).all(axis=1)], point, 4)[:, :2]
        alm = exact(data, point, 4) + randoms
        wanted += point[3] * np.add.reduceat(alm[:, :, None] * alm[:, None], np.arange(5) ** 2)
    found = totals.galaxies.between[:, :6, :6]
    np.testing.assert_allclose(np.triu(found, 1), np.triu(wanted, 1), rtol=2e-5, atol=0.1)


def test_probes_equal_their_definition(monkeypatch):
    held, thin = RANDOMS[1000:3000] * [1, 1, 1, 15], RANDOMS[3000:6000] * [1, 1, 1, 10]
    around, mesh = window(RANDOMS, held, thin), window_around(PROBES, window(RANDOMS), SHELLS, 3)
    slices = np.array([[0, 0.4], [0.4, 1], [1, 2], [2, 2.5], [2.5, 2.7], [2.7, 3], *SHELLS[3:]])
    along = ["primary", "x"], 4, 2
    probes = Probes([around], Expansion(SHELLS, 3), slices[:6], isotropic(3).terms(), *along, np.float32, None)
    monkeypatch.setattr(primaries, "_WIDEST_PORTION", 6)
    count_on_mesh(around, [NONE, NONE, PROBES], SHELLS, 3, (np.float64, np.float32), probes.add)
    wanted = np.zeros((2, 3, 4, 9, 4))
    for at, own in zip(PROBES, mesh, strict=True):
        error, sights = (exact(thin, at, 3) - own)[:, 2:], [at[:3] / np.linalg.norm(at[:3]), [1, 0, 0]]
        for sight, order in np.ndindex(2, 3):
            factor = partial(lambda order, n, units: eval_legendre(order, units @ n), 2 * order, sights[sight])
            first = np.c_[exact(RANDOMS, at, 3, factor, slices[:3]), exact(held, at, 3, factor, slices[3:])]
            wanted[sight, order] += at[3] * np.add.reduceat(first[:, :, None] * error[:, None], [0, 1, 4, 9])
    found = probes.w_d[[[0, 1, 2], [0, 3, 4]], 0][..., :9, 2:6]
    for counted in (np.s_[:, :2], np.s_[..., :6, :]):  # the whole shells stop at L = 2
        np.testing.assert_allclose(found[counted], wanted[counted], atol=1e-5 * abs(wanted).max())


def test_painting_keeps_the_weight_and_its_centre_and_takes_no_room_between_far_points():
    points = np.vstack([RANDOMS, [1e9, -3e8, 0.3, 2]])
    fine = paint(points, 0.5)
    assert len(fine) < 30 * 30 * 20 + 8
    for painted in (fine, paint(fine, 1.0)):
        np.testing.assert_allclose(painted[:, 3].sum(), points[:, 3].sum())
        np.testing.assert_allclose(painted[:, 3] @ painted[:, :3], points[:, 3] @ points[:, :3])
    np.testing.assert_allclose(paint(paint(RANDOMS, 0.5), 1.0), paint(RANDOMS, 1.0))


def test_every_point_keeps_its_weight_on_average_when_thinned():
    points, draws, rng = RANDOMS[:60] * np.where(np.arange(60) % 7, 1, -3)[:, None], 4000, np.random.default_rng(1)
    drawn = np.concatenate([thinned(points, 5.3, rng) for _ in range(draws)])
    assert len(drawn) == 11 * draws
    found = (drawn[:, 0] == points[:, :1]) * drawn[:, 3]
    errors = np.sqrt((found**2).sum(axis=1))
    assert (abs(found.sum(axis=1) - draws * points[:, 3]) < 4 * errors).all()


def test_strata_are_compact():
    drawn = [thinned(RANDOMS, 5, np.random.default_rng(seed)) for seed in range(20)]
    smooth = [each[:, 3] @ np.sin(each[:, :3]).prod(axis=1) for each in drawn]
    assert np.var(smooth) < 0.25 * (RANDOMS[:, 3].sum() ** 2 / len(drawn[0]) / 8)  # that of a draw at random


@pytest.mark.parametrize("points", [np.ones((5000, 4)), RANDOMS[:1], RANDOMS[:5000] ** [41, 0, 0, 1]])
def test_points_that_tie_or_crowd_are_thinned_too(points):
    drawn = thinned(points, 4, np.random.default_rng(0))
    assert len(drawn) == max(len(points) // 4, 1)
    np.testing.assert_allclose(drawn[:, 3].sum(), points[:, 3].sum())
