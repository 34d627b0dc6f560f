"""The verdict on one catalogue, from the scans of its pieces."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..logs import Log
from .doubts import warn_of_angles, warn_of_guessed_weight, warn_of_rows, warn_of_velocities
from .faults import REFUSALS, Faults, rows_with
from .formats import reading_errors
from .scanning import BOX_TOLERANCE, PieceScan
from .source import Piece, Source
from .table import in_memory, label

log = Log(__name__)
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
    ranges: dict[str, tuple[float, float]]  # of the coordinates and then the other columns, in the files' own units

    @cached_property
    def sample_fingerprint(self) -> tuple[str, bytes]:
        """It also changes with the rows that were sampled."""
        return self.fingerprint, hashlib.sha256(self.sample_origin.tobytes() + self.sample_share.tobytes()).digest()


def _refuse_bad_rows(piece: Piece, faults: Faults) -> None:
    path, declared = piece.table.path, piece.table.rows
    if declared is not None and declared != faults.rows_read:
        raise InputError(
            f"{label(path)}: the file declares {declared:,} rows and holds {faults.rows_read:,}. "
            "If it was cut short, copy it again; if not, mend or remove the row count"
        )
    with reading_errors(path, piece.table.format):
        for doubt in piece.table.check_sum(faults.sums):
            log.warning("%s: %s", path, doubt)
    faults.settle_sentinels()
    found = [(kind, column, culprits) for (kind, column), culprits in faults.bad_rows.items()]
    computed = [each.value.text for each in piece.conversion.coordinates if not each.value.column]
    for wanted, (what, mend) in REFUSALS.items():
        for kind, column, culprits in found:
            if kind == wanted:
                subject = column if kind == "result" or column in computed else f"column {column}"
                name = column if column.replace("[", "").rstrip("]").isidentifier() else f"(`{column}`)"
                mend = mend.replace("NAME", column if kind == "high redshift" or column in computed else name)
                mend = mend.replace("the file", "the values") if in_memory(path) else mend
                raise InputError(f"{label(path)}: {subject}: {rows_with(path, culprits, what)}. {mend}")


def _refuse_outside_box(source: Source, files: list[File], bounds: np.ndarray) -> None:
    conversion = source.pieces[0].conversion
    for axis, side in enumerate(() if conversion.wrap else conversion.box or ()):
        low, high = bounds[:, axis]
        if high - low <= side * (1 + BOX_TOLERANCE):
            continue
        origins = []
        for kind, start in (("outside from zero", 0.0), ("outside centred", -side / 2)):
            columns = [(piece, f, piece.conversion.coordinates[axis].value.text) for piece, f in files]
            found = [
                (p.table.path, name, f.bad_rows[kind, name]) for p, f, name in columns if (kind, name) in f.bad_rows
            ]
            origins.append((sum(culprits.count for _, _, culprits in found), -start, found[0]))
        _, offset, (path, column, culprits) = min(origins, key=lambda origin: origin[:2])
        what = f"a position outside the box ({0.0 - offset:g} to {side - offset:g} Mpc/h)"
        raise InputError(
            f"{label(path)}: column {column}: {rows_with(path, culprits, what)}. The points run from {low:.8g} to "
            f"{high:.8g}, which no box of side {side:g} holds. Check `box` and `units`, or add `wrap: true`"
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
    log.info("%s: %s rows%s, with a total weight of %.8g", source.title, f"{rows:,}", dropped, weight)
    for piece, faults in files:
        if not faults.rows_read:
            log.warning("%s: no rows", label(piece.table.path))
    warn_of_angles(source, whole.ranges)
    warn_of_rows(source, files, scans)
    warn_of_velocities(source, scans)
    sample = np.concatenate([scan.sample for scan in scans])
    warn_of_guessed_weight(source, sample, whole.ranges)
    names = [coordinate.value.text for coordinate in source.pieces[0].conversion.coordinates]
    return Summary(
        rows=rows,
        weight=weight,
        weight_squared=squared,
        low=bounds[0, :3],
        high=bounds[1, :3],
        sample=sample,
        sample_share=np.concatenate([np.full(len(s.sample), s.rows / max(len(s.sample), 1)) for s in scans]),
        fingerprint=_fingerprint(source, scans),
        source=source,
        sample_origin=np.concatenate(origins),
        unshifted=bounds[:, 3:6],
        depth=(float(bounds[0, 6]), float(bounds[1, 6])),
        ranges={name: whole.ranges[name] for name in names if name in whole.ranges} | whole.ranges,
    )
