"""Where the rows of a text file begin, and what the lines above them say."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...errors import InputError
from .. import units
from ..names import recognised
from ..table import Column, numbered_columns
from .arrays import astropy_columns
from .dialects import Dialect, Layout, is_blank, is_comment, is_missing, sniff

_SNIFFED_LINES = 60
_IN_DOUBT = (
    "the rows have {} values if only {!r} separates them, but are read as {}. If that is wrong, add a header that "
    "is separated as the rows are"
)


@dataclass(frozen=True)
class Header:
    """`lines` is how many come before the first row, and `rows` is the count that the file declares."""

    format: str
    dialect: Dialect
    lines: int
    columns: tuple[Column, ...]
    named: bool = True
    doubt: str = ""
    rows: int | None = None
    delimited: bool = False  # whether the names are separated as the rows are, and not by spaces
    warning: str = ""

    @property
    def coordinates(self) -> int:
        return min(recognised(column.name for column in self.columns), 3)


class _Option(NamedTuple):
    """A line that may be the header. Coordinates' names decide; then a line that is no comment; then the nearest."""

    score: int
    no_units: bool
    plain: bool
    line: int
    names: list[str]


def _ecsv(lines: list[str]) -> Header:
    names_at = next((at for at, line in enumerate(lines) if line.strip() and not line.startswith("#")), None)
    if names_at is None:
        raise InputError("the file is cut short inside its ECSV header. Copy it again")
    described = astropy_columns([line[2:] for line in lines[1:names_at] if not line.startswith("##")])
    columns = []
    for column in described["datatype"]:
        vector = re.fullmatch(r"\w+\[(\d+)\]", column.get("subtype", ""))
        columns.append(Column(str(column["name"]), str(column.get("unit", "")), int(vector[1]) if vector else 0))
    dialect = Dialect(described.get("delimiter", " "))
    if dialect.split(lines[names_at]) != [column.name.strip() for column in columns]:
        raise InputError(f"line {names_at + 1} does not name the columns that the ECSV header lists. Make them agree")
    return Header("ECSV", dialect, names_at + 1, tuple(columns))


def _first_row(lines: list[str], content: list[int], layout: Layout) -> int:
    """The first row, even a bad one: that must be reported, and not be passed over as a title."""
    dialect, width, numeric, _ = layout

    def numbers(at: int) -> tuple[int, set[int], set[int]]:
        fields = dialect.split(lines[at])
        found = {i for i, field in enumerate(fields) if dialect.is_number(field)}
        return len(fields), found, {i for i, field in enumerate(fields) if is_missing(field)}

    def is_good(at: int) -> bool:
        count, found, missing = numbers(at)
        return count == width and bool(found) and numeric <= found | missing

    def is_bad_row(at: int) -> bool:
        count, found, missing = numbers(at)
        if lines[at].lstrip().startswith(("%", "!", "//")):
            return False
        if count == width and recognised(dialect.split(lines[at])) < 3:
            ruler = re.fullmatch(r"[\W_]*", lines[at])
            return bool(found & numeric) or (numeric <= missing and not ruler) or _has_decimals(lines[at])
        return count > 1 and (2 * len(found) > count or _has_decimals(lines[at]))

    first = next((place for place, at in enumerate(content) if is_good(at)), len(content) - 1)
    named = next((at for at in range(content[first]) if recognised(_splittings(lines[at], dialect)[0]) >= 3), -1)
    while first and content[first - 1] > named and is_bad_row(content[first - 1]):  # above the names is a title
        first -= 1
    return content[first]


def _has_decimals(line: str) -> bool:
    """Whether a line is numbers alone, however they are separated."""
    return bool(re.fullmatch(r"[-+\d\s.,;|eEdD]+", line) and re.search(r"\d[.,]\d", line))


