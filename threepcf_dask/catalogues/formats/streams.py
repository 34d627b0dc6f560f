"""A file's bytes, unpacked if it is compressed."""

import importlib
from pathlib import Path
from typing import BinaryIO

from ...errors import InputError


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
