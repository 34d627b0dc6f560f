"""The verdict on one catalogue, from the scans of its pieces."""

import hashlib
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from .faults import REFUSALS, BadRows, Faults
from .scanning import BOX_TOLERANCE, PieceScan
from .source import Piece, Source
from .table import in_memory, label

log = logging.getLogger(__name__)
File = tuple[Piece, Faults]
"""A file's first piece, and the faults of all its pieces."""


@dataclass(frozen=True, eq=False)
class Summary:
    """A checked catalogue. `weight` and `weight_squared` are sums, and lengths are in Mpc/h.

    Each point of `sample` stands for `sample_share` rows. `fingerprint` changes with the points, but not with the
    names of files or columns.
    """

    rows: int
    weight: float
    weight_squared: float
    low: np.ndarray
    high: np.ndarray
    sample: np.ndarray
    sample_share: np.ndarray
    fingerprint: str
    source: Source
    sample_origin: np.ndarray  # the file and the row of each sampled point
    unshifted: np.ndarray  # low and high before any redshift-space shift
    depth: tuple[float, float]  # the least and greatest distance from the origin
    ranges: dict[str, tuple[float, float]]  # of the columns used, in the files' own units


def row_name(path: Path, row: int) -> str:
    return f"index {row}" if in_memory(path) else f"row {row + 1} (counting data rows from 1)"


def _rows_with(path: Path, culprits: BadRows, what: str, *, value: bool = True) -> str:
    shown = f"{culprits.value:.10g}" if isinstance(culprits.value, float) else repr(culprits.value)
    count = "1 row has" if culprits.count == 1 else f"{culprits.count:,} rows have"
    return f"{count} {what}; the first is {row_name(path, culprits.first)}" + (f", with {shown}" if value else "")


def _refuse_bad_rows(piece: Piece, faults: Faults) -> None:
    path, declared = piece.table.path, piece.table.rows
    if declared is not None and declared != faults.rows_read:
        raise InputError(
            f"{label(path)}: the file declares {declared:,} rows and holds {faults.rows_read:,}. "
            "If it was cut short, copy it again; if not, mend or remove the row count"
        )
    faults.settle_sentinels()
    found = [(kind, column, culprits) for (kind, column), culprits in faults.bad_rows.items()]
    for wanted, (what, mend) in REFUSALS.items():
        for kind, column, culprits in found:
            if kind == wanted:
                subject = column if kind == "result" else f"column {column}"
                name = column if column.replace("[", "").rstrip("]").isidentifier() else f"(`{column}`)"
                mend = mend.replace("NAME", column if kind == "high redshift" else name)
                mend = mend.replace("the file", "the values") if in_memory(path) else mend
                raise InputError(f"{label(path)}: {subject}: {_rows_with(path, culprits, what)}. {mend}")


def _refuse_outside_box(source: Source, files: list[File], bounds: np.ndarray) -> None:
    for axis, side in enumerate(source.pieces[0].conversion.box or ()):
        low, high = bounds[:, axis]
        if high - low <= side * (1 + BOX_TOLERANCE):
            continue
        origins = []
        for kind, start in (("outside from zero", 0.0), ("outside centred", -side / 2)):
            columns = [(piece, f, piece.table.title(piece.conversion.coordinates[axis].field)) for piece, f in files]
            found = [
                (p.table.path, name, f.bad_rows[kind, name]) for p, f, name in columns if (kind, name) in f.bad_rows
            ]
            origins.append((sum(culprits.count for _, _, culprits in found), -start, found[0]))
        _, offset, (path, column, culprits) = min(origins, key=lambda origin: origin[:2])
        what = f"a position outside the box ({0.0 - offset:g} to {side - offset:g} Mpc/h)"
        raise InputError(
            f"{label(path)}: column {column}: {_rows_with(path, culprits, what)}. The points run from {low:.8g} to "
            f"{high:.8g}, which no box of side {side:g} holds. Check `box` and `units`, or wrap the positions"
        )


def _warn_of_angles(source: Source, ranges: dict[str, tuple[float, float]]) -> None:
    piece = source.pieces[0]
    angles = piece.conversion.coordinates[:2]
    if not piece.conversion.on_sky or angles[0].stated:
        return
    longitude, latitude = (max(map(abs, ranges.get(piece.table.title(a.field), (math.inf,)))) for a in angles)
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


