"""HDF5 files and Zarr stores."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..table import FileTable
from .arrays import array_tables


@contextmanager
def _open_hdf5(path: Path) -> Iterator[dict[str, Any]]:
    try:
        import h5py
    except ImportError:
        raise InputError("reading HDF5 needs the extra hdf5. Run: pip install 'threepcf-dask[hdf5]'") from None

    arrays = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            arrays[name] = item

    # Many cluster file systems cannot lock.
    with h5py.File(path, "r", locking=False) as file:
        file.visititems(collect)
        yield arrays


@contextmanager
def _open_zarr(path: Path) -> Iterator[dict[str, Any]]:
    import zarr

    with warnings.catch_warnings(action="ignore"):
        root = zarr.open(path, mode="r")
        members = [("", root)] if isinstance(root, zarr.Array) else root.members(max_depth=None)
    yield {name: item for name, item in members if isinstance(item, zarr.Array)}


def tables(path: Path) -> list[FileTable]:
    return array_tables(path, "Zarr", _open_zarr) if path.is_dir() else array_tables(path, "HDF5", _open_hdf5)
