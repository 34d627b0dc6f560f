"""Writing and reading result.fits."""

import pickle
import re
from dataclasses import fields, replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_array_equal, assert_equal
from products.samples import SINGLE, invented, result_from, result_of, suite_of

from threepcf_dask.errors import InputError, RunError
from threepcf_dask.products import Result, fits_file, with_covariance


def jackknifed():
    counts = invented()
    counts["rrr"][:, 0, 0] = 0
    rng = np.random.default_rng(0)
    return with_covariance(
        result_from(counts),
        "jackknife",
        {"multipoles": rng.random((18, 18)), "triangles": rng.random((10, 10))},
        {"multipoles": rng.random((2, 18)), "triangles": rng.random((2, 10))},
        regions=np.array([[[-np.inf, 1, 2], [3, 4, 5]], [[3, 1, 2], [np.inf, 4, 5]]]),
        keywords={"samples": np.int64(2), "hartlap_triangles": 1 / 3, "hartlap_multipoles": np.nan},
    )


@pytest.fixture
def path(tmp_path):
    jackknifed().write(tmp_path)
    return tmp_path / "result.fits"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [result_of, jackknifed, lambda: suite_of(SINGLE, "direct")])
def test_everything_comes_back_and_writes_the_same_bytes(make, tmp_path):
    result = make()
    result.write(tmp_path)
    again = Result.read(str(tmp_path))
    for part in fields(Result):
        found, expected = getattr(again, part.name), getattr(result, part.name)
        if isinstance(expected, Table):
            assert (found.colnames, dict(found.meta)) == (expected.colnames, dict(expected.meta))
            for name in expected.colnames:
                assert_array_equal(found[name], expected[name], strict=True)
        else:
            assert_equal(found, expected)
    again.write(tmp_path / "new" / "copy.fits")
    assert (tmp_path / "new" / "copy.fits").read_bytes() == (tmp_path / "result.fits").read_bytes()


@pytest.mark.filterwarnings("error")
def test_the_file_is_plain_fits_without_dates(path):
    with fits.open(path, checksum=True) as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus[1:4]] == ["MULTIPOLES", "TRIANGLES", "XI"]
        assert hdus["TRIANGLES"].header["PARAM"] == "SIDE"
        assert hdus["COV_TRIANGLES"].header["HARTLAP_TRIANGLES"] == pytest.approx(1 / 3)
        assert hdus["SAMPLE_MULTIPOLES"].data.shape == (2, 18)
        assert list(hdus["REGIONS"].data[0]) == [0, -np.inf, 3, 1, 4, 2, 5]
        assert not any(re.search(r"\d\d:\d\d|DATE", hdu.header.tostring()) for hdu in hdus)
    assert len(Table.read(path, hdu="XI")) == 3


def test_a_result_that_a_user_rebuilds_writes_the_same_bytes(path, tmp_path):
    result = Result.read(path)
    names = [
        "version", "covariance_info", "regions", "sample_triangles", "sample_multipoles", "cov_triangles",
        "cov_multipoles", "info", "fingerprints", "config", "xi", "triangles", "multipoles",
    ]  # fmt: skip
    by_name = Result(**{name: getattr(result, name) for name in names})
    for rebuilt in (by_name, replace(result, xi=result.xi.copy()), pickle.loads(pickle.dumps(result))):
        rebuilt.write(tmp_path / "rebuilt.fits")
        assert (tmp_path / "rebuilt.fits").read_bytes() == path.read_bytes()


def test_an_extension_that_a_user_appends_is_passed_over(path):
    fits.append(path, Table({"NOTE": [1]}).as_array(), fits.Header({"EXTNAME": "NOTES"}), checksum=True)
    assert list(Result.read(path).tables) == ["multipoles", "triangles", "xi", "regions"]


def test_an_image_that_a_user_inserts_is_passed_over(path, tmp_path):
    with fits.open(path) as hdus:
        hdus.insert(1, fits.ImageHDU(np.eye(2), name="MASK"))
        hdus.writeto(tmp_path / "more.fits", checksum=True)
    Result.read(tmp_path / "more.fits").write(tmp_path / "again.fits")
    assert (tmp_path / "again.fits").read_bytes() == path.read_bytes()


def test_any_text_is_stored_whole(tmp_path):
    config = {
        "path": "/données/銀河 'a' \"b\" \\ &\n\t\x00\x7f\udcff  ",
        "": "x" * 100_000,
        "n": [2**63, 0.1, None, True],
    }
    result_from(invented(), config=config, fingerprints={}, info=config).write(tmp_path)
    assert Result.read(tmp_path).config == Result.read(tmp_path).info == config


