"""Which columns put a catalogue in redshift space, and whether they are the right ones."""

import re
from collections.abc import Collection, Iterator

from ..config.catalogue import RedshiftSpace
from ..errors import InputError
from ..expressions import Expression, Field
from .columns import Choice, candidates, listing, plain, quoted
from .names import meaning, words
from .table import FileTable
from .weights import expression

_VELOCITY = r"v(?:el|elocity|elocities|pec)?"
_OBSERVED = re.compile(
    r"\b(?:in )?(?:rsd|obs|observed|distorted|(?:z|red|redshift) ?space)\b|(?<=\b[xyz]) ?(?:rsd|obs|s)$"
)
_COSMOLOGICAL = re.compile(r"\b(?:cos|cosmo|cosmological|true|real|no ?rsd)\b")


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


def _axis_of_position(table: FileTable, field: Field) -> str | None:
    column = table.columns[field.column]
    if column.width == 3:
        return "xyz"[field.component or 0]
    return axis if (axis := meaning(column.name)) in ("x", "y", "z") else None


def _axis_of_velocity(table: FileTable, field: Field) -> str | None:
    column = table.columns[field.column]
    if column.width == 3:
        return None if meaning(column.name) == "position" else "xyz"[field.component or 0]
    named = re.search(rf"\b{_VELOCITY}(?: \w+)*? ?([xyz])\b|\b([xyz]) ?{_VELOCITY}\b", words(column.name))
    return named and (named[1] or named[2])


def axis_doubts(table: FileTable, positions: Choice, velocity: Expression, axis: str) -> Iterator[str]:
    """The axes are compared as the file names them, since `columns` may exchange them."""
    moved = positions[axis]
    own = (_axis_of_position(table, moved.terms[0]) if moved.terms else None) or axis
    for field in velocity.fields:
        if (other := _axis_of_velocity(table, field)) not in (None, own):
            yield (
                f"redshift_space moves {moved.text} by {table.title(field)}, which is a velocity along {other}. Give "
                f"the one along {own} as `velocity`, or change `axis`"
            )
            return


def _twins(table: FileTable, positions: Choice) -> Iterator[tuple[str, str]]:
    """The keys of `columns` and their values that would give redshift space, as far as the names say."""
    depth, names = list(positions)[2], [words(column.name) for column in table.columns]
    for column, name in zip(table.columns, names, strict=True):
        if not _OBSERVED.search(name) or _COSMOLOGICAL.search(name):
            continue
        rest = _OBSERVED.sub("", name).replace(" ", "")
        kind = meaning(rest)
        if "x" in positions and (kind, column.width) in (("x", 0), ("y", 0), ("z", 0), ("position", 3)):
            yield str(kind), column.name
        elif "x" not in positions and kind in ("z", "redshift", "other redshift", "cz", "distance"):
            yield kind if kind in ("cz", "distance") else "redshift", column.name
        # A redshift beside its cosmological part already has the shift in it.
        elif rest == "dz" and depth in ("z", "redshift") and not any(map(_COSMOLOGICAL.search, names)):
            terms = (positions[depth].text, column.name)
            yield depth, " + ".join(term if term.isidentifier() else f"`{term}`" for term in terms)


def _line(columns: dict[str, str]) -> str:
    return f"`columns: {{{', '.join(f'{key}: {quoted(text)}' for key, text in columns.items())}}}`"


def real_space_doubts(table: FileTable, positions: Choice, given: Collection[str], sight: str) -> Iterator[str]:
    """For a statistic that is there to measure redshift space. `given` has the keys of `columns`."""
    twins = dict(_twins(table, positions))
    if alone := next((key for key in (sight, "position", "redshift", "cz") if key in twins), None):
        twins = {alone: twins[alone]}
    replaced = [key for key in positions if key in twins or "position" in twins] or list(positions)[2:]
    chosen = any(key in given for key in ("position", *replaced))
    if twins and not chosen and not any(_OBSERVED.search(words(value.text)) for value in positions.values()):
        taken = {key: value.text for key, value in positions.items()}
        kept = {key: text for key, text in taken.items() if key not in replaced}
        yield (
            "the statistic is anisotropic, and these positions seem to be in real space. For redshift space add "
            f"{_line(kept | twins)}; or, to keep them, {_line(taken)}"
        )
