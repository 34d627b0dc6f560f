"""How a text file separates its fields and writes its numbers, judged from its first lines.

What tidying would change in quoted text is hidden first, and shown again once it is parsed.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from ..values import MISSING, NUMBER

_HIDDEN = {b" ": b"\x7fs", b"\t": b"\x7ft", b"#": b"\x7fh", b"\n": b"\x7fn"}
_WHOLE_LINES = 1000  # the most that one field may span
# Comment lines match first, so that their quotation marks are passed by. A quoted field fills its place.
_QUOTED = {
    False: re.compile(rb'(?m)^[ \t]*#.*|(?<![^ \t\n])((?!^"#[^"\n]*"(?![ \t]+[-+.\d]))"(?:[^"\n]|"")*")(?![^ \t\n])'),
    True: re.compile(rb'(?m)^[ \t]*#.*|(?<![^ \t\n,])("(?:[^"]|"")*")(?![^ \t\n,])'),
}

# A spreadsheet's error values start with # too, and their rows must not vanish. Nor must a row whose first
# field is quoted text such as "#12", with a bare number after it.
COMMENT = r"[ \t]*(?!\"[^\"\n]*\"[ \t,;|]+[-+.\d])\"?#(?!N/A|NUM!|REF!|VALUE!|DIV/0!|NAME\?|NULL!)"
_NUMBERS = {
    ".": re.compile(NUMBER, re.IGNORECASE),
    ",": re.compile(NUMBER.replace(r"\.?[0-9]*", "(?:,[0-9]+)?").replace(r"\.", ","), re.IGNORECASE),
}
_MISSING = re.compile(MISSING, re.IGNORECASE)


def _hide(match: re.Match[bytes]) -> bytes:
    if (text := match[1]) is None:
        return match[0]
    for mark, code in _HIDDEN.items():
        text = text.replace(mark, code)
    return text


def hidden(page: bytes, delimiter: str, ecsv: bool) -> bytes:
    """Only in ECSV may a field span lines, or open a line with "#: elsewhere that is a spreadsheet's comment."""
    if b'"' not in page or not (ecsv or (delimiter == " " and any(mark in page for mark in (b"  ", b"\t", b"#")))):
        return page
    return _QUOTED[ecsv].sub(_hide, page)


def shown(text: str) -> str:
    if "\x7f" in text:
        for mark, code in _HIDDEN.items():
            text = text.replace(code.decode(), mark.decode())
    return text


def whole_rows(page: bytes) -> int:
    """How much of some lines of ECSV to take, so as not to end inside a field. The lines have no last line end."""
    end, marks = len(page), page.count(b'"')
    for _ in range(_WHOLE_LINES):
        if marks % 2 == 0:
            return end
        start = max(page.rfind(b"\n", 0, end), 0)
        end, marks = start, marks - page.count(b'"', start, end)
    return len(page)


@dataclass(frozen=True)
class Dialect:
    """A space as the delimiter stands for any run of spaces and tabs."""

    delimiter: str
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        if self.delimiter == " ":
            line = hidden(line.encode(), " ", ecsv=False).decode()
            line = shown(re.sub(r"[ \t]+", " ", re.sub(r"[ \t]#[ \t].*", "", line)).strip())
        try:
            fields = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=self.delimiter != "\t"), [])
        except csv.Error:
            fields = [line]
        return [field.strip() for field in fields]

    def is_number(self, field: str) -> bool:
        return bool(_NUMBERS[self.decimal].fullmatch(field.replace("\u2212", "-")))


# The first wins a tie.
_DIALECTS = [Dialect(delimiter, decimal) for decimal in ".," for delimiter in ",;\t| "]


def is_comment(line: str) -> bool:
    return bool(re.match(COMMENT, line))


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\x1a')


def is_missing(field: str) -> bool:
    return bool(_MISSING.fullmatch(field))


class Layout(NamedTuple):
    """A way to read the rows: how many fields each has, which hold numbers, and whether the last is always empty."""

    dialect: Dialect
    width: int
    numeric: set[int]
    trailing: bool


class _Split(NamedTuple):
    """A layout, with how many numbers it finds, and the fields of each line that has its width."""

    layout: Layout
    numbers: int
    fields: dict[int, list[str]]

    @property
    def whole(self) -> set[int]:
        """The lines with a number wherever one is due."""
        dialect, _, numeric, _ = self.layout
        return {line for line, row in self.fields.items() if all(dialect.is_number(row[at]) for at in numeric)}

    def hides_values(self, other: Dialect) -> bool:
        """Whether `other` finds values, and not names, inside one of its columns: only numbers, or a decimal."""

        def are_values(parts: list[str]) -> bool:
            numbers = list(filter(other.is_number, parts))
            return len(parts) > 1 and (numbers == parts or any(other.decimal in number for number in numbers))

        if self.layout.dialect.delimiter == "\t" and other.delimiter != " ":  # no value has a tab in it
            return False
        columns = zip(*(self.fields[line] for line in self.whole), strict=True)
        return any(all(are_values(other.split(cell)) for cell in column) for column in columns)


def _reading(lines: list[str], dialect: Dialect) -> _Split | None:
    if not all(mark in " ." or any(mark in line for line in lines) for mark in (dialect.delimiter, dialect.decimal)):
        return None
    rows = [dialect.split(line) for line in lines]
    numbers = [{at for at, field in enumerate(row) if dialect.is_number(field)} for row in rows]
    totals: Counter[int] = Counter()
    for row, found in zip(rows, numbers, strict=True):
        totals[len(row)] += len(found)
    if not +totals:
        return None
    width, total = totals.most_common(1)[0]
    alike = [(row, found) for row, found in zip(rows, numbers, strict=True) if len(row) == width and found]
    counts = Counter(at for _, found in alike for at in found)
    numeric = {at for at, count in counts.items() if 2 * count >= len(alike)}
    layout = Layout(dialect, width, numeric, not any(row[-1] for row, _ in alike))
    return _Split(layout, total, {line: row for line, row in enumerate(rows) if len(row) == width})


def sniff(lines: list[str]) -> tuple[list[Layout], list[tuple[Layout, bool]]]:
    """The layouts that find most numbers in rows of one length, the likeliest first.

    Text may have numbers in it, as "NGC 1300" does. So with them come the layouts in which a delimiter other than
    spaces splits the same rows evenly and finds a position, each with whether it may hide values.
    """
    readings = [reading for dialect in _DIALECTS if (reading := _reading(lines, dialect))]
    readings.sort(key=lambda reading: -reading.numbers)
    richest = [reading for reading in readings if reading.numbers == readings[0].numbers]
    rows = set().union(*(reading.whole for reading in richest))
    even: dict[str, tuple[Layout, bool]] = {}
    for reading in readings:
        mark = reading.layout.dialect.delimiter
        if mark != " " and mark not in even and len(reading.layout.numeric) >= 3 and rows <= reading.fields.keys():
            even[mark] = reading.layout, reading.hides_values(richest[0].layout.dialect)
    return [reading.layout for reading in richest], [even[mark] for mark in "\t;|," if mark in even]
