"""A table of any library, as named columns. Nothing that has names is read as a bare array."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...config.quantities import comes_from
from ..formats.fits_values import ended_at_nul, is_null
from ..names import recognised
from ..units import radians_in
from .arrays import Values, column_of, computed, filled, unreadable, values_of

Columns = Iterator[tuple[Any, Values]]
_SIGNS_OF_NAMES = ("columns", "colnames", "column_names", "keys", "_fields", "__arrow_c_stream__")


def _is_coordinates(given: Any) -> bool:
    return comes_from(given, "astropy.coordinates") and (
        hasattr(given, "transform_to") or hasattr(given, "differentials")
    )


def is_table(given: Any) -> bool:
    """Whether an item of a list is a catalogue, and not one row of it."""
    named = any(hasattr(given, sign) for sign in _SIGNS_OF_NAMES if sign != "_fields") or _is_coordinates(given)
    records = getattr(getattr(given, "dtype", None), "names", None)
    return named or bool(records) or getattr(given, "ndim", 0) > 1


def _of_coordinates(given: Any) -> Columns:
    """Cartesian ones as they are, since they may be of a box; others as ICRS."""
    from astropy import coordinates

    is_frame = not isinstance(given, coordinates.BaseRepresentation)
    kind = given.representation_type if is_frame else type(given)
    if issubclass(kind, coordinates.CartesianRepresentation | coordinates.CylindricalRepresentation):
        cartesian = given.cartesian if is_frame else given.to_cartesian()
        yield from ((name, values_of(getattr(cartesian, name))) for name in "xyz")
        return
    sky = coordinates.SkyCoord(given).icrs.spherical if is_frame else given
    sky = sky.represent_as(coordinates.SphericalRepresentation)
    yield from (("ra", values_of(sky.lon.to("deg"))), ("dec", values_of(sky.lat.to("deg"))))
    if str(sky.distance.unit):
        yield "distance", values_of(sky.distance)


def _of_arrow(given: Any) -> Columns:
    import pyarrow as pa

    from ..formats.arrow import units_of

    table = pa.table(given)
    for name, values, unit in zip(table.column_names, table.columns, units_of(table.schema), strict=True):
        yield name, column_of(values)._replace(unit=unit)


def _of_pandas(frame: Any) -> Columns:
    """A named index is a column too, as it is in the frame's file."""
    yield from ((name, column_of(values)) for name, values in frame.items())
    for name in frame.index.names:
        if name is not None and name not in frame.columns and type(frame.index).__name__ != "RangeIndex":
            yield name, column_of(frame.index.get_level_values(name))


def _of_fits(records: Any) -> Columns:
    for column in records.columns:
        array, mask = np.asarray(records[column.name]), np.zeros((), bool)
        if array.dtype.kind in "SU":
            array = ended_at_nul(array)
        elif (
            stored := np.asarray(records).view(np.ndarray)[column.name]
        ).dtype.kind in "iu" and column.null is not None:
            mask = is_null(stored, column.null, column.bzero or 0)
        values = column_of(array) if array.dtype.hasobject else Values(filled(array, mask))
        yield column.name, values._replace(unit=column.unit or "")


def _labels(array: Any) -> list[str] | None:
    """The names along the second dimension of an xarray: its index, or else any other coordinate that is text."""
    along = [each for each in array.coords.values() if each.dims == array.dims[1:] and array.ndim == 2]
    texts = [each for each in along if each.dtype.kind in "OSUT"]
    if any(str(each.name).lower() in ("unit", "units") for each in texts):
        raise ValueError("units along a dimension are not read. Give a Dataset whose variables have `units` attributes")
    texts.sort(key=lambda each: each.name != array.dims[1])
    return texts[0].values.astype(object).astype(str).tolist() if texts else None


def _row_dimension(given: Any) -> Any:
    """The one that the positions share, or else the longest."""
    names = getattr(given, "variables", {})
    return max(
        given.sizes, key=lambda dim: (recognised(str(n) for n in names if dim in given[n].dims), given.sizes[dim])
    )


