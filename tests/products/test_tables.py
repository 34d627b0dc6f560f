"""The tables of a Result, its warnings, and its errors."""

import logging
import weakref
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from estimators.reference import all_configurations, single
from numpy.testing import assert_allclose, assert_array_equal
from products.samples import ALL, RECORDS, SINGLE, invented, result_from, result_of, suite_of

from threepcf_dask.errors import InputError
from threepcf_dask.products import mean_result, with_covariance

SHELLS = ["R12_MIN", "R12_MAX", "R13_MIN", "R13_MAX"]
TRIANGLES = [*SHELLS, "THIRD_MIN", "THIRD_MAX", "NNN", "RRR", "ZETA", "Q"]


@pytest.fixture
def warnings_of(caplog):
    def call(function, *arguments, **options):
        caplog.clear()
        with caplog.at_level(logging.WARNING, "threepcf_dask"):
            return function(*arguments, **options), caplog.messages

    return call


def test_columns_and_order_of_shd(warnings_of):
    result, (said,) = warnings_of(result_of)
    assert said.startswith("In 1 of 10 side bins of TRIANGLES (column CORNER)")
    assert result.multipoles.colnames == [*SHELLS, "ELL", "NNN", "RRR", "ZETA", "UNSTABLE"]
    assert result.triangles.colnames == [*TRIANGLES, "ZETA_DS", "ZETA_SE", "SLOW_SERIES", "CORNER"]
    assert result.xi.colnames == ["R_MIN", "R_MAX", "NN", "RR", "XI"]
    for table, keys, rows in ((result.multipoles, 5, 18), (result.triangles, 6, 10), (result.xi, 2, 3)):
        found = [tuple(row)[:keys] for row in table]
        assert found == sorted(set(found))
        assert len(found) == rows
    assert_array_equal(result.triangles["ZETA"], result.triangles["ZETA_DS"])
    assert_allclose(result.xi["XI"], invented()["nn"] / invented()["rr"])


def test_direct_counts_have_no_multipoles():
    result, counts = result_of(SINGLE, "direct"), invented(SINGLE, "direct")
    assert (result.multipoles, result.zeta_ell) == (None, None)
    assert result.triangles.colnames == TRIANGLES
    assert result.triangles.meta["PARAM"] == "THETA"
    assert_allclose(result.triangles["THIRD_MAX"], np.pi * np.arange(1, 6) / 5)
    assert_allclose(result.triangles["ZETA"], counts["nnn"][0, 1] / counts["rrr"][0, 1])


@pytest.mark.parametrize("shells", [1, 2, 3, 7])
def test_zeta_ell_is_the_table_as_a_symmetric_cube(shells):
    result = result_of(all_configurations(range(1, shells + 2)))
    assert result.zeta_ell.shape == (3, shells, shells)
    for row in result.multipoles:
        a, b = int(row["R12_MIN"]) - 1, int(row["R13_MIN"]) - 1
        assert result.zeta_ell[row["ELL"], a, b] == result.zeta_ell[row["ELL"], b, a] == row["ZETA"]


def test_zeta_ell_of_a_single_configuration():
    result = result_of(SINGLE)
    assert_array_equal(result.zeta_ell, np.array(result.multipoles["ZETA"])[:, None, None], strict=True)


def test_changing_one_results_table_changes_no_other():
    first = result_of()
    expected = {name: table.as_array().tobytes() for name, table in first.tables.items()}
    for table in first.tables.values():
        for column in table.itercols():
            column[:] = 1
    assert {name: table.as_array().tobytes() for name, table in result_of().tables.items()} == expected


@pytest.mark.parametrize("mistake", [{"verison": "1"}, {"cov_triangle": np.eye(10)}])
def test_a_mistyped_keyword_is_refused(mistake):
    with pytest.raises(TypeError, match=next(iter(mistake))):
        replace(result_of(), **mistake)


def test_a_result_is_frozen():
    with pytest.raises(FrozenInstanceError):
        result_of().xi = None


def test_one_warning_counts_the_nan_bins(warnings_of):
    counts = invented()
    counts["rrr"][:, 0, :] = counts["rrr"][:, :, 0] = counts["rr"][0] = 0
    result, (said, of_corners) = warnings_of(result_from, counts)
    assert "CORNER" in of_corners
    assert "9 of 18 bins of MULTIPOLES, 6 of 10 bins of TRIANGLES, 1 of 3 bins of XI" in said
    assert_array_equal(np.isnan(result.triangles["ZETA"]), result.triangles["R12_MIN"] == 10)


