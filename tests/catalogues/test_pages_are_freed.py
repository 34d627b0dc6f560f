"""No page outlives its use, even with the garbage collector off, which in the command it nearly is."""

import gc
import tracemalloc

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from astropy.table import Table
from catalogues.reading import patch

from threepcf_dask.catalogues import table as tables
from threepcf_dask.config import parse_config
from threepcf_dask.pipeline.running import Executor
from threepcf_dask.pipeline.scanning import find_sources, scan
from threepcf_dask.pipeline.staging import Stager, stage_all
from threepcf_dask.recipe import recipe_of

ROWS = 50_000
COLUMNS = patch(1, ROWS)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.update(COLUMNS)


def npy(path):
    with path.open("wb") as file:
        np.save(file, Table(COLUMNS).as_array())


WRITERS = {
    "FITS": lambda path: Table(COLUMNS).write(path, format="fits"),
    "HDF5": hdf5,
    "npy": npy,
    "Parquet": lambda path: pq.write_table(pa.table(COLUMNS), path),
    "Parquet folder": lambda path: pq.write_to_dataset(pa.table(COLUMNS), path),
    "text": lambda path: np.savetxt(path, np.transpose(list(COLUMNS.values())), "%.6f", header=" ".join(COLUMNS)),
    "Zarr": lambda path: [zarr.open_group(path).create_array(n, data=v, chunks=(10_000,)) for n, v in COLUMNS.items()],
}


@pytest.mark.parametrize("form", WRITERS)
def test_scanning_and_staging_leave_no_column_behind(tmp_path, monkeypatch, form):
    monkeypatch.setattr(tables, "PAGE_ROWS", 10_000)
    WRITERS[form](tmp_path / "a")
    section = {"path": tmp_path / "a", "weight": "where(dec > 0, weight, 2 * weight)", "select": "redshift > 0.101"}
    config = parse_config({"data": section, "randoms": section, "cosmology": {"Om0": 0.31}, "triangles": {"r": [0, 1]}})

    def stage(output):
        (parts,) = scan([find_sources(config, "data")], Executor())
        stage_all([Stager.unsplit(parts)], recipe_of(config), Executor(), output)

    stage(tmp_path / "first")  # which imports libraries and fills caches
    gc.disable()
    tracemalloc.start()
    try:
        before = pa.total_allocated_bytes()
        stage(tmp_path / "second")
        arrays = tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)])
        left = sum(trace.size for trace in arrays.traces) + pa.total_allocated_bytes() - before
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < 8 * 10_000  # one column of one page
