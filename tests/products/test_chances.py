"""A selection's likelihood and tests: against their formulae, and over many draws."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose
from scipy import stats

import threepcf_dask as tp
from threepcf_dask.products import with_samples


def given(values, samples=None, covariance=None):
    return tp.Selection.from_arrays({"R_MIN": np.arange(len(values))}, values, samples, covariance)


def result(xi):
    table = Table({"R_MIN": np.arange(len(xi), dtype=float), "XI": xi})
    return tp.Result(config={}, fingerprints={}, info={}, xi=table)


def neighbourly(rows, correlation, growth):
    """A covariance whose errors grow by a factor from the first row to the last."""
    errors = np.geomspace(1, growth, rows)
    return correlation ** abs(np.subtract.outer(np.arange(rows), np.arange(rows))) * np.outer(errors, errors)


MATRIX = neighbourly(8, 0.5, 3)
DRAWS = np.random.default_rng(0).normal(size=(32, 8)) @ np.linalg.cholesky(MATRIX).T
(NORTH, SOUTH), MOCKS, MODEL = DRAWS[:2], DRAWS[2:], np.linspace(5, 9, 8)
BOTH = given(NORTH, MOCKS, MATRIX)
JACKKNIFE = with_samples(result(NORTH), "jackknife", {"xi": np.tile(MOCKS, (3, 1))}).select(xi=True)


def chi2(vector, matrix=MATRIX):
    return vector @ np.linalg.solve(matrix, vector)


def test_with_a_parameter_for_each_row_the_likelihood_is_the_multivariate_t():
    student = stats.multivariate_t(NORTH, np.cov(MOCKS.T) * 29 / 22, df=22)
    assert BOTH.log_likelihood(MODEL, parameters=8) == pytest.approx(student.logpdf(MODEL) - student.logpdf(NORTH))
    assert BOTH.log_likelihood(MODEL) == pytest.approx(23 / 30 * BOTH.log_likelihood(MODEL, 8))


def test_without_mocks_it_is_gaussian():
    assert given(NORTH, None, MATRIX).log_likelihood(MODEL) == pytest.approx(-chi2(NORTH - MODEL) / 2)
    assert given(NORTH, None, MATRIX).p_value() == pytest.approx(stats.chi2.sf(chi2(NORTH), 8))
    assert JACKKNIFE.log_likelihood(MODEL) == pytest.approx(-chi2(NORTH - MODEL, JACKKNIFE.covariance) / 2)


def test_the_covariance_is_factorised_once(monkeypatch):
    BOTH.log_likelihood(0)
    monkeypatch.delattr(np.linalg, "eigh")
    assert replace(BOTH, values=SOUTH).log_likelihood(SOUTH) == 0


def test_hotellings_test_of_one_row_is_students(caplog):
    one, scatter = given(NORTH[:1], MOCKS[:, :1]), MOCKS[:, 0].std(ddof=1)
    assert one.p_value(2) == pytest.approx(2 * stats.t.sf(abs(NORTH[0] - 2) / scatter, 29))
    assert not caplog.text
    mean = replace(one, values=MOCKS[:, :1].mean(axis=0))
    assert mean.p_value(0.3) == pytest.approx(stats.ttest_1samp(MOCKS[:, 0], 0.3).pvalue)
    assert "tests the mean of the 30 mocks" in caplog.text


def test_the_rank_by_hand(caplog):
    found, of_mocks = given(NORTH + MODEL, MOCKS + MODEL, MATRIX).rank(MODEL), np.array(list(map(chi2, MOCKS)))
    assert found.chi2 == pytest.approx(chi2(NORTH))
    assert_allclose(found.of_samples, of_mocks)
    assert found.p_value == (1 + (of_mocks > chi2(NORTH)).sum()) / 31
    signal = replace(BOTH, values=NORTH + MODEL)
    assert signal.rank().p_value == 1 / 31
    assert_allclose(signal.rank(MODEL).of_samples, of_mocks)
    assert not caplog.text


def test_mocks_that_do_not_follow_the_model_give_only_their_noise(caplog):
    found = given(NORTH, MOCKS + MODEL, MATRIX).rank()
    assert_allclose(found.of_samples, [chi2(mock - MOCKS.mean(axis=0)) * 30 / 29 for mock in MOCKS])
    assert "the mocks' mean is not the model" in caplog.text


def test_an_offset_that_may_be_the_noise_of_shared_randoms_stays_in_the_mocks(caplog):
    draws = np.random.default_rng(0).normal(size=(85, 200)) + 0.5
    assert_allclose(given(draws[0], draws[1:], np.eye(200)).rank().of_samples, (draws[1:] ** 2).sum(axis=1))
    assert "the mocks' mean is not quite the model" in caplog.text


def test_a_mock_does_not_judge_itself():
    among, south = given(NORTH.astype(np.float32), DRAWS, MATRIX), given(SOUTH, DRAWS, MATRIX)
    apart = replace(among, _noise=given(NORTH, DRAWS[1:], MATRIX)._noise)
    assert_allclose(among.rank().of_samples, apart.rank().of_samples)
    assert among.compress(3).p_value() == pytest.approx(apart.compress(3).p_value())
    assert among.cross(south).error == pytest.approx(BOTH.cross(replace(BOTH, values=SOUTH)).error, rel=1e-5)


def test_compression_keeps_the_leading_eigenvectors_of_the_correlations_in_any_units():
    errors, units = np.sqrt(MATRIX.diagonal()), np.geomspace(1e-6, 1e3, len(MATRIX))
    variances, modes = np.linalg.eigh(MATRIX / np.outer(errors, errors))
    for few in (BOTH.compress(3), given(NORTH * units, MOCKS * units, MATRIX * np.outer(units, units)).compress(3)):
        assert_allclose(abs(few.values), abs(NORTH / errors @ modes / variances**0.5)[:-4:-1])
        assert_allclose(few.gaussian, np.eye(3), atol=1e-12)


def test_compression_may_keep_the_quietest_eigenvectors():
    variances, modes = np.linalg.eigh(MATRIX)
    modes, few = modes[:, :3], BOTH.compress(3, quietest=True)
    assert_allclose(abs(few.values), abs(NORTH @ modes))
    assert_allclose(few.gaussian, np.diag(variances[:3]), atol=1e-12)
    by_hand = given((NORTH - MODEL) @ modes, MOCKS @ modes, np.diag(variances[:3]))
    for method in ("chi2", "log_likelihood", "p_value"):
        assert getattr(few, method)(MODEL) == pytest.approx(getattr(by_hand, method)(0))
    assert few.rank(MODEL).chi2 == pytest.approx(by_hand.rank().chi2)
    assert few.chi2(2) == pytest.approx(few.chi2(np.full(8, 2)))
    assert few.chi2(few.values) == 0
    assert_allclose(few.with_values_of(result(MOCKS[4])).values, few.samples[4])
    assert few.compress(2, True).chi2(MODEL) == pytest.approx(BOTH.compress(2, True).chi2(MODEL))
    assert BOTH.compress(8).chi2(MODEL) == BOTH.chi2(MODEL)


def test_a_row_that_is_a_sum_of_others_adds_nothing_to_the_rank():
    summing = np.c_[np.eye(8), np.ones(8)]
    more = given(NORTH @ summing, MOCKS @ summing, summing.T @ MATRIX @ summing)
    assert more.rank().chi2 == pytest.approx(BOTH.rank().chi2)
    assert more.compress(8).p_value() == pytest.approx(BOTH.p_value())


def test_the_cross_by_hand(caplog):
    south = given(SOUTH, None, 3 * MATRIX)
    found = BOTH.cross(south)
    assert found.value == pytest.approx(NORTH @ np.linalg.solve(2 * MATRIX, SOUTH))
    assert vars(south.cross(BOTH)) == pytest.approx(vars(found))
    moved = given(NORTH + MODEL, MOCKS + 7, MATRIX).cross(replace(south, values=SOUTH + MODEL), MODEL)
    assert vars(moved) == pytest.approx(vars(found))
    assert given(SOUTH, MOCKS).cross(BOTH).value == pytest.approx(2 * found.value)
    assert not caplog.text


def test_without_mocks_the_cross_is_the_test_of_a_slope(caplog):
    found = given(NORTH, None, np.eye(8)).cross(given(SOUTH, None, np.eye(8)))
    (slope,), (left,), *_ = np.linalg.lstsq(SOUTH[:, None], NORTH)
    assert found.p_value == pytest.approx(stats.t.sf(slope / np.sqrt(left / 7 / (SOUTH @ SOUTH)), 7))
    assert "with no mocks" in caplog.text


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda: given(NORTH, MOCKS).rank(), "needs a Gaussian matrix"),
        (lambda: given(NORTH, MOCKS).compress(2), "needs a Gaussian matrix"),
        (lambda: given(NORTH, MOCKS).cross(given(SOUTH, MOCKS)), "needs a Gaussian matrix"),
        (lambda: given(NORTH, None, MATRIX).rank(), "needs mocks"),
        (lambda: given(NORTH, None, MATRIX).compress(2), "needs mocks"),
        (JACKKNIFE.rank, "jackknife samples, which are not independent"),
        (JACKKNIFE.p_value, "jackknife samples, which are not independent"),
        (lambda: given(MOCKS.mean(axis=0), MOCKS, MATRIX).rank(), "mean of the mocks"),
        (lambda: given(MOCKS[0], MOCKS[:2], MATRIX).rank(), "two mocks besides"),
        (lambda: given(NORTH, MOCKS[:7], MATRIX).compress(5), "7 mocks are too few for 5"),
        (lambda: BOTH.compress(9), "from 1 to 8"),
        (lambda: BOTH.compress(2.5), "whole number"),
        (lambda: BOTH.compress(3).chi2([1, 2]), "3 rows or of the 8"),
        (lambda: BOTH.log_likelihood(0, parameters=0), "from 1 to 8"),
        (lambda: BOTH.cross(BOTH), "the same values"),
        (lambda: BOTH.cross(SOUTH), "give a Selection"),
        (lambda: BOTH.cross(given(SOUTH[1:], MOCKS[:, 1:])), "the same rows"),
        (lambda: BOTH.cross(tp.Selection.from_arrays({"R_MIN": -np.arange(8)}, SOUTH, MOCKS)), "the same rows"),
        (lambda: BOTH.compress(3).cross(given(SOUTH, MOCKS, MATRIX[::-1, ::-1]).compress(3)), "the same modes"),
        (lambda: given([1], None, [[1]]).cross(given([2], None, [[1]])), "two independent rows"),
    ],
)
def test_what_cannot_be_right_is_refused(ask, reason):
    with pytest.raises(tp.InputError, match=reason):
        ask()


# Over many draws. Each check of evenness would fail for one seed in 100,000, and there are about 60 of them.

CHANCE, TRUTH = 1e-5, neighbourly(120, 0.3, 3)
WRONG = {"half": TRUTH / 2, "twice": 2 * TRUTH, "shape": neighbourly(120, 0, 1.5)}


def assert_even(name, chances):
    """With 2,000 draws this finds a shift of 0.055 anywhere, or a share under 5% that is off by 0.022."""
    count, low = len(chances), np.count_nonzero(chances < 0.05)
    overall = stats.kstest(chances, "uniform")
    print(f"{name}: under 5% in {low / count:.4f} ± {(0.0475 / count) ** 0.5:.4f}, KS p = {overall.pvalue:.2f}")
    assert overall.pvalue > CHANCE, name
    assert stats.binomtest(low, count, 0.05).pvalue > CHANCE, name


@pytest.mark.parametrize(
    ("fault", "trials"), [("shape", 200), *(pytest.param(fault, 2000, marks=pytest.mark.slow) for fault in WRONG)]
)
def test_with_no_signal_and_a_wrong_gaussian_matrix_the_chances_are_even(fault, trials):
    """Each trial has 84 fresh mocks of 120 rows. The south has 2.7 times the variance, and none of its own."""
    rng, root, found = np.random.default_rng(list(WRONG).index(fault)), np.linalg.cholesky(TRUTH).T, []
    bare = given(np.ones(120), None, WRONG[fault])
    for _ in range(trials):
        draws = rng.normal(size=(87, 120)) @ root
        north, south = given(draws[0], draws[3:], WRONG[fault]), np.sqrt(2.7) * draws[1]
        shared, alone = replace(north, values=south).cross(north), replace(bare, values=draws[2]).cross(north)
        rank = north.rank().p_value - rng.random() / 85  # spread over its step
        found.append([rank, north.compress(50).p_value(), shared.p_value, alone.p_value, shared.value, shared.error])
    *chances, values, errors = np.transpose(found)
    for name, own in zip(["rank", "compress", "cross, same mocks", "cross, one has mocks"], chances, strict=True):
        assert_even(f"{fault}, {name}", own)
    ratio, noise = np.sqrt(np.mean(errors**2) / np.mean(values**2)), (2 * trials) ** -0.5
    print(f"{fault}: the cross's error is {ratio:.3f} ± {noise:.3f} of its scatter")
    assert ratio == pytest.approx(1, abs=4.5 * noise)


def test_with_few_mocks_and_rows_the_cross_allows_for_the_noise_of_its_error():
    """Were the error taken as exact, about 8% of these chances would be under 1%. This allows 3.5%."""
    chances = []
    for draws in np.random.default_rng(0).normal(size=(500, 7, 5)):
        north = given(draws[0], draws[2:], np.eye(5))
        chances.append(north.cross(replace(north, values=draws[1])).p_value)
    assert stats.binomtest(np.count_nonzero(np.less(chances, 0.01)), 500, 0.01, "greater").pvalue > CHANCE


def test_the_cross_takes_its_shape_from_the_patch_that_the_mocks_are_of():
    """The south's noise is all where the north has little, so its mocks would make the error many times too large."""
    rng, quiet = np.random.default_rng(0), np.repeat([1, 0.05], 60)
    north, south = given(rng.normal(size=120) * quiet, rng.normal(size=(84, 120)) * quiet, np.eye(120)), quiet[::-1]
    south = replace(north, values=4 * south * rng.normal(size=120))
    right = 4 * np.sqrt(120) * 0.05
    assert [north.cross(south).error, south.cross(north).error] == pytest.approx([right, right], rel=0.6)  # 4 sigma


