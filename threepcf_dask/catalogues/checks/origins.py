"""Whether two tracers in a box have one origin, and the same axes.

Ranges that differ prove nothing, since one tracer may only be wrapped at other faces. So the galaxies are asked too:
two tracers of one field correlate best when neither is moved.
"""

import logging
import math
from collections.abc import Iterator
from itertools import permutations

import numpy as np

from ...binning import Sides
from .clouds import Cloud
from .observer import is_a_simulation
from .tracer import TracerParts

log = logging.getLogger(__name__)

_HARMLESS = 1e-3  # of a side
_ALIKE = 0.03  # of a side, for the ranges of two sets of randoms
_STRAYED = 0.05  # the share of points that may lie beyond a face, with `wrap`
_CELLS = 32**3, 12**3, 64**3  # the first suits most catalogues
_FEWEST_PAIRS = 2  # that chance puts in one cell, for a grid to be of use
_CLEAR = 3  # how many times as high as any other a peak must be, to speak against ranges that agree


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
