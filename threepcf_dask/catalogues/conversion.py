"""How the values of one table become positions in Mpc/h and weights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..binning import Sides
from ..config.catalogue import CatalogueConfig, RedshiftSpace
from ..config.cosmology import CosmologyConfig, little_h
from ..errors import InputError
from ..expressions import Expression, Field
from . import units
from .columns import Choice, choose_positions
from .distances import DistanceTable, distance_table, inverse_expansion, signature
from .names import split_name
from .redshift_space import Space, choose_velocity, real_space_doubts, shift_doubts, space_of
from .table import FileTable, Scaling, Use, in_memory
from .units import length_doubts, peculiar_factor, velocity_doubts
from .weights import choose_weight, expression, weight_doubts

ANGLES = ("ra", "dec", "l", "b")


@dataclass(frozen=True)
class Coordinate:
    """A value times `scale` is in radians, in Mpc/h, or a redshift. `stated` is false where the unit is assumed."""

    key: str
    value: Expression
    scale: float
    unit: str
    stated: bool


@dataclass(frozen=True)
class Shift:
    """s = x + v (1 + z) / H(z) along one axis. `scale` turns the velocity into Mpc/h."""

    axis: int
    velocity: Expression
    scale: float
    signature: str
    scaling: Scaling | None  # where the velocity is a simulation's own column
    factor: float  # the part of `scale` that is from that
    per_km_s: float  # the shift that 1 km/s gives


@dataclass(frozen=True)
class Conversion:
    coordinates: tuple[Coordinate, ...]
    weight: Expression | None
    select: Expression | None
    shift: Shift | None
    space: Space
    distances: DistanceTable | None
    rotation: tuple[tuple[float, ...], ...] | None
    box: Sides | None
    wrap: bool  # whether points may lie outside the box. Staging brings every point into it.
    guessed_weight: bool  # whether it is the fourth of four columns that have no names of their own
    doubts: tuple[str, ...]  # for warnings

    @property
    def on_sky(self) -> bool:
        return self.coordinates[0].key != "x"

    @property
    def expressions(self) -> list[Expression]:
        """All that are computed: the coordinates first, and the selection last."""
        others = (self.weight, self.shift.velocity if self.shift else None, self.select)
        return [*(coordinate.value for coordinate in self.coordinates), *filter(None, others)]

    @property
    def uses(self) -> dict[int, Use]:
        """Every column that is read, the positions first."""
        uses: dict[int, Use] = {}
        for at, value in enumerate(self.expressions):
            for field in value.fields:
                uses.setdefault(field.column, "position" if at < 3 else "select" if value is self.select else "value")
        return uses

    @property
    def signature(self) -> str:
        """All that decides the points, given the values that are read in the rows that are kept."""
        return repr(
            (
                [(c.key, c.scale) if c.value.column else (c.key, c.scale, c.value.tree) for c in self.coordinates],
                self.distances and self.distances.signature,
                self.weight and self.weight.tree,
                self.shift and (self.shift.axis, self.shift.velocity.tree, self.shift.signature),
            )
        )

    @property
    def takes_cosmology(self) -> bool:
        """For distances, a shift into redshift space, or the h of a unit."""
        lengths = filter(None, (units.megaparsecs_in(coordinate.unit) for coordinate in self.coordinates))
        return bool(self.distances or self.shift or not all(per_h for _, per_h in lengths))

    def positions(self, values: list[np.ndarray]) -> np.ndarray:
        """An (n, 3) array in Mpc/h, before any shift. On the sky, x points to RA 0 and z to the north pole."""
        first, second, third = (v * c.scale for v, c in zip(values, self.coordinates, strict=True))
        if self.on_sky:
            distance = self.distances(third) if self.distances else third
            across = distance * np.cos(second)
            first, second, third = across * np.cos(first), across * np.sin(first), distance * np.sin(second)
        if self.rotation:
            first, second, third = (a * first + b * second + c * third for a, b, c in self.rotation)
        return np.stack([first, second, third]).T


@cache
def _galactic_to_equatorial() -> tuple[tuple[float, ...], ...]:
    from astropy.coordinates import ICRS, CartesianRepresentation, Galactic

    axes = Galactic(CartesianRepresentation(np.eye(3))).transform_to(ICRS())
    return tuple(map(tuple, axes.cartesian.xyz.value.tolist()))


def _file_unit(table: FileTable, field: Field) -> str:
    column = table.columns[field.column]
    return next((unit for unit in (column.unit, split_name(column.name)[1]) if not units.is_blank(unit)), "")


def _own_unit(table: FileTable, value: Expression) -> str:
    """A column's unit, or that of the columns which are added up."""
    return next(filter(None, (_file_unit(table, field) for field in value.terms)), "")


