"""What FITS, ECSV and Parquet say about their own values, and formats that are not read."""

import gzip
import io
import pickle
import shutil
import tarfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from catalogues.reading import read, warnings_of
from pyarrow import feather
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask.catalogues import table as tables
from threepcf_dask.catalogues.formats import text as text_format

POINTS = scatter(1, 90)
COLUMNS, ODD = dict(zip("xyzw", POINTS.T, strict=True)), np.arange(90) % 2 == 1


@pytest.fixture
def small_pieces(monkeypatch):
    for module in (tables, text_format):
        monkeypatch.setattr(module, "PIECE_ROWS", 31)
    monkeypatch.setattr(tables, "PAGE_ROWS", 7)
    monkeypatch.setattr(text_format, "READ_BYTES", 333)


@pytest.mark.parametrize("kind", ["odd rows", "heap", "ASCII", "gzip"])
def test_datasum(tmp_path, small_pieces, kind):
    """The changed byte is of a column that is not used."""
    columns = [fits.Column(name, "D25.17" if kind == "ASCII" else "D", array=v) for name, v in COLUMNS.items()]
    columns.append(fits.Column("note", "A7" if kind == "ASCII" else "7A", array=["spoiled"] * 90))
    if kind == "heap":
        columns.append(fits.Column("list", "PB()", array=[np.arange(n % 5) for n in range(90)]))
    (fits.TableHDU if kind == "ASCII" else fits.BinTableHDU).from_columns(columns).writeto(
        tmp_path / "a", checksum=True
    )
    pack, content = gzip.compress if kind == "gzip" else bytes, (tmp_path / "a").read_bytes()
    (tmp_path / "a").write_bytes(pack(content))
    np.testing.assert_array_equal(read(tmp_path / "a"), POINTS)
    (tmp_path / "a").write_bytes(pack(b"spoilec".join(content.rsplit(b"spoiled", 1))))
    with pytest.raises(tp.InputError, match="does not match its own checksum"):
        read(tmp_path / "a")


@pytest.mark.parametrize(("last", "uneven"), [("PB()", True), ("1B", True), ("1J", False)])
def test_a_checksum_that_was_summed_out_of_step(tmp_path, caplog, last, uneven):
    """As by Astropy 7.0.0 for a heap, and by 8.0.0 for rows that are not whole words. Here every piece is a byte."""
    columns = [fits.Column(name, "D", array=values) for name, values in COLUMNS.items()]
    hdu = fits.BinTableHDU.from_columns([*columns, fits.Column("n", last, array=np.ones((90, 1), "u1"))])
    hdu.writeto(path := tmp_path / "a.fits")
    hdu.header["DATASUM"] = str(sum(path.read_bytes()[2 * 2880 :]))
    hdu.writeto(path, overwrite=True)
    if uneven:
        np.testing.assert_array_equal(read(path), POINTS)
        assert "as Astropy 7.0.0 and 8.0.0 wrote it" in warnings_of(caplog)
    else:
        with pytest.raises(tp.InputError, match="damaged"):
            read(path)


def test_a_subsample_may_carry_the_checksum_of_its_parent(tmp_path, caplog):
    fits.BinTableHDU(Table(COLUMNS)).writeto(tmp_path / "parent.fits", checksum=True)
    content = (tmp_path / "parent.fits").read_bytes().replace(b"   90 /", b"   80 /")
    (tmp_path / "a.fits").write_bytes(content[:-320] + b"\1" * 320)
    np.testing.assert_array_equal(read(tmp_path / "a.fits"), POINTS[:80])
    assert "may be that of the file it was made from" in warnings_of(caplog)
    Table.read(tmp_path / "parent.fits")[ODD].write(tmp_path / "b.fits")
    np.testing.assert_array_equal(read(tmp_path / "b.fits"), POINTS[ODD])


@pytest.mark.parametrize(
    ("dtype", "fill"), [("i2", None), ("i4", 0), ("i8", -1), ("u1", 255), ("u2", None), ("u2", 65535), ("u4", None)]
)
def test_null_integers(tmp_path, caplog, dtype, fill):
    Table(COLUMNS | {"n": MaskedColumn(np.full(90, 5, dtype), mask=ODD, fill_value=fill)}).write(tmp_path / "a.fits")
    with pytest.raises(tp.InputError, match="45 rows have a NaN"):
        read(tmp_path / "a.fits", weight="n")
    np.testing.assert_array_equal(read(tmp_path / "a.fits", select="n > -9"), POINTS[~ODD])
    read(tmp_path / "a.fits", select="n != 3")
    assert "no value in column n, and `select` keeps them" in warnings_of(caplog)


def test_a_string_ends_at_its_first_nul(tmp_path):
    Table(COLUMNS | {"kind": np.where(ODD, "QSO#XY", "#QSO")}).write(path := tmp_path / "a.fits")
    path.write_bytes(path.read_bytes().replace(b"#XY", b"\0XY").replace(b"#QSO", b"\0QSO"))
    np.testing.assert_array_equal(read(path, select="kind == 'QSO'"), POINTS[ODD])
    np.testing.assert_array_equal(read(path, select="kind == ''"), POINTS[~ODD])


