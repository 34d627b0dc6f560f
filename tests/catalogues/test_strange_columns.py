"""A column that cannot be read does no harm until it is used, and is never passed over where it would be."""

import json
from decimal import Decimal

import h5py
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from astropy.io import fits
from catalogues.reading import read_object, warnings_of
from surveys import scatter

import threepcf_dask as tp

ROWS = 30
POINTS = scatter(1, ROWS)[:, :3]
XYZ = dict(zip("xyz", POINTS.T.copy(), strict=True))
RAGGED = [np.ones(row) for row in range(ROWS)]
LONG = pl.Series([2**100 + row for row in range(ROWS)], dtype=pl.Int128)


def hdf5(path, name, *, records=False):
    long = h5py.h5t.STD_I64LE.copy()
    long.set_size(16)
    space = h5py.h5s.create_simple((ROWS,))
    with h5py.File(path, "w") as file:
        if records:
            kind = h5py.h5t.create(h5py.h5t.COMPOUND, 40)
            kind.insert(name.encode(), 0, long)
            for at, key in enumerate(XYZ):
                kind.insert(key.encode(), 16 + 8 * at, h5py.h5t.IEEE_F64LE)
            h5py.h5d.create(file.id, b"table", kind, space).write(
                space, space, np.rec.fromarrays(POINTS.T, names=[*XYZ])
            )
        else:
            file.update(XYZ)
            h5py.h5d.create(file.id, name.encode(), long, space)


def store(path, name):
    group = zarr.open_group(path)
    for key, values in (XYZ | {name: POINTS[:, 0]}).items():
        group[key] = values
    notes = path / name / "zarr.json"
    notes.write_text(json.dumps(json.loads(notes.read_text()) | {"data_type": "unheard of"}))


def fits_table(name):
    columns = [fits.Column(key, "D", array=values) for key, values in XYZ.items()]
    return fits.BinTableHDU.from_columns([fits.Column(name, "PD()", array=RAGGED), *columns])


# Each gives a table, or writes a file.
STRANGE = {
    "Polars' objects": lambda _, name: pl.DataFrame(XYZ | {name: pl.Series([object()] * ROWS, dtype=pl.Object)}),
    "lists of Int128": lambda _, name: pl.LazyFrame(XYZ | {name: pl.Series([[1]] * ROWS, dtype=pl.List(pl.Int128))}),
    "nested lists": lambda _, name: pa.table(XYZ | {name: [[[1], [2, 3]]] * ROWS}),
    "ragged lists": lambda _, name: XYZ | {name: RAGGED},
    "records of objects": lambda _, name: XYZ | {name: np.zeros(ROWS, [("a", "O")])},
    "Int128 in Parquet": lambda path, name: pl.DataFrame(XYZ | {name: LONG}).write_parquet(path),
    "far dates in Parquet": lambda path, name: pq.write_table(
        pa.table(XYZ | {name: pa.array([[2**62]] * ROWS, pa.list_(pa.timestamp("us")))}), path
    ),
    "Int128 in HDF5": hdf5,
    "Int128 in HDF5 records": lambda path, name: hdf5(path, name, records=True),
    "Zarr": store,
    "a heap in memory": lambda _, name: fits_table(name),
    "a heap in FITS": lambda path, name: fits_table(name).writeto(path),
}


@pytest.mark.parametrize("make", STRANGE.values(), ids=STRANGE)
def test_it_matters_only_where_it_is_used(tmp_path, caplog, make):
    def read_with(name):
        table = make(tmp_path / name, name)
        return read_object(tmp_path / name if table is None else table, tmp_path)

    for name in ("extra", "coords"):
        np.testing.assert_array_equal(read_with(name), np.c_[POINTS, np.ones(ROWS)])
    assert warnings_of(caplog) == ""
    with pytest.raises(tp.InputError, match="column weight"):
        read_with("weight")


def test_long_integers_and_decimals_can_be_used(tmp_path):
    frame = pl.DataFrame(XYZ | {"id": LONG, "weight": [Decimal("1.5")] * ROWS})
    np.testing.assert_array_equal(read_object(frame, tmp_path, select=f"id == '{2**100 + 3}'"), [[*POINTS[3], 1.5]])


def test_an_array_that_was_added_to_a_store_after_consolidating(tmp_path):
    group = zarr.open_group(path := tmp_path / "a.zarr").create_group("galaxies")
    for name, values in XYZ.items():
        group[name] = values
    with pytest.warns(UserWarning, match="Consolidated"):
        zarr.consolidate_metadata(path)
    zarr.open_group(path / "galaxies", use_consolidated=False)["weight"] = POINTS[:, 0]
    np.testing.assert_array_equal(read_object(path, tmp_path), np.c_[POINTS, POINTS[:, 0]])
