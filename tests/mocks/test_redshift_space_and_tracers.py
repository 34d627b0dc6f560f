"""Mocks in redshift space and with several tracers, and measurements of them against their closed forms."""

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import cKDTree
from support import chance, refusal

import threepcf_dask as tp
from threepcf_dask import mocks

SHELLS = {"r": [3, 9, 15]}
STRETCHED = mocks.Thomas(4e-4, 4, stretch=2)
TRACERS = {"a": mocks.Thomas(4e-4, 4), "b": mocks.Thomas(4e-4, 2.5), "c": mocks.Thomas(4e-4, 5, stretch=1.5)}
WAVES = 2 * np.pi / 400 * np.array([[1, 2, 0], [0, 0, 2], [2, 0, 2]])
BOX = mocks.Box(210)
PATCH = mocks.SkyPatch((0, 20), (0, 20), (0.2, 0.24), mask=lambda ra, dec: (dec + 0.6 * np.sin(ra)) % 5 < 3.6)


def test_the_closed_form_for_any_clumps_has_that_for_round_ones(client):
    result = tp.measure(BOX.scatter(50), box=210, triangles=SHELLS, ell_max=5, client=client)
    model = mocks.Thomas(1e-4, 4)
    assert_allclose(
        mocks.thomas_expectation(result.multipoles, model), model.expected_multipoles(result.multipoles), 1e-7
    )
    assert_allclose(mocks.thomas_expectation(result.xi, model), model.expected_xi(result.xi), 1e-9)
    with pytest.raises(tp.InputError, match="thomas_expectation"):
        STRETCHED.expected_multipoles(result.multipoles)
    with pytest.raises(tp.InputError, match="give the table"):
        mocks.thomas_expectation(result.triangles, model)


