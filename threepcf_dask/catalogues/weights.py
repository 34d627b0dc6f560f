"""The expressions of a catalogue: its weight, its selection and its velocity."""

from ..config.catalogue import RedshiftSpace
from ..errors import InputError
from .columns import Choice, candidates, find, listing, lookup, quoted
from .expressions import Expression, parse, single
from .names import bare, is_weight
from .table import Field, FileTable

_EBOSS = "WEIGHT_FKP * WEIGHT_SYSTOT * WEIGHT_CP * WEIGHT_NOZ"
SURVEYS = {
    "boss": {"data": "WEIGHT_FKP * WEIGHT_SYSTOT * (WEIGHT_CP + WEIGHT_NOZ - 1)", "randoms": "WEIGHT_FKP"},
    "eboss": {"data": _EBOSS, "randoms": _EBOSS},
    "desi": {"data": "WEIGHT * WEIGHT_FKP", "randoms": "WEIGHT * WEIGHT_FKP"},
}


def expression(table: FileTable, positions: Choice, given: str | int, key: str) -> Expression:
    """A column, a position or arithmetic. A coordinate's key stands for its column, unless a column has that name."""

    def field(name: str) -> Field:
        if name in positions and lookup(table, name) is None:
            return positions[name]
        return find(table, name, "in it")

    if isinstance(given, int) or any(column.name.lower() == given.lower() for column in table.columns):
        found = find(table, given, key)
        return single(found, table.title(found))
    try:
        return parse(given, field)
    except InputError as error:
        raise InputError(f"{key}: {given!r:.200}: {str(error).removeprefix('in it: ')}") from None


def _unstated_weight(table: FileTable, positions: Choice, plain_box: bool) -> Expression | None:
    if not table.named:
        return single(Field(3), "col3") if plain_box and len(table.columns) == 4 else None
    taken = {field.column for field in positions.values()}
    names = [column.name for at, column in enumerate(table.columns) if is_weight(column.name) and at not in taken]
    if not names:
        return None
    velocity = bare(names[0]) == "w" and {"u", "v"} <= {bare(column.name) for column in table.columns}
    if len(names) == 1 and bare(names[0]) in ("w", "weight", "weights") and not velocity:
        return single(find(table, names[0], "weight"), names[0])
    found = f"there are several weight columns ({', '.join(names)})" if names[1:] else f"{names[0]} may be a weight"
    raise InputError(
        f"{found}, and no `weight` key. Add `weight: {quoted(names[0])}`, or arithmetic on columns, or a survey's "
        f"name ({', '.join(SURVEYS)}), or `weight: none`"
    )


def choose_weight(
    table: FileTable, positions: Choice, given: str | int | None, *, role: str, plain_box: bool
) -> Expression | None:
    """The weight, or None for 1. `plain_box` says that the columns were taken as x y z [w] for want of names."""
    if given is None:
        return _unstated_weight(table, positions, plain_box)
    if isinstance(given, int) and Field(given) in positions.values():
        raise InputError(
            f"weight: {given} means the column at position {given}, which is a coordinate. "
            "For equal weights write `weight: none`"
        )
    if isinstance(given, str):
        word = given.strip().lower()
        if word == "none":
            return None
        if word in SURVEYS:
            return expression(table, positions, SURVEYS[word][role], f"weight: {word}")
    return expression(table, positions, given, "weight")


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
        return single(found[0], table.title(found[0]))
    for position, column in enumerate(table.columns):
        if column.width == 3 and str(shift.velocity).lower() in (str(position), column.name.lower()):
            return single(Field(position, axis), f"{column.name}[{axis}]")
    return expression(table, positions, shift.velocity, "redshift_space.velocity")