def test_a_flipped_bit_in_any_block_is_noticed(path):
    whole = path.read_bytes()
    blocks = [start for start in range(0, len(whole), 2880) if whole[start : start + 2880].strip() != b"END"]
    for offset in np.add(blocks, 100):
        path.write_bytes(whole[:offset] + bytes([whole[offset] ^ 1]) + whole[offset + 1 :])
        with pytest.raises(InputError, match=r"result\.fits is damaged"):
            Result.read(path)


def test_a_result_with_the_checksums_of_astropy_8_0_0(tmp_path, monkeypatch):
    """It summed a table in pieces of 64 kB, as if each began a word."""

    def in_pieces(hdu):
        rows = np.asarray(hdu.data).astype(hdu.data.dtype.newbyteorder(">")).tobytes()
        size = 65536 // hdu.header["NAXIS1"] * hdu.header["NAXIS1"]
        pieces = [rows[start : start + size] for start in range(0, len(rows), size)]
        words = np.frombuffer(b"".join(piece + bytes(-len(piece) % 4) for piece in pieces), ">u4")
        return sum(words.tolist()) % (2**32 - 1)

    xi = Table({"XI": np.random.default_rng(0).random(20_000), "FLAG": np.ones(20_000, "u1")})
    replace(result_of(), xi=xi).write(tmp_path)
    with fits.open(tmp_path / "result.fits") as hdus, monkeypatch.context() as patched:
        assert all(hdu.verify_datasum() == hdu.verify_checksum() == 1 for hdu in hdus)
        patched.setattr(fits.BinTableHDU, "_calculate_datasum", in_pieces)
        hdus["XI"].add_checksum()
        hdus.writeto(path := tmp_path / "old.fits")
    with fits.open(path) as hdus:
        assert not hdus["XI"].verify_datasum()
        start = hdus["XI"].fileinfo()["datLoc"]
    assert_array_equal(Result.read(path).xi, xi)
    whole = bytearray(path.read_bytes())
    whole[start + 100_000] ^= 1
    path.write_bytes(whole)
    with pytest.raises(InputError, match="damaged"):
        Result.read(path)


def test_a_file_cut_anywhere_is_noticed(path):
    whole = path.read_bytes()
    for size in (*range(0, len(whole), 2880), 1000, len(whole) - 2879):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"result\.fits is damaged"):
            Result.read(path)


def test_missing_and_foreign_files(tmp_path):
    for missing in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match="does not exist"):
            Result.read(missing)
    Table({"RA": [1.0]}).write(tmp_path / "galaxies.fits")
    with pytest.raises(InputError, match="not written by threepcf-dask"):
        Result.read(tmp_path / "galaxies.fits")
    (tmp_path / "run.yaml").write_text("box: 100\n")
    with pytest.raises(InputError, match="not a result file"):
        Result.read(tmp_path / "run.yaml")


def test_a_newer_format_is_refused(path):
    fits.setval(path, "FORMAT", value=fits_file.FORMAT_VERSION + 1)
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        Result.read(path)


def test_an_older_format_is_migrated(path, monkeypatch):
    monkeypatch.setattr(fits_file, "FORMAT_VERSION", 2)
    monkeypatch.setitem(fits_file.MIGRATIONS, 1, lambda parts: parts | {"info": {"migrated": True}})
    assert Result.read(path).info == {"migrated": True}


def test_a_failed_write_keeps_the_old_file(path, monkeypatch):
    def fill_the_disk(hdu, file):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(fits_file, "write_hdu", fill_the_disk)
    with pytest.raises(RunError, match="No space left"):
        replace(result_of(), info={}).write(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before


def test_a_place_that_cannot_be_written_is_bad_input(path):
    with pytest.raises(InputError, match="cannot write"):
        result_of().write(path / "inside.fits")


@pytest.mark.parametrize(
    "column",
    [
        np.arange(3.0), np.arange(3), np.arange(3) > 0, [" a", "", "b c"], np.arange(3, dtype="u2"),
        np.ones((3, 2), "f4"), [b"a", b"bc", b""],
    ],
    ids=lambda column: str(np.asarray(column).dtype),
)  # fmt: skip
def test_a_table_has_the_bytes_that_astropy_would_write(column, tmp_path):
    table = Table({"XI": [0.5, np.nan, -1], "MORE": column})
    hdus = fits.HDUList([fits.PrimaryHDU(), fits.BinTableHDU(table.as_array(), name="XI")])
    hdus[1].add_checksum(when="checksum")
    hdus.writeto(tmp_path / "astropy.fits")
    replace(result_of(), xi=table).write(tmp_path)
    assert (tmp_path / "astropy.fits").read_bytes()[2880:] in (tmp_path / "result.fits").read_bytes()


def test_text_that_ends_in_a_space_has_a_sound_checksum(tmp_path):
    """Astropy drops the space after it has summed the table."""
    replace(result_of(), xi=Table({"NOTE": ["a ", "bcd"]})).write(tmp_path)
    assert list(Result.read(tmp_path).xi["NOTE"]) == ["a", "bcd"]