def _splittings(line: str, dialect: Dialect) -> list[list[str]]:
    """The ways to read a line as names. A header does not always have the delimiter of its rows."""
    line = re.sub(r"^\s*[#%!/]+ ?", "", line)
    found = []
    for text in (line, re.sub(r"^\s*[\w ]+[:=]\s*", "", line)):  # perhaps after a label such as "columns:"
        found += [Dialect(mark).split(text) for mark in (dialect.delimiter, "\t", ",", ";")]
        found.append(Dialect("|").split(text.strip().strip("|")))
        found.append(re.findall(r"[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?", text))  # x [Mpc/h] is one name
    return found


def _cuts_across(names: list[str], dialect: Dialect) -> bool:
    """Whether the rows' delimiter is left inside a name, other than in brackets."""
    return any(dialect.delimiter in re.sub(r"\[.*?\]|\(.*?\)", "", name) for name in names)


def _is_delimited(line: str, names: list[str], dialect: Dialect) -> bool:
    """Whether the line gives these names with the rows' own delimiter, which is not a space."""
    fields = _splittings(line, dialect)[0]
    return dialect.delimiter != " " and fields[1:] == names[1 : len(fields)] and len(fields) >= max(len(names) - 1, 3)


def _last_sure_line(options: list[_Option], above: list[str], dialect: Dialect) -> int:
    """Of names that are separated as the rows are. Words above it are a title, even if as many as the columns."""
    best = max((option.score for option in options), default=0)
    rivals = [option for option in options if not option.plain and option.score == 3]
    lines = [
        option.line
        for option in options
        if option.no_units
        and _is_delimited(above[option.line], option.names, dialect)
        and (option.score == best or (not rivals and (option.plain or dialect.delimiter != ",")))  # prose has commas
    ]
    return max(lines, default=-1)


def _numbered(lines: list[str], width: int) -> tuple[Column, ...] | None:
    """A column to a line, as in `# 1 RA right ascension [deg]`."""
    matches = [re.match(r"\s*#\s*(?:col(?:umn)?\.?\s*)?(\d+)[\s:.)=]+([^\s\[]+)(.*)", line, re.I) for line in lines]
    entries = [match for match in matches if match]
    if [int(entry[1]) for entry in entries] not in (list(range(width)), list(range(1, width + 1))):
        return None
    return tuple(Column(entry[2], "".join(re.findall(r"\[(.*?)\]", entry[3])[-1:])) for entry in entries)


def _unit_row(lines: list[str], dialect: Dialect, width: int) -> list[str]:
    for line in lines:
        for fields in _splittings(line, dialect):
            known = sum(map(units.is_known, fields))
            # Words such as "positions in Mpc/h" may happen to be as many as the columns.
            if len(fields) == width and known >= 2:
                return [field.strip("[]()") for field in fields]
    return [""] * width


