"""Which columns hold the position: the user's choice, the one sure reading, or a refusal with the line to add."""

import difflib
import json
import re
from collections.abc import Mapping

from ..config.catalogue import SYSTEMS, fits_system
from ..errors import InputError
from ..expressions import Expression, Field, parse, single
from .names import bare, meaning
from .table import FileTable

Choice = dict[str, Expression]


def quoted(name: str) -> str:
    """A name as YAML needs it."""
    plain = re.fullmatch(r"[A-Za-z_][\w.]*", name) and name.lower() not in ("null", "true", "false")
    return name if plain else json.dumps(name, ensure_ascii=False)


def plain(table: FileTable, field: Field) -> Expression:
    return single(field, table.title(field))


def columns_line(table: FileTable, choice: Choice) -> str:
    """The line of configuration that makes this choice."""
    names = [column.name for column in table.columns]
    entries = []
    for key, value in choice.items():
        field = value.column
        by_position = field and not (table.named and names.count(names[field.column]) == 1 and names[field.column])
        entries.append(f"{key}: {value.fields[0].column if by_position else quoted(value.text)}")
    return f"columns: {{{', '.join(entries)}}}"


def listing(table: FileTable) -> str:
    if not table.named:
        return f"It has {len(table.columns)} columns, counted from 0, and no names{table.doubt}"
    names = [column.name[:40] for column in table.columns]
    return f"Its columns are: {', '.join(names[:40])}" + (f" and {len(names) - 40} more" if len(names) > 40 else "")


def lookup(table: FileTable, name: str) -> Field | None:
    """The column of that name: exactly, else in any case, else without decoration. `pos[2]` is a component."""
    names = [column.name for column in table.columns]
    indexed = re.fullmatch(r"(.+)\[(\d{1,6})\]", name)
    if indexed and name not in names and (vector := lookup(table, indexed[1])):
        width = table.columns[vector.column].width
        return Field(vector.column, int(indexed[2])) if int(indexed[2]) < width else None
    tests = [lambda other: other == name, lambda other: other.lower() == name.lower()]
    if re.fullmatch(r"[\w. ]+", name) and bare(name):
        tests.append(lambda other: bare(other) == bare(name))
    for test in tests:
        found = [position for position, other in enumerate(names) if test(other)]
        if len(found) > 1:
            options = " or ".join(f"{names[position]} (position {position})" for position in found)
            raise InputError(f"'{name}' could be {options}. Give the position")
        if found:
            return Field(found[0])
    return None


def find(table: FileTable, reference: str | int, key: str, *, vector: bool = False) -> Field:
    """The column that the configuration's `key` refers to."""
    if isinstance(reference, int):
        if reference >= len(table.columns):
            raise InputError(
                f"{key}: there is no column {reference}. Positions count from 0, and the last is "
                f"{len(table.columns) - 1}"
            )
        field = Field(reference)
    elif found := lookup(table, reference):
        field = found
    else:
        names = {column.name.lower(): column.name for column in table.columns}
        close = difflib.get_close_matches(reference.lower(), names, n=1) if table.named else []
        hint = f" Did you mean '{names[close[0]]}'?" if close else ""
        raise InputError(f"{key}: there is no column '{reference}'.{hint} {listing(table)}")
    name, width = table.title(field), table.columns[field.column].width if field.component is None else 0
    if vector and width != 3:
        raise InputError(f"{key}: column {name} must hold 3 values a row, not {width or 1}. Give x, y and z instead")
    if width and not vector:
        raise InputError(f"{key}: column {name} holds {width} values a row. Choose one, such as {name}[0]")
    return field


def arithmetic(table: FileTable, text: str, key: str, positions: Choice) -> Expression:
    """A key of `positions` stands for that coordinate, unless a column has that name."""

    def named(name: str) -> Field | Expression:
        if name in positions and lookup(table, name) is None:
            return positions[name]
        return find(table, name, "in it")

    try:
        return parse(text, named)
    except InputError as error:
        raise InputError(f"{key}: {text!r:.200}: {str(error).removeprefix('in it: ')}") from None


def _given(table: FileTable, key: str, reference: str | int) -> Expression:
    """A column's name or position; or else arithmetic."""
    place = f"columns.{key}"
    if isinstance(reference, int) or lookup(table, reference) or not re.search(r"[-+*/%(`]", reference):
        return plain(table, find(table, reference, place, vector=key == "position"))
    if key == "position":
        raise InputError(
            f"{place}: there is no column '{reference}'. For arithmetic give x, y and z, each with its component, "
            f"as in `x: pos[0] / 1000`. {listing(table)}"
        )
    found = arithmetic(table, reference, place, {})
    if not found.fields:
        raise InputError(f"{place}: {reference!r:.200} uses no column. {listing(table)}")
    return plain(table, found.column) if found.column else found


