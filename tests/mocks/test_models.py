"""Each generator against what it claims, with counts that do not use the package."""

import logging

import brute
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from scipy.special import eval_legendre
from scipy.stats import kstest

from threepcf_dask.errors import InputError
from threepcf_dask.mocks import Box, Gaussian, Lognormal, SkyPatch, Thomas, Uniform, linear_power

PATCH = SkyPatch((-8, 8), (20, 35), (0.1, 0.2), mask=lambda ra, dec: ra < 4)
THOMAS = Thomas(2e-4, 4.0)
MODELS = [Uniform(), THOMAS, Gaussian(*linear_power(sigma8=0.2), 20), Lognormal(*linear_power(), 20)]


def assert_mean(samples, expected, precision):
    """The mean agrees within four standard errors, and those are small enough to mean something."""
    error = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(error < precision * np.abs(expected))
    assert np.all(np.abs(np.mean(samples, axis=0) - expected) < 4 * error)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("region", [Box([200, 150, 100]), PATCH], ids=["box", "patch"])
def test_a_mock_is_seeded_inside_its_region_and_has_its_density(model, region):
    mocks = [model.sample(region, 1e-3, seed) for seed in range(30)]
    np.testing.assert_array_equal(mocks[0], model.sample(region, 1e-3, 0))
    np.testing.assert_array_equal(mocks[0], region.crop(mocks[0]))
    assert_mean([len(mock) for mock in mocks], 1e-3 * region.volume, 0.03)


def test_a_patch_has_astropys_distances_and_is_filled_evenly():
    cosmology = FlatLambdaCDM(H0=100, Om0=0.31)
    positions = PATCH.scatter(20_000, 1)
    columns = PATCH.columns(positions)
    distances = cosmology.comoving_distance(columns["REDSHIFT"]).value
    np.testing.assert_allclose(distances, np.linalg.norm(positions, axis=1), rtol=1e-9)
    near, far = cosmology.comoving_distance([0.1, 0.2]).value
    low, high = np.sin(np.radians([20, 35]))
    assert PATCH.volume == pytest.approx(np.radians(12) * (high - low) * (far**3 - near**3) / 3, rel=1e-4)
    for share in (
        (columns["RA"] + 8) % 360 / 12,
        (np.sin(np.radians(columns["DEC"])) - low) / (high - low),
        (distances**3 - near**3) / (far**3 - near**3),
    ):
        assert kstest(share, "uniform").pvalue > 1e-3


def test_the_enclosure_of_the_whole_sky_is_its_cube():
    sky = SkyPatch((0, 360), (-90, 90), (0, 0.1))
    radius = np.cbrt(sky.volume * 3 / (4 * np.pi))
    np.testing.assert_allclose(sky.enclosure(1), [[-radius - 1] * 3, [2 * radius + 2] * 3])


@pytest.mark.slow
def test_thomas_counts_follow_the_closed_forms():
    """DDD = n^3 V Va Vb (1 + xi12 + xi13 + xi23 + zeta). Sparse parents make the middle terms a small correction."""
    model, box, density = Thomas(2e-7, 2.0), Box(1000), 2e-6
    shells = np.array([[1.0, 3.0], [3.0, 6.0]])
    volumes = 4 * np.pi / 3 * np.diff(shells**3).ravel()
    pairs, triplets = [], []
    for seed in range(8):
        points = model.sample(box, density, seed)
        points = np.column_stack([points, np.ones(len(points))])
        pairs.append(brute.pairs(points, shells, 1000) / (density**2 * box.volume * volumes) - 1)
        triplets.append(brute.multipoles(points, shells, 1, 1000)[:, 0, 1] / (density**3 * box.volume * volumes.prod()))
    assert_mean(pairs, model.expected_xi({"R_MIN": [1, 3], "R_MAX": [3, 6]}), 0.05)
    rows = Table(rows=[(1, 3, 3, 6, ell) for ell in (0, 1)], names=["R12_MIN", "R12_MAX", "R13_MIN", "R13_MAX", "ELL"])
    assert_mean(triplets, model.expected_multipoles(rows), 0.06)


