"""The expressions of a catalogue: its weight and its selection."""

from collections.abc import Iterator

from ..errors import InputError
from ..expressions import Expression, Field, single
from .columns import Choice, arithmetic, find, plain, quoted
from .names import bare, is_bitwise, is_weight, keys_around, may_be_weight
from .table import FileTable

_EBOSS = "WEIGHT_FKP * WEIGHT_SYSTOT * WEIGHT_CP * WEIGHT_NOZ"
SURVEYS = {
    "boss": {"data": "WEIGHT_FKP * WEIGHT_SYSTOT * (WEIGHT_CP + WEIGHT_NOZ - 1)", "randoms": "WEIGHT_FKP"},
    "eboss": {"data": _EBOSS, "randoms": _EBOSS},
    "desi": {"data": "WEIGHT * WEIGHT_FKP", "randoms": "WEIGHT * WEIGHT_FKP"},
}


def expression(table: FileTable, positions: Choice, given: str | int, key: str) -> Expression:
    """A column, a position or arithmetic."""
    if isinstance(given, int) or any(column.name.lower() == given.lower() for column in table.columns):
        return plain(table, find(table, given, key))
    return arithmetic(table, given, key, positions)


def _other_names(table: FileTable, positions: Choice) -> list[str]:
    taken = {field.column for value in positions.values() for field in value.fields}
    return [column.name for at, column in enumerate(table.columns) if at not in taken and not column.guest]


def _unstated_weight(table: FileTable, positions: Choice, plain_box: bool) -> Expression | None:
    if not table.named:
        return single(Field(3), "col3") if plain_box and sum(not c.guest for c in table.columns) == 4 else None
    names = list(filter(is_weight, _other_names(table, positions)))
    if not names:
        return None
    velocity = bare(names[0]) == "w" and {"u", "v"} <= {bare(column.name) for column in table.columns}
    if len(names) == 1 and bare(names[0]) in ("w", "weight", "weights") and not velocity:
        return single(find(table, names[0], "weight"), names[0])
    usable = sorted((name for name in names if not is_bitwise(name)), key=lambda name: bare(name) != "weight")
    if not usable:
        raise InputError(
            f"{names[0]} holds bitwise weights. Those are for pairs, and a point needs a weight of its own. Add "
            "`weight: none`, or arithmetic on other columns, such as the inverse of the chance of being observed"
        )
    found = f"there are several weight columns ({', '.join(usable)})" if usable[1:] else f"{usable[0]} may be a weight"
    raise InputError(
        f"{found}, and no `weight` key. Add `weight: {quoted(usable[0])}`, or arithmetic on columns, or a survey's "
        f"name ({', '.join(SURVEYS)}), or `weight: none`"
    )


def _of_folders(table: FileTable) -> Iterator[str]:
    """A data set that is cut up by a column keeps that column only in the names of its folders."""
    own = {bare(column.name) for column in table.columns if not column.guest}
    for key, value in keys_around(table.path if table.path.is_dir() else table.path.parent).items():
        if is_weight(key) and not value.startswith("-") and bare(key) not in own:  # w=-1 names a cosmology
            parquet = f"Add `weight: {key}`, or give the folder of the whole data set as `path`"
            mend = parquet if any(column.name == key for column in table.columns) else "Save it as a column"
            yield (
                f"the name of a folder around it gives {key}, which is not taken as the weight. {mend}; or add "
                "`weight: none`"
            )


def weight_doubts(
    table: FileTable, positions: Choice, given: str | int | None, weight: Expression | None
) -> Iterator[str]:
    """Where the weight that was chosen may not be the one that was meant."""
    used = [table.columns[field.column].name for field in weight.fields] if weight else []
    if given is None:
        yield from table.weight_doubts
        yield from _of_folders(table)
        if names := [
            name
            for name in _other_names(table, positions)
            if may_be_weight(name) and not is_bitwise(name) and name not in used
        ]:
            yield (
                f"{', '.join(names)} may hold weights, but with no `weight` key every row has the weight "
                f"{used[0] if used else 1}. Add `weight: {quoted(names[0])}`, or arithmetic on columns, or "
                f"`weight: {quoted(used[0]) if used else 'none'}`"
            )
    elif given == 1 and not is_weight(used[0]):
        yield (
            f"`weight: 1` means the column at position 1, so each row is weighted by {used[0]}. For equal weights "
            f"write `weight: none`. If that column is meant, write `weight: {quoted(used[0])}`"
        )
    elif weight and not weight.uses("BitAnd") and (names := list(filter(is_bitwise, used))):
        yield f"weight: {names[0]} holds bitwise weights, which are for pairs. As a number it means nothing"


def choose_weight(
    table: FileTable, positions: Choice, given: str | int | None, *, role: str, plain_box: bool
) -> Expression | None:
    """The weight, or None for 1. `plain_box` says that the columns were taken as x y z [w] for want of names."""
    if given is None:
        return _unstated_weight(table, positions, plain_box)
    if isinstance(given, int) and any(value.column == Field(given) for value in positions.values()):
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
