"""What HDF5 and Zarr say about their own values."""

import subprocess
import sys

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
import zarr
from catalogues.reading import read, warnings_of
from surveys import scatter

import threepcf_dask as tp

POINTS = scatter(1, 90)
XYZ, W = POINTS[:, :3], POINTS[:, 3]


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update({name.replace("__", "/"): values for name, values in arrays.items()})
    return path


@pytest.mark.parametrize("kind", ["soft", "external", "hard", "to a group", "in a circle"])
def test_links_are_followed(tmp_path, kind):
    hdf5(tmp_path / "other.h5", w=W)
    with h5py.File(path := hdf5(tmp_path / "a.h5", galaxies__pos=XYZ, a__second=W), "a") as file:
        links = {"external": h5py.ExternalLink("other.h5", "w"), "hard": file["a/second"]}
        file["galaxies/weight"] = links.get(kind, h5py.SoftLink("/a/second"))
        if kind in ("to a group", "in a circle"):  # as SWIFT's DMParticles is to PartType1
            file["alias" if kind == "to a group" else "galaxies/up"] = h5py.SoftLink("/galaxies")
    np.testing.assert_array_equal(read(path), POINTS)
    np.testing.assert_array_equal(read(path, extension="alias" if kind == "to a group" else 1), POINTS)


def test_a_second_name_is_not_a_second_column(tmp_path):
    links = {"Position": h5py.SoftLink("/Coordinates"), "WEIGHT_TOT": h5py.SoftLink("/weight")}
    path = hdf5(tmp_path / "a.h5", Coordinates=XYZ, weight=W, **links)
    for keys in ({}, {"weight": "WEIGHT_TOT", "columns": {"position": "Position"}}):
        np.testing.assert_array_equal(read(path, **keys), POINTS)
    np.testing.assert_array_equal(read(hdf5(path, data=POINTS, latest=h5py.SoftLink("/data")), box=100), POINTS)


def test_a_broken_link_matters_only_where_it_is_used(tmp_path):
    path = hdf5(tmp_path / "a.h5", pos=XYZ, weight=h5py.ExternalLink("gone.h5", "w"))
    with pytest.raises(tp.InputError, match=r"weight is a link to w in gone\.h5"):
        read(path)
    np.testing.assert_array_equal(read(path, weight="none")[:, :3], XYZ)


USES = {"position": ("x", {}), "weight": ("weight", {}), "select": ("mass", {"select": "mass < 9"})}
COLUMNS = {"x": XYZ[:, 0], "y": XYZ[:, 1], "z": XYZ[:, 2], "weight": W, "mass": W}


def virtual(folder, name, spoil):
    layout = h5py.VirtualLayout((90,), "f8")
    for at in (0, 30, 60):
        hdf5(folder / f"piece{at}.h5", **{"other" if (at, spoil) == (60, "data set") else "v": COLUMNS[name][at:][:30]})
        if (at, spoil) != (60, "mapping"):
            layout[at : at + 30] = h5py.VirtualSource(f"piece{at}.h5", "v", (30,))
    if spoil == "file":
        (folder / "piece60.h5").unlink()
    if spoil == "source's values":
        with h5py.File(folder / "piece60.h5", "w") as file:
            file.create_dataset("v", (30,), "f8")
    return layout


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("spoil", [None, "all", "chunk", "file", "data set", "mapping", "source's values"])
def test_hdf5_values_that_are_not_there(tmp_path, use, spoil):
    name, keys = USES[use]
    with h5py.File(path := hdf5(tmp_path / "a.h5", **{k: v for k, v in COLUMNS.items() if k != name}), "a") as file:
        if spoil == "all":
            file.create_dataset(name, (90,), "f8")
        elif spoil == "chunk":
            file.create_dataset(name, (90,), "f8", chunks=(30,))[:60] = COLUMNS[name][:60]
        else:
            file.create_virtual_dataset(name, virtual(tmp_path, name, spoil))
    if spoil is None or use == "select":
        np.testing.assert_array_equal(read(path, **({} if spoil else keys)), POINTS)
    if spoil:
        with pytest.raises(tp.InputError, match=r"never written|piece60\.h5|no source"):
            read(path, **keys)


