"""The layout of result.fits. It holds no dates, so equal results give equal bytes."""

import json
import math
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from .. import limits
from ..errors import InputError, RunError
from ..process import ignoring_warnings
from .checksums import ALL_ONES, word_sum
from .hdus import Hdu, image_hdu, primary_hdu, table_hdu, write_hdu
from .mapped import Spool, block_slices
from .writing import output_file

FILE_NAME = "result.fits"
CREATOR = "threepcf-dask"
FORMAT_VERSION = 1

# To change the layout: raise FORMAT_VERSION, and add here, under the old version, a function that
# turns the parts read from such a file into those of the next version.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}

# An extension has the name of its table or image in capitals, and a column of METADATA that of its record.
RECORDS = ("config", "fingerprints", "info", "covariance_info")
MODEL = "gaussian_model"  # a further record, of a result that has one
IMAGES = ("cov_", "sample_")  # an image's name is one of these, and then its table's
_ESCAPED = ("mocks",)  # the tables whose text may hold any character
_SUMMED_AT_ONCE = 65536  # bytes of a table, by Astropy 8.0.0

KEYWORDS = {
    "METHOD": "shd or direct",
    "CONFIGS": "ALL configurations, or a SINGLE one",
    "PARAM": "what THIRD is: SIDE, THETA (rad) or COSTHETA",
    "ELL_MAX": "highest multipole counted",
    "VERTEX1": "the primary's tracer",
    "VERTEX2": "the tracer in shell 12",
    "VERTEX3": "the tracer in shell 13",
    "RUNIT": "unit of every length",
    "LOS": "the line of sight: PRIMARY, X, Y or Z",
}


def to_json(record: dict[str, Any]) -> str:
    """Printable ASCII, which is all that FITS text may hold, with the keys in a fixed order."""
    return json.dumps(json.loads(json.dumps(record, default=_plain)), sort_keys=True)  # keys sort once they are text


def as_stored(record: dict[str, Any] | None) -> dict[str, Any]:
    """A copy of a record, as it will be when read back from the file."""
    return json.loads(to_json(record or {}))


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be stored in a result")


def _escaped(text: str) -> str:
    """Printable ASCII, by Python's escapes. FITS would drop a space at the end."""
    return re.sub(" $", r"\\x20", text.encode("unicode_escape").decode())


def _restored(text: str) -> str:
    return text.encode().decode("unicode_escape")


def _with_texts(table: Table, change: Callable[[str], str]) -> Table:
    columns = {
        name: np.array([change(text) for text in column.tolist()], str) if column.dtype.kind == "U" else column
        for name, column in table.columns.items()
    }
    return Table(columns, meta=table.meta)


def write(tables: dict[str, Table], images: dict[str, np.ndarray], about: dict[str, Any], path: Path) -> None:
    """Write the parts of a Result, with a checksum on every extension. `about` has the records and the version."""
    texts = {name.upper(): to_json(about[name]) for name in (*RECORDS, MODEL) if about.get(name) is not None}
    records = np.array([tuple(texts.values())], [(name, f"U{len(text)}") for name, text in texts.items()])
    extensions = [
        *(_table_hdu(name, table) for name, table in tables.items()),
        *(_image_hdu(name, image, about["covariance_info"]) for name, image in images.items()),
        table_hdu("METADATA", records, ()),
    ]
    cards = (
        ("EXTEND", True),
        ("CREATOR", CREATOR),
        ("VERSION", about["version"], "release that made this result"),
        ("FORMAT", FORMAT_VERSION, "version of this file's layout"),
        ("NEXTEND", len(extensions), "number of extensions"),
    )
    with output_file(path / FILE_NAME if path.is_dir() else path) as temporary, temporary.open("wb") as file:
        for hdu in (primary_hdu(cards), *extensions):
            write_hdu(hdu, file)


def _table_hdu(name: str, table: Table) -> Hdu:
    cards = tuple((key, table.meta[key], comment) for key, comment in KEYWORDS.items() if key in table.meta)
    return table_hdu(name.upper(), (_with_texts(table, _escaped) if name in _ESCAPED else table).as_array(), cards)


def _image_hdu(name: str, values: np.ndarray, covariance_info: dict[str, Any]) -> Hdu:
    """The header repeats what METADATA says of the covariance, as far as a header can."""
    cards = tuple(
        (key.upper() if len(key) <= 8 else f"HIERARCH {key.upper()}", value)
        for key, value in sorted(covariance_info.items())
        if re.fullmatch(r"\w{1,40}", key, re.ASCII) and (isinstance(value, str) or math.isfinite(value))
    )
    return image_hdu(name.upper(), np.asarray(values), cards)


