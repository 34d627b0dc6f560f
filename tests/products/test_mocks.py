"""A suite's mean from estimates, and its table of mocks."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from estimators.reference import estimate_of
from numpy.testing import assert_array_equal
from products.samples import RECORDS, SINGLE, invented, result_of, suite_of

from threepcf_dask.errors import InputError
from threepcf_dask.products import Result, mean_result, save_plots

NAMES = [
    "../données/銀河 🌌.fits", "a\\b\\x20\\n\\", " two  spaces  ", "long/" * 800, "<b>'a', \"b\"", "# \t\x7f\n.npy",
    "\udcff",
]  # fmt: skip


def listed(names=NAMES):
    count = len(names)
    folders = [f"mocks/{index:04}" for index in range(count)]
    mocks = Table({"FILE": names, "FOLDER": folders, "ROWS": np.arange(count), "WEIGHT": np.arange(count) / 3})
    return Result(**vars(suite_of(mocks=count)) | {"mocks": mocks})


def test_estimates_give_the_bytes_of_results_and_are_left_alone(tmp_path):
    estimates = [estimate_of(invented(seed=seed), "shd") for seed in range(4)]
    for column in (column for each in estimates for table in each.tables.values() for column in table.values()):
        column.flags.writeable = False
    suite_of().write(tmp_path / "results.fits")
    for mocks in (estimates, [result_of(), *estimates[1:]]):
        mean_result(iter(mocks), **RECORDS).write(tmp_path / "estimates.fits")
        assert (tmp_path / "estimates.fits").read_bytes() == (tmp_path / "results.fits").read_bytes()


def test_unlike_estimates_are_refused():
    first = estimate_of(invented(), "shd")
    moved = first.tables | {"xi": first.tables["xi"] | {"R_MAX": first.tables["xi"]["R_MAX"] + 1}}
    for other in (estimate_of(invented(SINGLE), "shd"), replace(first, keywords={}), replace(first, tables=moved)):
        with pytest.raises(InputError, match="mock 3 has other bins"):
            mean_result([first, first, other], **RECORDS)


@pytest.mark.filterwarnings("error")
def test_any_name_comes_back_from_the_file(tmp_path):
    (result := listed()).write(tmp_path)
    again = Result.read(tmp_path)
    for name in result.mocks.colnames:
        assert_array_equal(again.mocks[name], result.mocks[name], strict=True)
    with fits.open(tmp_path / "result.fits", checksum=True) as hdus:
        assert all(name.isascii() and name.isprintable() for name in hdus["MOCKS"].data["FILE"])
    again.write(tmp_path / "again.fits")
    assert (tmp_path / "again.fits").read_bytes() == (tmp_path / "result.fits").read_bytes()


@pytest.mark.parametrize(("format", "delimiter"), [("csv", ","), ("ecsv", " ")])
def test_any_name_is_exported(format, delimiter, tmp_path):
    listed().export(tmp_path, format)
    with (tmp_path / f"mocks.{format}").open(encoding="utf-8", errors="surrogateescape", newline="") as file:
        rows = csv.DictReader((line for line in file if not line.startswith("# ")), delimiter=delimiter)
        assert [row["FILE"] for row in rows] == NAMES


def test_the_mocks_change_nothing_else(tmp_path):
    result, plain = listed(), suite_of(mocks=len(NAMES))
    assert plain.mocks is None
    assert repr(result) == repr(plain)
    assert "<summary>mocks</summary>" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert result.select(xi=True).with_values_of(result).chi2(0) == plain.select(xi=True).chi2(0)
    with pytest.raises(InputError, match="mocks has no covariance"):
        result.select(mocks=True)
    assert len(result.export(tmp_path, "encore")) == 2
    assert save_plots(result, tmp_path, ["xi"])