def test_a_signal_is_found_and_the_cross_has_its_scatter():
    """It has a chi2 of 240, and the mocks lack it. It adds four fifths of the cross's variance."""
    rng, root = np.random.default_rng(0), np.linalg.cholesky(TRUTH).T
    signal = np.sqrt(2) * rng.choice([-1, 1], 120) @ root
    chosen = given(signal + rng.normal(size=120) @ root, rng.normal(size=(2000, 120)) @ root, TRUTH / 2)
    assert chosen.rank().p_value == 1 / 2001
    assert chosen.compress(50).p_value() < 1e-3
    pairs = signal + rng.normal(size=(20, 2, 120)) @ root
    found = [replace(chosen, values=north).cross(replace(chosen, values=south)) for north, south in pairs]
    assert max(each.p_value for each in found) < 1e-6
    assert np.mean([each.error for each in found]) == pytest.approx(2 * np.sqrt(120 + 2 * 240), rel=0.08)  # 4 sigma


NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def beyond(log_likelihood, best, parameters):
    """The posterior's share that is less likely than the truth, which is zero, for a linear model and a flat prior.

    Its contours are like ellipsoids, so integrate t^(p - 1) L along the ray from the best model through the truth.
    """
    near = (NODES + 1) / 2
    steps, widths = np.r_[near, 1 / near], np.r_[WEIGHTS, WEIGHTS / near**2]
    logs = np.array([log_likelihood((1 - step) * best) for step in steps])
    shares = widths * steps ** (parameters - 1) * np.exp(logs - logs.max())
    return shares[24:].sum() / shares.sum()


