"""Which columns put a catalogue in redshift space, and whether they are the right ones."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from ..config.catalogue import RedshiftSpace
from ..errors import InputError
from ..expressions import Expression, Field
from .columns import Choice, candidates, listing, plain, quoted
from .names import meaning, words
from .table import FileTable
from .weights import expression

_VELOCITY = r"v(?:el|elocity|elocities|pec)?"
_MOTION = re.compile(rf"\b(?:{_VELOCITY}(?:los)?|d[xyz])\b")
_OBSERVED = re.compile(
    r"\b(?:in )?(?:rsd|obs|observed|distorted|(?:z|red|redshift) ?space)\b|(?<=\b[xyz]) ?(?:rsd|obs|s)$|^rsd(?=[xyz]$)"
)
_OBSERVED_AXIS = re.compile(r"^s ?(?=[xyz]$)|(?<=^[xyz]) ?los$")  # on the sky, s_z is the error or the source of z
_COSMOLOGICAL = re.compile(r"\b(?:cos|cosmo|cosmological|true|real|no ?rsd)\b")


@dataclass(frozen=True)
class Space:
    """What is known of whether positions are in redshift space."""

    by: str = ""  # the key, column or arithmetic that puts them there
    axis: str | None = None  # where they are shifted along just one
    computed: bool = False  # whether the shift is made here, and not already in the file
    redshift: float | None = None
    unused: str = ""  # the file's columns in redshift space, where the positions are their twins in real space


def choose_velocity(table: FileTable, positions: Choice, shift: RedshiftSpace) -> Expression:
    """The velocity along the axis of the shift."""
    axis = "xyz".index(shift.axis)
    if shift.velocity is None:
        vectors = [Field(field.column, axis) for field in candidates(table, "velocity")]
        found = candidates(table, f"v{shift.axis}") + vectors
        if len(found) != 1:
            raise InputError(
                f"redshift_space: no column is surely the velocity. Add `velocity: NAME`. {listing(table)}"
            )
        return plain(table, found[0])
    for position, column in enumerate(table.columns):
        if column.width == 3 and str(shift.velocity).lower() in (str(position), column.name.lower()):
            return plain(table, Field(position, axis))
    return expression(table, positions, shift.velocity, "redshift_space.velocity")


def _axis_by_siblings(table: FileTable, field: Field) -> str | None:
    """Of one of three columns whose names differ in one character: x, y, z, or 0, 1, 2, or 1, 2, 3."""
    name, names = table.columns[field.column].name.lower(), {column.name.lower() for column in table.columns}
    for at, own in enumerate(name):
        marks = "0123456789" if own.isdigit() else "xyz"
        found = "".join(mark for mark in marks if name[:at] + mark + name[at + 1 :] in names)
        if own in found and found in ("xyz", "012", "123"):
            return "xyz"[found.index(own)]
    return None


def _is_position(table: FileTable, field: Field) -> bool:
    return meaning(table.columns[field.column].name) in ("x", "y", "z", "position")


def _axis(table: FileTable, field: Field) -> str | None:
    """Of a position or a velocity."""
    column = table.columns[field.column]
    if column.width == 3:
        return "xyz"[field.component or 0]
    if (kind := meaning(_without_mark(table, field, True) or column.name)) in ("x", "y", "z"):
        return kind
    named = re.search(rf"\b{_VELOCITY}(?: \w+)*? ?([xyz])\b|\b([xyz]) ?{_VELOCITY}\b", words(column.name))
    return (named[1] or named[2]) if named else _axis_by_siblings(table, field)


def _without_mark(table: FileTable, field: Field, cartesian: bool) -> str | None:
    """If a name says that its column is in redshift space, the rest of the name."""
    name = words(table.columns[field.column].name)
    if _OBSERVED.search(name) and not _COSMOLOGICAL.search(name):
        return _OBSERVED.sub("", name).replace(" ", "")
    # Beside sx and sy, sz may well be a spin.
    if cartesian and _OBSERVED_AXIS.search(name) and not _axis_by_siblings(table, field):
        return _OBSERVED_AXIS.sub("", name)
    return None


def _base(table: FileTable, value: Expression) -> Field:
    """The column of a coordinate that the others are added to."""
    return max(value.fields, key=lambda field: (_is_position(table, field), field in value.terms))


def _added_motion(table: FileTable, positions: Choice, key: str) -> list[Field]:
    """The velocities or shifts in a coordinate that takes more columns than the other two."""
    value = positions[key]
    if "x" not in positions or sum(len(other.fields) >= len(value.fields) for other in positions.values()) > 1:
        return []
    added = [field for field in value.fields if field != _base(table, value) and not _is_position(table, field)]
    return [field for field in added if _axis(table, field) or _MOTION.search(words(table.title(field)))]


def _space_of_columns(table: FileTable, positions: Choice) -> Space | None:
    if key := next((key for key in positions if _added_motion(table, positions, key)), None):
        return Space(positions[key].text, key, computed=True)
    cartesian = "x" in positions
    keys = [key for key in positions if any(_without_mark(table, field, cartesian) for field in positions[key].fields)]
    return Space(positions[keys[-1]].text, keys[0] if cartesian and not keys[1:] else None) if keys else None


def space_of(table: FileTable, positions: Choice, shift: RedshiftSpace | None, radial: bool) -> Space:
    """`radial` says that any shift would be away from an observer."""
    if shift:
        return Space("redshift_space", shift.axis, True, shift.redshift)
    twins = _twins(table, positions, radial) if all(len(value.fields) == 1 for value in positions.values()) else {}
    return _space_of_columns(table, positions) or Space(unused=", ".join(twins.values()))


def shift_doubts(table: FileTable, positions: Choice, shift: tuple[str, Expression] | None) -> Iterator[str]:
    """`shift` has the axis and the velocity of `redshift_space`.

    The axes are compared as the file names them, since `columns` may exchange them.
    """
    moves = [(f"columns.{key}", key, _added_motion(table, positions, key)) for key in positions]
    if shift:
        moves.append(("redshift_space", shift[0], [each for each in shift[1].fields if not _is_position(table, each)]))
        if space := _space_of_columns(table, positions):
            yield f"{space.by} seems to be in redshift space already, so redshift_space shifts it twice. Use only one"
    for mover, key, fields in moves:
        base = _base(table, positions[key])
        own = _axis(table, base) or key
        if wrong := next((field for field in fields if _axis(table, field) not in (None, own)), None):
            yield (
                f"{mover} moves {table.title(base)} by {table.title(wrong)}, which is a velocity along "
                f"{_axis(table, wrong)}. Give the one along {own}, or shift along the other axis"
            )


def _twins(table: FileTable, positions: Choice, radial: bool) -> dict[str, str]:
    """The keys of `columns` and their values that would give redshift space, as far as the names say."""
    depth, names, twins = list(positions)[2], [words(column.name) for column in table.columns], {}
    for at, column in enumerate(table.columns):
        rest = _without_mark(table, Field(at), "x" in positions)
        kind = meaning(rest or "")
        if "x" in positions and (kind, column.width) in (("x", 0), ("y", 0), ("z", 0), ("position", 3)):
            twins[str(kind)] = column.name
        elif "x" not in positions and kind in ("z", "redshift", "other redshift", "cz", "distance"):
            twins[kind if kind in ("cz", "distance") else "redshift"] = column.name
        # A redshift beside its cosmological part already has the shift in it.
        elif rest == "dz" and depth in ("z", "redshift") and not any(map(_COSMOLOGICAL.search, names)):
            terms = (positions[depth].text, column.name)
            twins[depth] = " + ".join(term if term.isidentifier() else f"`{term}`" for term in terms)
    if radial and not {"x", "y"} <= twins.keys():
        twins.pop("z", None)  # a radial shift changes x and y too, so this is a redshift
    return twins


def _line(columns: dict[str, str]) -> str:
    return f"`columns: {{{', '.join(f'{key}: {quoted(text)}' for key, text in columns.items())}}}`"


def real_space_doubts(table: FileTable, positions: Choice, given: Collection[str], sight: str) -> Iterator[str]:
    """For positions not known to be shifted, in a statistic of redshift space. `given` has the keys of `columns`."""
    twins = _twins(table, positions, sight == "primary")
    if alone := next((key for key in (sight, "position", "redshift", "cz") if key in twins), None):
        twins = {alone: twins[alone]}
    replaced = [key for key in positions if key in twins or "position" in twins] or list(positions)[2:]
    if twins and not any(key in given for key in ("position", *replaced)):
        taken = {key: value.text for key, value in positions.items()}
        kept = {key: text for key, text in taken.items() if key not in replaced}
        yield (
            "the statistic is anisotropic, and these positions seem to be in real space. For redshift space add "
            f"{_line(kept | twins)}; or, to keep them, {_line(taken)}"
        )
