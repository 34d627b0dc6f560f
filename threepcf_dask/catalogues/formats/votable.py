"""VOTables. Astropy reads these whole, so they suit small catalogues only."""

import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from astropy.io import votable

from ...errors import InputError
from ...process import ignoring_warnings
from ..table import Column, FileTable, RawPage, Span, row_pages
from .signatures import open_bytes


@dataclass(frozen=True, kw_only=True)
class VoTable(FileTable):
    def read(self, span: Span, wanted: Mapping[int, bool]) -> Iterator[RawPage]:
        with ignoring_warnings(), open_bytes(self.path) as stream:
            document = votable.parse(io.BytesIO(stream.read()), verify="ignore")
        array = list(document.iter_tables())[self.number].array
        for first, last in row_pages(span, len(array), 1):
            yield {column: array[array.dtype.names[column]][first:last] for column in wanted}


def _column(field: Any) -> Column:
    sizes = field.get("arraysize", "1").split("x")
    numeric = "char" not in field.get("datatype", "").lower() and all(size.isdigit() for size in sizes)
    width = math.prod(map(int, sizes)) if numeric else 1
    return Column(field.get("name") or field.get("ID", ""), field.get("unit", ""), width if width > 1 else 0)


def tables(path: Path) -> list[FileTable]:
    # Astropy would load the rows, follow links to other files, and read the h of Mpc/h as an hour.
    found: list[FileTable] = []
    columns = []
    with open_bytes(path) as stream:
        for _, element in ElementTree.iterparse(stream):
            tag = element.tag.rpartition("}")[2]
            if tag == "STREAM" and element.get("href"):
                raise InputError("the rows of this VOTable are in another file, which is not fetched. Give that file")
            if tag == "INFO" and (element.get("name"), element.get("value")) == ("QUERY_STATUS", "OVERFLOW"):
                raise InputError("the server cut this table short at its row limit. Repeat the query with a higher one")
            if tag == "FIELD":
                columns.append(_column(element))
            elif tag == "TABLE":
                name = element.get("name") or element.get("ID") or ""
                found.append(VoTable(path=path, format="VOTable", columns=tuple(columns), name=name, number=len(found)))
                columns = []
            element.clear()
    return found
