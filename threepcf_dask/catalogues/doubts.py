"""What is odd about a scanned catalogue, but may be meant."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from ..expressions import Field
from .faults import Faults, rows_with
from .scanning import PieceScan
from .source import Piece, Source
from .table import label

log = logging.getLogger(__name__)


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


def warn_of_guessed_weight(source: Source, sample: np.ndarray, ranges: dict[str, tuple[float, float]]) -> None:
    """The fourth of four columns without names may be a position in redshift space, or a mass."""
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
