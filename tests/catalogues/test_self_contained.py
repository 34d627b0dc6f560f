"""Whether a catalogue's own files decide its values."""

import h5py
import numpy as np
import pytest
import zarr
from astropy.table import Table
from catalogues.reading import patch

from threepcf_dask.catalogues import resolve, with_files
from threepcf_dask.config import parse_config

ROWS = 30
COLUMNS = patch(1, ROWS)


def source_of(path, **keys):
    section = {"path": path, **keys}
    settings = {"triangles": {"r": [0, 1]}, "cosmology": {"Om0": 0.31}}
    config = parse_config({"data": section, "randoms": section, **settings})
    return resolve(config.data, role="data", cosmology=config.cosmology, box=None)


def parquet(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    Table(COLUMNS).write(path)
    return path


def store(path):
    group = zarr.open_group(path, mode="w")
    for name, values in COLUMNS.items():
        group.create_array(name, data=values)
    return path


def hdf5(path, without=None):
    with h5py.File(path, "w") as file:
        file.update({f"table/{name}": values for name, values in COLUMNS.items() if name != without})
    return path


def virtual(file, key, other):
    layout = h5py.VirtualLayout((ROWS,), "f8")
    layout[:] = h5py.VirtualSource(other, "table/weight", (ROWS,))
    file.create_virtual_dataset(key, layout)


def stored_outside(file, key, other):
    file.create_dataset(key, data=np.ones(ROWS), external=other.with_suffix(".raw"))


def linked(file, key, other):
    file[key] = h5py.ExternalLink(other, "table/weight")


@pytest.mark.parametrize("name", ["a.fits", "a.csv", "a.ecsv", "a.parquet", "a.vot"])
def test_plain_files(tmp_path, name):
    Table(COLUMNS).write(tmp_path / name, format="votable" if name == "a.vot" else None)
    assert source_of(tmp_path / name).self_contained


def test_a_numpy_file_but_not_a_table_in_memory_whose_units_lie_beside_it(tmp_path):
    np.save(tmp_path / "a.npy", Table(COLUMNS).as_array())
    assert source_of(tmp_path / "a.npy").self_contained
    assert not source_of(**with_files({"data": {"path": Table(COLUMNS)}}, tmp_path)["data"]).self_contained


def test_hdf5_with_links_inside_it(tmp_path):
    with h5py.File(path := hdf5(tmp_path / "a.h5", without="weight"), "a") as file:
        file.update({"kept": COLUMNS["weight"], "table/weight": h5py.SoftLink("/kept")})
    assert source_of(path).self_contained


@pytest.mark.parametrize("borrow", [virtual, stored_outside, linked])
@pytest.mark.parametrize(
    ("key", "keys"),
    [
        ("table/weight", {}),
        ("table/ra.mask", {}),
        ("table/flag", {"select": "flag > 0"}),
        ("more/guest", {"weight": "/more/guest"}),
    ],
)
def test_hdf5_with_a_column_from_elsewhere(tmp_path, borrow, key, keys):
    with h5py.File(path := hdf5(tmp_path / "a.h5", without="weight"), "a") as file:
        borrow(file, key, hdf5(tmp_path / "other.h5"))
    assert not source_of(path, **keys).self_contained


@pytest.mark.parametrize("borrow", [virtual, stored_outside])
def test_hdf5_with_such_a_column_that_is_not_used(tmp_path, borrow):
    with h5py.File(path := hdf5(tmp_path / "a.h5"), "a") as file:
        borrow(file, "table/mass", hdf5(tmp_path / "other.h5"))
    assert source_of(path).self_contained


@pytest.mark.parametrize("name", ["Header", "linked"])
def test_hdf5_with_a_header_or_its_table_in_another_file(tmp_path, name):
    with h5py.File(path := hdf5(tmp_path / "a.h5"), "a") as file:
        file[name] = h5py.ExternalLink(hdf5(tmp_path / "other.h5"), "table")
    assert not source_of(path, extension="table" if name == "Header" else name).self_contained


def test_every_file_counts_and_one_without_a_table_or_lost_leaves_a_doubt(tmp_path):
    plain, second = hdf5(tmp_path / "a.h5"), hdf5(tmp_path / "b.h5")
    source = source_of([plain, second])
    assert source.self_contained
    second.unlink()
    assert not source.self_contained
    h5py.File(second, "w").close()
    assert not source_of([plain, second]).self_contained
    with h5py.File(hdf5(second, without="weight"), "a") as file:
        virtual(file, "table/weight", plain)
    assert not source_of([plain, second]).self_contained


@pytest.mark.parametrize("moved", ["ra", "ra/c/0", "ra/zarr.json"])
def test_a_store_until_a_part_of_it_is_a_link(tmp_path, moved):
    path = store(tmp_path / "a.zarr")
    assert source_of(path).self_contained
    (path / moved).symlink_to((path / moved).rename(tmp_path / "outside"))
    assert not source_of(path).self_contained


def test_a_parquet_folder_until_it_has_a_link(tmp_path):
    parquet(tmp_path / "set" / "cap=1" / "part.parquet")
    assert source_of(tmp_path / "set", select="cap > 0").self_contained
    (tmp_path / "set" / "cap=2").symlink_to(parquet(tmp_path / "outside" / "part.parquet").parent)
    assert not source_of(tmp_path / "set").self_contained


@pytest.mark.parametrize("whole_folder", [False, True])
def test_parquet_with_a_value_from_the_name_of_a_folder_above(tmp_path, whole_folder):
    file = parquet(tmp_path / "cap=1" / "part.parquet")
    path = file.parent if whole_folder else file
    assert source_of(path).self_contained
    assert not source_of(path, select="cap > 0").self_contained