@pytest.mark.parametrize(
    ("parameters", "trials"), [(1, 200), *(pytest.param(count, 4000, marks=pytest.mark.slow) for count in (1, 3, 10))]
)
def test_the_likelihoods_intervals_cover_where_hartlaps_factor_overstates_a_detection(parameters, trials):
    """For 84 mocks of 60 rows, with no signal."""
    rng, root, found = np.random.default_rng(parameters), np.linalg.cholesky(TRUTH[:60, :60]).T, []
    templates = rng.normal(size=(60, parameters))
    for _ in range(trials):
        draws = rng.normal(size=(85, 60)) @ root
        chosen = given(draws[0], draws[1:])
        weighted = np.linalg.solve(chosen.covariance, templates)
        best = templates @ np.linalg.solve(weighted.T @ templates, weighted.T @ chosen.values)
        ours = beyond(lambda model, chosen=chosen: chosen.log_likelihood(model, parameters), best, parameters)
        found.append([ours, stats.chi2.sf(chosen.chi2(0) - chosen.chi2(best), parameters), chosen.p_value()])
    ours, by_hartlap, by_hotelling = np.transpose(found)
    print(f"{parameters} parameters: by Hartlap's factor, under 5% in {np.mean(by_hartlap < 0.05):.4f}")
    assert_even(f"{parameters} parameters", ours)
    assert_even("Hotelling", by_hotelling)
    assert stats.binomtest(np.count_nonzero(by_hartlap < 0.05), trials, 0.05, "greater").pvalue < CHANCE