def _of_xarray(given: Any) -> Columns:
    """A second dimension that is labelled gives columns."""
    rows, whole = _row_dimension(given), hasattr(given, "data_vars")
    names = [*given.data_vars, *given.coords] if whole else list(given.coords)
    arrays = {name: given[name].transpose(rows, ...) for name in names if rows in given[name].dims}
    if not whole:
        array = given.transpose(rows, ...)
        if labels := _labels(array):
            yield from ((label, values_of(array[:, at])) for at, label in enumerate(labels))
        else:
            yield from _of_array(array)
    labelled = Counter(array.dims[1] for array in arrays.values() if _labels(array))
    for name, array in arrays.items():
        if (labels := _labels(array)) and [label.lower() for label in labels] != list("xyz"):
            prefix = f"{name}_" * (labelled[array.dims[1]] > 1)
            yield from ((prefix + label, values_of(array[:, at])) for at, label in enumerate(labels))
        else:
            yield name, column_of(array)


def _of_array(given: Any) -> Columns:
    array, unit, *_ = values_of(given)
    if array.ndim != 2 or array.shape[1] not in (3, 4) or array.dtype.kind not in "iuf":
        hint = ". Transpose it" if array.ndim == 2 and array.shape[0] in (3, 4) else ""
        raise ValueError(
            f"an array must hold numbers with shape (n, 3) or (n, 4), for x, y, z and perhaps a weight, and this "
            f"{type(given).__name__} has shape {array.shape} and type {array.dtype}{hint}"
        )
    yield from ((key, Values(column, unit * (key != "w"))) for key, column in zip("xyzw", array.T, strict=False))


def _agree(one: Values, other: Values) -> bool:
    numbers = one.array.shape == other.array.shape and one.array.dtype.kind in "iuf"
    scales = [radians_in(each.unit or "deg") or 1.0 for each in (one, other)]
    return numbers and np.allclose(one.array * scales[0], other.array * scales[1], rtol=1e-6, atol=1e-8, equal_nan=True)


def _of_named(given: Any, names: Any) -> Columns:
    """A column of coordinates gives `ra` and so on; or `its_name.ra`, as in a file, where another `ra` differs."""
    columns: dict[Any, Values] = {}
    for name in names:
        values = given[name]
        for key, column in _of_coordinates(values) if _is_coordinates(values) else [(name, column_of(values))]:
            clash = key in columns and not _agree(columns[key], column)
            columns[f"{name}.{key}" if clash else key] = column
    return iter(columns.items())


def _each_column(given: Any) -> Columns:
    if _is_coordinates(given):
        return _of_coordinates(given)
    if comes_from(given, "xarray") and hasattr(given, "coords"):
        return _of_xarray(given)
    if comes_from(given, "pandas") and hasattr(given, "columns"):
        return _of_pandas(given)
    if comes_from(given, "astropy.io.fits"):
        records = given if isinstance(given, np.ndarray) else getattr(given, "data", None)
        if not hasattr(records, "columns"):
            raise ValueError(f"this {type(given).__name__} is no table. Give one table of the file, or its path")
        return _of_fits(records)
    if hasattr(given, "colnames") or hasattr(given, "iloc") or isinstance(given, Mapping):
        return _of_named(given, list(given.keys()))
    if comes_from(given, "polars") and hasattr(given, "columns"):  # one column could spoil the stream of them all
        return _of_named(given, given.columns)
    if hasattr(given, "__arrow_c_stream__"):
        return _of_arrow(given)
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return _of_named(dict(zip(given._fields, given, strict=True)), given._fields)
    if names := getattr(getattr(given, "dtype", None), "names", None):
        return _of_named(given[...] if comes_from(given, "h5py", "zarr") else given, names)
    if any(hasattr(given, sign) for sign in _SIGNS_OF_NAMES):
        raise ValueError(
            f"a {type(given).__name__} is not known here. Give a dict of its columns, or save it to a file"
        )
    return _of_array(given)


def columns_of(given: Any) -> dict[str, Values]:
    """For what is no table it raises ValueError, or whatever the object's own library does."""
    columns = [(str(name), values) for name, values in _each_column(computed(given))]
    if not columns:
        raise ValueError("the catalogue is empty: it has no columns")
    repeats = Counter(name for name, _ in columns)
    columns = [
        (name, unreadable(len(values.array), "two columns have this name") if repeats[name] > 1 else values)
        for name, values in columns
    ]
    lengths = {name: len(array) if array.ndim else None for name, (array, *_) in columns}
    if None in lengths.values() or len(set(lengths.values())) > 1:
        shown = ", ".join(f"{name}: {'one value' if rows is None else rows}" for name, rows in lengths.items())
        raise ValueError(f"the columns must be arrays of one length ({shown}). A mapping of settings needs `path`")
    return dict(columns)
