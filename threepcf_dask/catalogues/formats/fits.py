"""FITS tables. Astropy reads the headers; binary rows are then streamed, so a wide or gzipped file stays small."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..table import Column, FileTable, RawPage, Span, row_pages, row_spans
from .streams import compression, cut_short, open_bytes


@dataclass(frozen=True)
class _Storage:
    """Where a column is in a row, and how its stored values become physical ones."""

    offset: int
    dtype: np.dtype
    code: str
    scale: float
    zero: float
    null: int | str | None

    def decode(self, rows: bytes, row_bytes: int) -> np.ndarray:
        layout = np.dtype({"names": ["v"], "formats": [self.dtype], "offsets": [self.offset], "itemsize": row_bytes})
        stored = np.frombuffer(rows, layout)["v"]
        values = stored.astype(stored.dtype.newbyteorder("="))
        if self.code == "L":
            return np.ma.masked_array(values == ord("T"), values == 0)
        if self.code == "ASCII number":
            values = np.strings.strip(values)
            missing = (values == b"") | (values == str(self.null).strip().encode())
            values = np.strings.replace(np.where(missing, b"nan", values), b"D", b"E").astype(np.float64)
        elif values.dtype.kind == "S":
            return values
        missing = values == self.null if values.dtype.kind in "iu" and self.null is not None else np.False_
        if values.dtype.kind == "i" and (self.scale, self.zero) == (1, 2 ** (8 * values.itemsize - 1)):
            values = values.view(f"u{values.itemsize}") ^ int(self.zero)
        elif (self.scale, self.zero) != (1, 0):
            values = values.astype(np.float64) * self.scale + self.zero
        return np.ma.masked_array(values, missing)


@dataclass(frozen=True, kw_only=True)
class FitsTable(FileTable):
    rows: int
    start: int
    row_bytes: int
    storage: tuple[_Storage, ...]
    packed: bool

    def spans(self) -> list[Span]:
        return [(0, None)] if self.packed else row_spans(self.rows)

    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        for column in wanted:
            if self.storage[column].code in ("P", "Q", "X", "C", "M"):
                raise InputError(f"column {self.columns[column].name} holds bits, complex numbers or uneven arrays")
        with open_bytes(self.path) as stream:
            stream.seek(self.start + span[0] * self.row_bytes)
            for first, last in row_pages(span, self.rows, self.row_bytes):
                rows = stream.read((last - first) * self.row_bytes)
                if len(rows) < (last - first) * self.row_bytes:
                    raise cut_short(self.rows, first + len(rows) // self.row_bytes)
                yield {column: self.storage[column].decode(rows, self.row_bytes) for column in wanted}
            while self.packed and stream.read(1 << 20):  # the checksum is at the end
                pass


def _table(path: Path, number: int, hdu: Any) -> FitsTable:
    header, packed = hdu.header, compression(path) is not None
    if header.get("ZTABLE"):
        raise InputError("the table is tile-compressed. Unpack it with funpack")
    rows, row_bytes, start = header["NAXIS2"], header["NAXIS1"], hdu.fileinfo()["datLoc"]
    if not packed and path.stat().st_size < start + rows * row_bytes:
        raise cut_short(rows, (path.stat().st_size - start) // row_bytes)
    columns, storage, offset = [], [], 0
    for position, column in enumerate(hdu.columns):
        if header["XTENSION"] == "TABLE":
            offset, dtype = column.start - 1, np.dtype(f"S{column.format.width}")
            code = "A" if column.format.format == "A" else "ASCII number"
        else:
            dtype, code = np.dtype(column.dtype).newbyteorder(">"), column.format.format
        scale, zero = (header.get(f"{key}{position + 1}", default) for key, default in (("TSCAL", 1), ("TZERO", 0)))
        storage.append(_Storage(offset, dtype, code, scale, zero, column.null))
        width = math.prod(dtype.shape)
        columns.append(Column(column.name or f"col{position}", column.unit or "", width if width > 1 else 0))
        offset += dtype.itemsize
    return FitsTable(
        path=path,
        format="FITS",
        columns=tuple(columns),
        name=hdu.name,
        number=number,
        rows=rows,
        start=start,
        row_bytes=row_bytes,
        storage=tuple(storage),
        packed=packed,
    )


def tables(path: Path) -> list[FileTable]:
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), open_bytes(path) as stream, fits.open(stream) as hdus:
            found: list[FileTable] = [
                _table(path, number, hdu)
                for number, hdu in enumerate(hdus)
                if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
            ]
    except fits.VerifyError as error:
        raise ValueError(error) from None
    if not found:
        raise InputError("this FITS file has no table extension. It holds only images, or it is cut short")
    return found
