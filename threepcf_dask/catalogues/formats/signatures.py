"""Recognising a file or a folder by its content, and unpacking a file that is compressed."""

import importlib
import io
import re
from pathlib import Path
from typing import BinaryIO

from ...errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
# The first bytes, the module that reads the format, and its name.
_READ = (
    (b"SIMPLE  =", "fits", "FITS"),
    (b"\x93NUMPY", "npy", "NumPy"),
    (b"PK\x03\x04", "npy", "NumPy"),
    (b"PAR1", "parquet", "Parquet"),
    (_HDF5, "hdf5", "HDF5"),
)
_NOT_READ = {
    rb"#ASDF ": "an ASDF file",
    rb"ARROW1\0|FEA1.{0,200}\0": "an Arrow or Feather file",
    rb"\xff{4}.{3}\0": "an Arrow stream",
    rb"ORC[\0-\x08\x11-\x1f]|ORC.{0,200}\0": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"SQLite format 3\0": "an SQLite database",
    rb"root\0": "a ROOT file",
    rb"CDF[\x01\x02\x05]": "a classic netCDF file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"MATLAB 5\.0": "a MATLAB file",
    rb"SR\0[\x04\x06]": "an IDL save file",
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": "an R data file",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook",
    rb"HACC01[LB]": "a GenericIO file",
    rb"(\0\x01\0\0|\0\0\x01\0).{256}\1|(\x08\0\0\0|\0\0\0\x08)HEAD": "a binary Gadget snapshot",
    rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:': "a JSON file",
    rb"%PDF-": "a PDF document",
}
_PACKED = {
    rb"\x28\xb5\x2f\xfd": "Zstandard",
    rb"\x04\x22\x4d\x18": "LZ4",
    rb"7z\xbc\xaf": "7-Zip",
    rb"Rar!\x1a": "RAR",
    rb"\x1f\x9d": "Unix compress",
    rb".{257}ustar(\0|  \0)": "tar",
}
_FOLDERS_NOT_READ = {
    "_delta_log": "a Delta Lake table",
    "metadata/*.metadata.json": "an Iceberg table",
    "*/attr-v2": "a bigfile folder",
    "*/*/attr-v2": "a bigfile folder",
}


def compression(path: Path) -> str | None:
    """The standard module that unpacks the file, if it needs one."""
    with path.open("rb") as stream:
        head = stream.read(10)
    if head.startswith(b"BZh") and head[4:] == b"1AY&SY":
        return "bz2"
    return "gzip" if head.startswith(b"\x1f\x8b") else "lzma" if head.startswith(b"\xfd7zXZ\0") else None


def open_bytes(path: Path) -> BinaryIO:
    module = compression(path)
    return importlib.import_module(module).open(path, "rb") if module else path.open("rb")


def cut_short(declared: int, present: int) -> InputError:
    return InputError(
        f"the file is cut short (truncated): it declares {declared:,} rows and holds {max(present, 0):,}. Copy it again"
    )


def _not_read(what: str) -> InputError:
    return InputError(
        f"this is {what}, a format that is not read. Save the catalogue as FITS, HDF5 or Parquet, or load it in "
        "Python and give the table to `measure`"
    )


def is_store(path: Path) -> bool:
    """Whether it is a group or an array of Zarr."""
    return any((path / marker).exists() for marker in ("zarr.json", ".zgroup", ".zarray"))


def _folder(path: Path) -> tuple[str, str]:
    if is_store(path):
        return "stores", "Zarr"
    for pattern, what in _FOLDERS_NOT_READ.items():
        if any(path.glob(pattern)):
            raise _not_read(what)
    return "folders", "a Parquet data set"


def _has_user_block(path: Path, head: bytes) -> bool:
    """HDF5 may begin after 512 bytes, or any higher power of two. Of a packed file only the `head` is searched."""
    with io.BytesIO(head) if compression(path) else path.open("rb") as stream:
        for power in range(9, stream.seek(0, io.SEEK_END).bit_length()):
            stream.seek(1 << power)
            if stream.read(len(_HDF5)) == _HDF5:
                return True
    return False


def recognise(path: Path) -> tuple[str, str]:
    """The module that reads it, and the format's name."""
    if path.is_dir():
        return _folder(path)
    if not path.is_file():
        raise InputError("this is not an ordinary file. A catalogue is read twice, so save it to one")
    with open_bytes(path) as stream:
        head = stream.read(4096)
    if not head:
        raise InputError("the catalogue is empty: the file has no content")
    for signature, module, form in _READ:
        if head.startswith(signature) or (form == "HDF5" and _has_user_block(path, head)):
            if re.match(rb".{257}ustar", head, re.DOTALL):  # an archive whose first member is HDF5
                break
            if form in ("Parquet", "HDF5") and compression(path):
                raise InputError(f"{form} cannot be read from inside {compression(path)}. Unpack the file")
            return module, form
    for pattern, what in _NOT_READ.items():
        if re.match(pattern, head, re.DOTALL):
            raise _not_read(what)
    for pattern, what in _PACKED.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"this file is packed with {what}, which is not read. Unpack it")
    markup = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    if markup.startswith((b"<!doctype html", b"<html")):
        raise InputError("this is a web page, not a catalogue. Download the file again")
    if markup.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the catalogue. Run `git lfs pull`")
    return ("votable", "VOTable") if markup.startswith((b"<?xml", b"<votable")) else ("text", "text")