@pytest.mark.parametrize(
    ("kind", "low", "high"), [("side", 3, 7), ("side", 15, 18), ("theta", 0.5, 1), ("costheta", -1, 0)]
)
def test_thomas_bin_means_equal_a_monte_carlo_mean(kind, low, high):
    u, v, w = np.random.default_rng(0).random((3, 400_000))
    r12, r13, mu = np.cbrt(u * 6**3), np.cbrt(4**3 + v * (12**3 - 4**3)), 2 * w - 1
    r23 = np.sqrt(r12**2 + r13**2 - 2 * r12 * r13 * mu)
    zeta, third = THOMAS.zeta(r12, r13, r23), {"side": r23, "theta": np.arccos(mu), "costheta": mu}[kind]
    names = ["R12_MIN", "R12_MAX", "R13_MIN", "R13_MAX", "THIRD_MIN", "THIRD_MAX", "ELL"]
    row = Table(rows=[(0, 6, 4, 12, low, high, 2)], names=names, meta={"PARAM": kind.upper()})
    assert_mean(zeta[(low <= third) & (third < high)], THOMAS.expected_triangles(row), 0.01)
    assert_mean(5 * zeta * eval_legendre(2, mu), THOMAS.expected_multipoles(row), 0.1)


def test_thomas_power_is_the_transform_of_its_xi():
    k = np.linspace(0, 3, 3001)
    assert np.trapezoid(k**2 * THOMAS.power(k) * np.sinc(5 * k / np.pi), k) / (2 * np.pi**2) == pytest.approx(
        THOMAS.xi(5)
    )


@pytest.mark.parametrize(("kind", "amplitude"), [(Gaussian, 70), (Lognormal, 600)])
def test_a_gridded_mock_has_the_spectrum_it_reports(kind, amplitude):
    """A flat input shows the window and, past the Nyquist frequency of 0.314, the grid's images."""
    box, density = Box(80), 0.1
    model = kind(np.array([1e-3, 10]), np.array([amplitude, amplitude]), 10)
    modes = np.fft.fftfreq(64, 80 / 64) * 2 * np.pi
    vectors = np.meshgrid(modes, modes, modes[:33], sparse=True, indexing="ij")
    k = np.sqrt(sum(component**2 for component in vectors))
    window = np.prod(np.broadcast_arrays(*(np.sinc(component * 80 / 64 / (2 * np.pi)) for component in vectors)), 0)
    bands = [(low < k) & (k < high) & (vectors[2] > 0) for low, high in [(0.1, 0.25), (0.25, 0.35), (0.35, 0.45)]]
    measured = []
    for seed in range(30):
        cells = np.ravel_multi_index(tuple((model.sample(box, density, seed) * 64 / 80).astype(int).T), (64,) * 3)
        counts = np.bincount(cells, minlength=64**3).reshape(64, 64, 64)
        power = (np.abs(np.fft.rfftn(counts)) ** 2 - counts.sum()) / (density**2 * box.volume) * window**2
        measured.append([power[band].mean() for band in bands])
    assert_mean(measured, [np.interp(k[band], *model.spectrum(box)).mean() for band in bands], 0.05)


def test_a_gaussian_field_below_minus_one_is_reported_or_refused(caplog):
    k, power = np.array([1e-3, 10]), np.array([250.0, 250.0])  # an rms of 0.5 in cells of 10
    with pytest.raises(InputError, match=r"rms of 0\.5 and falls below -1 in 2\.3% of the cells"):
        Gaussian(k, power, 10).sample(Box(200), 1e-3)
    with caplog.at_level(logging.WARNING):
        Gaussian(k, power, 10, max_clipped=0.03).sample(Box(200), 1e-3)
    assert "below -1 in 2.3%" in caplog.text
