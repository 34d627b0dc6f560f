"""Writing a FITS header with its data and checksums. Astropy words the headers, which takes longer than all else."""

import io
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits

from .checksums import complement_as_text, word_sum
from .mapped import blocks_of

Cards = tuple[tuple[Any, ...], ...]  # each a keyword, its value and any comment

_RECORD = 2880  # bytes: a header and its data are each padded to whole records
_CARD = 80


class Hdu(NamedTuple):
    cards: bytes  # without the checksums and END
    data: Iterable[bytes]  # in blocks of whole words, but for the last


def _worded(header: fits.Header, cards: Cards) -> bytes:
    for key, *rest in cards:
        header[key] = tuple(rest)
    return header.tostring(endcard=False, padding=False).encode()


@lru_cache(maxsize=16)
def primary_hdu(cards: Cards) -> Hdu:
    return Hdu(_worded(fits.PrimaryHDU().header, cards), ())


def image_hdu(name: str, values: np.ndarray, cards: Cards) -> Hdu:
    header = fits.ImageHDU(np.zeros((1,) * values.ndim), name=name).header
    sizes = tuple((f"NAXIS{axis}", size) for axis, size in enumerate(reversed(values.shape), 1))
    return Hdu(_worded(header, sizes + cards), (block.astype(">f8").tobytes() for block in blocks_of(values)))


@lru_cache(maxsize=256)
def _table_cards(name: str, dtype: np.dtype, rows: int, cards: Cards) -> bytes:
    return _worded(fits.BinTableHDU(np.zeros(0, dtype), name=name).header, (("NAXIS2", rows), *cards))


def _is_plain(values: np.ndarray) -> bool:
    """Whether a column is of a kind that we make."""
    return values.ndim == 1 and (values.dtype.kind in "bU" or values.dtype in (np.float64, np.int64))


def _stored_column(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "b":
        return np.where(values, b"T", b"F")
    if values.dtype.kind == "U":
        return np.char.rstrip(values, " ").astype(f"S{values.itemsize // 4}")
    return values.astype(values.dtype.newbyteorder(">"))


def table_hdu(name: str, rows: np.ndarray, cards: Cards) -> Hdu:
    """Of a structured array."""
    columns = [rows[key] for key in rows.dtype.names or ()]
    if columns and not np.ma.isMaskedArray(rows) and all(map(_is_plain, columns)):
        data = np.rec.fromarrays([_stored_column(column) for column in columns]).tobytes()
        return Hdu(_table_cards(name, rows.dtype, len(rows), cards), [data])
    fits.BinTableHDU(rows, name=name).writeto(stored := io.BytesIO())  # a user has added a column of another kind
    hdu = fits.HDUList.fromstring(stored.getvalue())[1]
    start = _RECORD + len(hdu.header.tostring())  # after an empty primary header and its own
    return Hdu(_worded(hdu.header, cards), [stored.getvalue()[start:]])


def _header(cards: bytes, checksum: bytes, datasum: int) -> bytes:
    own = (b"CHECKSUM= '%s'" % checksum, b"DATASUM = '%-8d'" % datasum)
    text = cards + b"".join((b"%-30s / checksum" % card).ljust(_CARD) for card in own) + b"END"
    return text + b" " * (-len(text) % _RECORD)


def write_hdu(hdu: Hdu, file: BinaryIO) -> None:
    """The header is written last, in the room left for it, since it holds the sum of the data."""
    start, datasum, zeros = file.tell(), 0, b"0" * 16
    file.write(_header(hdu.cards, zeros, datasum))
    for block in hdu.data:
        file.write(block)
        datasum = word_sum([block], datasum)
    file.write(bytes(-file.tell() % _RECORD))
    file.seek(start)
    file.write(_header(hdu.cards, complement_as_text(word_sum([_header(hdu.cards, zeros, datasum)], datasum)), datasum))
    file.seek(0, io.SEEK_END)
