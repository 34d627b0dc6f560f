"""`Selection.from_arrays` and `Selection.join`."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from support import public_file
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask.products import with_samples

ROWS = {"R_MIN": [10.0, 20, 30], "R_MAX": [20.0, 30, 40]}
DRAWS = np.random.default_rng(0).normal(size=(20, 6))
VALUES, MATRIX = np.array([1.0, 2, 3]), np.array([[4.0, 1, 0], [1, 2, 0], [0, 0, 1]])


def given(**changes):
    return tp.Selection.from_arrays(**{"rows": ROWS, "values": VALUES, "samples": DRAWS[:, :3]} | changes)


def result(xi, **parts):
    return tp.Result(config={}, fingerprints={}, info={}, xi=Table(ROWS | {"XI": xi}), **parts)


def as_stored(columns):
    return fits.BinTableHDU(Table(columns)).data.astype([(name, ">f8") for name in columns])


@pytest.mark.parametrize("form", [dict, Table, as_stored, lambda columns: Table(columns).to_pandas()])
def test_rows_may_be_any_table_with_other_columns_too(form):
    chosen = given(rows=form({"ID": [7, 8, 9], "r_min": ROWS["R_MIN"], "R_MAX": ROWS["R_MAX"], "Z_MAX": [1.0] * 3}))
    assert chosen.rows.colnames == ["NAME", "ROW", "R_MIN", "R_MAX"]
    assert_array_equal(chosen.with_values_of(result([4.0, 5, 6])).values, [4, 5, 6])


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ("R_MIN ELL", "xi_multipoles"),
        ("R12_MIN R13_MIN ELL", "multipoles"),
        ("R12_MIN R13_MIN L1 L2 L", "anisotropic"),
        ("R12_MIN R13_MIN THIRD_MIN", "triangles"),
        ("R12_MIN R13_MIN R14_MIN L1 L2 L3", "fourpoint"),
    ],
)
def test_the_keys_tell_the_statistic(keys, name):
    assert set(given(rows={key: [0, 1, 2] for key in keys.split()}).rows["NAME"]) == {name}


def test_a_selections_own_rows_may_be_given():
    multipoles = Table({"R12_MIN": [5.0, 5], "ELL": [0, 1], "ZETA": [7.0, 8]})
    suite = with_samples(
        result(VALUES, multipoles=multipoles), "mocks", {"xi": DRAWS[:, :3], "multipoles": DRAWS[:, 4:]}
    )
    chosen = suite.select(multipoles="ELL == 1", xi=True)
    again = tp.Selection.from_arrays(chosen.rows, np.zeros(4), chosen.samples).with_values_of(suite)
    assert again.chi2(0) == pytest.approx(chosen.chi2(0))


def test_a_covariance_beside_samples_is_the_gaussian_one():
    samples = DRAWS[:, :3].copy()
    both, alone = given(samples=samples, covariance=MATRIX), given(samples=None, covariance=MATRIX)
    samples[:] = 0
    assert_allclose(both.covariance, np.cov(DRAWS[:, :3].T))
    assert (both.hartlap, alone.hartlap, alone.samples, given().gaussian) == (15 / 19, 1, None, None)
    for matrix in (both.gaussian, alone.gaussian, alone.covariance):
        assert_array_equal(matrix, MATRIX)


@pytest.mark.parametrize("samples", [None, DRAWS[:, [0, 0, 1]] * [1, -2, 1]])
def test_a_repeated_row_is_left_out(samples, caplog):
    chosen = given(samples=samples, covariance=[[1, -2, 0], [-2, 4, 0], [0, 0, 9]])
    assert (list(chosen.rows["ROW"]), list(chosen.values), chosen.gaussian.tolist()) == (
        [0, 2],
        [1, 3],
        [[1, 0], [0, 9]],
    )
    assert "1 rows of xi repeat others" in caplog.text


def test_two_mocks_do_not_make_every_row_a_repeat():
    assert len(given(samples=DRAWS[:2, :3], covariance=MATRIX).values) == 3


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"rows": [1, 2, 3]}, "a table with named columns"),
        ({"rows": np.ones((3, 2))}, "a table with named columns"),
        ({"rows": {"R": [1, 2, 3]}}, "key columns .* It has R"),
        ({"rows": ROWS | {"ELL": [0, 2]}}, "one length"),
        ({"rows": ROWS | {"ELL": [0, 0.5, 1]}}, "ELL must hold whole"),
        ({"rows": {"R_MIN": [0, np.nan, 1]}}, "R_MIN must hold finite"),
        ({"rows": {"R_MIN": list("abc")}}, "R_MIN must hold a number"),
        ({"values": [1, 2]}, "each of the 3 rows"),
        ({"values": [1, 2, 3j]}, "real numbers"),
        ({"values": [1, 2, np.inf]}, "infinity .* in values"),
        ({"values": np.ma.masked_equal([1, 2, 3], 2)}, "masked entry in values"),
        ({"samples": None}, "give samples, a covariance"),
        ({"samples": DRAWS[:, :3].T}, "Transpose"),
        ({"samples": DRAWS[:1, :3]}, "two mocks or more"),
        ({"samples": DRAWS[:, :3] * [1, 0, 1]}, "1 rows have no scatter"),
        ({"samples": DRAWS[:5, :3]}, "5 mocks are too few"),
        ({"covariance": [1, 1, 1]}, r"shape \(3, 3\)"),
        ({"covariance": np.diag([1, 0, 1])}, "no positive variance"),
        ({"covariance": 1e-20 * np.triu(MATRIX)}, "not symmetric"),
        ({"covariance": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "negative variance"),
    ],
)
def test_bad_arrays_are_refused(changes, reason):
    with pytest.raises(tp.InputError, match=f"from_arrays: .*{reason}"):
        given(**changes)


def test_one_result_cannot_fill_two_rows_with_the_same_keys():
    with pytest.raises(tp.InputError, match="the same keys"):
        given(rows={"R_MIN": [10, 20, 10], "R_MAX": [20, 30, 20]}).with_values_of(result(VALUES))


@pytest.mark.parametrize("name", ["XI", "MULTIPOLES", "FOURPOINT"])
def test_published_tables_are_taken_as_they_are(name):
    table = fits.getdata(public_file("boss_nseries.fits"), name)[:400]
    mocks = table["NSERIES"].T
    north = tp.Selection.from_arrays(table, table["BOSS_NORTH"], mocks, np.diag(mocks.var(axis=0)))
    assert list(north.rows["NAME"]) == [name.lower()] * len(table)
    assert_array_equal(north.samples, mocks)
    assert north.rank().chi2 == pytest.approx((table["BOSS_NORTH"] ** 2 / mocks.var(axis=0)).sum(), rel=1e-5)
    with pytest.raises(tp.InputError, match="mean of the mocks"):
        replace(north, values=mocks.mean(axis=0)).rank()


def from_suite(samples, files=None, kind="mocks", seed=0, **more):
    listing = None if files is None else Table({"FILE": list(files)})
    suite = with_samples(result(samples.mean(axis=0), mocks=listing), kind, {"xi": samples}, **more)
    suite.config["seed"] = seed
    return suite.select(xi=True)


def test_joined_selections_have_the_covariance_between_them():
    joined = tp.Selection.join(from_suite(DRAWS[:, :3]), from_suite(DRAWS[:, 3:]))
    assert_allclose(joined.covariance, np.cov(DRAWS.T))
    assert_array_equal(joined.rows["SELECTION"], [0, 0, 0, 1, 1, 1])
    assert joined.hartlap == pytest.approx(12 / 19)
    assert_array_equal(joined.with_values_of(result(VALUES), result(-VALUES)).values, [1, 2, 3, -1, -2, -3])
    with pytest.raises(tp.InputError, match="one result for each"):
        joined.with_values_of(result(VALUES))


def test_what_two_selections_share_is_kept_once():
    suite = with_samples(result(VALUES), "mocks", {"xi": DRAWS[:, :3]})
    joined = tp.Selection.join(*(suite.select(xi=rows) for rows in ("R_MIN > 15", "R_MIN == 20", "R_MIN < 25")))
    assert_array_equal(joined.samples, DRAWS[:, [1, 2, 0]])
    assert_array_equal(joined.with_values_of(result(-VALUES)).values, [-2, -3, -1])


def test_joined_matrices_give_weights_but_are_not_called_a_covariance():
    one, other = given(samples=DRAWS[:6, :3], covariance=MATRIX), given(samples=DRAWS[:6, 3:], covariance=2 * MATRIX)
    joined = pickle.loads(pickle.dumps(tp.Selection.join(one, other)))
    assert joined.gaussian is None
    assert joined.compress(2).gaussian is None
    assert joined.rank().chi2 == pytest.approx(1.5 * VALUES @ np.linalg.solve(MATRIX, VALUES))


def test_compressed_selections_may_be_joined():
    one, other = given(covariance=MATRIX).compress(2), given(samples=DRAWS[:, 3:])
    joined = tp.Selection.join(one, other)
    assert_allclose(joined.with_values_of(result(2 * VALUES), result(-VALUES)).values, [*2 * one.values, *-VALUES])
    assert joined.chi2(np.r_[VALUES, VALUES]) == pytest.approx(0, abs=1e-20)


def names(pattern, numbers=range(20)):
    return [pattern.format(number) for number in numbers]


@pytest.mark.parametrize(
    ("files", "told"),
    [
        (names("v2/z0.8/elg_{:04}.fits"), None),
        (list("abcdefghijklmnopqrst"), None),
        (names("elg_{}.fits", [*range(5), *range(6, 21)]), "z0.5/lrg_5.fits is paired with elg_6.fits"),
    ],
)
def test_mocks_with_other_numbers_are_warned_of(files, told, caplog):
    tp.Selection.join(from_suite(DRAWS[:, :3], names("z0.5/lrg_{}.fits")), from_suite(DRAWS[:, 3:], files))
    assert told in caplog.text if told else not caplog.text


def test_a_mean_beside_a_survey_is_warned_of(caplog):
    tp.Selection.join(from_suite(DRAWS[:, :3]), given(samples=DRAWS[:, 3:]))
    assert "some of these values are the mean" in caplog.text


CORNERS = 3.0 * np.arange(40).reshape(20, 2, 1) + np.zeros(3)  # of cubes of side 3
OPEN = np.where(CORNERS == 0, -np.inf, CORNERS)


@pytest.mark.parametrize(("shift", "told"), [(0.01, False), (1, True)])
def test_regions_that_have_moved_are_warned_of(shift, told, caplog):
    tp.Selection.join(*(from_suite(DRAWS[:, :3], kind="jackknife", regions=CORNERS + own) for own in (0, shift)))
    assert ("bounds differ by up to 1 Mpc/h" in caplog.text, "bounds" in caplog.text) == (told, told)


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        ({}, {"samples": DRAWS[1:, 3:]}, "20 samples .* 19 samples"),
        ({}, {"kind": "jackknife"}, "share their mocks or regions"),
        ({"samples": DRAWS[:8, :3]}, {"samples": DRAWS[:8, 3:]}, "8 mocks are too few .* 6 values"),
        ({"files": names("a{:02}")}, {"files": sorted(names("b{}"))}, "another order"),
        ({"kind": "bootstrap"}, {"kind": "bootstrap", "seed": 1}, "other seeds"),
        ({"kind": "jackknife", "regions": CORNERS}, {"kind": "jackknife", "regions": CORNERS + 4}, "other regions"),
        ({"kind": "jackknife", "regions": CORNERS}, {"kind": "jackknife", "regions": OPEN}, "other regions"),
        ({"kind": "bootstrap", "regions": CORNERS}, {"kind": "bootstrap", "regions": CORNERS[1:]}, "other regions"),
    ],
)
def test_other_samples_are_not_joined(first, second, reason):
    pair = from_suite(**{"samples": DRAWS[:, :3]} | first), from_suite(**{"samples": DRAWS[:, 3:]} | second)
    with pytest.raises(tp.InputError, match=reason):
        tp.Selection.join(*pair)


def test_nor_is_a_selection_without_samples_or_a_list():
    with pytest.raises(tp.InputError, match="only samples give"):
        tp.Selection.join(given(), given(samples=None, covariance=MATRIX))
    with pytest.raises(tp.InputError, match="separate arguments"):
        tp.Selection.join([given(), given()])


def test_two_runs_with_the_same_randoms_share_their_regions(client):
    keys = {"triangles": {"r": [5, 10, 15]}, "ell_max": 0, "covariance": {"kind": "jackknife", "regions": 12}}
    long = [15, 0.4, 0.4, 1]  # in a cube, chance decides which way the regions are cut
    runs = [tp.measure(long * scatter(n, 300 * n), long * scatter(9, 900), client=client, **keys) for n in (1, 2)]
    joined = tp.Selection.join(*(run.select(xi=True) for run in runs))
    assert_allclose(joined.covariance, 11 * np.cov(np.hstack([run.sample_xi for run in runs]).T, ddof=0))
