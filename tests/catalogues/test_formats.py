"""One catalogue in every format and form of text gives the same points, and so the same multipoles."""

import gzip
import sys

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from astropy.io import fits
from astropy.table import Table
from catalogues.reading import cartesian, patch, read
from surveys import same_bits

import threepcf_dask as tp
from threepcf_dask.catalogues import table as tables
from threepcf_dask.catalogues.formats import text as text_format

COLUMNS = patch(1, 120)
TABLE, ROWS = Table(COLUMNS, units={"ra": "deg", "dec": "deg"}), np.column_stack(list(COLUMNS.values()))
BY_POSITION = {"columns": {"ra": 0, "dec": 1, "redshift": 2}, "weight": 3}


def text(mark=" ", header="ra dec redshift weight", number="{:.6f}".format, above="", below="", end="\n"):
    lines = [mark.join(header.split()), *below.splitlines()] if header else []
    return end.join([*above.splitlines(), *lines, *(mark.join(map(number, row)) for row in ROWS), ""])


def commas(value):
    return f"{value:.6f}".replace(".", ",")


TEXTS = {
    "spaces": text().encode(),
    "aligned": text(number="{:14.6f}".format).encode(),
    "tabs": text("\t").encode(),
    "commas": text(",").encode(),
    "commas and spaces": text(", ").encode(),
    "quoted": text(",", '"ra" "dec" "redshift" "weight"', '"{:.6f}"'.format).encode(),
    "semicolons with decimal commas": text(";", number=commas).encode(),
    "tabs with decimal commas": text("\t", number=commas).encode(),
    "commented header": ("# " + text()).encode(),
    "decorated names": text(",", "R.A. DEJ2000 Z(3) Weight").encode(),
    "titles and comments": text(above="Survey of 2030, field 7\n# made with 3 plates", below="# J2000\n#").encode(),
    "a row of units": text(",", below="deg,deg,,").encode(),
    "a row count": text(above="120").encode(),
    "Fortran exponents": text(number=lambda value: f"{value:.9E}".replace("E", "D")).encode(),
    "byte-order mark": text(",").encode("utf-8-sig"),
    "UTF-16": text("\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": text(",").encode("utf-16-be"),
    "code page": text(";", above="# relevé à 5°").encode("cp1252"),
    "CRLF": text(",", end="\r\n").encode(),
    "CR": text(end="\r").encode(),
    "blank rows": text(",", end="\n\n").encode() + b",,,\n  \n",
    "no last line end": text().encode().rstrip(),
    "gzip": gzip.compress(text().encode()),
    "no header": text(header="").encode(),
    "a row count and no header": text(header="", above="120").encode(),
}


def among_others(path):
    others = fits.BinTableHDU(Table(patch(2, 5)), name="OTHER")
    fits.HDUList([fits.PrimaryHDU(), others, fits.BinTableHDU(TABLE, name="GALAXIES")]).writeto(path)


def gzipped_fits(path):
    TABLE.write(path, format="fits")
    path.write_bytes(gzip.compress(path.read_bytes()))


def hdf5_columns(path):
    with h5py.File(path, "w") as file:
        for name, values in COLUMNS.items():
            file[f"survey/{name}"] = values.astype(">f8")


def zarr_columns(path):
    group = zarr.open_group(path)
    for name, values in COLUMNS.items():
        group.create_array(name, data=values, chunks=(50,))


def numpy_file(save, *arrays, **named):
    def write(path):
        with path.open("wb") as file:
            save(file, *arrays, **named)

    return write


WRITERS = {
    **{name: lambda path, content=content: path.write_bytes(content) for name, content in TEXTS.items()},
    "FITS": lambda path: TABLE.write(path, format="fits"),
    "FITS by name": among_others,
    "FITS by number": among_others,
    "gzipped FITS": gzipped_fits,
    "ASCII FITS": lambda path: fits.TableHDU.from_columns(
        [fits.Column(name, "D25.17", array=values) for name, values in COLUMNS.items()]
    ).writeto(path),
    "ECSV": lambda path: TABLE.write(path, format="ascii.ecsv"),
    "VOTable": lambda path: TABLE.write(path, format="votable"),
    "binary VOTable": lambda path: TABLE.write(path, format="votable", tabledata_format="binary2"),
    "HDF5 records": lambda path: TABLE.write(path, format="hdf5", path="data", serialize_meta=True),
    "HDF5 columns": hdf5_columns,
    "Parquet": lambda path: pq.write_table(pa.table(COLUMNS), path, row_group_size=25),
    "npy": numpy_file(np.save, ROWS),
    "big-endian npy by columns": numpy_file(np.save, np.asfortranarray(ROWS, ">f8")),
    "npy records": numpy_file(np.save, TABLE.as_array()),
    "npz": numpy_file(np.savez_compressed, **COLUMNS),
    "Zarr": zarr_columns,
}
KEYS = {
    "FITS by name": {"extension": "galaxies"},
    "FITS by number": {"extension": 2},
    **dict.fromkeys(["no header", "a row count and no header", "npy", "big-endian npy by columns"], BY_POSITION),
}


def measured(data, client):
    keys = {"triangles": {"r": [10, 20, 30]}, "ell_max": 2, "cosmology": {"Om0": 0.31}}
    return tp.measure(data, patch(3, 240), client=client, **keys)


@pytest.fixture(scope="module")
def expected(client):
    return measured(TABLE, client)


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.slow
def test_every_form_gives_the_same_multipoles(tmp_path, client, expected, form):
    path = tmp_path / "catalogue.dat"  # a suffix that says nothing
    WRITERS[form](path)
    assert same_bits(measured({"path": path, **KEYS.get(form, {})}, client), expected)


@pytest.mark.parametrize("form", WRITERS)
def test_every_form_gives_the_same_points_in_many_pieces(tmp_path, monkeypatch, form):
    for module in (tables, text_format):
        monkeypatch.setattr(module, "PIECE_ROWS", 31)
        monkeypatch.setattr(module, "PAGE_ROWS", 7)
    monkeypatch.setattr(text_format, "READ_BYTES", 333)
    WRITERS[form](tmp_path / "catalogue.fits")  # a suffix that misleads
    points = read(tmp_path / "catalogue.fits", **KEYS.get(form, {}))
    np.testing.assert_allclose(points, np.c_[cartesian(*ROWS.T[:3]), ROWS[:, 3]], rtol=1e-10)


@pytest.mark.parametrize("form", ["fits", "hdf5", "ascii.ecsv", "votable", "parquet", "npz"])
def test_positions_in_one_vector_column(tmp_path, form):
    path, positions = tmp_path / "catalogue", ROWS[:, :3]
    if form == "parquet":
        pq.write_table(pa.table({"Position": positions.tolist()}), path)
    elif form == "npz":
        numpy_file(np.savez, Position=positions)(path)
    else:
        Table({"Position": positions}).write(path, format=form, **({"path": "data"} if form == "hdf5" else {}))
    np.testing.assert_array_equal(read(path), np.c_[positions, np.ones(120)])


def test_several_files_make_one_catalogue(tmp_path):
    TABLE.write(tmp_path / "whole.fits")
    TABLE[:50].write(tmp_path / "part1.fits")
    TABLE[50:].write(tmp_path / "part2.csv")
    for paths in (tmp_path / "part*", [tmp_path / "part1.fits", tmp_path / "part2.csv"]):
        np.testing.assert_array_equal(read(paths), read(tmp_path / "whole.fits"))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    hdf5_columns(tmp_path / "catalogue.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(tp.InputError, match="the extra hdf5"):
        read(tmp_path / "catalogue.h5")
