"""One column of any library, as a plain array and its unit."""

import contextlib
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ...config.quantities import comes_from
from ...logs import Log
from ..formats.attributes import packing_of, scaling_of, unit_of
from ..table import Column, Scaling
from ..values import as_text

log = Log(__name__)

_SEQUENCES = (list, tuple)


class Values(NamedTuple):
    """What is missing is NaN, or empty text. With a `fault`, the array only gives the number of rows."""

    array: np.ndarray
    unit: str = ""
    scaling: Scaling | None = None
    fault: str = ""


def computed(given: Any) -> Any:
    """A lazy object's values."""
    if hasattr(type(given), "__dask_graph__"):
        return given.compute()
    if comes_from(given, "polars") and hasattr(given, "collect"):
        return given.collect()
    return given.to_table() if comes_from(given, "pyarrow") and hasattr(given, "to_table") else given


def unreadable(rows: int, fault: str) -> Values:
    """It stops a run only if the column is used."""
    return Values(np.zeros(rows, bool), fault=fault)


def _from_objects(array: np.ndarray, mask: np.ndarray) -> np.ndarray:
    mask = mask | np.frompyfunc(lambda item: item is None, 1, 1)(array).astype(bool)
    present = array[~mask].tolist()
    if not any(isinstance(item, str | bytes) for item in present):
        with contextlib.suppress(TypeError, ValueError):
            values = _without_units(present)
            values = values if values.dtype.kind in "biuf" else values.astype(np.float64)
            whole = np.zeros(array.shape + values.shape[1:], values.dtype)
            whole[~mask] = values
            return filled(whole, mask.reshape(mask.shape + (1,) * (values.ndim - 1)))
        if any(isinstance(item, (*_SEQUENCES, np.ndarray)) for item in present):
            raise ValueError("its rows hold lists that differ in length, or are not numbers")
    return np.where(mask, "", as_text(array))


def filled(array: np.ndarray, mask: Any) -> np.ndarray:
    if array.dtype.kind == "T":
        array = array.astype(object)
    if array.dtype.kind == "O" and array.ndim:
        return _from_objects(array, np.broadcast_to(mask, array.shape))
    if array.dtype.kind in "SU":
        return np.where(mask, array.dtype.type(), array)
    return np.where(mask, np.nan, array) if array.dtype.kind in "biuf" and mask.any() else array


def _without_units(items: Any) -> np.ndarray:
    """NumPy would drop the units, masks and names of a list's items without a word."""
    kinds = {type(item) for item in items}
    kinds |= {type(part) for item in items if isinstance(item, _SEQUENCES) for part in item}
    for kind in kinds - {np.ndarray}:
        if not issubclass(kind, np.generic) and any(hasattr(kind, key) for key in ("unit", "units", "mask", "_fields")):
            raise ValueError(
                f"a list of {kind.__name__} would lose its units, masks or names. Make it one array or table"
            )
    return np.asarray(items)


def _from_arrow(given: Any) -> np.ndarray:
    import pyarrow as pa

    from ..formats.arrow import is_list, to_numpy

    values = given if isinstance(given, pa.Array) else pa.chunked_array(given).combine_chunks()
    if isinstance(values, pa.ExtensionArray):
        values = values.storage
    width = 0
    if is_list(values.type):
        lengths = set(values.value_lengths().unique().to_pylist()) or {3}
        if len(lengths) > 1 or not (width := lengths.pop()):
            raise ValueError("its rows hold lists that differ in length")
    array = to_numpy(values, Column("of lists", width=width))
    return filled(np.ma.getdata(array), np.ma.getmask(array))


def _from_stored(given: Any) -> Values:
    """An array of HDF5, Zarr or xarray, with attributes."""
    if comes_from(given, "h5py", "zarr"):
        reader = import_module("..formats.hdf5" if comes_from(given, "h5py") else "..formats.stores", __package__)
        for doubt in reader.audit(given, given.name, "value"):
            log.warning("%s", doubt)
    inner = values_of(given.data if comes_from(given, "xarray") else np.asarray(given[...]))
    array = packing_of(given).unpack(inner.array)
    return Values(
        filled(np.ma.getdata(array), np.ma.getmask(array)),
        inner.unit or unit_of(given),
        scaling_of(str(getattr(given, "name", "")), given),
    )


def values_of(given: Any) -> Values:
    given = computed(given)
    if comes_from(given, "xarray", "h5py", "zarr"):
        return _from_stored(given)
    if comes_from(given, "polars") and given.dtype.is_integer() and "128" in str(given.dtype):
        given = given.cast(str)  # Arrow has no such integers, and text keeps every digit
    if comes_from(given, "pyarrow", "polars"):
        return Values(_from_arrow(given))
    if hasattr(given, "isna"):  # pandas and its likes, whose `mask` is a method
        return Values(filled(np.asarray(given), np.asarray(given.isna())), str(getattr(given.dtype, "units", "")))
    if isinstance(given, _SEQUENCES):
        given = _without_units(given)
    unit = getattr(given, "unit", None) or getattr(given, "units", None) or ""  # Astropy's; unyt's and Pint's
    given = getattr(given, "magnitude", given)
    mask, array = np.asarray(getattr(given, "mask", False)), np.asarray(getattr(given, "unmasked", given))
    return Values(filled(array, mask), str(unit))


def column_of(given: Any) -> Values:
    """As `values_of`, for a column that may be of no concern to us, such as one of times or of nested lists."""
    try:
        values = values_of(given)
    except MemoryError:
        raise
    except Exception as error:  # each library has its own
        return unreadable(len(given), str(error) or type(error).__name__)
    pickled = values.array.dtype.hasobject and values.array.ndim
    return unreadable(len(given), "it holds Python objects") if pickled else values