def _require_sure_unit(table: FileTable, key: str, value: Expression, kind: str, default: str, shared: str) -> None:
    """Arithmetic may or may not be there to change the unit of its columns."""
    size = units.radians_in if kind == "angle" else units.megaparsecs_in
    own = _own_unit(table, value)
    stated = [_file_unit(table, field) or shared for field in (value.terms if own else value.fields)]
    usual = own or (shared if value.terms else "") or default
    if others := [unit for unit in stated if size(unit) not in (None, size(usual))]:
        raise InputError(
            f"columns.{key}: {value.text!r:.200} has a column in {others[0]}, so the unit of its result is in doubt. "
            f"Add `units: {{{kind}: {usual}}}`, or `units: {{{kind}: {others[0]}}}`"
        )


def _length(unit: str, origin: str, cosmology: CosmologyConfig | None) -> float:
    found = units.megaparsecs_in(unit)
    if found is None:
        raise InputError(
            f"{origin} '{unit}', which is no length known here. Write `units: {{length: Mpc/h}}`, or Mpc, kpc/h, "
            "kpc, or the unit as a number of Mpc/h"
        )
    size, per_h = found
    h = 1.0 if per_h else little_h(cosmology)
    if h is None:
        raise InputError(
            f"{origin} {unit}, and turning that into Mpc/h needs h. Give H0 in cosmology, as in "
            f"`cosmology: {{Om0: 0.31, H0: 67.7}}`; or, if the values are really in {unit}/h, "
            f"write `units: {{length: {unit}/h}}`"
        )
    return size * h


def _coordinate(
    table: FileTable, key: str, value: Expression,
    config: CatalogueConfig, cosmology: CosmologyConfig | None, shared: str,
) -> Coordinate:  # fmt: skip
    own = _own_unit(table, value)
    origin = f"{'column ' * bool(value.column)}{value.text} is in"
    if key in ("redshift", "cz"):
        speed = units.km_per_s_in(own or "km/s") if own or key == "cz" else None
        if speed:
            return Coordinate("cz", value, speed / units.SPEED_OF_LIGHT, own or "km/s", bool(own))
        if key == "cz" or units.is_known(own):
            raise InputError(f"{origin} '{own}', which does not suit {key}. Choose redshift, cz or distance in columns")
        return Coordinate(key, value, 1.0, "", True)
    kind, default = ("angle", "deg") if key in ANGLES else ("length", "Mpc/h")
    given = getattr(config.units, kind)
    if isinstance(given, float):
        return Coordinate(key, value, given, f"{given:g} Mpc/h", True)
    if not (given or value.column):
        _require_sure_unit(table, key, value, kind, default, shared)
    unit = given or own or shared or default
    if given:
        origin = f"units.{kind} is"
    if kind == "length":
        return Coordinate(key, value, _length(unit, origin, cosmology), unit, bool(given or own or shared))
    scale = units.radians_in(unit)
    if scale is None:
        raise InputError(f"{origin} '{unit}', which is no angle known here. Write `units: {{angle: deg}}`, or rad")
    if scale == math.pi / 12 and key in ("dec", "b"):  # hours are for the longitude only
        scale, unit = math.pi / 180, "deg"
    return Coordinate(key, value, scale, unit, bool(given or own or shared))


def _shift(table: FileTable, positions: Choice, given: RedshiftSpace, cosmology: CosmologyConfig | None) -> Shift:
    velocity = choose_velocity(table, positions, given)
    unit = _file_unit(table, velocity.column) if velocity.column else ""
    speed = units.km_per_s_in(unit or "km/s")
    if speed is None:
        raise InputError(f"column {velocity.text} is in '{unit}'. Give redshift_space.velocity as arithmetic in km/s")
    scaling = table.columns[velocity.column.column].scaling if velocity.column else None
    factor = peculiar_factor(scaling, given.redshift, bool(unit))
    speed *= factor
    scale, model = speed * (1 + given.redshift) / 100, ""
    if given.redshift > 0:
        if cosmology is None:
            raise InputError("redshift_space needs H(z), and cosmology is missing. Add `cosmology: {Om0: 0.31}`")
        scale *= inverse_expansion(cosmology, np.array([given.redshift])).item()
        model = signature(cosmology)
    axis = "xyz".index(given.axis)
    return Shift(axis, velocity, scale, repr((speed, given.redshift, model)), scaling, factor, scale / speed)


