"""The Gaussian covariance in runs, suites and files, with its keys and its warnings."""

import pickle

import numpy as np
import pytest
from mock_suites import clumps, counted, write_suite
from numpy.testing import assert_allclose, assert_array_equal
from support import threepcf
from surveys import scatter, write_survey

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask.products import gaussian

K, POWER = mocks.linear_power()
ODD = "(L1 + L2 + L3) % 2 == 1"
TRACERS = {"tracers": {"a": {}, "b": {}}, "vertices": ["a", "b", "b"]}


@pytest.fixture
def errors(tmp_path):
    mocks.write_power(tmp_path / "power.txt", K, POWER)
    return {"kind": "gaussian", "power": str(tmp_path / "power.txt")}


def test_the_4pcf_from_the_command_to_a_test_of_parity_without_the_spectrums_file(
    tmp_path, errors, capsys, monkeypatch
):
    config = write_survey(tmp_path, clumps(1), scatter(2, 400), statistic="fourpoint", ell_max=2, covariance=errors)
    assert threepcf("run", config).returncode == 0
    (tmp_path / "power.txt").unlink()
    result = tp.Result.read(tmp_path / "out")
    monkeypatch.setattr(gaussian, "_UNSEEN_SECONDS", 0)
    odd = pickle.loads(pickle.dumps(result)).select(fourpoint_connected=ODD)
    assert "covariance: 1 of " in capsys.readouterr().err
    assert_allclose(odd.covariance.diagonal() ** 0.5, result.fourpoint["ZETA_CONNECTED_ERR"][odd.rows["ROW"]])
    assert odd.samples is None
    assert_array_equal(odd.gaussian, odd.covariance)
    assert_allclose(result.select(fourpoint=ODD).covariance, odd.covariance)
    assert_array_equal(tp.reduce(tmp_path / "out").select(fourpoint_connected=ODD).covariance, odd.covariance)
    assert result.plot("parity").axes[0].containers
    assert "ZETA_CONNECTED_ERR" in (result.export(tmp_path / "text") and tmp_path / "text/fourpoint.csv").read_text()
    with pytest.raises(tp.InputError, match="q has no covariance"):
        result.select(q=True)


@pytest.mark.parametrize("window", ["splits", {"kind": "mesh", "cell": 8, "primaries": 1}], ids=["splits", "mesh"])
def test_rows_that_are_others_again_are_dropped(errors, client, caplog, window):
    keys = {"triangles": {"r": [10, 20, 30]}, "ell_max": 2, "statistic": "anisotropic", "window": window, "box": 100}
    result = tp.measure(clumps(1), scatter(2, 2000), covariance=errors | {"growth_rate": 0.7}, client=client, **keys)
    chosen = result.select(xi=True, xi_multipoles=True, multipoles=True, anisotropic=True)
    names, alike = list(chosen.rows["NAME"]), result.anisotropic["R12_MIN"] == result.anisotropic["R13_MIN"]
    kept = (result.anisotropic["L"] > 0) & ~(alike & (result.anisotropic["L1"] > result.anisotropic["L2"]))
    odd = 2 * (window != "splits")  # drawing the primaries gives xi a dipole
    assert [names.count(name) for name in ("xi", "xi_multipoles", "multipoles")] == [2, 2 + odd, 9]
    assert list(chosen.rows["ROW"][13 + odd :]) == list(np.flatnonzero(kept))
    assert "repeat" in caplog.text
    assert chosen.chi2(0) > 0
    assert_allclose(chosen.covariance[4 + odd :, 4 + odd :][:9, :9], result.cov_multipoles, rtol=1e-9, atol=1e-18)


def test_theory_gives_a_boxs_covariance_for_its_rows_in_any_order(errors, client):
    model = {"volume": 1e6, "density": {"a": 1e-3, "b": 3e-4}, "bias": {"a": 2, "b": 1.2}, "growth_rate": 0.7}
    keys = {"triangles": {"r": [10, 20, 30]}, "ell_max": 1, "statistic": "anisotropic", "box": 100, "client": client}
    result = tp.measure(
        tracers={"a": {"data": clumps(1)}, "b": {"data": clumps(2)}},
        vertices=["a", "b", "a"],
        covariance=errors | model,
        **keys,
    )
    chosen = result.select(anisotropic=True, xi=True)
    order = np.random.default_rng(0).permutation(len(chosen.values))
    assert_allclose(tp.theory.gaussian_covariance(chosen, K, POWER, **model), chosen.covariance, rtol=1e-7, atol=1e-18)
    found = tp.theory.gaussian_covariance(chosen.rows[order], K, POWER, **model)
    assert_allclose(found, chosen.covariance[np.ix_(order, order)], rtol=1e-7, atol=1e-18)


PAIR = {"R12_MIN": [10], "R12_MAX": [20], "R13_MIN": [20], "R13_MAX": [30]}