@pytest.mark.parametrize(
    ("form", "field", "value"),
    [("F8.2", "12345", 123.45), ("F8.2", "-5", -0.05), ("F8.2", "12.5", 12.5), ("E8.3", "1234E1", 12.34),
     ("D8.1", "1.5d+01", 15), ("E8.1", "1.5+01", 15), ("I8", "12", 12), ("F8.0", "12", 12), ("F8.2", "NULL", None)],
)  # fmt: skip
def test_numbers_in_an_ascii_table(tmp_path, form, field, value):
    columns = [fits.Column(name, "F6.1", array=[1.5, 2.5]) for name in "yz"]
    hdu = fits.TableHDU.from_columns([fits.Column("x", "A8", array=["ABCDEFGH", "7.0"], null="NULL"), *columns])
    hdu.writeto(path := tmp_path / "a.fits")
    content = path.read_bytes().replace(b"ABCDEFGH", field.rjust(8).encode())
    path.write_bytes(content.replace(b"'A8      '", f"'{form:8}'".encode()))
    assert read(path, select="isfinite(x)")[:, 0].tolist() == ([7] if value is None else [value, 7])


NAMES = ["NGC  1", "a # b", "#3 first", "tab\t here", 'say "a  b"', "one, two", "two\n# lines", "Total"]


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("name", NAMES)
def test_quoted_text_in_ecsv(tmp_path, small_pieces, name, delimiter):
    name = name.replace("first", "first, this")  # so that both delimiters make Astropy quote it
    table = Table({"the  # name": np.where(ODD, name, "NGC 1")} | COLUMNS)
    table.write(tmp_path / "a.ecsv", delimiter=delimiter)
    np.testing.assert_array_equal(read(tmp_path / "a.ecsv"), POINTS)
    np.testing.assert_array_equal(read(tmp_path / "a.ecsv", select=f"`the  # name` == {name!r}"), POINTS[ODD])


def test_rows_that_astropy_writes_as_comments_are_told_of(tmp_path, caplog):
    Table({"name": np.where(ODD, "#1", "a")} | COLUMNS).write(tmp_path / "a.ecsv")
    assert len(read(tmp_path / "a.ecsv")) == 90 or "they are comments" in warnings_of(caplog)


@pytest.mark.parametrize("name", NAMES[:4])
def test_quoted_text_between_spaces(tmp_path, name):
    rows = [f'"{name if odd else "NGC 1"}"   ' + "  ".join(map(str, row)) for odd, row in zip(ODD, POINTS, strict=True)]
    (tmp_path / "a.txt").write_text("\n".join(["name x y z w", '# a 5" comment', *rows, ""]))
    np.testing.assert_array_equal(read(tmp_path / "a.txt", select=f"name == {name!r}"), POINTS[ODD])


def test_a_parquet_folder_keeps_the_order_of_its_files(tmp_path, small_pieces):
    for index in range(15):
        pq.write_table(pa.table(COLUMNS)[6 * index :][:6], tmp_path / f"part.{index}.parquet", row_group_size=4)
    pq.write_table(pa.table(COLUMNS | {"__index_level_0__": ODD})[:6], tmp_path / "part.0.parquet")
    pq.write_table(pa.table(COLUMNS)[:0], tmp_path / "empty.parquet")
    for name in ("_SUCCESS", ".part.0.parquet.crc", "README.txt"):
        (tmp_path / name).write_text("not a table")
    np.testing.assert_array_equal(read(tmp_path), POINTS)
    pq.write_table(pa.table(COLUMNS).drop(["w"]), tmp_path / "other.parquet")
    with pytest.raises(tp.InputError, match=r"differs from the files before it in the columns or units of w"):
        read(tmp_path)


def test_a_partitioned_parquet_folder(tmp_path, small_pieces):
    keys = {"kind": np.where(ODD, "a b/c", "007"), "bin": pa.array(np.arange(90) // 30, mask=np.arange(90) > 80)}
    written = []
    pq.write_to_dataset(pa.table(COLUMNS | keys), tmp_path, list(keys), metadata_collector=written)
    pq.write_metadata(pa.table(COLUMNS).schema, tmp_path / "_metadata", metadata_collector=written)
    np.testing.assert_array_equal(read(tmp_path, select="kind == 'a b/c' and bin >= 1"), POINTS[31:81:2])
    np.testing.assert_array_equal(read(tmp_path, select="kind == '007'"), POINTS[~ODD])
    shutil.rmtree(tmp_path / "kind=007/bin=0")
    with pytest.raises(tp.InputError, match="declares 90 rows and holds 75"):
        read(tmp_path)


def archive():
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as file:
        file.addfile(tarfile.TarInfo("a.txt"))
    return stream.getvalue()


def arrow_file():
    feather.write_feather(pa.table(COLUMNS), stream := io.BytesIO())
    return stream.getvalue()


NOT_READ = {
    "ASDF": lambda: b"#ASDF 1.0.0\n" + b"1.5 2.5 3.5\n" * 999,
    "Feather": arrow_file,
    "pickle": lambda: pickle.dumps(COLUMNS),
    "tar": lambda: gzip.compress(archive()),
    "JSON": lambda: b'{"x": 1.5, "y": 2.5, "z": 3.5}\n' * 9,
    "Gadget": lambda: b"\0\1\0\0" + bytes(256) + b"\0\1\0\0",
    "SQLite": lambda: b"SQLite format 3\0",
    "netCDF": lambda: b"CDF\x01\0\0",
    "Zstandard": lambda: b"\x28\xb5\x2f\xfd\1",
}


@pytest.mark.parametrize("name", NOT_READ)
def test_a_known_format_is_refused_by_its_name(tmp_path, name):
    (tmp_path / "a.dat").write_bytes(NOT_READ[name]())
    with pytest.raises(tp.InputError, match=f"a.dat: this .*{name}"):
        read(tmp_path / "a.dat")


def test_a_delta_table_is_not_read_as_its_files(tmp_path):
    """Some of them hold rows that have been replaced."""
    pq.write_table(pa.table(COLUMNS), tmp_path / "part.parquet")
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(tp.InputError, match="Delta Lake"):
        read(tmp_path)