def _idle_keys(table: FileTable, config: CatalogueConfig, coordinates: tuple[Coordinate, ...]) -> Iterator[str]:
    """Of keys that are given, and change nothing for this table."""
    if config.units.angle is not None and coordinates[0].key == "x":
        yield "units.angle has no effect, since the positions are x, y and z. Remove it, or set `columns`"
    if config.units.length is not None and (key := coordinates[2].key) in ("redshift", "cz"):
        yield (
            f"units.length has no effect, since {coordinates[2].value.text} is read as {key}, and shells are always in "
            "Mpc/h. Remove it, or write `columns: {distance: NAME}`"
        )
    if config.extension is not None and not table.name and table.format not in ("FITS", "VOTable"):
        yield "extension has no effect, since there are no tables to choose from. Remove it"


def make_conversion(
    table: FileTable, config: CatalogueConfig, *,
    role: str, cosmology: CosmologyConfig | None, box: Sides | None, sight: str | None = None,
) -> Conversion:  # fmt: skip
    """Choose the columns, units and weight of one table. Messages do not name the file.

    `sight` is the line of sight, where redshift space is what is measured.
    """
    positions = choose_positions(table, config.columns or {}, periodic=box is not None, cosmology=bool(cosmology))
    on_sky = "x" not in positions
    if on_sky and box:
        raise InputError(
            "the positions are on the sky, and a periodic box needs x, y and z. Remove box, or set columns"
        )
    for key in ("redshift_space", "wrap"):
        if getattr(config, key) and not box:
            raise InputError(f"{key} is for a periodic box. Give box, or remove it")
    # A unit written on one of x, y, z, or on one angle, holds for the others.
    alike = list(positions.values())[: 2 if on_sky else 3]
    shared = next(filter(None, (_own_unit(table, value) for value in alike)), "")
    coordinates = tuple(
        _coordinate(table, key, value, config, cosmology, shared if value in alike else "")
        for key, value in positions.items()
    )
    weight = choose_weight(table, positions, config.weight, role=role, plain_box=not config.columns)
    select = expression(table, positions, config.select, "select") if config.select else None
    distances = None
    if coordinates[2].key in ("redshift", "cz"):
        if cosmology is None:
            raise InputError(
                f"column {coordinates[2].value.text} holds redshifts, and cosmology is missing. "
                "Add `cosmology: {Om0: 0.31}` with your own value, or a name such as `cosmology: Planck18`"
            )
        distances = distance_table(cosmology)
    shift = _shift(table, positions, config.redshift_space, cosmology) if config.redshift_space else None
    rotation = _galactic_to_equatorial() if "l" in positions else None
    doubts = [*_idle_keys(table, config, coordinates), *weight_doubts(table, positions, config.weight, weight)]
    if not on_sky and not coordinates[0].stated and (terms := coordinates[0].value.terms):
        doubts += length_doubts(table.columns[terms[0].column].scaling)
    if shift and config.redshift_space:
        doubts += velocity_doubts(shift.velocity.text, shift.scaling, config.redshift_space.redshift)
    doubts += shift_doubts(table, positions, ("xyz"[shift.axis], shift.velocity) if shift else None)
    space = space_of(table, positions, config.redshift_space, sight == "primary" if sight else not box)
    if sight and role == "data" and not space.by:
        doubts += real_space_doubts(table, positions, config.columns or {}, sight)
    bare_array = not table.named or (in_memory(table.path) and [c.name for c in table.columns] == list("xyzw"))
    guessed = bool(weight) and config.weight is None and bare_array
    conversion = Conversion(
        coordinates, weight, select, shift, space, distances, rotation, box, bool(config.wrap), guessed, tuple(doubts)
    )
    for column in (table.columns[at] for at in conversion.uses):
        if column.fault:
            raise InputError(f"column {column.name} cannot be read: {column.fault}")
    return conversion


def describe(table: FileTable, conversion: Conversion) -> str:
    """The choices, for the log."""
    parts = []
    for coordinate in conversion.coordinates:
        own = _own_unit(table, coordinate.value)
        note = "" if coordinate.stated else ", assumed"
        if own and own != coordinate.unit:
            note = f", though the file says {own}"
        unit = f" ({coordinate.unit}{note})" if coordinate.unit else ""
        parts.append(f"{coordinate.key} = {coordinate.value.text}{unit}")
    parts.append(f"weight = {conversion.weight.text if conversion.weight else 1}")
    if conversion.rotation:
        parts.append("Galactic coordinates, turned to equatorial")
    if conversion.select:
        parts.append(f"select {conversion.select.text}")
    if shift := conversion.shift:
        parts.append(f"{'xyz'[shift.axis]} shifted by {shift.scale:.6g} Mpc/h times {shift.velocity.text}")
        if shift.factor != 1:
            parts.append(f"with the factor {shift.factor:.6g} that its attributes give for a peculiar velocity")
    if conversion.wrap:
        parts.append("wrapped into the box")
    return ", ".join(parts)
