"""Suites whose samples are too large to hold, with the limits lowered so that small ones are."""

import pickle
import shutil
import tempfile
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from astropy.io import fits
from estimators.reference import estimate_of
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from products.samples import RECORDS, invented

from threepcf_dask import limits
from threepcf_dask.errors import InputError, RunError
from threepcf_dask.products import Result, mean_result
from threepcf_dask.products.mapped import Spool, blocks_of, columns_of, is_mapped

SAMPLES = ("sample_multipoles", "sample_triangles", "sample_xi", "sample_q")
MATRICES = ("cov_multipoles", "cov_triangles", "cov_xi")


@pytest.fixture(scope="module")
def mocks():
    """Of the multipoles, row 1 repeats row 0, and row 5 is NaN in one mock."""
    estimates = [estimate_of(invented(seed=seed), "shd") for seed in range(41)]
    for index, each in enumerate(estimates):
        zeta = each.tables["multipoles"]["ZETA"] = each.tables["multipoles"]["ZETA"].copy()
        zeta[1], zeta[5] = zeta[0], np.nan if index == 30 else zeta[5]
    return estimates


@pytest.fixture(scope="module")
def held(mocks):
    return mean_result(mocks, **RECORDS)


@pytest.fixture
def lowered(monkeypatch, held):
    monkeypatch.setattr(limits, "MAX_HELD_BYTES", 2000)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1000)


def assert_near(found, expected):
    """Of covariances: to rounding, on the scale of their errors."""
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_array_equal(np.isnan(found), np.isnan(expected))
    assert_allclose(found / scale, expected / scale, rtol=0, atol=1e-14)
    assert_array_equal(found, found.T)


def test_spooled_samples_give_the_same_result(mocks, held, lowered, tmp_path, caplog):
    mean = mean_result(iter(mocks), **RECORDS, scratch=tmp_path / "new")
    assert not list((tmp_path / "new").iterdir())
    assert "1 rows of MULTIPOLES repeat" in caplog.text
    assert mean.covariance_info == held.covariance_info
    assert mean.covariance_info["hartlap_multipoles"] == (41 - 16 - 2) / 40
    for name in SAMPLES:
        assert (is_mapped(getattr(mean, name)), is_mapped(getattr(held, name))) == (True, False)
        assert_array_equal(getattr(mean, name), getattr(held, name), strict=True)
    for name in MATRICES:
        assert_near(getattr(mean, name), getattr(held, name))
    for column in ("NNN", "ZETA", "Q", "Q_ERR"):
        assert_array_equal(mean.triangles[column], held.triangles[column])
    assert_array_equal(pickle.loads(pickle.dumps(mean)).sample_q, held.sample_q)


def test_the_bits_do_not_depend_on_when_the_samples_were_spooled(mocks, lowered, monkeypatch):
    early = mean_result(mocks, **RECORDS)
    monkeypatch.setattr(limits, "MAX_HELD_BYTES", sum(getattr(early, name).nbytes for name in SAMPLES) - 1)
    late = mean_result(mocks, **RECORDS)
    assert_equal([getattr(late, name) for name in MATRICES], [getattr(early, name) for name in MATRICES])
    monkeypatch.setattr(limits, "MAX_HELD_BYTES", limits.MAX_HELD_BYTES + 1)
    assert not is_mapped(mean_result(mocks, **RECORDS).sample_xi)


@pytest.mark.filterwarnings("error")
def test_blocks_change_no_byte_of_a_file_or_an_export(held, tmp_path, request):
    held.write(path := tmp_path / "result.fits")
    whole, exported = path.read_bytes(), [each.read_bytes() for each in held.export(tmp_path)]
    request.getfixturevalue("lowered")
    again = Result.read(path)
    assert is_mapped(again.sample_xi)
    again.write(path)
    assert path.read_bytes() == whole
    with fits.open(path, checksum=True) as hdus:
        assert all(hdu.verify_checksum() == hdu.verify_datasum() == 1 for hdu in hdus)
    path.write_bytes(b"overwritten in place")
    assert [each.read_bytes() for each in again.export(tmp_path)] == exported
    for name in SAMPLES + MATRICES:
        assert_array_equal(getattr(again, name), getattr(held, name), strict=True)


def test_a_change_to_mapped_samples_is_kept_and_leaves_the_file_alone(held, lowered, tmp_path):
    held.write(tmp_path)
    changed = Result.read(tmp_path)
    changed.sample_xi[:] *= 2
    changed.write(tmp_path / "changed.fits")
    assert_array_equal(changed.sample_xi, 2 * held.sample_xi)
    assert_array_equal(Result.read(tmp_path / "changed.fits").sample_xi, 2 * held.sample_xi)
    assert_array_equal(Result.read(tmp_path).sample_xi, held.sample_xi)


def test_a_large_file_that_is_damaged_or_cut_is_refused(held, lowered, tmp_path):
    held.write(path := tmp_path / "result.fits")
    whole = path.read_bytes()
    with fits.open(path) as hdus:
        place = hdus["SAMPLE_MULTIPOLES"].fileinfo()["datLoc"] + 4321
    for bad in (whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]):
        path.write_bytes(bad)
        with pytest.raises(InputError, match="damaged"):
            Result.read(path)


def test_selections_of_mapped_samples(mocks, held, lowered):
    mean, many = mean_result(mocks, **RECORDS), {"xi": True, "multipoles": "ELL == 1", "q": True}
    assert_array_equal(mean.select(xi=True).covariance, held.select(xi=True).covariance)
    assert_near(mean.select(**many).covariance, held.select(**many).covariance)
    assert_array_equal(mean.select(**many).samples, held.select(**many).samples)
    assert is_mapped(mean.select(**many).samples)
    assert not is_mapped(mean.select(xi=True).samples)


def test_a_scratch_folder_that_cannot_be_used_is_named(mocks, lowered, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(RunError, match=r"cannot keep the samples .*file/scratch"):
        mean_result(mocks, **RECORDS, scratch=tmp_path / "file/scratch")


def test_a_result_is_read_though_the_temporary_folder_is_full(held, lowered, tmp_path, monkeypatch):
    held.write(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    assert_array_equal(Result.read(tmp_path).sample_xi, held.sample_xi)
    assert list(tmp_path.iterdir()) == [tmp_path / "result.fits"]


def test_blocks_and_columns_leave_no_pages_resident(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 2**20)
    with Spool(tmp_path) as spool:
        spool.spill()
        for _ in range(4096):
            spool.append(np.ones(2048))
        array = spool.array((4096, 2048))
    before = psutil.Process().memory_info().rss
    assert sum(block.sum() for block in blocks_of(array)) == array.size
    assert columns_of(array, np.array([3, 1500])).sum() == 2 * 4096
    assert psutil.Process().memory_info().rss - before < array.nbytes / 4
