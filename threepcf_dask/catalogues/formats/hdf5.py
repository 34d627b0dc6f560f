"""HDF5 files. The library reads whatever is missing from one as a fill value, so that is looked for here."""

import math
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ..names import is_weight, meaning
from ..table import FileTable, Use
from .arrays import array_tables
from .attributes import packing_of

_TAIL = 20  # rows
_DEEPEST_SOURCE = 8  # virtual data sets of virtual data sets
_OBEYS_LOCKING = (1, 14, 4)  # the version of HDF5


def _already_open() -> list[Any]:
    return h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)


def _locking(path: Path) -> bool | str:
    """No locks, since many cluster file systems cannot lock. But one process cannot open a file in two ways.

    So where the caller holds this file open, or another that it may link to, their way is followed.
    """
    ways = []
    for handle in _already_open():
        with suppress(ValueError, RuntimeError, OSError):  # another thread has closed it
            locks, lenient = handle.get_access_plist().get_file_locking()
            same = os.path.realpath(os.fsdecode(handle.name)) == os.path.realpath(path)
            ways.append(((same, locks), "best-effort" if locks and lenient else bool(locks)))
    return max(ways, key=lambda way: way[0])[1] if ways else False


def _file(path: Path) -> Any:
    if locking := _locking(path):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "already open for write" not in str(error):
            raise
    raise InputError("another process has this file open for writing. Close it; or if that process died, run h5clear")


class _Records(h5py.Dataset):
    """Records without the fields whose types NumPy lacks. HDF5 finds the others by their names."""

    def __init__(self, dataset: Any) -> None:
        super().__init__(dataset.id, readonly=True)
        stored, self.known, self.faults = dataset.id.get_type(), [], {}
        for member in range(stored.get_nmembers()):
            name = stored.get_member_name(member).decode()
            try:
                self.known.append((name, stored.get_member_type(member).dtype))
            except (TypeError, ValueError) as error:
                self.faults[name] = f"NumPy has no such type ({error}). Save it as another"

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.known)


def _typed(dataset: Any, key: str) -> Any:
    try:
        np.dtype(dataset.dtype)
    except (TypeError, ValueError) as error:
        if dataset.id.get_type().get_class() == h5py.h5t.COMPOUND and (records := _Records(dataset)).known:
            return records
        raise InputError(f"NumPy has no type for {key} ({error}). Save it as another") from None
    return dataset


class _Datasets(Mapping[str, Any]):
    """Every path that leads to a data set, by whatever links. Listing them notes why any others cannot be opened."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.faults: dict[str, str] = {}

    def _item(self, key: str) -> Any:
        try:
            found = self.file[key]
        except (KeyError, RuntimeError):
            if (link := self.file.get(key, getlink=True)) is None or isinstance(link, h5py.HardLink):
                raise
            target = " in ".join(filter(None, (getattr(link, name, "") for name in ("path", "filename"))))
            raise InputError(f"{key} is a link to {target}, which cannot be opened. Copy that too") from None
        return _typed(found, key) if isinstance(found, h5py.Dataset) else found

    def __getitem__(self, key: str) -> Any:
        if not isinstance(found := self._item(key), h5py.Dataset):
            raise KeyError(key)
        return found

    def _walk(self, groups: list[Any], prefix: str) -> Iterator[str]:
        for name in groups[-1]:
            try:
                item = self._item(prefix + name)
            except InputError as error:
                self.faults[prefix + name] = str(error)
                continue
            if isinstance(item, h5py.Dataset):
                yield prefix + name
            elif isinstance(item, h5py.Group) and item not in groups:
                yield from self._walk([*groups, item], f"{prefix}{name}/")

    def __iter__(self) -> Iterator[str]:
        self.faults = {}
        return self._walk([self.file["/"]], "")

    def __len__(self) -> int:
        return sum(1 for _ in self)


@contextmanager
def _open(path: Path) -> Iterator[_Datasets]:
    with _file(path) as file:
        yield _Datasets(file)


def _source_file(dataset: Any, name: str) -> Path | None:
    """Where the library looks for a virtual data set's source."""
    own = Path(dataset.file.filename)
    if name == ".":
        return own
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(own.parent)).split(os.pathsep)
    folders = [*map(Path, filter(None, prefixes)), own.parent, Path.cwd(), own.resolve().parent]
    places = (
        [Path(name), *(f / Path(name).name for f in folders)] if os.path.isabs(name) else [f / name for f in folders]
    )
    return next((place for place in places if place.is_file()), None)