@pytest.mark.parametrize(
    ("rows", "keys", "reason"),
    [
        (PAIR | {"THIRD_MIN": [10], "THIRD_MAX": [20]}, {}, "bins of triangles"),
        (PAIR | {"L1": [1], "L2": [1], "L": [1]}, {}, "labels"),
        (PAIR | {"L1": [1], "L2": [1], "L": [4]}, {}, "labels"),
        (PAIR | {"ELL": [-1]}, {}, "labels"),
        (PAIR | {"R14_MIN": [5], "R14_MAX": [10], "L1": [0], "L2": [0], "L3": [0]}, {}, "in order"),
        ({"R12_MIN": [10], "R12_MAX": [20], "ELL": [0]}, {}, "lack some"),
        ({"R_MIN": [20], "R_MAX": [10]}, {}, "above its start"),
        (PAIR | {"ELL": [0]}, {"density": 0}, "above zero"),
        (PAIR | {"ELL": [0]}, {"volume": None}, "volume"),
        (PAIR | {"ELL": [0]}, {"bias": {"a": 1}}, "one tracer"),
    ],
)
def test_theory_refuses_what_it_cannot_serve(rows, keys, reason):
    with pytest.raises(tp.InputError, match=reason):
        tp.theory.gaussian_covariance(rows, K, POWER, **{"volume": 1e9, "density": 1e-3} | keys)


@pytest.mark.parametrize(
    ("keys", "more", "reason"),
    [
        ({}, {"bias": {"a": 2}}, "has one tracer"),
        ({}, {"bias": "high"}, "give a number"),
        ({}, {"growth_rate": -1}, "growth_rate"),
        ({}, {"kind": "jackknife", "regions": 4, "power": None, "bias": 2}, "bias has no meaning"),
        (TRACERS, {"bias": {"a": 2}}, "tracer b has none"),
        (TRACERS, {"density": 1e-3}, "one for each tracer"),
        (TRACERS | {"vertices": ["b"] * 3}, {"bias": {"a": 2}}, "tracer b has none"),
    ],
)
def test_keys_that_do_not_suit_are_refused_before_any_count(tmp_path, errors, keys, more, reason):
    with pytest.raises(tp.InputError, match=reason):
        tp.run(write_survey(tmp_path, clumps(1), box=100, covariance=errors | more, **keys))
    assert not (tmp_path / "out").exists()


def test_one_tracer_of_a_file_with_several_takes_its_own_bias(tmp_path, errors, client):
    named = write_survey(
        tmp_path, clumps(1), box=100, ell_max=0, covariance=errors | {"bias": {"a": 1, "b": 2}}, **TRACERS
    )
    found = tp.run(named, overrides={"vertices": ["b"] * 3}, client=client)
    mocks.write_power(tmp_path / "galaxies.txt", K, 4 * POWER)
    wanted = tp.reduce(tmp_path / "out", overrides={"covariance": errors | {"power": tmp_path / "galaxies.txt"}})
    assert_allclose(found.cov_multipoles, wanted.cov_multipoles, rtol=1e-8)


@pytest.mark.parametrize(("bias", "doubted"), [(1, False), (0.9, False), (0.6, True), (0, True), (1.6, True)])
def test_a_spectrum_that_implies_another_xi_is_warned_of(tmp_path, client, caplog, bias, doubted):
    model, box = mocks.Lognormal(K, 2 * POWER, cell=8), mocks.Box(500)
    mocks.write_power(tmp_path / "own.txt", *model.spectrum(box))
    errors = {"kind": "gaussian", "power": tmp_path / "own.txt", "bias": bias}
    tp.measure(
        model.sample(box, 1e-4, 1),
        box=500,
        triangles={"r": [8, 16, 24, 32]},
        ell_max=0,
        covariance=errors,
        client=client,
    )
    assert ("was measured" in caplog.text) == doubted


