"""FITS tables. Astropy reads the headers; binary rows are then streamed, so a wide or gzipped file stays small."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...process import ignoring_warnings
from ..table import PAGE_BYTES, Column, FileTable, RawPage, Span, row_pages, row_spans
from .fits_values import MODULUS, Storage, word_sum
from .signatures import compression, cut_short, open_bytes


@dataclass(frozen=True, kw_only=True)
class FitsTable(FileTable):
    rows: int
    header_start: int
    start: int
    row_bytes: int
    storage: tuple[Storage, ...]
    packed: bool
    datasum: int | None
    data_bytes: int  # with the heap that follows the rows, and the padding
    padding: bytes
    has_heap: bool

    def spans(self) -> list[Span]:
        return [(0, None)] if self.packed else row_spans(self.rows)

    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        return self._pages(span, wanted, None)

    def read_and_sum(self, span: Span, wanted: Mapping[int, bool], sums: list[int]) -> Iterator[RawPage]:
        return self._pages(span, wanted, None if self.datasum is None else sums)

    def _header_was_rewritten(self) -> bool:
        """CHECKSUM makes the header and DATASUM add up to zero, until either is changed."""
        with open_bytes(self.path) as stream:
            stream.seek(self.header_start)
            header = stream.read(self.start - self.header_start)
        return b"CHECKSUM= '" in header and (word_sum(header, 0) + (self.datasum or 0)) % MODULUS != 0

    def check_sum(self, sums: list[int]) -> Iterator[str]:
        if self.datasum is None or (sum(sums) - self.datasum) % MODULUS == 0:
            return
        # A piece of the table that is summed from the wrong place in a word is off by a power of 256.
        uneven = self.row_bytes % 4 or self.has_heap
        if uneven and (sum(sums) - self.datasum) % 255 == 0:
            yield (
                "the checksum (DATASUM) fits the table's bytes but not their order, as Astropy 7.0.0 and 8.0.0 wrote "
                "it for some sound tables. Renew it with `fitscheck --write --force`"
            )
            return
        what = "the table does not match its own checksum (DATASUM)"
        mend = "If it was changed on purpose, renew the checksum with Astropy's `fitscheck --write --force`"
        if not self._header_was_rewritten():
            raise InputError(f"{what}, so it is damaged: copy it again. {mend}")
        yield f"{what}, which may be that of the file it was made from. {mend}; if not, copy it again"

    def _pages(self, span: Span, wanted: Mapping[int, bool], sums: list[int] | None) -> Iterator[RawPage]:
        for column in wanted:
            if self.storage[column].code in ("P", "Q", "X", "C", "M"):
                raise InputError(f"column {self.columns[column].name} holds bits, complex numbers or uneven arrays")
        with open_bytes(self.path) as stream:
            stream.seek(self.start + span[0] * self.row_bytes)
            for first, last in row_pages(span, self.rows, self.row_bytes):
                rows = stream.read((last - first) * self.row_bytes)
                if len(rows) < (last - first) * self.row_bytes:
                    raise cut_short(self.rows, first + len(rows) // self.row_bytes)
                if sums is not None:
                    sums.append(word_sum(rows, first * self.row_bytes))
                yield {column: self.storage[column].decode(rows, self.row_bytes) for column in wanted}
            if sums is not None and span[1] in (None, self.rows):
                for offset in range(self.rows * self.row_bytes, self.data_bytes, PAGE_BYTES):
                    size = min(PAGE_BYTES, self.data_bytes - offset)
                    sums.append(word_sum(stream.read(size).ljust(size, self.padding), offset))
            while self.packed and stream.read(1 << 20):  # the compression's own checksum is at the end
                pass


def _table(path: Path, number: int, hdu: Any) -> FitsTable:
    header, packed = hdu.header, compression(path) is not None
    if header.get("ZTABLE"):
        raise InputError("the table is tile-compressed. Unpack it with funpack")
    rows, row_bytes, start = header["NAXIS2"], header["NAXIS1"], hdu.fileinfo()["datLoc"]
    if not packed and path.stat().st_size < start + rows * row_bytes:
        raise cut_short(rows, (path.stat().st_size - start) // row_bytes)
    columns, storage, offset, is_ascii = [], [], 0, header["XTENSION"] == "TABLE"
    for position, column in enumerate(hdu.columns):
        if is_ascii:
            offset, dtype = column.start - 1, np.dtype(f"S{column.format.width}")
            code = "ASCII text" if column.format.format == "A" else "ASCII number"
        else:
            dtype, code = np.dtype(column.dtype).newbyteorder(">"), column.format.format
        scale, zero = (header.get(f"{key}{position + 1}", default) for key, default in (("TSCAL", 1), ("TZERO", 0)))
        real = re.fullmatch(r"\s*[FED]\d+\.(\d+)\s*", str(header[f"TFORM{position + 1}"]), re.IGNORECASE)
        null, decimals = header.get(f"TNULL{position + 1}"), int(real[1]) if real and is_ascii else 0
        storage.append(Storage(offset, dtype, code, scale, zero, null, decimals))
        width = math.prod(dtype.shape)
        columns.append(Column(column.name or f"col{position}", column.unit or "", width if width > 1 else 0))
        offset += dtype.itemsize
    datasum = str(header.get("DATASUM", "")).strip()  # blank where it is unknown
    return FitsTable(
        path=path,
        format="FITS",
        columns=tuple(columns),
        name=hdu.name,
        number=number,
        rows=rows,
        header_start=hdu.fileinfo()["hdrLoc"],
        start=start,
        row_bytes=row_bytes,
        storage=tuple(storage),
        packed=packed,
        datasum=int(datasum) if datasum.isdigit() else None,
        data_bytes=hdu.fileinfo()["datSpan"],
        padding=b" " if is_ascii else b"\0",
        has_heap=bool(header.get("PCOUNT")),
    )


def tables(path: Path) -> list[FileTable]:
    from astropy.io import fits

    try:
        with ignoring_warnings(), open_bytes(path) as stream, fits.open(stream) as hdus:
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
