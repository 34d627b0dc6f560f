"""Catalogues that are already in memory. They are written to a file, and then read like any other.

No library is imported for its own sake: an object is known by the library that defines its class, or by a protocol.
"""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...config.catalogue import CatalogueConfig
from ...config.parts import ROLES
from ...config.quantities import comes_from
from ...errors import InputError
from ...files import atomic_path
from ..table import MEMORY_SUFFIX, units_file
from .arrays import Values
from .tables import columns_of, is_table


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _records(columns: dict[str, Values]) -> np.ndarray:
    arrays = [values.array for values in columns.values()]
    layout = [(key, np.lib.format.drop_metadata(a.dtype), a.shape[1:]) for key, a in zip(columns, arrays, strict=True)]
    records = np.empty(len(arrays[0]), layout)
    for key, array in zip(records.dtype.names or (), arrays, strict=True):  # NumPy names a column that has no name
        records[key] = array
    return records


def _saved(given: Any, directory: Path, name: str) -> str:
    try:
        records = _records(columns := columns_of(given))
    except MemoryError:
        raise
    except Exception as error:  # each library has its own
        raise InputError(f"{name}: {error}") from error
    directory.mkdir(parents=True, exist_ok=True)
    path = directory.absolute() / (re.sub(r"[^\w +-]", "_", name)[:80] + MEMORY_SUFFIX)
    with atomic_path(path, sync=False) as temporary:
        np.save(temporary, records, allow_pickle=False)
    with atomic_path(units_file(path), sync=False) as temporary:
        temporary.write_text(json.dumps([(values.unit, values.scaling, values.fault) for values in columns.values()]))
    return str(path)


def _own_file(given: Any) -> dict[str, str] | None:
    """A group of HDF5 or Zarr is read where it lies, with all that its format has to say."""
    if comes_from(given, "h5py") and hasattr(given, "keys"):
        if not given:
            raise InputError("the HDF5 file has been closed. Give its path")
        shared = given.file.mode == "r" or given.file.libver[0] == "earliest"  # whether other processes can open it
        if shared and given.file.driver not in ("core", "fileobj") and os.path.isfile(given.file.filename):
            return {"path": given.file.filename} | ({"extension": given.name} if given.name != "/" else {})
    if comes_from(given, "zarr") and hasattr(given, "members") and hasattr(given.store, "root"):
        return {"path": os.path.join(given.store.root, given.path)}
    return None


def _section(given: Any, directory: Path, name: str) -> dict[str, Any]:
    """For paths, a table, a list of either, or a mapping with one of them as `path`."""
    section = dict(given) if isinstance(given, Mapping) and "path" in given else {"path": given}
    content = section.pop("path")
    if _is_path(content):
        return section | {"path": os.fspath(content)}
    if own := _own_file(content):
        return own | section
    if type(content) in (list, tuple) and content and all(_is_path(item) or is_table(item) for item in content):
        paths = [
            os.fspath(item) if _is_path(item) else _saved(item, directory, f"table {index} of the {name}")
            for index, item in enumerate(content)
        ]
        return section | {"path": paths}
    return section | {"path": _saved(content, directory, name)}


def _only_keys(given: Any) -> bool:
    return isinstance(given, dict) and given.keys() <= CatalogueConfig.model_fields.keys() - {"path"}


def with_files(settings: Mapping[str, Any], directory: Path, owner: str = "") -> dict[str, Any]:
    """The configuration, or the section of a tracer or a part, with each catalogue that is in memory saved."""
    config, inner = dict(settings), [key for key in ("tracers", "parts") if isinstance(settings.get(key), Mapping)]
    for role in ROLES:
        if config.get(role) is not None and not ((inner or owner) and _only_keys(config[role])):
            config[role] = _section(config[role], directory, f"{role} of {owner}" if owner else role)
    for key in inner:
        config[key] = {
            name: with_files(own, directory / str(index), f"{owner} {name}".strip())
            if isinstance(own, Mapping)
            else own
            for index, (name, own) in enumerate(settings[key].items())
        }
    return config
