"""The checks between the data, the randoms and the box. Only what is surely wrong is refused."""

import itertools
import logging

import numpy as np

from ..binning import Sides
from ..errors import InputError
from .scanning import BOX_TOLERANCE
from .summary import Summary, row_name
from .table import label

log = logging.getLogger(__name__)
_ENOUGH_RANDOMS = 1000  # to outline a volume
_MOST_SAMPLED = 100_000


def _span(summary: Summary) -> str:
    low, high = summary.unshifted
    return ", ".join(f"{axis} {a:.6g} to {b:.6g}" for axis, a, b in zip("xyz", low, high, strict=True))


def _check_fills_box(summary: Summary, box: Sides) -> None:
    extent = summary.unshifted[1] - summary.unshifted[0]
    if summary.rows > 500 and min(box) >= 10 and np.all((extent > 0.98) & (extent <= 1 + BOX_TOLERANCE)):
        raise InputError(
            f"{summary.source.label}: the points fill a cube of side 1 ({_span(summary)}) in a box of {box[0]:g} "
            f"Mpc/h. If they are fractions of the box, add `units: {{length: {box[0]:g}}}`"
        )
    # n uniform points leave a gap of f at the ends with a chance of about n f exp(-n f).
    if np.any(extent / box < 1 - max(0.1, 15 / summary.rows)):
        log.warning(
            "%s: the points fill only part of the box of %s Mpc/h (%s). Check `box` and `units`",
            summary.source.label,
            " x ".join(f"{side:g}" for side in box),
            _span(summary),
        )


def _check_share_box(data: Summary, randoms: Summary, box: Sides) -> None:
    both = np.concatenate([data.unshifted, randoms.unshifted])
    if np.any(np.ptp(both, axis=0) > np.multiply(box, 1 + BOX_TOLERANCE)):
        raise InputError(
            f"{data.source.label}: the data ({_span(data)}) and the randoms of {randoms.source.label} "
            f"({_span(randoms)}) together reach outside the box. Give them the same origin and unit"
        )


def _cells(points: np.ndarray, low: np.ndarray, size: float) -> np.ndarray:
    index = np.clip(np.floor((points - low) / size), -3, 2**11).astype(np.int64) + 4
    return index[:, 0] << 24 | index[:, 1] << 12 | index[:, 2]


def _far_from_randoms(points: np.ndarray, randoms: Summary) -> tuple[np.ndarray, float]:
    """Which points have no random in the 27 cells around them, and the fraction of randoms of which that is true.

    The cells are the smallest that still hold four sampled randoms on average.
    """
    sample = randoms.sample[:, :3]
    if len(sample) > _MOST_SAMPLED:
        sample = sample[np.random.default_rng(0).choice(len(sample), _MOST_SAMPLED, replace=False)]
    size = float(np.max(randoms.high - randoms.low)) or 1.0
    distinct = len(np.unique(_cells(sample, randoms.low, size / 2**10), return_counts=True)[0])
    for _ in range(18):
        if distinct < 4 * len(np.unique(_cells(sample, randoms.low, size / 2**0.5), return_counts=True)[0]):
            break
        size /= 2**0.5
    cells, counts = np.unique(_cells(sample, randoms.low, size), return_counts=True)

    def around(centres: np.ndarray) -> np.ndarray:
        total = np.zeros(len(centres), np.int64)
        for i, j, k in itertools.product((-1, 0, 1), repeat=3):
            wanted = centres + (i << 24) + (j << 12) + k
            at = np.minimum(np.searchsorted(cells, wanted), len(cells) - 1)
            total += np.where(cells[at] == wanted, counts[at], 0)
        return total

    centres, which = np.unique(_cells(points, randoms.low, size), return_inverse=True)
    return (around(centres) == 0)[which], np.count_nonzero(around(cells) == 1) / len(sample)


