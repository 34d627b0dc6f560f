"""Mocks whose connected four-point function is known."""

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose
from scipy import stats
from support import chance, refusal

import threepcf_dask as tp
from threepcf_dask import mocks

RARELY = 1e-3


def suite(folder, client, model, region, **options):
    keys = {"statistic": "fourpoint", "plots": False, "chunks": 1} | options.pop("keys")
    return tp.run(
        mocks.write_mocks(folder, model, region, separate_randoms=True, configuration=keys, **options), client=client
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_each_tetrahedron_has_the_legs_and_the_hand_that_were_asked_for(sign):
    points = mocks.Tetrahedra((3, 5, 6), left_handed=sign < 0).sample(mocks.Box(200), 2e-3).reshape(-1, 4, 3)
    legs = (points[:, 1:] - points[:, :1] + 100) % 200 - 100
    assert len(points) == pytest.approx(4000, abs=5 * 4000**0.5)
    assert_allclose(legs @ legs.swapaxes(1, 2), [np.diag([9.0, 25, 36])] * len(legs), atol=1e-9)
    assert_allclose(np.linalg.det(legs), sign * 90)
    assert stats.kstest(legs[:, 1, 2], stats.uniform(-5, 10).cdf).pvalue > RARELY


def test_the_prediction_for_shells_that_hold_one_leg_each():
    shells = {"R12": (9, 11), "R13": (11, 13), "R14": (13, 15)}
    table = Table(
        {
            f"{side}_{end}": [edge] * 3
            for side, own in shells.items()
            for end, edge in zip(("MIN", "MAX"), own, strict=True)
        }
    )
    table["L1"], table["L2"], table["L3"] = [0, 1, 1], [0, 1, 1], [0, 0, 1]
    unit = 1 / (4 * 1e-3**3 * np.prod([4 * np.pi / 3 * (high**3 - low**3) for low, high in shells.values()]))
    found = mocks.Tetrahedra(left_handed=True).expected_fourpoint(table, 1e-3)
    assert_allclose(found / unit, [1, 0, -3 / 2**0.5], atol=1e-12)


@pytest.mark.slow
def test_handed_mocks_give_their_prediction(tmp_path, client):
    """The outer shells hold the faces' diagonals, so every corner counts as a primary."""
    model, keys = mocks.Tetrahedra((4, 6, 8)), {"ell_max": 1, "triangles": {"r": [3, 5, 7, 8.5, 9.5, 11]}}
    result = suite(tmp_path, client, model, mocks.Box(150), density=1e-3, randoms=4, realisations=16, keys=keys)
    expected, samples = model.expected_fourpoint(result.fourpoint, 1e-3), result.sample_fourpoint_connected
    monopoles = np.flatnonzero(expected[::5]) * 5
    odd = monopoles + 4
    assert (len(odd), {*np.sign(expected[odd])}) == (4, {-1, 1})
    assert chance(samples[:, odd], expected[odd]) > RARELY > chance(samples[:, odd], 0.8 * expected[odd])
    assert chance(samples[:, monopoles], expected[monopoles]) > RARELY
    assert chance(result.sample_fourpoint[:, monopoles], expected[monopoles]) < RARELY


@pytest.mark.slow
def test_gaussian_mocks_in_a_ragged_survey_have_only_the_disconnected_piece(tmp_path, client):
    k = np.geomspace(1e-3, 3, 200)
    model = mocks.Gaussian(k, 450 * np.exp(-((5 * k) ** 2)), cell=5)
    patch = mocks.SkyPatch((0, 12), (0, 12), (0.2, 0.24), mask=lambda ra, dec: (dec + np.sin(ra)) % 5 < 3.8)
    keys = {"ell_max": 2, "triangles": {"r": [2, 7, 11, 15]}, "splits": 1}
    result = suite(tmp_path, client, model, patch, density=1e-2, randoms=2, realisations=30, keys=keys)
    assert chance(result.sample_fourpoint_connected, 0) > RARELY
    assert chance(result.sample_fourpoint, 0) < 1e-6


@pytest.mark.parametrize(
    ("options", "reason"),
    [("--legs 5 5 8", "three increasing"), ("--legs 0 5 8", "positive"), ("--second-density 1e-3", "one tracer only")],
)
def test_what_makes_no_tetrahedra_is_refused(tmp_path, capsys, options, reason):
    assert reason in refusal(capsys, "mock", "tetrahedra", *options.split(), "-o", tmp_path / "mock")
    assert not (tmp_path / "mock").exists()
