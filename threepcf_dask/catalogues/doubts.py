"""What is odd about a scanned catalogue, but may be meant."""

import math
from collections.abc import Sequence

import numpy as np

from ..expressions import Field
from ..logs import Log
from .faults import Faults, rows_with
from .scanning import PieceScan
from .source import Piece, Source
from .table import label
from .units import SPEED_OF_LIGHT

log = Log(__name__)

_USUAL_SPEEDS = (30, 2500)  # km/s: the r.m.s. along one axis, with room for the early universe and for clusters


def warn_of_angles(source: Source, ranges: dict[str, tuple[float, float]]) -> None:
    piece = source.pieces[0]
    angles = piece.conversion.coordinates[:2]
    if not piece.conversion.on_sky or angles[0].stated:
        return
    longitude, latitude = (max(map(abs, ranges.get(a.value.text, (math.inf,)))) for a in angles)
    if longitude <= 2 * math.pi + 1e-6 and latitude <= math.pi / 2 + 1e-6:
        unit, name = "rad", "radians"
    elif 23 < longitude <= 24 and latitude > 24:
        unit, name = "hourangle", "hours"
    else:
        return
    log.warning(
        "%s: the angles have no unit and are read as degrees, but they all fit within the range of %s. "
        "Add `units: {angle: %s}` if that is what they are, or `units: {angle: deg}` if not",
        source.label,
        name,
        unit,
    )


def warn_of_velocities(source: Source, scans: Sequence[PieceScan]) -> None:
    """Of the first file whose velocities are not like peculiar ones in km/s. Small files are judged together."""
    groups: dict[str, list[tuple[Piece, PieceScan]]] = {}
    for piece, scan in zip(source.pieces, scans, strict=True):
        groups.setdefault(label(piece.table.path) if scan.rows >= 100 else source.label, []).append((piece, scan))
    for name, group in groups.items():
        rows, shift = sum(scan.rows for _, scan in group), group[0][0].conversion.shift
        if not shift or rows < 20:
            continue
        squares, *signs = np.sum([scan.velocities for _, scan in group], axis=0)
        if (speed := math.sqrt(squares / rows)) < _USUAL_SPEEDS[0]:
            what = "far too small, like a shift in Mpc/h or v/c"
        elif speed > _USUAL_SPEEDS[1]:
            what = "far too large, like m/s or cm/s"
        elif max(signs) >= 20 and min(signs) < 0.1 * sum(signs):
            what = "nearly all of one sign, like speeds or positions"
        else:
            continue
        log.warning(
            "%s: the velocities %s have an r.m.s. of %.3g km/s, and are %s. Give redshift_space.velocity as a "
            "column or arithmetic in km/s. A shift in Mpc/h can be added in `columns` instead, as in `z: z + dz`",
            name, shift.velocity.text, speed, what,
        )  # fmt: skip
        return


def _follows_hubbles_law(sample: np.ndarray, periodic: bool) -> bool:
    """Whether the fourth column grows as a redshift does, along an axis or away from the origin or the middle.

    dz/dr is H(z)/c, between H0/c and (1 + z)^1.5 times that. A survey's weights may follow distance too, so
    outside a box more proof is needed.
    """
    points, values = sample[:, :3], sample[:, 3]
    middle, (slack, least) = (points.min(axis=0) + points.max(axis=0)) / 2, (2, 0.9) if periodic else (1.1, 0.99)
    for depth in (*points.T, np.linalg.norm(points, axis=1), np.linalg.norm(points - middle, axis=1)):
        (spread, shared), (_, own) = np.cov(depth, values)
        if spread * own > 0 and shared**2 > least**2 * spread * own:
            expansion = abs(shared) / spread * SPEED_OF_LIGHT / 100
            if 0.6 / slack < expansion < slack * (1 + abs(values.mean())) ** 1.5:
                return True
    return False


def warn_of_guessed_weight(source: Source, sample: np.ndarray, ranges: dict[str, tuple[float, float]]) -> None:
    """The fourth of four columns without names may be a position in redshift space, a redshift or a mass."""
    table, conversion = source.pieces[0].table, source.pieces[0].conversion
    if not conversion.guessed_weight or len(sample) < 20 or not (weight := ranges.get(table.title(Field(3)))):
        return
    kind = "masses or identifiers" if weight[1] > (100 if np.all(sample[:, 3] % 1 == 0) else 1000) else ""
    for axis, coordinate in enumerate(conversion.coordinates):
        low, high = ranges.get(coordinate.value.text, (0, 0))
        alike = max(abs(weight[0] - low), abs(weight[1] - high)) < 0.25 * (high - low)
        # Weights from 0 to 1 have the range of positions that are fractions of a box, but do not follow them.
        if alike and (
            high - low > 5 or np.mean(np.diff(sample[np.argsort(sample[:, axis]), 3]) ** 2) < sample[:, 3].var()
        ):
            kind = "a coordinate"
    if np.allclose(sample[:, 3] * conversion.coordinates[0].scale, np.linalg.norm(sample[:, :3], axis=1), rtol=0.02):
        kind = "a coordinate"
    if not kind and _follows_hubbles_law(sample, conversion.box is not None):
        kind = "a redshift"
    if kind:
        log.warning(
            "%s: the fourth column is taken as the weight, but it runs from %.6g to %.6g like %s. "
            "Add `weight: none`, or `weight: 3` if it is the weight",
            source.label, *weight, kind,
        )  # fmt: skip


def _repeats(hashes: list[np.ndarray]) -> int:
    return int(np.count_nonzero(np.diff(np.sort(np.concatenate(hashes))) == 0))


def warn_of_shared_points(parts: Sequence[tuple[Source, Sequence[PieceScan]]]) -> None:
    """Between the parts of a survey, whose files or selections may overlap."""
    if parts[1:]:
        hashes = [np.unique(np.concatenate([scan.hashes for scan in scans])) for _, scans in parts]
        if repeats := _repeats(hashes):
            log.warning(
                "parts: at least %d rows of the %s are in two parts, and count twice. Check each `path` and `select`",
                repeats, parts[0][0].role,
            )  # fmt: skip


def warn_of_rows(source: Source, files: list[tuple[Piece, Faults]], scans: Sequence[PieceScan]) -> None:
    warnings = {
        "duplicate": "the same position as an earlier row (duplicates are kept and counted)",
        "negative weight": "a negative weight",
        "unselected": "no value in column {}, and `select` drops them",
        "selected": "no value in column {}, and `select` keeps them",
    }
    seen = set()
    for piece, faults in files:
        for (kind, column), culprits in faults.bad_rows.items():
            if kind in warnings and kind not in seen:
                seen.add(kind)
                path, least = piece.table.path, "at least " * (sum(len(scan.pages) for scan in scans) > 1)
                rows = rows_with(path, culprits, warnings[kind].format(column), value=kind == "negative weight")
                log.warning("%s: %s%s", label(path), least, rows)
    if "duplicate" not in seen and (repeats := _repeats([scan.hashes for scan in scans])):
        log.warning(
            "%s: at least %d rows are duplicates of a position in another file or page, and are kept",
            source.label,
            repeats,
        )
