"""A report on how a catalogue would be read, ending in a block of configuration."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import field_validator

from ..binning import Sides
from ..config.catalogue import CatalogueConfig
from ..config.cosmology import CosmologyConfig
from ..config.section import Positive, Section
from ..errors import InputError
from .checks import compare
from .columns import choose_positions, columns_line, quoted
from .conversion import Conversion, describe, make_conversion
from .faults import Faults
from .formats import has_no_rows, list_tables, reading_errors
from .scanning import scan_piece
from .source import Source, catalogue_files, resolve, table_of
from .summary import summarise
from .table import FileTable, RawPage
from .values import as_text
from .weights import choose_weight

_COLUMNS_SHOWN = 200
_EXAMPLE_COSMOLOGY = CosmologyConfig(Om0=0.31)


class Setting(Section):
    """The keys outside a catalogue's own section that bear on how it is read."""

    cosmology: CosmologyConfig | None = None
    box: tuple[Positive, Positive, Positive] | None = None

    @field_validator("box", mode="before")
    @classmethod
    def _cube(cls, given: Any) -> Any:
        return given if given is None or isinstance(given, list) else [given] * 3


def _first_values(table: FileTable) -> list[str]:
    shown = range(min(len(table.columns), _COLUMNS_SHOWN))
    wanted = {at: True for at in shown if not table.columns[at].fault}
    try:
        with reading_errors(table.path, table.format):
            page: RawPage = next(table.read(table.spans()[0], wanted), {})
            return [" ".join(as_text(page[at][:1]).ravel()[:3])[:75] if at in page else "" for at in shown]
    except (InputError, OverflowError):  # a column that cannot be read matters only if it is used
        return [""] * len(shown)


def _layout(table: FileTable) -> Iterator[str]:
    yield f"File     {table.path}"
    yield f"Format   {table.format}" + (f", table {table.name}" if table.name else "")
    yield f"Columns  {len(table.columns)}" + ("" if table.named else f", without names{table.doubt}")
    names = [f"{c.name}{f' ({c.width} values)' * bool(c.width)}{f' [{c.unit}]' * bool(c.unit)}" for c in table.columns]
    for at, value in enumerate(_first_values(table)):
        yield f"  {at:>4}  {names[at]:<{min(max(map(len, names)), 40)}}  {value}".rstrip()


def _contents(source: Source, box: Sides | None, problems: list[str]) -> Iterator[str]:
    scans = [scan_piece(piece, 1) for piece in source.pieces]
    whole = Faults()
    for scan in scans:
        whole.extend(scan.faults)
    rows = sum(scan.rows for scan in scans)
    yield f"Rows     {rows:,}" + (f" kept of {whole.rows_read:,}" if rows != whole.rows_read else "")
    for at, (name, (low, high)) in enumerate(whole.ranges.items()):
        yield f"{'' if at else 'Ranges':<9}{name}: {low:.8g} to {high:.8g}"
    try:
        summary = summarise(source, scans)
        compare(summary, None, box)
    except InputError as error:
        problems.append(str(error))
        return
    mean, effective = summary.weight / rows, summary.weight**2 / summary.weight_squared
    yield f"Weights  sum {summary.weight:.8g}, mean {mean:.6g}, worth {effective:,.0f} equal rows"
    yield "Extent   " + " x ".join(f"{side:.6g}" for side in np.subtract(summary.high, summary.low)) + " Mpc/h"


def _yaml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_yaml(item)}" for key, item in value.items()) + "}"
    return quoted(value) if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _configuration(
    given: Mapping[str, Any], table: FileTable | None, conversion: Conversion | None, weight_known: bool
) -> Iterator[str]:
    keys = {key: _yaml(value) for key, value in given.items()}
    if table and table.name and "extension" not in keys:
        keys["extension"] = quoted(table.name)
    if table and conversion:
        choice = {coordinate.key: coordinate.value for coordinate in conversion.coordinates}
        keys["columns"] = columns_line(table, choice).removeprefix("columns: ")
        assumed = {"angle" if c.unit == "deg" else "length": c.unit for c in conversion.coordinates if not c.stated}
        assumed = {kind: unit for kind, unit in assumed.items() if unit != "km/s"}
        if assumed:
            keys["units"] = _yaml({**given.get("units", {}), **assumed}) + "  # assumed: the file does not say"
        weight = quoted(conversion.weight.text) if conversion.weight else "none"
        keys.setdefault("weight", weight if weight_known else "NAME  # to be chosen")
    else:
        keys.setdefault("columns", "{ra: NAME, dec: NAME, redshift: NAME}  # to be chosen; or x, y and z")
    yield "data:"
    yield from (f"  {key}: {value}" for key, value in keys.items())


def report(
    config: CatalogueConfig, given: Mapping[str, Any], cosmology: CosmologyConfig | None, box: Sides | None
) -> Iterator[str]:
    """The report, line by line. `given` is `config` as it was typed.

    A file that cannot be read is an error. A choice to be made, or bad rows, are part of the report.
    """
    files = catalogue_files(config)
    first = next((path for path in files[:-1] if not has_no_rows(path, config.extension)), files[-1])
    tables = list_tables(first)
    table, conversion, weight_known, problems = None, None, True, []
    if files[1:]:
        yield f"Files    {len(files)}"
    if tables[1:]:
        yield "Tables   " + ", ".join(f"{other.name or 'unnamed'} (number {other.number})" for other in tables)
    try:
        table = table_of(first, config)
        yield from _layout(table)
        positions = choose_positions(table, config.columns or {}, periodic=bool(box), cosmology=bool(cosmology))
        try:
            choose_weight(table, positions, config.weight, role="data", plain_box=not config.columns)
        except InputError as error:
            problems.append(str(error))
            config, weight_known = config.model_copy(update={"weight": "none"}), False
        model = cosmology or (None if "x" in positions else _EXAMPLE_COSMOLOGY)
        conversion = make_conversion(table, config, role="data", cosmology=model, box=box)
    except InputError as error:
        problems.append(str(error))
    if table and conversion:
        yield f"Read as  {describe(table, conversion)}"
        yield from _contents(resolve(config, role="data", cosmology=model, box=box), box, problems)
    for problem in problems:
        yield f"\nA run would stop: {problem}"

    yield "\n# Configuration, for a file in this folder"
    yield from _configuration(given, table, conversion, weight_known)
    if cosmology:
        yield f"cosmology: {_yaml(cosmology.name or cosmology.parameters)}"
    elif conversion and conversion.distances:
        yield f"cosmology: {_yaml(_EXAMPLE_COSMOLOGY.parameters)}  # an example, used above: put your own"
    if box:
        yield f"box: {_yaml(box if len(set(box)) > 1 else box[0])}"