def _warn_of_rows(source: Source, files: list[File], scans: Sequence[PieceScan]) -> None:
    warnings = {
        "duplicate": "the same position as an earlier row (duplicates are kept and counted)",
        "negative weight": "a negative weight",
        "unselected": "no value in column {}, and `select` drops them",
    }
    seen = set()
    for piece, faults in files:
        for (kind, column), culprits in faults.bad_rows.items():
            if kind in warnings and kind not in seen:
                seen.add(kind)
                path, least = piece.table.path, "at least " * (sum(len(scan.pages) for scan in scans) > 1)
                rows = _rows_with(path, culprits, warnings[kind].format(column), value=kind == "negative weight")
                log.warning("%s: %s%s", label(path), least, rows)
    hashes = np.sort(np.concatenate([scan.hashes for scan in scans]))
    if "duplicate" not in seen and (repeats := np.count_nonzero(hashes[1:] == hashes[:-1])):
        log.warning(
            "%s: at least %d rows are duplicates of a position in another file or part of the file, and are kept",
            source.label,
            repeats,
        )


def _fingerprint(source: Source, scans: Sequence[PieceScan]) -> str:
    digest = hashlib.sha256()
    for piece, scan in zip(source.pieces, scans, strict=True):
        signature = piece.conversion.signature.encode()
        for _, page in scan.pages:
            digest.update(signature + page)
    return digest.hexdigest()


def summarise(source: Source, scans: Sequence[PieceScan]) -> Summary:
    """Refuse a catalogue with bad rows, no rows or no weight, warn of what is odd, and log what was kept."""
    by_file: dict[int, File] = {}
    origins = []
    for piece, scan in zip(source.pieces, scans, strict=True):
        _, faults = by_file.setdefault(piece.file, (piece, Faults()))
        origins.append(np.column_stack([np.full(len(scan.sample), piece.file), faults.rows_read + scan.sample_rows]))
        faults.extend(scan.faults)
    files, whole = list(by_file.values()), Faults()
    for piece, faults in files:
        _refuse_bad_rows(piece, faults)
        whole.extend(faults)

    rows, select = sum(scan.rows for scan in scans), source.pieces[0].conversion.select
    if not rows and select and whole.rows_read:
        raise InputError(
            f"{source.label}: select: {select.text!r:.200} keeps none of the {whole.rows_read:,} rows, "
            "so the catalogue is empty. Loosen it"
        )
    if not rows:
        raise InputError(f"{source.label}: the catalogue is empty: it has no rows")
    weight, squared = math.fsum(scan.weight for scan in scans), math.fsum(scan.weight_squared for scan in scans)
    if weight <= 1e-12 * math.sqrt(squared):
        total = f"{weight:.6g}" if weight < -1e-12 * math.sqrt(squared) else "zero"
        raise InputError(f"{source.label}: the weights sum to {total}, and the sum must be positive. Check `weight`")
    every = np.stack([scan.bounds for scan in scans])
    bounds = np.stack([every[:, 0].min(axis=0), every[:, 1].max(axis=0)])
    _refuse_outside_box(source, files, bounds[:, 3:6])

    dropped = f" kept of {whole.rows_read:,} ({whole.rows_read - rows:,} dropped by select)" if select else ""
    log.info("%s: %s rows%s, with a total weight of %.8g", source.role, f"{rows:,}", dropped, weight)
    for piece, faults in files:
        if not faults.rows_read:
            log.warning("%s: this file has no rows", piece.table.path)
    _warn_of_angles(source, whole.ranges)
    _warn_of_rows(source, files, scans)
    return Summary(
        rows=rows,
        weight=weight,
        weight_squared=squared,
        low=bounds[0, :3],
        high=bounds[1, :3],
        sample=np.concatenate([scan.sample for scan in scans]),
        sample_share=np.concatenate([np.full(len(s.sample), s.rows / max(len(s.sample), 1)) for s in scans]),
        fingerprint=_fingerprint(source, scans),
        source=source,
        sample_origin=np.concatenate(origins),
        unshifted=bounds[:, 3:6],
        depth=(float(bounds[0, 6]), float(bounds[1, 6])),
        ranges=whole.ranges,
    )