def test_hdf5_values_that_end_early(tmp_path, caplog):
    with h5py.File(path := hdf5(tmp_path / "a.h5", pos=XYZ), "a") as file:
        file.create_dataset("weight", (90,), "f8")[:50] = W[:50]
        layout, source = h5py.VirtualLayout((90,), "f8"), h5py.VirtualSource("short.h5", "v", (90,))
        layout[:45], layout[45:] = source[:45], source[45:]
        file.create_virtual_dataset("mass", layout)
    hdf5(tmp_path / "short.h5", v=W[:60])
    read(path)
    assert "the last values of weight are all 0" in warnings_of(caplog)
    with pytest.raises(tp.InputError, match=r"more values from v in short\.h5 than it has"):
        read(path, weight="mass")


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("shards", [None, (60,)])
def test_zarr_values_that_are_not_there(tmp_path, use, shards):
    group, (spoiled, keys) = zarr.open_group(tmp_path / "a.zarr"), USES[use]
    for name, values in COLUMNS.items():
        group.create_array(name, shape=(90,), dtype="f8", chunks=(15,), shards=shards)[:75] = values[:75]
        if name != spoiled:
            group[name][75:] = values[75:]
    with pytest.raises(tp.InputError, match=f"array {spoiled} lacks 1 of its 6 chunks"):
        read(tmp_path / "a.zarr", **keys)
    group[spoiled][75:] = COLUMNS[spoiled][75:]
    np.testing.assert_array_equal(read(tmp_path / "a.zarr", **keys), POINTS)


@pytest.mark.parametrize("dtype", ["i2", "f8"])
def test_zarr_leaves_out_chunks_of_flags_that_are_all_zero(tmp_path, caplog, dtype):
    group, flags = zarr.open_group(tmp_path / "a.zarr"), (np.arange(90) > 70).astype(dtype)
    for name, values in (COLUMNS | {"flag": flags}).items():
        group.create_array(name, data=values, chunks=(15,))
    np.testing.assert_array_equal(read(tmp_path / "a.zarr", select="flag == 0"), POINTS[:71])
    assert "flag lacks 4 of its 6 chunks" in warnings_of(caplog)


@pytest.mark.parametrize("form", ["HDF5", "HDF5 array", 2, 3])
def test_packed_values(tmp_path, form):
    packed, path = np.rint(100 * POINTS - 5000).astype("i2"), tmp_path / "a"
    packed[7, 0], attributes = 32767, {"scale_factor": 0.01, "add_offset": 50.0, "_FillValue": 32767}
    expected = np.where(packed == 32767, np.nan, packed * 0.01 + 50)
    if form in (2, 3):
        columns = xr.Dataset({name: ("row", values) for name, values in zip("xyzw", expected.T, strict=True)})
        encoding = dict.fromkeys("xyzw", attributes | {"dtype": "i2"})
        columns.to_zarr(path, zarr_format=form, encoding=encoding, consolidated=False)
    else:
        with h5py.File(path, "w") as file:
            for name, values in zip("xyzw", packed.T, strict=True) if form == "HDF5" else [("points", packed)]:
                file.create_dataset(name, data=values).attrs.update(attributes)
    with pytest.raises(tp.InputError, match="1 row has a NaN"):
        read(path, box=100)
    np.testing.assert_allclose(read(path, box=100, select="isfinite(x)"), np.delete(expected, 7, axis=0), atol=1e-12)


def test_a_scale_factor_on_plain_floats_may_be_the_cosmic_one(tmp_path, caplog):
    with h5py.File(path := hdf5(tmp_path / "a.h5", pos=XYZ, w=W), "a") as file:
        file["pos"].attrs["scale_factor"] = 0.5
    np.testing.assert_array_equal(read(path), POINTS)
    assert "scale_factor = 0.5" in warnings_of(caplog)


@pytest.mark.parametrize("empty", [0, 2])
@pytest.mark.parametrize("how", ["no data sets", "no group", "no rows", "no weight", "flat", "other types"])
def test_pieces_with_no_rows(tmp_path, caplog, how, empty):
    arrays = {
        "no rows": {"PartType1__Coordinates": np.empty((0, 3)), "PartType1__weight": np.empty(0)},
        "no weight": {"PartType1__Coordinates": np.empty((0, 3))},
        "flat": {"PartType1__Coordinates": np.empty(0)},
        "other types": {"PartType0__Coordinates": XYZ},
    }
    for index, rows in zip(sorted({0, 1, 2} - {empty}), np.split(POINTS, 2), strict=True):
        hdf5(tmp_path / f"snap.{index}.h5", PartType1__Coordinates=rows[:, :3], PartType1__weight=rows[:, 3])
    with h5py.File(hdf5(tmp_path / f"snap.{empty}.h5", **arrays.get(how, {})), "a") as file:
        if how == "no data sets":
            file.create_group("PartType1")
        if how == "other types":
            file.create_group("Header").attrs["NumPart_ThisFile"] = [90, 0]
    np.testing.assert_array_equal(read(tmp_path / "snap.*.h5", extension="PartType1"), POINTS)
    assert f"snap.{empty}.h5: no rows" in warnings_of(caplog)