@pytest.mark.parametrize("randoms", [None, 600], ids=["box", "survey"])
def test_a_suite_has_both_matrices_and_counts_nothing_for_the_second(tmp_path, errors, client, caplog, randoms):
    config, wanted = (
        write_suite(tmp_path, dict(enumerate([150, 200, 250, 200])), randoms, splits=1),
        {"xi": True, "multipoles": True},
    )
    plain, before = tp.run(config, client=client), counted(tmp_path / "out")
    reduced = tp.reduce(tmp_path / "out", overrides={"covariance": errors | {"bias": 0}})
    suite = tp.run(config, overrides={"covariance": errors | {"bias": 0}}, client=client)
    assert counted(tmp_path / "out") == before
    assert "holds no record" not in caplog.text
    assert_array_equal(suite.multipoles["ZETA_ERR"], plain.multipoles["ZETA_ERR"])
    assert (suite.covariance_info["kind"], suite.fingerprints) == ("mocks", plain.fingerprints)
    chosen = tp.Result.read(tmp_path / "out").select(**wanted)
    assert_array_equal(chosen.samples, np.c_[plain.sample_xi, plain.sample_multipoles])
    assert_array_equal(chosen.gaussian, reduced.select(**wanted).gaussian)
    assert suite.select(q=np.arange(len(suite.triangles)) == 0).gaussian is None

    # Its shot noise is the mocks' mean, which is that of 194 points. The first mock has 150.
    keys = {"suite": None, "data.path": "mock_1.npy", "output": "one", "covariance": errors | {"bias": 0}}
    one = tp.run(config, overrides=keys, client=client).select(**wanted)
    assert_allclose(chosen.gaussian.diagonal(), one.covariance.diagonal() * 1.08, rtol=0.07)
    mocks.write_power(tmp_path / "power.txt", K, 4 * POWER)
    changed, biased = (
        tp.run(config, overrides={"covariance": errors | {"bias": bias}}, client=client) for bias in (1, 0.5)
    )
    mocks.write_power(tmp_path / "power.txt", K, 16 * POWER)
    again = tp.run(config, overrides={"covariance": errors | {"bias": 0.5}}, client=client)
    assert_allclose(again.select(**wanted).gaussian, changed.select(**wanted).gaussian)
    assert not np.allclose(again.select(**wanted).gaussian, biased.select(**wanted).gaussian, atol=0)
    with pytest.raises(tp.InputError, match="not resampled"):
        tp.reduce(tmp_path / "out", overrides={"covariance": {"kind": "jackknife", "regions": 4}})


def test_a_suites_matrix_follows_its_first_sound_mocks_however_it_grew(tmp_path, errors, client, caplog):
    def matrix(result):
        return result.select(xi=True, multipoles=True).gaussian

    config = write_suite(tmp_path, [2, 3], 600, splits=1, covariance=errors)
    tp.run(config, client=client)
    np.save(tmp_path / "mock_1.npy", clumps(1) * np.c_[np.ones((200, 3)), 0.1 + clumps(1)[:, 0] / 20])
    np.save(tmp_path / "mock_0.npy", clumps(0) * np.nan)
    with pytest.raises(tp.InputError, match="mock_0"):
        tp.run(config, client=client)
    partial = tp.reduce(tmp_path / "out", partial=True)
    (tmp_path / "mock_0.npy").unlink()
    grown, fresh = (tp.run(config, overrides={"output": name}, client=client) for name in ("out", "fresh"))
    assert_array_equal(matrix(grown), matrix(fresh))
    assert_array_equal(matrix(partial), matrix(fresh))
    assert "holds no record" not in caplog.text
    with pytest.raises(tp.InputError, match="cannot read the power spectrum"):
        tp.plan(config, overrides={"covariance.power": "none.txt"})


@pytest.mark.slow
def test_a_handed_mock_is_detected_by_all_three_tests_and_its_like_without_a_hand_is_not(tmp_path, errors, client):
    """The mocks have as many tetrahedra, of both hands. The Gaussian matrix knows nothing of their clustering."""
    box, hands = mocks.Box(150), [mocks.Tetrahedra((6, 8, 10), left) for left in (False, True)]
    keys = {"statistic": "fourpoint", "triangles": {"r": [5, 7, 9, 11, 13, 15]}, "ell_max": 3, "box": 150, "splits": 1}

    def drawn(seed, *models):
        points = np.vstack([model.sample(box, 5e-4, [seed, half]) for half, model in enumerate(models)])
        return np.c_[points, np.random.default_rng(seed).uniform(0.5, 1.5, len(points))]

    config = write_suite(tmp_path, [], covariance=errors | {"bias": 0}, **keys)
    for seed in range(59):
        np.save(tmp_path / f"mock_{seed}.npy", drawn(seed, *hands))
        np.save(tmp_path / f"randoms_{seed}.npy", scatter(1000 + seed, 14_000, 150))
    randoms = {"path": "randoms_*.npy", "columns": {"x": 0, "y": 1, "z": 2}, "weight": 3}
    odd = tp.run(config, overrides={"randoms": randoms, "suite.randoms": "separate"}, client=client).select(
        fourpoint=ODD
    )
    assert len(odd.values) > len(odd.samples)
    for seed, models in {100: hands[:1] * 2, 200: hands}.items():
        north, south = (
            odd.with_values_of(tp.measure(drawn(own, *models), scatter(own + 2000, 14_000, 150), client=client, **keys))
            for own in (seed, seed + 1)
        )
        chances = [north.rank().p_value, north.compress(20).p_value(), north.cross(south).p_value]
        print(len(odd.values), chances, north.compress(20, quietest=True).p_value())
        assert (chances[0] == 1 / 60 and max(chances[1:]) < 1e-3) if seed == 100 else min(chances[1:]) > 1e-3