def _check_volume(data: Summary, randoms: Summary) -> None:
    points, extent = data.sample[:, :3], randoms.high - randoms.low
    if len(randoms.sample) >= _ENOUGH_RANDOMS:
        outside, by_chance = _far_from_randoms(points, randoms)
        margin, (near, far) = 0.02 * extent.max(), randoms.depth
        if data.source.pieces[0].conversion.on_sky:
            distance = np.linalg.norm(points, axis=1)
            outside |= (distance < near - 0.02 * (far - near)) | (distance > far + 0.02 * (far - near))
        refuse_above = max(0.05 + 5 * by_chance, 9.5 / len(points))
    else:
        outside, by_chance = np.zeros(len(points), bool), 0.0
        margin, refuse_above = 0.5 * extent.max(), 0.5 if randoms.rows >= 20 else 1.0
    outside |= np.any((points < randoms.low - margin) | (points > randoms.high + margin), axis=1)
    count = float(data.sample_share[outside].sum())
    if count <= 3 * by_chance * data.rows:
        return
    file, row = data.sample_origin[outside.argmax()]
    path, exact = data.source.files[file], len(points) == data.rows
    message = (
        f"{data.source.label}: {'' if exact else 'about '}{count:,.0f} of {data.rows:,} rows lie outside the volume "
        f"of the randoms ({randoms.source.label}); {'the first' if exact else 'one'} is {row_name(path, row)}"
        f"{f' of {label(path)}' if data.source.files[1:] else ''}. {_ranges(data)}; {_ranges(randoms)}. "
        "Check that both have the same footprint, `select`, `columns` and `units`"
    )
    if count > refuse_above * data.rows:
        raise InputError(message)
    log.warning("%s", message)


def _ranges(summary: Summary) -> str:
    columns = list(summary.ranges.items())[:3]
    return f"In the {summary.source.role}, " + ", ".join(f"{name} is {a:.6g} to {b:.6g}" for name, (a, b) in columns)


def _check_depths(data: Summary, randoms: Summary) -> None:
    """Warn if the weighted distributions of distance differ by far more than chance and clustering explain."""
    distances = [np.linalg.norm(summary.sample[:, :3], axis=1) for summary in (data, randoms)]
    grid = np.linspace(min(data.depth[0], randoms.depth[0]), max(data.depth[1], randoms.depth[1]) + 1e-6, 201)
    fractions, noise = [], 0.0
    for summary, distance in zip((data, randoms), distances, strict=True):
        weights = np.abs(summary.sample[:, 3]) * summary.sample_share
        if not weights.any():
            return
        fractions.append(np.cumsum(np.histogram(distance, grid, weights=weights)[0]) / weights.sum())
        noise += np.square(weights / weights.sum()).sum()
    at = np.abs(fractions[0] - fractions[1]).argmax()
    if abs(fractions[0][at] - fractions[1][at]) > 0.12 + 2 * np.sqrt(noise):
        log.warning(
            "the redshift distributions differ: %.0f%% of the data's weight and %.0f%% of the randoms' is nearer "
            "than %.5g Mpc/h. Check that both have the same `select` and matching weights",
            100 * fractions[0][at],
            100 * fractions[1][at],
            grid[at + 1],
        )


def compare(data: Summary, randoms: Summary | None, box: Sides | None) -> None:
    """Refuse catalogues that cannot belong together, and warn of those that may not."""
    if box:
        for summary in filter(None, (data, randoms)):
            _check_fills_box(summary, box)
    if randoms is None:
        return
    if box:
        _check_share_box(data, randoms, box)
    else:
        _check_volume(data, randoms)
        _check_depths(data, randoms)
        if data.rows >= 100 and np.max(data.high - data.low) < 0.75 * np.max(randoms.high - randoms.low):
            log.warning(
                "the data fill only part of the randoms' volume. %s; %s. Check `select` and `units`",
                _ranges(data),
                _ranges(randoms),
            )
    if randoms.fingerprint == data.fingerprint:
        log.warning("the data and the randoms are the same points. Check both paths")
    if randoms.rows < data.rows:
        log.warning(
            "there are fewer randoms (%s) than galaxies (%s), so their noise will dominate. Are the two swapped?",
            f"{randoms.rows:,}",
            f"{data.rows:,}",
        )