def _holds(source: Any, selection: Any, size: int) -> bool:
    if selection.get_select_type() == h5py.h5s.SEL_ALL:
        return source.size >= size
    return all(last < side for last, side in zip(selection.get_select_bounds()[1], source.shape, strict=False))


def _would_be_misread(source: Path) -> bool:
    """An old library opens a source with locks, whatever it is told. If that fails, it gives the fill value."""
    if h5py.version.hdf5_version_tuple >= _OBEYS_LOCKING:
        return False
    with suppress(OSError), h5py.File(source, "r"):
        return False
    return True


def _audit_sources(dataset: Any, title: str, use: Use, depth: int) -> Iterator[str]:
    layout, mapped = dataset.id.get_create_plist(), 0
    for index in range(layout.get_virtual_count()):
        name, key = layout.get_virtual_filename(index), layout.get_virtual_dsetname(index)
        if "%b" in name + key:  # a numbered series, which ends where its files do
            return
        name = name.replace("%%", "%")
        try:
            size = layout.get_virtual_vspace(index).get_select_npoints()
        except (RuntimeError, ValueError):  # a mapping without an end
            size = dataset.size
        if not size:
            continue
        mapped += size
        if (path := _source_file(dataset, name)) is None:
            raise InputError(f"{title} takes values from {name}, which is missing. Put it beside this file")
        if not path.samefile(dataset.file.filename) and _would_be_misread(path):
            raise InputError(
                f"{title} takes values from {name}, which HDF5 {h5py.version.hdf5_version} cannot lock and would "
                "misread. Close that file if it is open, or upgrade h5py"
            )
        with _open(path) as datasets:
            if key not in datasets:
                raise InputError(f"{title} takes values from {key} in {name}, which is not there. Copy that file again")
            if None not in dataset.maxshape and not _holds(datasets[key], layout.get_virtual_srcspace(index), size):
                raise InputError(f"{title} takes more values from {key} in {name} than it has. Copy that file again")
            yield from audit(datasets[key], f"{key} in {name}", use, depth + 1)
    if mapped < dataset.size:
        yield from _unwritten(dataset, f"{dataset.size - mapped:,} values of {title} have no source", use)


def _unwritten(dataset: Any, what: str, use: Use) -> Iterator[str]:
    """A fill value that is marked as missing is dealt with row by row, and one that was chosen may be meant."""
    fill = dataset.fillvalue
    if not dataset.dtype.names and (fill != fill or fill in packing_of(dataset).missing):
        return
    chosen = dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    if use == "position" or not chosen or dataset.is_virtual:
        raise InputError(f"{what}, and would read as {fill}. If the writing was cut short, make the file again")
    yield f"{what}, and are read as {fill}"


