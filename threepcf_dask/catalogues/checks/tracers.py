"""Whether tracers belong together: in one volume, with one origin and the same axes, and with no near copies."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, permutations

import numpy as np

from ...binning import Sides
from ...logs import Log
from ...space import wrapped
from ..summary import Summary
from .clouds import Cloud, TracerParts, whereabouts
from .sight import is_a_simulation

log = Log(__name__)

_SAMPLED, _TRIED = 20_000, 1000
_FEWEST_RANDOMS = 20
_NEIGHBOURS, _FARTHER = 8, 1.2  # so many randoms are at most so much farther from a point inside
_LEAST_SHARE = 0.2
_OTHER_UNIT = 100  # a ratio of lengths

_SAME_DIRECTION = 2e-6  # radians, or 0.4 arcseconds
_FARTHEST = 5.0  # Mpc/h, as between two measurements of one redshift
_FEWEST = 5  # chance makes far less than one

_HARMLESS = 1e-3  # of a side
_ALIKE = 0.03  # of a side, for the ranges of two sets of randoms
_STRAYED = 0.05  # the share of points that may lie beyond a face, with `wrap`
_CELLS = 32**3, 12**3, 64**3  # the first suits most catalogues
_FEWEST_PAIRS = 2  # that chance puts in one cell, for a grid to be of use
_CLEAR = 3  # how many times as high as any other a peak must be, to speak against ranges that agree


def _within(points: np.ndarray, randoms: np.ndarray, box: Sides | None) -> tuple[np.ndarray, float]:
    """Which points have randoms about as near as their nearest random has, and the least distance to any."""
    from scipy.spatial import cKDTree

    tree = cKDTree(wrapped(randoms, box), boxsize=box, balanced_tree=False)
    distances, nearest = tree.query(wrapped(points, box), [1, _NEIGHBOURS])
    usual = tree.query(tree.data[nearest[:, 0]], [_NEIGHBOURS + 1])[0][:, 0]
    return distances[:, 1] <= _FARTHER * usual, distances.min()


def _length(cloud: Cloud) -> float:
    return float(np.linalg.norm(np.ptp(cloud.points, axis=0)))


def warn_of_little_overlap(tracers: Sequence[TracerParts], reach: float, box: Sides | None) -> None:
    """Each two of them, and then all three, judged from their randoms. `reach` is where the largest shell ends.

    One may lie within another, as a deep field does.
    """
    clouds = [tracer.cloud(tracer.randoms).at_most(_SAMPLED).distinct for tracer in tracers]
    if min(map(len, clouds)) < _FEWEST_RANDOMS:
        return
    tried, each = [cloud.at_most(_TRIED) for cloud in clouds], range(len(tracers))
    found = {(i, j): _within(tried[i].points, clouds[j].points, box) for i, j in permutations(each, 2)}
    for group in [*combinations(each, 2), *combinations(each, 3)]:
        share = max(
            np.average(np.all([found[i, j][0] for j in group if j != i], axis=0), weights=tried[i].weights)
            for i in group
        )
        gap, lengths = max(found[pair][1] for pair in permutations(group, 2)), [_length(clouds[i]) for i in group]
        if max(lengths) > _OTHER_UNIT * min(lengths):
            fault = "hardly overlap: they are " + " and ".join(f"{length:.4g}" for length in lengths) + " Mpc/h across"
        elif share >= _LEAST_SHARE:
            continue
        elif not share and gap > reach:
            fault = f"never meet: they lie about {gap:.4g} Mpc/h apart, and the shells reach to {reach:g}"
        else:
            fault = f"hardly overlap: no more than about {share:.0%} of each is in a common volume"
        log.warning(
            "tracers: %s %s. %s. Check each one's `path`, `select` and `units`",
            " and ".join(tracers[i].name for i in group), fault,
            "; ".join(f"{tracers[i].name} is around {whereabouts(clouds[i], tracers[i].on_sky)}" for i in group),
        )  # fmt: skip
        return


def warn_of_near_copies(one: Summary, other: Summary, limit: float, share: float) -> None:
    """The same objects at positions that differ by more than `limit`, and than this `share` of their distance."""
    from scipy.spatial import cKDTree

    points = [each.sample[each.sample[:, :3].any(axis=1), :3] for each in (one, other)]
    if not all(map(len, points)):
        return
    distances = [np.linalg.norm(each, axis=1) for each in points]
    directions = [each / distance[:, None] for each, distance in zip(points, distances, strict=True)]
    angles, nearest = cKDTree(directions[1]).query(directions[0], distance_upper_bound=_SAME_DIRECTION)
    rows = np.flatnonzero(np.isfinite(angles))
    apart = np.linalg.norm(points[0][rows] - points[1][nearest[rows]], axis=1)
    missed = apart[(apart > np.maximum(limit, share * distances[0][rows])) & (apart < _FARTHEST)]
    if len(missed) >= _FEWEST and len(missed) > 0.01 * len(rows):
        log.warning(
            "tracers: at least %d objects in the %s and the %s have the same direction, but lie about %.2g Mpc/h "
            "apart. They count as close pairs, which spoils the rows with equal shells if they are the same objects. "
            "Give both the same redshifts, or cut both from one file with `select`",
            len(missed), one.source.title, other.source.title, np.median(missed),
        )  # fmt: skip


def _corners(tracer: TracerParts, box: np.ndarray) -> np.ndarray:
    """The least and the greatest place [2, axis] that the corner of its box can have."""
    ranges = [
        np.quantile(each.sample[:, :3], [_STRAYED, 1 - _STRAYED], axis=0)
        if each.source.pieces[0].conversion.wrap
        else each.unshifted
        for each in tracer.data + tracer.randoms
    ]
    return np.sort([np.max(ranges, axis=(0, 1)) - box, np.min(ranges, axis=(0, 1))], axis=0)


def _offset(one: TracerParts, other: TracerParts, box: np.ndarray) -> np.ndarray:
    """The least distance along each axis between their corners. Whole sides do not count."""
    first, second = _corners(one, box), _corners(other, box)
    apart = (second.mean(axis=0) - first.mean(axis=0)) % box
    slack = (np.ptp(first, axis=0) + np.ptp(second, axis=0)) / 2
    return np.maximum(np.minimum(apart, box - apart) - slack, 0)


def _modes(cloud: Cloud, box: np.ndarray, shape: np.ndarray) -> np.ndarray:
    cells = np.ravel_multi_index(tuple(np.floor(cloud.points / box * shape).astype(int).T), tuple(shape), mode="wrap")
    counts = np.log1p(np.bincount(cells, cloud.weights * len(cloud), shape.prod()))  # so that no one clump decides
    return np.fft.rfftn((counts - counts.mean()).reshape(shape))


def _correlations(one: Cloud, other: Cloud, box: np.ndarray) -> Iterator[np.ndarray]:
    """On each of some grids, the size of their correlation for every shift of the other by whole cells."""
    for cells in _CELLS:
        if len(one) * len(other) >= _FEWEST_PAIRS * cells:
            shape = 2 * np.rint(box * (cells / box.prod()) ** (1 / 3) / 2).clip(1).astype(int)
            power = _modes(one, box, shape).conj() * _modes(other, box, shape)
            yield np.abs(np.fft.irfftn(power, tuple(shape), (0, 1, 2)))


def _clear_shift(correlation: np.ndarray, rival: float) -> np.ndarray | None:
    """As shares of the sides, where one peak stands far above all else, and above the rival."""
    shape, peak = np.array(correlation.shape), np.array(np.unravel_index(correlation.argmax(), correlation.shape))
    widths = [math.ceil(cells / 8) for cells in shape]
    rest = correlation.copy()
    rest[np.ix_(*((at + np.arange(-by, by + 1)) % n for at, by, n in zip(peak, widths, shape, strict=True)))] = 0
    return peak / shape if correlation.max() > _CLEAR * max(rest.max(), rival) else None


def _clear_order(one: Cloud, other: Cloud, box: np.ndarray, rival: float) -> str | None:
    """Another order of the other's axes in which the two clearly correlate."""
    for order in map(list, list(permutations(range(3)))[1:]):
        if np.allclose(box[order], box):
            correlation = next(_correlations(one, Cloud(other.points[:, order], other.weights), box))
            if _clear_shift(correlation, rival) is not None:
                return ", ".join("xyz"[axis] for axis in order)
    return None


