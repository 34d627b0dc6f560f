"""`Result.select`."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import threepcf_dask as tp
from threepcf_dask.products import with_covariance, with_samples
from threepcf_dask.products.selection import select

SAMPLES = np.random.default_rng(0).normal(size=(12, 10))
SUMMED = np.c_[SAMPLES[:, :9], SAMPLES[:, 6] + SAMPLES[:, 7]]


def plain():
    multipoles = Table({"R12_MIN": [10.0] * 3 + [20.0] * 3, "ELL": [0, 1, 2] * 2, "ZETA": np.arange(6.0)})
    multipoles["UNSTABLE"] = multipoles["R12_MIN"] < 15
    triangles = Table({"THIRD_MIN": np.arange(4.0), "ZETA": -np.arange(4.0)})
    xi = Table({"R_MIN": [10.0, 20.0], "XI": [0.5, 0.25]})
    return tp.Result(config={}, fingerprints={}, info={}, multipoles=multipoles, triangles=triangles, xi=xi)


def sampled(kind="mocks", samples=SAMPLES, regions=None):
    corners = None if regions is None else np.zeros((regions, 2, 3))
    return with_samples(plain(), kind, {"multipoles": samples[:, :6], "triangles": samples[:, 6:]}, regions=corners)


@pytest.mark.parametrize(
    ("kind", "factor", "hartlap"), [("mocks", 1, 6 / 11), ("jackknife", 121 / 12, 1), ("bootstrap", 1, 1)]
)
def test_rows_of_two_tables_are_one_vector_in_the_order_given(kind, factor, hartlap):
    chosen = sampled(kind).select(triangles=np.arange(4) % 2 == 1, multipoles="R12_MIN >= 20 and ell != 1")
    assert_array_equal(chosen.values, [-1, -3, 3, 5])
    assert list(chosen.rows["NAME", "ROW"].iterrows()) == [
        ("triangles", 1),
        ("triangles", 3),
        ("multipoles", 3),
        ("multipoles", 5),
    ]
    assert chosen.rows["ELL"].tolist() == [None, None, 0, 2]
    covariance, off = factor * np.cov(SAMPLES[:, [7, 9, 3, 5]].T), chosen.values - np.arange(4)
    assert_allclose(chosen.covariance, covariance)
    assert chosen.hartlap == pytest.approx(hartlap)
    assert chosen.chi2(np.arange(4)) == pytest.approx(hartlap * off @ np.linalg.solve(covariance, off))


def test_nan_rows_are_left_out_and_flagged_ones_named(caplog):
    samples = SAMPLES.copy()
    samples[3, 4] = np.nan
    assert_array_equal(sampled(samples=samples).select(multipoles=True).rows["ROW"], [0, 1, 2, 3, 5])
    assert "1 rows of multipoles are NaN" in caplog.text
    assert "3 rows of multipoles have the flag UNSTABLE" in caplog.text
    assert_array_equal(sampled().select(multipoles="ELL < 2 and not UNSTABLE").values, [3, 4])


def test_a_gaussian_covariance_joins_xi_to_one_table_of_zeta():
    covariances = {"multipoles": np.cov(SAMPLES[:, :6].T), "triangles": np.eye(4), "xi": np.array([[4.0, 1], [1, 2]])}
    result, wanted = with_covariance(plain(), "gaussian", covariances), np.diag([2.0, 0, 0])
    wanted[1:, 1:] = np.cov(SAMPLES[:, [1, 4]].T)
    assert_allclose(result.select(xi="R_MIN > 10", multipoles="ELL == 1").covariance, wanted)
    with pytest.raises(tp.InputError, match="no terms between two tables of zeta"):
        result.select(multipoles=True, triangles=True)


def test_another_results_values_are_found_by_their_bins(caplog):
    chosen, other = sampled().select(triangles="THIRD_MIN > 1", multipoles="ELL == 1 and not UNSTABLE"), plain()
    other.multipoles.reverse()
    other.multipoles["ZETA"] += 10
    other.multipoles["UNSTABLE"] = True
    fitted = chosen.with_values_of(other)
    assert_array_equal(fitted.values, [-2, -3, 14])
    assert fitted.chi2(chosen.values) == pytest.approx(chosen.chi2(fitted.values))
    assert "1 rows of multipoles have the flag UNSTABLE" in caplog.text
    other.triangles["ZETA"][3] = np.nan
    with pytest.raises(tp.InputError, match="triangles is NaN in 1 of these rows"):
        chosen.with_values_of(other)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda table: table.remove_row(3), "other bins"),
        (lambda table: table.add_column(1.0, name="THIRD_MAX"), "other bins"),
        (lambda table: table.meta.update(PARAM="THETA"), "PARAM THETA"),
        (lambda table: table.meta.update(METHOD="direct"), "METHOD direct"),
        (lambda table: table.meta.update(ELL_MAX=7), "ELL_MAX 7"),
    ],
)
def test_a_result_that_was_measured_otherwise_is_refused(change, reason):
    change((other := plain()).triangles)
    with pytest.raises(tp.InputError, match=reason):
        sampled().select(triangles=True).with_values_of(other)


def test_a_row_that_is_only_rounding_is_left_out_but_not_a_shell_of_small_errors(caplog):
    samples = SAMPLES * [1, 1e-15, 1, 1e-15, 1e-15, 1e-15, 0, 1, 1, 1e-15]
    chosen = sampled(samples=samples).select(multipoles=True, triangles=True)
    assert_array_equal(chosen.rows["ROW"], [0, 2, 3, 4, 5, 1, 2, 3])
    assert "1 rows of multipoles have no scatter" in caplog.text


def test_few_regions_for_the_rows_are_warned_of(caplog):
    many = np.random.default_rng(0).normal(size=(40, 10))
    sampled("jackknife", many, regions=40).select(triangles=True)
    assert not caplog.text
    sampled("bootstrap", many, regions=12).select(triangles=True)
    assert "with 12 regions for 4 values, chi2 will on average be roughly 1.8 times too large" in caplog.text
    sampled("bootstrap", many, regions=5).select(triangles=True)
    assert "many times too large" in caplog.text


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda: plain().select(multipoles=True), "this result has no covariance"),
        (lambda: sampled().select(), "any of multipoles, triangles"),
        (lambda: sampled().select(fourpoint=True), "fourpoint has no covariance"),
        (lambda: sampled().select(triangles=True).with_values_of("results"), "give a Result"),
        (lambda: sampled().select(xi=True), "`threepcf reduce` adds the errors of xi"),
        (lambda: sampled().select(triangles=True).chi2([0, 1, 2, np.nan]), "holds NaN"),
        (lambda: sampled().select(multipoles="L1 == 0"), "multipoles: there is no column L1"),
        (lambda: sampled().select(multipoles="ELL"), "true or false"),
        (lambda: sampled().select(multipoles="ELL == 'two'"), "ELL holds numbers"),
        (lambda: sampled().select(multipoles="ELL > 7"), "no row meets"),
        (lambda: sampled().select(multipoles=[0, 1, 2, 3, 4, 5]), "a boolean for each row"),
        (lambda: sampled().select(multipoles=True, triangles=True), "12 mocks are too few"),
        (lambda: sampled("bootstrap", regions=4).select(triangles=True), "4 regions are too few"),
        (lambda: sampled().select(triangles=True).chi2([0, 1]), "each of the 4 rows"),
        (lambda: sampled().select(triangles=True).chi2([0, [1, 2]]), "one real number"),
        (lambda: sampled().select(triangles=True).chi2(1j), "one real number"),
        (lambda: sampled(samples=SUMMED).select(triangles=True).chi2(0), "singular"),
    ],
)
def test_what_cannot_be_selected_is_refused(ask, reason):
    with pytest.raises(tp.InputError, match=reason):
        ask()


def test_rows_that_repeat_are_left_out_whatever_their_sign_scale_and_table(caplog):
    samples = SAMPLES.copy()
    samples[:, [2, 4, 6, 7, 8, 9]] = samples[:, [0, 1, 3, 3, 5, 0]] * [1, -1, 7, -1e-8, 1, 1]
    samples[:, 9] += 1e-3 * SAMPLES[:, 9]  # nearly, but not quite
    chosen = sampled(samples=samples.astype(np.float32).astype(float)).select(multipoles=True, triangles=True)
    assert_array_equal(chosen.rows["ROW"], [0, 1, 3, 5, 3])
    assert_array_equal(chosen.values, [0, 1, 3, 5, -3])
    assert_allclose(chosen.samples, samples[:, [0, 1, 3, 5, 9]], rtol=1e-6)
    assert chosen.hartlap == pytest.approx(5 / 11)
    assert "2 rows of multipoles repeat others" in caplog.text
    assert "3 rows of triangles repeat others" in caplog.text


class Formula:
    """A Gaussian covariance that notes its calls. Rows 1 and 2 of the multipoles are opposites."""

    FACTORS = np.random.default_rng(1).normal(size=(10, 30))
    FACTORS[2] = -FACTORS[1]
    MATRIX = FACTORS @ FACTORS.T

    def __init__(self):
        self.calls = []

    def __call__(self, chosen):
        self.calls.append({name: list(rows) for name, rows in chosen.items()})
        rows = np.concatenate([rows + 6 * (name == "triangles") for name, rows in chosen.items()])
        return self.MATRIX[np.ix_(rows, rows)]


def with_formula(result, formula, **conditions):
    images = {name: part for name, part in vars(result).items() if isinstance(part, np.ndarray)}
    return select(result.tables, images, result.covariance_info["kind"], conditions, {}, formula)


def test_a_gaussian_covariance_is_made_of_any_rows_that_have_errors(caplog):
    variances = Formula.MATRIX.diagonal()
    result = with_covariance(plain(), "gaussian", {"multipoles": variances[:6], "triangles": variances[6:]})
    chosen = with_formula(result, formula := Formula(), triangles="THIRD_MIN > 1", multipoles="R12_MIN < 15")
    assert_array_equal(chosen.covariance, Formula.MATRIX[np.ix_([8, 9, 0, 1], [8, 9, 0, 1])])
    assert_array_equal(chosen.values, [-2, -3, 0, 1])
    assert chosen.gaussian is chosen.covariance
    assert chosen.samples is None
    assert formula.calls == [{"triangles": [2, 3], "multipoles": [0, 1, 2]}]
    with pytest.raises(tp.InputError, match="xi has no covariance"):
        with_formula(result, formula, xi=True)


def test_beside_mocks_it_is_made_once_and_when_needed_and_the_rows_may_outnumber_them():
    suite = sampled(samples=SAMPLES[:7, [0, 1, 1, 3, 4, 5, 6, 7, 8, 9]])
    chosen = with_formula(suite, formula := Formula(), multipoles=True, triangles=True)
    survey = pickle.loads(pickle.dumps(chosen)).with_values_of(plain())
    assert np.isnan(chosen.hartlap)
    for needs_inverse in (chosen.chi2, chosen.log_likelihood, chosen.p_value):
        with pytest.raises(tp.InputError, match=r"7 mocks are too few .* `rank` or `compress`"):
            needs_inverse(0)
    assert formula.calls == []
    assert chosen.rank().chi2 == chosen.with_values_of(plain()).rank().chi2 == survey.rank().chi2
    assert chosen.compress(2).gaussian.shape == (2, 2)
    assert_array_equal(chosen.gaussian, np.delete(np.delete(Formula.MATRIX, 2, 0), 2, 1))
    assert formula.calls == [{"multipoles": [0, 1, 3, 4, 5], "triangles": [0, 1, 2, 3]}]


def test_rows_that_have_no_gaussian_matrix_say_why():
    def formula(chosen):
        raise tp.InputError("Q is a ratio")

    chosen = with_formula(sampled(), formula, triangles=True)
    assert chosen.gaussian is None
    assert chosen.chi2(0) == sampled().select(triangles=True).chi2(0)
    with pytest.raises(tp.InputError, match="Q is a ratio"):
        chosen.rank()


def test_many_rows_take_no_matrix_until_it_is_asked_for():
    table = Table({"R_MIN": np.arange(4000.0), "XI": np.ones(4000), "XI_ERR": np.ones(4000)})
    images = {"sample_xi": np.random.default_rng(0).normal(size=(20, 4000))}
    tracemalloc.start()
    try:
        chosen = replace(select({"xi": table}, images, "mocks", {"xi": True}, {}, Formula()), values=np.zeros(4000))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert chosen.samples.shape == (20, 4000)
    assert peak < 8 * 4000**2 / 10


def test_any_part_may_be_replaced_or_edited():
    chosen = sampled().select(triangles=True)
    chi2 = chosen.chi2(0)
    assert replace(chosen, values=2 * chosen.values).chi2(0) == pytest.approx(4 * chi2)
    assert replace(chosen, hartlap=1).chi2(0) == pytest.approx(chi2 * 11 / 6)
    of_mean = replace(chosen, covariance=chosen.covariance / 12)
    assert of_mean.with_values_of(plain()).chi2(0) == pytest.approx(12 * chi2)
    with pytest.raises(tp.InputError, match="needs mocks"):
        of_mean.p_value()
    fewer = replace(chosen, values=chosen.values[2:], rows=chosen.rows[2:], covariance=chosen.covariance[2:, 2:])
    assert_array_equal(fewer.with_values_of(plain()).values, [-2, -3])
    chosen.covariance[:] /= 3
    assert chosen.chi2(0) == pytest.approx(3 * chi2)