def candidates(table: FileTable, wanted: str) -> list[Field]:
    """The columns whose name has this meaning."""
    vector = wanted in ("position", "velocity")
    return [
        Field(position)
        for position, column in enumerate(table.columns)
        if meaning(column.name) == wanted and column.width == 3 * vector and not column.guest
    ]


def _radial_options(table: FileTable) -> list[tuple[str, Field]]:
    """What could be the third coordinate on the sky. More than one means that it is in doubt."""
    bands = {"g", "r", "i"} <= {bare(column.name) for column in table.columns}
    lone_z = [] if bands else [z for z in candidates(table, "z") if bare(table.title(z)) == "z"]
    redshifts = candidates(table, "redshift")
    if not redshifts:
        others = candidates(table, "other redshift")
        cartesian = candidates(table, "x") and candidates(table, "y")
        redshifts = (others or lone_z) if cartesian else (lone_z or others)
    options = [("redshift", field) for field in redshifts] or [("cz", field) for field in candidates(table, "cz")]
    return options + [("distance", field) for field in candidates(table, "distance")]


def _readings(table: FileTable, system: str, given: Choice) -> list[Choice]:
    """Every way to complete `given` in one system."""
    readings: list[Choice] = [{}]
    for slot in SYSTEMS[system]:
        options = [(key, given[key]) for key in slot if key in given]
        if not options:
            found = _radial_options(table) if len(slot) > 1 else [(slot[0], f) for f in candidates(table, slot[0])]
            options = [(key, plain(table, field)) for key, field in found]
            exact = [(key, value) for key, value in options if bare(value.text) == key]
            if slot[0] in ("ra", "dec") and exact:  # RA beside TARGET_RA, or DEC beside a density called delta
                options = exact
        readings = [{**reading, key: value} for reading in readings for key, value in options][:8]
    return readings


def _can_be_read(table: FileTable, reading: Choice) -> bool:
    return not any(table.columns[field.column].fault for value in reading.values() for field in value.fields)


def _nothing_found(table: FileTable) -> InputError:
    if not table.named:
        return InputError(
            f"the file does not name its {len(table.columns)} columns{table.doubt}. Give their positions, counted "
            "from 0, as `columns: {ra: 0, dec: 1, redshift: 2}` or `columns: {x: 0, y: 1, z: 2}`"
        )
    for first, second in (("ra", "dec"), ("l", "b")):
        if candidates(table, first) and candidates(table, second):
            why = " (beside g, r and i, z may be a magnitude)" if candidates(table, "z") else ""
            return InputError(
                f"no column is surely the redshift{why}. Add `columns: {{redshift: NAME}}`, or "
                f"`columns: {{cz: NAME}}` for km/s, or `columns: {{distance: NAME}}`. {listing(table)}"
            )
    return InputError(
        "cannot tell which columns hold the positions. Add `columns: {ra: NAME, dec: NAME, redshift: NAME}`, or "
        f"`columns: {{x: NAME, y: NAME, z: NAME}}`, or `columns: {{position: NAME}}` for a vector. {listing(table)}"
    )


def choose_positions(table: FileTable, columns: Mapping[str, str | int], *, periodic: bool, cosmology: bool) -> Choice:
    """Three values, in the order x, y, z or longitude, latitude, depth. `columns` may give only some of them."""
    given = {key: _given(table, key, reference) for key, reference in columns.items()}
    if not table.named and not given and periodic and len(table.columns) in (3, 4) and not table.doubt:
        return {key: plain(table, Field(position)) for position, key in enumerate("xyz")}
    found = {system: _readings(table, system, given) if fits_system(set(given), system) else [] for system in SYSTEMS}
    sky, space = found["equatorial"] or found["galactic"], found["cartesian"] + found["vector"]
    if sky and space:
        # Euclid's layout may hold both, and they are the same points.
        euclid = all(bare(value.text).startswith("comov") for value in space[0].values())
        if periodic or (euclid and not cosmology):
            sky = []
        elif euclid:
            space = []
    readings = [reading for reading in sky + space if _can_be_read(table, reading)] or sky + space
    if not readings:
        raise _nothing_found(table)
    if len(readings) > 1:
        lines = " or ".join(f"`{columns_line(table, reading)}`" for reading in readings)
        raise InputError(f"the positions can be read in more than one way. Add {lines}")
    choice = readings[0]
    if "position" in choice:
        vector = choice["position"].fields[0].column
        return {key: plain(table, Field(vector, axis)) for axis, key in enumerate("xyz")}
    if len({(value.tree, value.fields) for value in choice.values()}) < 3:
        raise InputError(f"`{columns_line(table, choice)}` uses one column twice. Give three different columns")
    return choice