def _vector(values: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.4g}" for value in values) + ")"


def warn_of_other_origin(one: TracerParts, other: TracerParts, sides: Sides) -> None:
    """Whether two tracers in a box have one origin, and the same axes.

    Ranges that differ prove nothing, since one tracer may only be wrapped at other faces. So the galaxies are asked
    too: two tracers of one field correlate best when neither is moved.
    """
    box = np.array(sides)
    offset = _offset(one, other, box)
    differ = np.any(offset > _HARMLESS * box)
    clouds = one.cloud(one.data), other.cloud(other.data)
    for grid, correlation in enumerate(_correlations(*clouds, box)):
        if not grid and correlation.argmax() and (order := _clear_order(*clouds, box, correlation.max())):
            log.warning(
                "tracers: %s and %s do not have the same axes: they correlate when %s of %s are taken as x, y, z, and "
                "hardly as they are. Check `columns`",
                one.name, other.name, order, other.name,
            )  # fmt: skip
            return
        if (shift := _clear_shift(correlation, correlation[0, 0, 0])) is not None:
            log.warning(
                "tracers: %s and %s do not have the same origin in the box: they correlate when %s is moved by "
                "about %s Mpc/h, and hardly as they are. Give both the same origin",
                one.name, other.name, other.name, _vector(((0.5 - shift) % 1 - 0.5) * box),
            )  # fmt: skip
            return
        if not differ or (correlation.argmax() == 0 and np.any(offset * correlation.shape > box)):
            return
    if differ:
        lows = (np.min([each.unshifted[0] for each in tracer.data + tracer.randoms], axis=0) for tracer in (one, other))
        log.warning(
            "tracers: %s and %s may not have the same origin in the box: their coordinates start at %s and at %s "
            "Mpc/h, and their clustering does not show that they line up. If one is only wrapped at other faces, the "
            "result is right. If it was moved, move it back",
            one.name, other.name, *map(_vector, lows),
        )  # fmt: skip


def warn_of_displaced_block(one: TracerParts, other: TracerParts) -> None:
    """Without a periodic box, two blocks of one size are likely one simulation."""
    clouds = [tracer.cloud(tracer.randoms) for tracer in (one, other)]
    if one.on_sky or other.on_sky or not all(clouds):
        return
    lows, sizes = np.array([[cloud.points.min(axis=0), np.ptp(cloud.points, axis=0)] for cloud in clouds]).swapaxes(
        0, 1
    )
    displaced = np.any(np.ptp(lows, axis=0) > 2 * _ALIKE * sizes[0])
    if displaced and np.allclose(sizes[0], sizes[1], rtol=_ALIKE) and all(map(is_a_simulation, clouds)):
        log.warning(
            "tracers: %s and %s may not have the same origin: their randoms fill blocks of one size, which start at "
            "%s and at %s Mpc/h. If they are of one simulation, give both the same origin",
            one.name, other.name, *map(_vector, lows),
        )  # fmt: skip