def _names(above: list[str], layout: Layout) -> tuple[tuple[Column, ...] | None, str]:
    """The columns that the lines above the rows name; or why a likely header cannot be used."""
    dialect, width = layout.dialect, layout.width
    options, misfit, misfit_at = [], "", 0
    for at, line in enumerate(above):
        if is_blank(line) or re.fullmatch(r"[\W_]*", line):
            continue
        splittings = _splittings(line, dialect)
        splittings += [[*names, ""] for names in splittings if layout.trailing]
        fitting = [f for f in splittings if len(f) == width and 2 * sum(map(dialect.is_number, f)) < width]
        if fitting:
            own = [names for names in fitting if dialect.delimiter == " " or not _cuts_across(names, dialect)]
            names = max(own or fitting, key=recognised)
            is_units = sum(map(units.is_known, names)) >= 2
            options.append(_Option(min(recognised(names), 3), not is_units, not is_comment(line), at, names))
        else:
            names = max(splittings, key=lambda fields: recognised(fields) / max(len(fields), 1))
            if recognised(names) >= 3 and abs(len(names) - width) <= max(2, width // 2):
                misfit = f" (line {at + 1} has {len(names)} names, but the rows have {width} values)"
                misfit_at = at
    sure = _last_sure_line(options, above, dialect)
    options = [each for each in options if each.line >= sure or _is_delimited(above[each.line], each.names, dialect)]
    if (not options or max(options).score < 3) and (numbered := _numbered(above, width)):
        return numbered, ""
    if not options:
        return None, misfit
    score, _, plain, at, names = max(options)
    last_plain = max((each for each in options if each.no_units and each.plain), key=lambda o: o.line, default=None)
    if not plain and last_plain and last_plain.line > at and last_plain.score:
        score, _, plain, at, names = last_plain
    for other in options:
        if not plain and score == other.score == 3 and [n.lower() for n in other.names] != [n.lower() for n in names]:
            return None, f" (lines {other.line + 1} and {at + 1} name them differently)"
    if misfit and score < 2 and not plain and (sure < misfit_at or dialect.delimiter == ","):
        return None, misfit
    return tuple(map(Column, names, _unit_row(above[at + 1 :], dialect, width))), ""


def read_header(lines: list[str]) -> Header:
    """Understand a file from its first lines."""
    if lines and lines[0].startswith("# %ECSV"):
        return _ecsv(lines)
    content = [at for at, line in enumerate(lines) if not is_blank(line) and not is_comment(line)]
    half = _SNIFFED_LINES // 2
    layouts, even = sniff([lines[at] for at in (content[:half] + content[half:][-half:])])
    if not layouts or (len(content) == 1 and lines[content[0]].strip() == "0"):
        if len(content) > 2:
            raise InputError(
                f"no rows of numbers were found; line {content[-1] + 1} is {lines[content[-1]]!r:.100}. Separate "
                "decimal numbers with spaces, tabs, commas or semicolons"
            )
        raise InputError("the catalogue is empty: it has no rows of numbers")
    return _likeliest(
        max((_header(lines, content, layout) for layout in layouts), key=lambda header: header.coordinates),
        [(_header(lines, content, layout), hides_values) for layout, hides_values in even],
        lines,
    )


def _likeliest(richest: Header, delimited: list[tuple[Header, bool]], lines: list[str]) -> Header:
    """A delimiter that splits the rows evenly stands alone, unless it hides values or loses coordinates' names."""
    for header, hides_values in delimited:
        if header.dialect == richest.dialect:
            break
        if hides_values:  # tabs and spaces may both be padding, so only names can say that they are not
            names, row = [column.name for column in header.columns], header.dialect.split(lines[header.lines])
            same_line = all(column.name in " ".join(names) for column in richest.columns)
            word_for_word = [len(name.split()) for name in names] == [len(cell.split()) for cell in row]
            padded = same_line and (word_for_word or header.coordinates < 3)
            if header.delimited and header.coordinates >= richest.coordinates + padded:
                return header
        elif header.delimited or header.coordinates >= richest.coordinates:
            return header
        if not richest.coordinates:
            doubt = _IN_DOUBT.format(len(header.columns), header.dialect.delimiter, len(richest.columns))
            richest = replace(richest, warning=doubt)
    return richest


def _header(lines: list[str], content: list[int], layout: Layout) -> Header:
    dialect, width = layout.dialect, layout.width
    first = _first_row(lines, content, layout)
    above = lines[:first]
    columns, doubt = _names(above, layout)
    following = [dialect.split(lines[at]) for at in content if at > first][:1]
    counting = dialect.split(lines[first]) in ([*map(str, range(width))], ["", *map(str, range(width - 1))])
    if columns is None and counting and following and not all(field.isdigit() for field in following[0]):
        raise InputError(
            f"line {first + 1}, {lines[first]!r:.60}, may number the columns or be a point. "
            "Remove it, or write its values with decimals"
        )
    counts = [match for line in above if (match := re.fullmatch(r"\s*(\d{1,15})[\s,;]*", line))]
    rows = int(counts[0][1]) if counts else None
    delimited = any(_is_delimited(line, [column.name for column in columns], dialect) for line in above if columns)
    return Header("text", dialect, first, columns or numbered_columns(width), bool(columns), doubt, rows, delimited)
