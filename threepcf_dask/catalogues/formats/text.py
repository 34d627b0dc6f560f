"""Delimited text and ECSV. Pages of whole lines are tidied and given to Arrow, which parses floats exactly."""

import codecs
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ...decoding import decode, wide_encoding
from ...errors import InputError
from ..table import PAGE_ROWS, PIECE_ROWS, FileTable, RawPage, Span, Use
from .dialects import COMMENT, Dialect, hidden, is_blank, is_comment, shown, whole_rows
from .headers import read_header
from .signatures import compression, open_bytes

READ_BYTES = 4 << 20
_HEAD_BYTES = 1 << 16
_LONGEST_HEAD = 16 << 20
_LINE_END = re.compile(rb"\r\n|\r|\n")
_NOT_ROWS = re.compile(rb"(?m)^(?:" + COMMENT.encode() + rb'.*|[ \t,;|"\x1a]+)$')
_NOT_ECSV_ROWS = re.compile(rb"(?m)^[ \t]*(?:#.*)?$")
_SUMMARY = re.compile(rb'(?i)[ \t"]*(grand total|totals?|sum|mean|average)[ ":]*')
_HIDDEN_ROWS = "some lines start with #, so they are comments. If they are rows, put their first field in quotes"
_FORTRAN = bytes.maketrans(b"Dd", b"Ee")


def _reads(path: Path, encoding: str | None, start: int, size: int) -> Iterator[bytes]:
    """The bytes from `start` on. UTF-16 and UTF-32 are turned into UTF-8 first, and `start` counts in that."""
    with open_bytes(path) as stream:
        if encoding is None:
            stream.seek(start)
            yield from iter(lambda: stream.read(size), b"")
            return
        with io.TextIOWrapper(stream, encoding, newline="") as text:
            while fresh := text.read(size).encode():
                if start < len(fresh):
                    yield fresh[start:]
                start = max(start - len(fresh), 0)


def _squeeze(page: bytes) -> bytes:
    """One space between fields, and none at either end of a line."""
    data = np.frombuffer(b"\n" + page.replace(b"\t", b" "), np.uint8)
    for neighbour_first in (True, False):
        space = data == ord(" ")
        if neighbour_first:
            space[1:] &= data[:-1] <= ord(" ")
        else:
            space[:-1] &= data[1:] == ord("\n")
        if space.any():
            data = data[~space]
    return data[1:].tobytes()