def read(path: Path) -> dict[str, Any]:
    """The parts of the Result in a file, or in a run's directory."""
    try:
        if path.is_dir():
            path = path / FILE_NAME
        with ignoring_warnings(), path.open("rb") as file, fits.open(file, memmap=False) as hdus:
            version = _format_version(hdus[0].header, path)
            parts = _parts(hdus, path.parent)
    except (InputError, RunError):
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path} does not exist. Give the output directory of a finished run, or its {FILE_NAME}"
        ) from None
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied. Ask its owner for access") from None
    except MemoryError:
        raise
    except Exception as error:  # Astropy raises many kinds for a broken file
        cause = str(error).split(". ")[0].splitlines()[:1] or [type(error).__name__]
        raise InputError(
            f"{path} is damaged or is not a result file ({cause[0]}). Rebuild it with `threepcf reduce`"
        ) from None
    for old in range(version, FORMAT_VERSION):
        parts = MIGRATIONS[old](parts)
    return parts


def _format_version(header: fits.Header, path: Path) -> int:
    if header.get("CREATOR") != CREATOR:
        raise InputError(f"{path} was not written by {CREATOR}. Give a run's output directory, or its {FILE_NAME}")
    if header["FORMAT"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['FORMAT']}, from {CREATOR} {header.get('VERSION')}, and this release "
            f"reads up to version {FORMAT_VERSION}. Upgrade {CREATOR}"
        )
    return header["FORMAT"]


def _sums_to_ones(hdu: Any, size: int, step: int) -> bool:
    """With its header, and `size` bytes of its data in pieces of `step`."""
    place = hdu.fileinfo()
    sizes = [place["datLoc"] - place["hdrLoc"], *(min(step, size - start) for start in range(0, size, step))]
    place["file"].seek(place["hdrLoc"])
    total = word_sum(map(place["file"].read, sizes))
    if place["file"].tell() < place["datLoc"] + size:
        raise ValueError("it is cut short")
    return total == ALL_ONES


def _is_sound(hdu: Any) -> bool:
    if "CHECKSUM" not in hdu.header:
        return False
    if _sums_to_ones(hdu, hdu.fileinfo()["datSpan"], limits.BLOCK_BYTES):
        return True
    if not isinstance(hdu, fits.BinTableHDU):
        return False
    rows, row_bytes = hdu.header["NAXIS2"], hdu.header["NAXIS1"]  # Astropy 8.0.0 padded each piece to whole words
    return _sums_to_ones(hdu, rows * row_bytes, max(_SUMMED_AT_ONCE // row_bytes, 1) * row_bytes)


def _parts(hdus: fits.HDUList, folder: Path) -> dict[str, Any]:
    for hdu in hdus:
        if not _is_sound(hdu):
            raise ValueError(f"the checksum of {hdu.name} does not match")
    if len(hdus) <= hdus[0].header["NEXTEND"]:
        raise ValueError("it is cut short")
    parts: dict[str, Any] = {"version": hdus[0].header["VERSION"]}
    own = {hdu.name.lower(): hdu for hdu in hdus[1 : hdus.index_of("METADATA")]}
    image_bytes = sum(hdu.size for name, hdu in own.items() if name.startswith(IMAGES))
    large = image_bytes > limits.MAX_HELD_BYTES
    scratch = _scratch_for(image_bytes, folder) if large else None
    for name, hdu in own.items():
        if name.startswith(IMAGES):
            parts[name] = _mapped_image(hdu, scratch) if large else hdu.data.astype(float)
        elif isinstance(hdu, fits.BinTableHDU):
            parts[name] = _with_texts(_table(hdu), _restored) if name in _ESCAPED else _table(hdu)
    records = [*RECORDS, *[MODEL] * (MODEL.upper() in hdus["METADATA"].columns.names)]
    return parts | {name: json.loads(hdus["METADATA"].data[name][0]) for name in records}


def _scratch_for(size: int, folder: Path) -> Path | None:
    """The result's own folder, if the system's temporary one is too small."""
    return folder if shutil.disk_usage(tempfile.gettempdir()).free < size and os.access(folder, os.W_OK) else None


def _mapped_image(hdu: fits.ImageHDU, scratch: Path | None) -> np.ndarray:
    """Of a copy. A map of the file itself would be big-endian, and would crash the process if the file were cut."""
    with Spool(scratch) as spool:
        spool.spill()
        for rows in block_slices(hdu.shape):
            spool.append(hdu.section[rows])
        return spool.array(hdu.shape)


def _table(hdu: fits.BinTableHDU) -> Table:
    """In the machine's byte order, and with NaN left as NaN rather than masked."""
    columns = {name: np.asarray(hdu.data[name]) for name in hdu.columns.names}
    columns |= {name: np.char.rstrip(values) for name, values in columns.items() if values.dtype.kind == "U"}
    return Table(
        {name: values.astype(values.dtype.newbyteorder("=")) for name, values in columns.items()},
        meta={key: hdu.header[key] for key in KEYWORDS if key in hdu.header},
    )