def audit(dataset: Any, title: str, use: Use, depth: int = 0) -> Iterator[str]:
    """Refuse a data set with values that were never written, or give a doubt."""
    if not dataset.size or depth > _DEEPEST_SOURCE:
        return
    if dataset.is_virtual:
        yield from _audit_sources(dataset, title, use, depth)
    elif dataset.chunks:
        chunks = math.prod(-(-side // step) for side, step in zip(dataset.shape, dataset.chunks, strict=True))
        if (absent := chunks - dataset.id.get_num_chunks()) > 0:
            yield from _unwritten(dataset, f"{absent} of the {chunks} chunks of {title} were never written", use)
    elif dataset.external:
        left = dataset.size * dataset.dtype.itemsize
        for name, offset, size in dataset.external:
            if os.path.isfile(name) and os.path.getsize(name) < offset + min(size, left):
                raise InputError(f"{title} takes values from {name}, which is cut short. Copy it again")
            left = max(left - size, 0)
    elif not dataset.id.get_storage_size():
        yield from _unwritten(dataset, f"the values of {title} were never written", use)
    elif dataset.dtype.kind == "f" and len(dataset) >= 2 * _TAIL and np.all(dataset[-_TAIL:] == dataset.fillvalue):
        # Nothing records which values of such a data set were written.
        yield f"the last values of {title} are all {dataset.fillvalue}. Check that it was written to its end"


def _holds_itself(path: Path, keys: Collection[str]) -> bool:
    """A link to another file counts wherever it is, since it may bring a header, a weight, a mask or another table."""

    def leads_out(name: bytes, link: Any) -> bool | None:
        return link.type not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT) or None  # None lets the visit go on

    with _open(path) as datasets:
        if datasets.file.id.links.visit(leads_out, info=True):
            return False
        return not any(datasets[key].is_virtual or datasets[key].external for key in keys if key in datasets)


def is_empty_piece(path: Path, extension: str | int | None) -> bool:
    """Whether a file that lacks the table has no rows of it. Simulations leave out the data sets of an empty piece."""
    with _open(path) as datasets:
        name, header = str(extension).strip("/"), datasets.file.get("Header")
        counts = {key.lower(): np.ravel(header.attrs[key]) for key in getattr(header, "attrs", ())}
        if kind := re.fullmatch(r"PartType(\d+)", name):
            stated = counts.get("numpart_thisfile", np.empty(0))[int(kind[1]) :][:1]
        else:
            keys = {"Group": ["ngroups"], "Subhalo": ["nsubgroups", "nsubhalos"]}.get(name, [])
            stated = np.concatenate([[], *(counts.get(f"{key}_thisfile", []) for key in keys)])
        if len(stated):
            return not stated.any()
        if extension is None and any(key.endswith("_thisfile") and count.any() for key, count in counts.items()):
            return False
        within = f"{name}/" if isinstance(datasets.file.get(name), h5py.Group) else ""
        filled = [key for key in datasets if key.startswith(within) and datasets[key].shape and datasets[key].size]
        return not filled and not datasets.faults


def _second_names(datasets: dict[str, Any], linked: frozenset[str]) -> dict[str, str]:
    """Links to a data set of their own group whose name adds no meaning, and that data set. They are never guessed."""

    def kind(key: str) -> str | None:
        name = key.rpartition("/")[2]
        return "weight" if is_weight(name) else meaning(name)

    originals = {(key.rpartition("/")[0], datasets[key]): key for key in datasets.keys() - linked}
    found = {key: originals.get((key.rpartition("/")[0], datasets[key])) for key in linked}
    return {key: original for key, original in found.items() if original and kind(key) in (None, kind(original))}


def tables(path: Path) -> list[FileTable]:
    for handle in _already_open():  # so that workers in other processes see all that the caller has written
        with suppress(ValueError, RuntimeError, OSError):
            if handle.get_intent() & h5py.h5f.ACC_RDWR:
                h5py.h5f.flush(handle)
    with _open(path) as datasets:
        own: set[str] = set()
        datasets.file.visit(own.add)
        arrays = dict(datasets)
        linked = frozenset(arrays) - own
        second = _second_names(arrays, linked)
        named_once = {key: array for key, array in arrays.items() if key not in second}
        found = array_tables(path, "HDF5", _open, named_once, audit=audit, linked=linked)
        if datasets.faults and not found:
            raise InputError(next(iter(datasets.faults.values())))
        for at, table in enumerate(found):
            whole = {place.array for place in table.places if place.part is None}
            if names := [key.rpartition("/")[2] for key in sorted(second) if second[key] in whole]:
                found[at] = table.with_guests(names)
        return [replace(table, holds=_holds_itself).with_faults(datasets.faults) for table in found]