@dataclass(frozen=True, kw_only=True)
class TextTable(FileTable):
    dialect: Dialect
    encoding: str | None
    start: int  # the byte at which the rows begin
    piece_bytes: int | None  # None where the file cannot be entered in the middle
    fortran: bool
    warning: str  # of what the first lines leave in doubt

    @property
    def _ecsv(self) -> bool:
        return self.format == "ECSV"

    @property
    def divisible(self) -> bool:
        return self.piece_bytes is not None

    def lines_above(self) -> list[str]:
        """Those that come before the first row."""
        return decode(b"".join(_head(self.path, self.encoding))[: self.start]).splitlines()

    def spans(self) -> list[Span]:
        if self.piece_bytes is None:
            return [(self.start, None)]
        cuts = [self.start]
        with self.path.open("rb") as stream:
            while True:
                position = stream.seek(cuts[-1] + self.piece_bytes)
                ahead = stream.read(_HEAD_BYTES)
                end = _LINE_END.search(ahead)
                if end is None or end.end() == len(ahead):
                    return list(zip(cuts, [*cuts[1:], None], strict=True))
                cuts.append(position + end.end())

    def check_whole(self, used: Mapping[int, Use]) -> Iterator[str]:
        if self.warning:
            yield self.warning
        if self.piece_bytes is None or len(self.columns) - 1 not in used:
            return
        with self.path.open("rb") as stream:
            stream.seek(max(self.start, stream.seek(0, io.SEEK_END) - 4096))
            tail = stream.read()
        if not re.search(rb"[\d.,]\Z", tail) or is_comment(decode(tail.splitlines()[-1])):
            return
        # A number that is cut is still a number, but it has fewer decimals than a fixed format gives the others.
        ends = [re.search(rb"[.,][\deEdD+-]*\Z", re.split(rb"[ \t;|]", line)[-1]) for line in tail.splitlines()[1:]]
        *others, last = [len(end[0]) if end else 0 for end in ends] or [0]
        if len(others) >= 20 and len(set(others)) == 1 and last < others[0]:
            raise InputError("the file is cut short: it ends in the middle of a number. Copy it again")
        yield "the last line has no line end. If the file was cut short, its last value is wrong"

    def _pages(self, span: Span) -> Iterator[bytes]:
        """Whole lines, each ended by a line feed."""
        position, stop, rest = span[0], span[1], b""
        for fresh in _reads(self.path, self.encoding, position, READ_BYTES):
            fresh = fresh if stop is None else fresh[: stop - position]
            position += len(fresh)
            page, _, rest = (rest + fresh.replace(b"\r", b"\n")).rpartition(b"\n")
            if self._ecsv and (end := whole_rows(page)) < len(page):
                page, rest = page[:end], page[end:] + b"\n" + rest
            if len(rest) > _LONGEST_HEAD:
                raise ValueError("a line does not end")
            yield page + b"\n"
            if position == stop:
                break
        yield rest + b"\n"

    def _parse(self, page: bytes, types: dict[int, Any]) -> Any:
        names = [str(position) for position in range(len(self.columns))]
        return csv.read_csv(
            pa.BufferReader(page),
            csv.ReadOptions(use_threads=False, block_size=len(page) + 1, column_names=names),
            csv.ParseOptions(delimiter=self.dialect.delimiter),
            csv.ConvertOptions(
                column_types={str(position): kind for position, kind in types.items()},
                include_columns=[str(position) for position in types],
                decimal_point=self.dialect.decimal,
                null_values=[],
            ),
            memory_pool=pa.system_memory_pool(),
        )

    def _tidy(self, page: bytes, *, thoroughly: bool) -> bytes:
        if thoroughly:
            page = page.replace(codecs.BOM_UTF8, b"").replace("\xa0".encode(), b" ")
        if thoroughly or b"#" in page:
            page = (_NOT_ECSV_ROWS if self._ecsv else _NOT_ROWS).sub(b"", page)
            if self.dialect.delimiter == " " and not self._ecsv:
                page = re.sub(rb"[ \t]#[ \t].*", b"", page)
        if self.dialect.delimiter == " ":
            return _squeeze(page)
        if thoroughly:
            mark = self.dialect.delimiter.encode()
            page = re.sub(re.escape(mark) + rb' +"', mark + b'"', page)
        return page

    def _ragged(self, span: Span) -> InputError:
        """Find the line that Arrow could not split."""
        width, position, first, count = len(self.columns), 0, None, 0
        with open_bytes(self.path) as stream, io.TextIOWrapper(stream, self.encoding or "latin-1", newline="") as text:
            for number, raw in enumerate(text, 1):
                line = raw.rstrip("\r\n")
                if position >= span[0] and not is_blank(line) and not is_comment(line):
                    values = len(self.dialect.split(line))
                    if values != width or line.count('"') % 2:
                        first, count = first or (number, values, line), count + 1
                position += len(raw.encode() if self.encoding else raw)
                if first and position > span[0] + 16 * READ_BYTES and number > first[0] + 10_000:
                    break
        if first is None:
            return InputError("the rows cannot be split into columns. Check the quotation marks and delimiters")
        line_number, values, line = first
        problem = "an open quotation mark" if values == width else f"{values} values where the rows have {width}"
        if line_number == number:
            return InputError(f"the last line, {number}, has {problem}: {line!r:.100}. Is the file cut short?")
        return InputError(
            f"line {line_number} has {problem}: {line!r:.100}{f' (at least {count:,} lines are wrong)' * (count > 1)}. "
            "Mend it, or start it with # if it is no row"
        )

    def _strings(self, stored: Any, position: int, as_text: bool) -> np.ndarray:
        """A column that Arrow could not take as numbers, in a form in which they can be looked for one by one."""
        try:
            text = np.array([shown(value) for value in stored.cast(pa.string()).to_pylist()], dtype=str)
        except pa.ArrowInvalid:
            text = np.array([shown(decode(value)) for value in stored.to_pylist()], dtype=str)
        if width := self.columns[position].width:  # ECSV writes a vector as a JSON list
            parts = [value.strip("[]").split(",") for value in text.tolist()]
            return np.array([row if len(row) == width else [""] * width for row in parts], dtype=str)
        if self.dialect.decimal == "," and not as_text and len(text):
            pointed = np.strings.find(text, ".") >= 0
            return np.where(pointed, text + " (among decimal commas)", np.strings.replace(text, ",", "."))
        return text

    def _columns(self, page: bytes, span: Span, wanted: Mapping[int, bool]) -> RawPage:
        texts = {at for at, as_text in wanted.items() if as_text or self.columns[at].width}
        tidied = self._tidy(page, thoroughly=False)
        if not tidied.strip(b"\n"):
            return {}
        try:
            parsed = self._parse(
                tidied.translate(_FORTRAN) if self.fortran and not texts else tidied,
                {at: pa.binary() if at in texts else pa.float64() for at in wanted},
            )
        except pa.ArrowInvalid:
            texts, tidied = set(wanted), self._tidy(page, thoroughly=True)
            if not tidied.strip(b"\n"):
                return {}
            try:
                parsed = self._parse(tidied, dict.fromkeys(wanted, pa.binary()))
            except pa.ArrowInvalid:
                raise self._ragged(span) from None
        # An open quotation mark in the last column would swallow the rows after it.
        if b'"' in tidied and parsed.num_rows != sum(map(bool, tidied.split(b"\n"))):
            raise self._ragged(span)
        return {
            at: self._strings(parsed[str(at)], at, wanted[at]) if at in texts else _floats(parsed[str(at)])
            for at in wanted
        }

    def _ends_a_field(self, line: bytes, at: int) -> bool:
        if self.dialect.delimiter == " ":
            return b" " in line[at - 1 : at] or line[at : at + 1] == b"\t"
        return line[at : at + 1] == self.dialect.delimiter.encode()

    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        for page in self._pages(span):
            last = page[-4096:].rstrip(b" \t\n,;").rpartition(b"\n")[2]
            if (word := _SUMMARY.match(last)) and self._ends_a_field(last, word.end()) and not self._ecsv:
                raise InputError(f"the line {decode(last)!r:.100} looks like a spreadsheet's summary. Remove it")
            columns = self._columns(hidden(page, self.dialect.delimiter, self._ecsv), span, wanted)
            for first in range(0, max(map(len, columns.values()), default=0), PAGE_ROWS):
                yield {at: values[first : first + PAGE_ROWS] for at, values in columns.items()}