@pytest.mark.parametrize("counts", [None, [90, 5]])
def test_a_piece_that_should_have_rows_is_not_passed_over(tmp_path, counts):
    hdf5(tmp_path / "snap.0.h5", PartType1__Coordinates=XYZ)
    with h5py.File(hdf5(tmp_path / "snap.1.h5", PartType0__Coordinates=XYZ), "a") as file:
        file.create_group("Header").attrs.update({"NumPart_ThisFile": counts} if counts else {})
    with pytest.raises(tp.InputError, match=r"snap\.1\.h5: extension: there is no table"):
        read(tmp_path / "snap.*.h5", extension="PartType1")
    with h5py.File(tmp_path / "snap.1.h5", "w") as file:
        file.create_group("Header").attrs["NumPart_ThisFile"] = [0, 5]
    with pytest.raises(tp.InputError, match="holds no table"):
        read(tmp_path / "snap.*.h5")


@pytest.mark.parametrize("form", ["HDF5", "Zarr"])
def test_columns_in_another_group(tmp_path, form):
    arrays = {"Input/Centre": XYZ, "Input/Id": np.arange(90), "Bound/weight": W, "Bound/Spin": XYZ, "Few/mass": W[:9]}
    path = hdf5(tmp_path / "a.h5", **arrays) if form == "HDF5" else tmp_path / "a.zarr"
    for name, values in arrays.items() if form == "Zarr" else ():
        zarr.open_group(path).create_array(name, data=values)
    keys = {"extension": "Input", "columns": {"position": "Centre"}}
    np.testing.assert_array_equal(read(path, **keys, weight="Bound/weight"), POINTS)
    np.testing.assert_array_equal(
        read(path, columns={"position": "Input/Centre"}, weight="1 * `/Bound/weight`"), POINTS
    )
    chosen = read(path, **keys, select="`Bound/weight` > 1 and `Bound/Spin`[1] > 50")
    np.testing.assert_array_equal(chosen, (POINTS * [1, 1, 1, 0] + [0, 0, 0, 1])[(W > 1) & (XYZ[:, 1] > 50)])
    with pytest.raises(tp.InputError, match=r"Few/mass has shape \(9,\)"):
        read(path, **keys, weight="Few/mass")


def test_a_weight_of_another_length_is_told_of(tmp_path, caplog):
    read(hdf5(tmp_path / "a.h5", pos=XYZ, weight=W[:50]))
    assert "weight has 50 rows and not 90" in warnings_of(caplog)


@pytest.mark.parametrize("options", [{"mode": "r"}, {"mode": "r+"}, {"mode": "r", "locking": False}], ids=str)
def test_a_file_or_a_source_that_the_caller_has_open(tmp_path, options):
    with h5py.File(path := hdf5(tmp_path / "a.h5", pos=XYZ), "a") as file:
        file.create_virtual_dataset("weight", virtual(tmp_path, "weight", None))
    for held in (path, tmp_path / "piece30.h5"):
        with h5py.File(held, **options) as file:
            np.testing.assert_array_equal(read(path), POINTS)
            assert all(file[name][0].any() for name in file)


def test_a_source_that_an_old_library_would_misread_is_refused(tmp_path, monkeypatch):
    with h5py.File(path := hdf5(tmp_path / "a.h5", pos=XYZ), "a") as file:
        file.create_virtual_dataset("weight", virtual(tmp_path, "weight", None))
    monkeypatch.setattr(h5py.version, "hdf5_version_tuple", (1, 14, 2))
    np.testing.assert_array_equal(read(path), POINTS)
    with h5py.File(tmp_path / "piece30.h5", locking=False), pytest.raises(tp.InputError, match="Close that file"):
        read(path)


@pytest.mark.parametrize("size", [512, 4096, 1 << 20])
def test_a_user_block(tmp_path, size):
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=size) as file:
        file.update(COLUMNS)
    with path.open("r+b") as stream:
        stream.write(b"x y z\n1 2 3\n" * 40)
    np.testing.assert_array_equal(read(path), POINTS)


@pytest.mark.parametrize("pattern", ["*/*.parquet", "*"])
def test_a_glob_that_reaches_into_a_data_set(tmp_path, caplog, pattern):
    weights = np.repeat([1, 2], 45)
    columns = dict(zip("xyz", XYZ.T, strict=True)) | {"weight": weights}
    pq.write_to_dataset(pa.table(columns), root := tmp_path / "z=0.5", partition_cols=["weight"])
    np.testing.assert_array_equal(read(root), np.c_[XYZ, weights])
    np.testing.assert_array_equal(read(root / pattern, weight="weight"), np.c_[XYZ, weights])
    assert warnings_of(caplog) == ""
    np.testing.assert_array_equal(read(root / pattern)[:, 3], 1)
    assert "Add `weight: weight`" in warnings_of(caplog)


def test_another_process_sees_what_the_caller_has_just_written(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("pos", data=XYZ, chunks=(9, 3))
        read(tmp_path / "a.h5")
        code = "import h5py, sys; print(h5py.File(sys.argv[1], locking=False)['pos'][-1, -1])"
        assert float(subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.h5"])) == XYZ[-1, -1]
