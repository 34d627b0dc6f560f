"""Streaming a piece as pages of points."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..expressions import Expression, Field, truth
from .conversion import Coordinate
from .faults import Faults, check_values
from .formats import reading_errors
from .source import Piece
from .table import FileTable, RawPage, label
from .values import as_numbers, as_text


@dataclass(frozen=True, eq=False)
class Page:
    """Rows of x, y, z in Mpc/h and the weight, with a hash of the file's values that they were made from."""

    points: np.ndarray
    digest: bytes
    rows: np.ndarray  # of each point, in the piece
    positions: np.ndarray  # before any redshift-space shift


class _Values:
    """The fields of one page, each converted once."""

    def __init__(self, table: FileTable, raw: RawPage, masks: dict[int, int], faults: Faults) -> None:
        self.table, self.raw, self.masks, self.faults = table, raw, masks, faults
        size = len(next(iter(raw.values())))
        self.rows = faults.rows_read + np.arange(size)
        self.kept: slice | np.ndarray = slice(None)
        self.converted: dict[Field, np.ndarray] = {}
        faults.rows_read += size

    def stored(self, field: Field) -> np.ndarray:
        values = self.raw[field.column]
        if field.column in self.masks:
            mask = self.raw[self.masks[field.column]]
            values = np.ma.masked_array(values, as_numbers(mask.ravel())[0].reshape(mask.shape) == 1)
        return values.reshape(len(values), -1)[:, field.component or 0]

    def numbers(self, field: Field) -> np.ndarray:
        if field not in self.converted:
            stored, kept = self.stored(field), self.kept
            self.converted[field], unreadable = as_numbers(stored)
            if unreadable is not None:
                self.faults.note("text", self.table.title(field), unreadable[kept], self.rows[kept], stored[kept])
        return self.converted[field][self.kept]

    def operands(self, expression: Expression) -> list[np.ndarray]:
        return [
            as_text(self.stored(field)[self.kept]) if field in expression.words else self.numbers(field)
            for field in expression.fields
        ]


def _evaluate(key: str, expression: Expression, operands: list[np.ndarray], rows: int) -> np.ndarray:
    try:
        result = expression.evaluate(operands, rows)
        return truth(result) if key == "select" else result.astype(np.float64)
    except InputError as error:
        raise InputError(f"{key}: {expression.text!r:.200}: {error}") from None


def _select(values: _Values, select: Expression) -> None:
    operands = values.operands(select)
    kept = _evaluate("select", select, operands, len(values.rows))
    for field, operand in zip(select.fields, operands, strict=True):
        if operand.dtype.kind == "f" and (missing := np.isnan(operand)).any():
            values.faults.note("unselected", values.table.title(field), missing & ~kept, values.rows, operand)
            if not (select.uses("isnan") or select.uses("isfinite")):
                values.faults.note("selected", values.table.title(field), missing & kept, values.rows, operand)
    values.kept = kept


def _page(piece: Piece, values: _Values) -> Page | None:
    conversion, table, faults = piece.conversion, piece.table, values.faults
    if conversion.select:
        _select(values, conversion.select)
    rows = values.rows[values.kept]
    if not len(rows):
        return None
    digest, checked = hashlib.sha256(), set()
    # A column that is a value by itself is checked as that, which says more than its check as an operand.
    whole = {value.column for value in conversion.expressions if value is not conversion.select}

    def take(key: str, field: Field, column: np.ndarray, scale: float = 1.0) -> np.ndarray:
        if column.dtype.kind == "U":
            digest.update("\0".join(column.tolist()).encode())
            return column
        column = np.ascontiguousarray(column, dtype="<f8")
        digest.update(column.data)
        if key and field not in checked and (key != "operand" or field not in whole):
            checked.add(field)
            check_values(faults, key, table.title(field), column, rows, scale)
        return column

    def compute(key: str, expression: Expression) -> np.ndarray:
        operands = values.operands(expression)
        # Arithmetic with `where` may be there to replace missing values, so only its result is checked.
        kind = key if expression.column else "" if expression.uses("where") else "operand"
        for field, operand in zip(expression.fields, operands, strict=True):
            take(kind, field, operand)
        result = _evaluate(key, expression, operands, len(rows))
        faults.note("result", f"{key} {expression.text}", ~(np.abs(result) < 1e90), rows, result)
        return result

    def coordinate(each: Coordinate) -> np.ndarray:
        if field := each.value.column:
            return take(each.key, field, values.numbers(field), each.scale)
        result = compute(f"columns.{each.key}", each.value)
        sound = np.isfinite(result)
        check_values(faults, each.key, each.value.text, result[sound], rows[sound], each.scale)
        return result

    coordinates = [coordinate(each) for each in conversion.coordinates]
    points = np.empty((len(rows), 4))
    with np.errstate(all="ignore"):  # bad rows have been noted, and are reported together
        points[:, :3] = positions = conversion.positions(coordinates)
        points[:, 3] = compute("weight", conversion.weight) if conversion.weight else 1.0
        if conversion.shift:
            points[:, conversion.shift.axis] += conversion.shift.scale * compute("velocity", conversion.shift.velocity)
    return Page(points, digest.digest(), rows, positions)


def read_pages(piece: Piece, faults: Faults, *, summing: bool = True) -> Iterator[Page]:
    """Stream the rows that `select` keeps, noting in `faults` whatever is wrong with them."""
    conversion, table = piece.conversion, piece.table
    fields = [field for expression in conversion.expressions for field in expression.fields]
    words = {field for expression in conversion.expressions for field in expression.words}
    masks = table.masks(conversion.uses)
    wanted = {field.column: field in words for field in fields} | dict.fromkeys(masks.values(), False)
    with reading_errors(table.path, table.format):
        for raw in table.read_and_sum(piece.span, wanted, faults.sums) if summing else table.read(piece.span, wanted):
            values = _Values(table, raw, masks, faults)
            if len(values.rows) and (page := _page(piece, values)):
                yield page


def read_piece(piece: Piece) -> Iterator[Page]:
    """Stream a piece whose scan has been accepted. Pages are never empty, and are the same on every reading."""
    for page in read_pages(piece, Faults(), summing=False):
        if not np.isfinite(page.points).all():
            raise InputError(f"{label(piece.table.path)}: values are missing or infinite. Has the file just changed?")
        yield page