def test_q_that_was_not_asked_for_is_nan_without_a_warning(warnings_of):
    result, said = warnings_of(result_from, replace(invented(SINGLE), pair_edges=None))
    assert np.isnan(result.triangles["Q"]).all()
    assert (len(result.xi), said) == (2, [])


def test_slowly_converging_rows_point_to_direct(warnings_of):
    isosceles = single((10, 20), (10, 20))
    result, (said,) = warnings_of(result_of, isosceles)
    assert list(result.triangles["SLOW_SERIES"]) == [False, False, False, True]
    assert "1 of 4" in said
    assert "method: direct" in said
    assert warnings_of(result_of, isosceles, "direct")[1] == []


def test_an_unstable_edge_correction_is_flagged(warnings_of):
    counts = invented()
    counts["rrr"][:, 0, 0] = [1, 3 * 0.9, 5 * 0.715]  # one triplet, at mu = 0.9
    result, said = warnings_of(result_from, counts)
    assert np.flatnonzero(result.multipoles["UNSTABLE"]).tolist() == [0, 1, 2]
    assert sum("unstable for 1 of 6 pairs" in message for message in said) == 1


def test_third_sides_that_moved_are_reported_once(warnings_of):
    counts = replace(invented(SINGLE), binning=single((10, 20), (30, 40), "theta", 7))
    result, (said,) = warnings_of(result_from, counts)
    assert "nearest counted edges" in said
    assert np.isin(result.xi["R_MAX"], counts.pair_edges).all()


def test_with_covariance_adds_errors_to_a_copy():
    plain = result_of()
    covariances = {"multipoles": 4 * np.eye(18), "triangles": np.diag(np.arange(10.0) ** 2)}
    result = with_covariance(plain, "gaussian", covariances, keywords={"volume": 1e9})
    assert_array_equal(result.multipoles["ZETA_ERR"], np.full(18, 2))
    assert_array_equal(result.triangles["ZETA_ERR"], np.arange(10))
    assert result.covariance_info == {"kind": "gaussian", "volume": 1e9}
    assert "ZETA_ERR" not in plain.triangles.colnames
    with pytest.raises(ValueError, match="each row"):
        with_covariance(plain, "gaussian", {"multipoles": np.eye(10), "triangles": np.eye(10)})


@pytest.mark.parametrize("method", ["shd", "direct"])
def test_the_mean_of_a_suite(method, warnings_of):
    mocks = [result_of(SINGLE, method, seed=seed) for seed in range(10)]
    mean, said = warnings_of(mean_result, iter(mocks), **RECORDS)
    assert said == []
    for name in ("multipoles", "triangles", "xi")[method == "direct" :]:
        for column in getattr(mocks[0], name).itercols():
            values = [getattr(mock, name)[column.name] for mock in mocks]
            if column.name.endswith(("MIN", "MAX", "ELL")) or column.dtype == bool:
                assert_array_equal(getattr(mean, name)[column.name], column, strict=True)
            else:
                assert_allclose(getattr(mean, name)[column.name], np.mean(values, axis=0))
    samples = np.array([mock.triangles["ZETA"] for mock in mocks])
    assert_array_equal(mean.sample_triangles, samples)
    assert_allclose(mean.cov_triangles, np.cov(samples.T))
    assert_allclose(mean.triangles["ZETA_ERR"], samples.std(axis=0, ddof=1))
    hartlap = {"hartlap_triangles": 3 / 9, "hartlap_xi": 1 / 9} | (
        {"hartlap_multipoles": 5 / 9} if method == "shd" else {}
    )
    assert mean.covariance_info == {"kind": "mocks", "samples": 10, **hartlap}


def test_too_few_mocks_have_no_hartlap_factor(warnings_of):
    mean, (said,) = warnings_of(suite_of, SINGLE, mocks=7)
    assert "TRIANGLES (5 rows need at least 8)" in said
    assert "MULTIPOLES" not in said
    assert np.isnan(mean.covariance_info["hartlap_triangles"])
    assert np.isnan(suite_of(SINGLE, mocks=1).triangles["ZETA_ERR"]).all()


def test_a_suite_holds_no_earlier_mock():
    seen = []

    def mocks():
        for seed in range(4):
            assert sum(earlier() is not None for earlier in seen) <= 1
            result = result_of(seed=seed)
            seen.append(weakref.ref(result))
            yield result

    assert mean_result(mocks(), **RECORDS).covariance_info["samples"] == 4


@pytest.mark.parametrize("other", [(all_configurations([10, 20, 30, 41]),), (ALL, "direct"), (ALL, "shd", 3)])
def test_mocks_in_other_bins_are_refused(other):
    with pytest.raises(InputError, match="mock 2 has other bins"):
        mean_result([result_of(), result_of(*other)], **RECORDS)