def _floats(column: Any) -> np.ndarray:
    # Arrow's own conversion imports pandas where that is installed.
    return np.concatenate([np.frombuffer(c.buffers()[1], np.float64, len(c), 8 * c.offset) for c in column.chunks])


def _head(path: Path, encoding: str | None) -> list[bytes]:
    """The first whole lines, with their ends: all the comments, and enough rows to judge by."""
    head, lines = b"", []
    for fresh in _reads(path, encoding, 0, _HEAD_BYTES):
        head += fresh
        if b"\0" in fresh[:4096] and len(head) == len(fresh):
            raise InputError(
                "this is a binary file in no known format. Use FITS, HDF5, Parquet, NumPy, Zarr, VOTable or text"
            )
        lines = head.splitlines(keepends=True)
        rows = [line for line in lines[-51:] if line.strip() and not is_comment(line[:20].decode("latin-1"))]
        if len(fresh) >= _HEAD_BYTES and (len(rows) > 20 or len(head) > _LONGEST_HEAD):
            return lines[:-1]
    return lines


def tables(path: Path) -> list[FileTable]:
    return [text_table(path)]


def text_table(path: Path) -> TextTable:
    with open_bytes(path) as stream:
        encoding = wide_encoding(stream.read(4096))
    raw = _head(path, encoding)
    lines = [decode(line.rstrip(b"\r\n")).replace("\ufeff", "").replace("\xa0", " ") for line in raw]
    header = read_header(lines)
    start, rows = sum(map(len, raw[: header.lines])), raw[header.lines :]
    # A piece could begin inside a field that spans lines.
    spanning = header.format == "ECSV" and any(row.count(b'"') % 2 for row in rows)
    seekable = encoding is None and compression(path) is None and not spanning
    row_bytes = sum(map(len, rows)) / len(rows) if rows else 1
    hidden_rows = header.format == "ECSV" and any(
        line[:1] == "#" and len(header.dialect.split(line)) == len(header.columns) for line in lines[header.lines :]
    )
    return TextTable(
        path=path,
        format=header.format,
        columns=header.columns,
        named=header.named,
        doubt=header.doubt,
        rows=header.rows,
        dialect=header.dialect,
        encoding=encoding,
        start=start,
        piece_bytes=int(PIECE_ROWS * row_bytes) if seekable else None,
        warning=_HIDDEN_ROWS if hidden_rows else header.warning,
        fortran=bool(re.search(rb"[\d.][Dd][+-]?\d", b"".join(rows[:100]))),
    )
