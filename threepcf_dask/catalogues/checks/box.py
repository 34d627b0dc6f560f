"""Whether the points fill the periodic box that they are said to be in."""

import math
from functools import partial

import numpy as np

from ...binning import Sides
from ...errors import InputError
from ...logs import Log
from ..scanning import BOX_TOLERANCE
from ..summary import Summary
from .clouds import Cloud, independent_points
from .memory import recalled, remembered
from .voids import Void, plain_void

log = Log(__name__)

_SURPRISE_AT_THE_FACES = 12  # -ln of the chance
_FEWEST_UNIFORM, _MOST_UNIFORM = 5000, 50_000


def _span(summary: Summary) -> str:
    low, high = summary.unshifted
    return ", ".join(f"{axis} {a:.6g} to {b:.6g}" for axis, a, b in zip("xyz", low, high, strict=True))


def _sides(box: Sides) -> str:
    return " x ".join(f"{side:g}" for side in box)


def _wraps(summary: Summary) -> bool:
    return summary.source.pieces[0].conversion.wrap


@remembered
def in_box(summary: Summary, corner: tuple[float, ...], box: Sides) -> Cloud:
    cloud = Cloud.of(summary)
    offsets = cloud.points - corner
    np.mod(offsets, box, out=offsets, where=(offsets < 0) | (offsets >= box))
    return Cloud(offsets + corner, cloud.weights)


@remembered
def _too_large(summary: Summary, box: Sides) -> bool:
    """Points that strayed from the box fold in evenly. Those of a larger box lie twice as thick where they fold."""
    points = np.asfortranarray(summary.sample[:, :3])
    low, high = points.min(axis=0), points.max(axis=0)
    folded = np.count_nonzero((points < high - box) | (points > low + box))
    even = len(points) * np.maximum((high - low) / box - 1, 0).sum()
    inner = np.ptp(np.quantile(points, [0.05, 0.95], axis=0), axis=0)
    return bool(np.any(inner > box) or (even > 0.03 * len(points) and folded > 1.55 * even + 4 * even**0.5))


def check_unit(summary: Summary, box: Sides) -> None:
    extent = summary.unshifted[1] - summary.unshifted[0]
    if summary.rows > 500 and min(box) >= 10 and np.all((extent > 0.98) & (extent <= 1 + BOX_TOLERANCE)):
        raise InputError(
            f"{summary.source.label}: the points fill a cube of side 1 ({_span(summary)}) in a box of {box[0]:g} "
            f"Mpc/h. If they are fractions of the box, add `units: {{length: {box[0]:g}}}`"
        )
    if _wraps(summary) and _too_large(summary, box):
        log.warning(
            "%s: the points seem to fill more than a box of %s Mpc/h (%s), and `wrap` folds them in. "
            "Check `box` and `units`",
            summary.source.label, _sides(box), _span(summary),
        )  # fmt: skip


def _at_the_faces(summary: Summary, points: Cloud, whole: Cloud, box: Sides) -> Void | None:
    """A void could lie anywhere, so one that lies just along the faces needs less evidence."""
    filled = np.minimum(np.ptp(summary.unshifted, axis=0) / box, 1)
    if filled.min() > 0.9:
        return None
    whole = whole.moved(summary.unshifted[0])
    within = whole[np.all(whole.points <= summary.unshifted[1], axis=1)]
    surprise = -np.log(max(filled.min(), 1e-9)) * independent_points(points, within)
    return Void(1 - filled.prod(), "at its faces") if surprise > _SURPRISE_AT_THE_FACES else None


def _uniform(rows: int, box: Sides) -> Cloud:
    """What stands in for the randoms of a box with its corner at the origin."""
    return Cloud(np.asfortranarray(np.random.default_rng(0).random((rows, 3))) * box, np.full(rows, 1 / rows))


@remembered
def _unfilled(summary: Summary, box: Sides) -> Void | None:
    doublings = max(math.ceil(math.log2(3 * len(summary.sample) / _FEWEST_UNIFORM)), 0)  # so that mocks share a size
    corner, rows = summary.unshifted[0], min(_FEWEST_UNIFORM << doublings, _MOST_UNIFORM)
    whole, points = (
        recalled((_uniform, rows, box), rows, partial(_uniform, rows, box)),
        in_box(summary, tuple(corner), box),
    )
    # From the corner, one stand-in serves all catalogues. A void is then found again, for its place in their own terms.
    if plain_void(points.moved(-corner), whole, periodic=True, on_sky=False) and (
        void := plain_void(points, whole.moved(corner), periodic=True, on_sky=False)
    ):
        return void
    return _at_the_faces(summary, points, whole, box)


def check_filled(summary: Summary, box: Sides) -> None:
    if void := _unfilled(summary, box):
        log.warning(
            "%s: the points fill only part of the box of %s Mpc/h (%s): at least %.0f%% of it is empty, %s. "
            "Check `box`, `units` and `select`, and that no file is missing",
            summary.source.label, _sides(box), _span(summary), 100 * void.share, void.place,
        )  # fmt: skip


def check_shared(data: Summary, randoms: Summary, box: Sides) -> None:
    both = np.concatenate([data.unshifted, randoms.unshifted])
    if np.any(np.ptp(both, axis=0) > np.multiply(box, 1 + BOX_TOLERANCE)) and not (_wraps(data) or _wraps(randoms)):
        raise InputError(
            f"{data.source.label}: the data ({_span(data)}) and the randoms of {randoms.source.label} "
            f"({_span(randoms)}) together reach outside the box. Give them the same origin and unit"
        )
