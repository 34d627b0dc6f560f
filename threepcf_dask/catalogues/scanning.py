"""The first reading of a piece: counts, bounds, faults and a sample, small enough to send back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .faults import Faults
from .reading import Page, read_pages
from .source import Piece

BOX_TOLERANCE = 1e-6  # of a side: positions are often rounded to single precision
HASHES_KEPT = 2048


@dataclass(frozen=True, eq=False)
class PieceScan:
    """`rows` counts those kept, and `pages` has the rows and the digest of each page."""

    rows: int
    pages: tuple[tuple[int, bytes], ...]
    weight: float
    weight_squared: float
    bounds: np.ndarray  # [low or high, quantity]: x, y, z; the same before any shift; the distance from the origin
    sample: np.ndarray
    sample_rows: np.ndarray
    hashes: np.ndarray  # the smallest hashes of positions: a position that two pieces share is in both or in neither
    faults: Faults
    velocities: np.ndarray  # in km/s, of any shift: the sum of their squares, and how many are above and below zero


def _position_hashes(positions: np.ndarray) -> np.ndarray:
    hashes = np.zeros(len(positions), np.uint64)
    for axis in range(3):
        hashes ^= (positions[:, axis] + 0.0).view(np.uint64)  # adding zero makes -0.0 into 0.0
        for _ in range(2):
            hashes ^= hashes >> np.uint64(32)
            hashes *= np.uint64(0x9E3779B97F4A7C15)
    return hashes


def _note_duplicates(faults: Faults, page: Page) -> np.ndarray:
    """Count the positions repeated within a page, and return the page's smallest hashes."""
    hashes = _position_hashes(page.points)
    ordered = np.sort(hashes)
    if (ordered[1:] == ordered[:-1]).any():
        ordered, firsts = np.unique(hashes, return_index=True)
        repeated = np.ones(len(hashes), bool)
        repeated[firsts] = False
        faults.note("duplicate", "", repeated, page.rows, page.positions[:, 0])
    return ordered[:HASHES_KEPT].copy()


def _note_outside(faults: Faults, piece: Piece, page: Page) -> None:
    """Count against both usual origins. Which applies, if either, is known only from the whole catalogue."""
    for axis, side in enumerate(piece.conversion.box or ()):
        values, column = page.positions[:, axis], piece.conversion.coordinates[axis].value.text
        for kind, centre in (("outside from zero", side / 2), ("outside centred", 0.0)):
            faults.note(kind, column, np.abs(values - centre) > side * (0.5 + BOX_TOLERANCE / 2), page.rows, values)


def scan_piece(piece: Piece, sample_size: int, pause: Callable[[], None] = lambda: None) -> PieceScan:
    """Stream a piece once. Every row is equally likely to be sampled, by a lottery that the values seed.

    `pause` is called for each page, and may raise to stop.
    """
    faults, pages, hashes = Faults(), [], np.empty(0, np.uint64)
    weight = weight_squared = 0.0
    shift, velocities = piece.conversion.shift, np.zeros(3)
    low, high = np.full(7, np.inf), np.full(7, -np.inf)
    sample, sample_rows, tickets = np.empty((0, 4)), np.empty(0, np.int64), np.empty(0)
    for page in read_pages(piece, faults):
        pause()
        points = page.points
        pages.append((len(points), page.digest))
        with np.errstate(all="ignore"):  # bad rows have been noted
            weight += float(points[:, 3].sum())
            weight_squared += float(np.square(points[:, 3]).sum())
            if shift:
                moved = (points[:, shift.axis] - page.positions[:, shift.axis]) / shift.per_km_s
                velocities += np.square(moved).sum(), np.count_nonzero(moved > 0), np.count_nonzero(moved < 0)
            quantities = [*points.T[:3], *page.positions.T, np.linalg.norm(page.positions, axis=1)]
            low = np.minimum(low, [quantity.min() for quantity in quantities])
            high = np.maximum(high, [quantity.max() for quantity in quantities])
            faults.note("negative weight", "", points[:, 3] < 0, page.rows, points[:, 3])
            _note_outside(faults, piece, page)
            hashes = np.sort(np.concatenate([hashes, _note_duplicates(faults, page)]))[:HASHES_KEPT]

        drawn = np.random.PCG64(int.from_bytes(page.digest) + len(pages)).random_raw(len(points)) / 2.0**64
        tickets = np.concatenate([tickets, drawn])
        sample, sample_rows = np.concatenate([sample, points]), np.concatenate([sample_rows, page.rows])
        if len(tickets) > max(sample_size, 1):
            winners = np.sort(np.argpartition(tickets, max(sample_size, 1))[: max(sample_size, 1)])
            tickets, sample, sample_rows = tickets[winners], sample[winners], sample_rows[winners]
    rows = sum(count for count, _ in pages)
    return PieceScan(
        rows,
        tuple(pages),
        weight,
        weight_squared,
        np.stack([low, high]),
        sample,
        sample_rows,
        hashes,
        faults,
        velocities,
    )