def measure(client, models, region, vertices, seeds, **keys):
    """A result for each seed. Only the patch has randoms."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        tracers = {
            name: {"data": data}
            for each in models
            for name, data in mocks.sample_tracers(each, region, 1.5e-3, rng).items()
        }
        for own in tracers.values() if region is PATCH else ():
            own["randoms"] = region.scatter(3 * len(own["data"]), rng)
        box = None if region is PATCH else region.sides
        yield tp.measure(
            tracers=tracers, vertices=list(vertices), box=box, triangles=SHELLS, chunks=1, client=client, **keys
        )


def assert_within_the_scatter(samples, expected, signal):
    """The mean's deviations, over their errors, are like Student's t. `signal` is what the largest row must exceed."""
    count, error = len(samples), np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    deviations = (np.mean(samples, axis=0) - expected) / error
    assert np.mean(deviations**2) < 2 * (count - 1) / (count - 3)
    assert abs(deviations).max() < 5
    assert abs(expected / error).max() >= signal


@pytest.mark.parametrize("region", [BOX, pytest.param(PATCH, marks=pytest.mark.slow)], ids=["box", "survey"])
@pytest.mark.slow
def test_stretched_clumps_are_recovered(client, region):
    ell_max, count = (2, 16) if region is BOX else (5, 48)
    results = list(
        measure(client, [{"a": STRETCHED}], region, "aaa", range(count), statistic="anisotropic", ell_max=ell_max)
    )
    table, pairs = results[0].anisotropic, results[0].xi_multipoles
    rows = (np.maximum(table["L1"], table["L2"]) <= 2) & (table["L"] % 2 == 0)
    zetas = np.array([each.anisotropic["ZETA"] for each in results])
    expected = mocks.thomas_expectation(table, STRETCHED)
    for own in (rows & (table["L"] == 0), rows & (table["L"] > 0)):
        assert_within_the_scatter(zetas[:, own], expected[own], 10)
    # These four rows move together, so a mean square has no fixed bound. Hotelling's test allows for that.
    own = np.isin(pairs["ELL"], (0, 2))
    xis, expected = (
        np.array([each.xi_multipoles["XI"][own] for each in results]),
        mocks.thomas_expectation(pairs, STRETCHED)[own],
    )
    assert chance(xis, expected) > 1e-3 > max(chance(xis, 0.85 * expected), chance(xis, 1.15 * expected))


@pytest.mark.slow
@pytest.mark.parametrize("region", [BOX, PATCH], ids=["box", "survey"])
@pytest.mark.parametrize("shared", [True, False], ids=["shared parents", "independent"])
def test_tracers_are_recovered(client, region, shared):
    models = [TRACERS] if shared else [{name: TRACERS[name] for name in names} for names in ("ab", "c")]
    results = list(measure(client, models, region, "abc", range(12), ell_max=2 if region is BOX else 5))
    table = results[0].multipoles
    rows, expected = table["ELL"] <= 2, mocks.thomas_expectation(table, TRACERS) * shared
    assert_within_the_scatter([each.multipoles["ZETA"][rows] for each in results], expected[rows], 10 * shared)
    expected = mocks.thomas_expectation(results[0].xi, TRACERS) * (shared | (results[0].xi["TRACER2"] != "c"))
    assert_within_the_scatter([each.xi["XI"] for each in results], expected, 10)


def modes(points):
    return np.exp(1j * points @ WAVES.T).mean(axis=0)


def field(amplitude, **keys):
    k = np.geomspace(1e-3, 1, 50)
    return mocks.Gaussian(k, amplitude**2 * 8e4 * np.exp(-((k / 0.04) ** 2)), 8, max_clipped=0.1, **keys)


def test_a_field_in_redshift_space_has_kaisers_factor():
    """The same seed gives the same points before they move. A weak field keeps the flow linear."""
    real, moved, blurred = (
        field(0.1, **keys).sample(mocks.Box(400), 0.01, 3) for keys in ({}, {"beta": 0.8}, {"dispersion": 5})
    )
    strong = modes(field(1).sample(mocks.Box(400), 0.01, 3))  # the same phases, ten times as far above the shot noise
    factors = 0.8 * WAVES[:, 2] ** 2 / (WAVES**2).sum(axis=1)
    assert_allclose(modes(moved) - modes(real), factors * strong / 10, rtol=0.15, atol=1e-12)
    assert_array_equal(blurred[:, :2], real[:, :2])
    assert np.std((blurred - real + 200)[:, 2] % 400) == pytest.approx(5, rel=0.01)


def test_tracers_of_a_field_have_their_biases():
    found = mocks.sample_tracers({"a": field(1), "b": field(0.5)}, mocks.Box(400), 0.01, 3)
    noise = 1 / np.sqrt(0.01 * 400**3)
    assert abs(modes(found["a"])).min() > 6 * noise
    assert_allclose(modes(found["b"]), modes(found["a"]) / 2, atol=3 * noise)


def test_clumps_in_a_survey_are_stretched_towards_the_observer():

    points = mocks.Thomas(2e-6, 1, stretch=4).sample(mocks.SkyPatch((0, 90), (0, 60), (0.1, 0.12)), 2e-5, 0)
    one, other = points[cKDTree(points).query_pairs(20, output_type="ndarray").T]
    along = ((other - one) * one).sum(axis=1) / np.linalg.norm(one, axis=1)
    assert np.median(abs(along)) == pytest.approx(0.6745 * 4 * np.sqrt(2), rel=0.15)


def test_the_first_tracer_is_the_mock_that_it_would_be_alone(tmp_path):
    alone = mocks.write_mocks(tmp_path / "alone", TRACERS["a"], BOX, density=1e-4, randoms=2).parent
    both = mocks.write_mocks(
        tmp_path / "both", {name: TRACERS[name] for name in "ab"}, BOX, density=1e-4, randoms=2
    ).parent
    for role in ("data", "randoms"):
        a, b, plain = (
            Table.read(path)["X"][:50]
            for path in (both / f"{role}_a.fits", both / f"{role}_b.fits", alone / f"{role}.fits")
        )
        assert_array_equal(a, plain)
        assert not np.isin(a, b).any()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("thomas --stretch 0", "stretch must be a positive"),
        ("thomas --growth-rate 0.8", "no meaning for a thomas"),
        ("thomas --second-density 0", "--second-density must be a positive"),
        ("lognormal --second-width 3", "no meaning for a lognormal"),
        ("lognormal --growth-rate -1", "from 0 to 10"),
        ("lognormal --dispersion nan", "dispersion"),
        ("lognormal --second-bias 0", "--second-bias must"),
    ],
)
def test_bad_options_are_refused(tmp_path, capsys, options, reason):
    assert reason in refusal(capsys, "mock", *options.split(), "-o", tmp_path / "mock")
    assert not (tmp_path / "mock").exists()


def test_tracers_of_different_fields_are_refused():
    for other, reason in ((mocks.Thomas(1e-5, 4), "parent_density"), (mocks.Uniform(), "kind of model")):
        with pytest.raises(tp.InputError, match=reason):
            mocks.sample_tracers({"a": STRETCHED, "b": other}, BOX, 1e-4)
