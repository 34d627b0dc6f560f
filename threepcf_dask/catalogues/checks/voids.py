"""Whether a region without galaxies is plainly no void of their own making.

If the galaxies outside it behave like n independent points, the chance that they all miss a share f of the randoms
is (1 - f)^n. Their scatter in boxes gives one estimate of n, which is too small where they have dense peaks. The
size of the next largest empty region gives another.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .clouds import Cloud, cell_keys, independent_points, joint_worth, whereabouts
from .empty_regions import largest_empty_region

_SAMPLED_FOR_HOLES = 50_000
_EXPECTED = 5  # galaxies, in a cell that counts as empty without any
_SMALLEST_SHARE_OF_HOLES, _FEWEST_CELLS = 0.02, 5
_MOST_VARIANCE = 0.45
_MARGIN = 0.4  # clustering makes -v ln(share) at least 1, but v is uncertain

_SAMPLED = 10_000
_SURPRISE = 25  # -ln of the chance. It is far more than chance needs, since n is uncertain.
_LARGEST_BY_CHANCE = 2  # n independent points leave an empty region of at least this over n
_FEWEST_CLUMPS, _MOST_GAIN = 20, 4  # the second estimate needs so many points by the first, and is within this factor
_SMALLEST_SHARE = 0.01
_MOST_REGIONS = 4  # one cut that is left in would pass for clustering, and so hide another


def _in_cells(
    galaxies: Cloud, randoms: Cloud, low: np.ndarray, size: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cell of each random; and each cloud's shares of its weight, and their squares, as [cloud, cell]."""
    keys = cell_keys(np.concatenate([galaxies.points, randoms.points]), low, size)
    cells, which = np.unique(keys, return_inverse=True)
    of_each = np.split(which, [len(galaxies)])
    shares = [cloud.weights / cloud.weights.sum() for cloud in (galaxies, randoms)]
    sums, squares = (
        np.array([np.bincount(at, each**power, len(cells)) for at, each in zip(of_each, shares, strict=True)])
        for power in (1, 2)
    )
    return of_each[1], sums, squares


def _variance(galaxies: Cloud, randoms: Cloud, low: np.ndarray, size: float) -> float:
    """Of the galaxies' contrast in cells, without the shot noise."""
    _, (found, expected), squares = _in_cells(galaxies, randoms, low, size)
    typical = expected @ expected / expected.sum()
    return float(np.sum(np.square(found - expected) - squares.sum(axis=0)) / typical)


def _in_one_space(galaxies: Cloud, randoms: Cloud) -> Iterator[tuple[float, float, np.ndarray]]:
    low, size = randoms.points.min(axis=0), float(np.ptp(randoms.points, axis=0).max() or 1) / 3
    points = joint_worth(galaxies, randoms)
    for _ in range(14):
        cell_of, (found, expected), _ = _in_cells(galaxies, randoms, low, size)
        full = expected * points >= _EXPECTED
        if expected[full].sum() < 0.3:
            return
        empty = full & (found == 0)
        by_chance = np.exp(-expected[full] * points).sum()
        if empty.sum() >= _FEWEST_CELLS + 5 * by_chance and expected[empty].sum() >= _SMALLEST_SHARE_OF_HOLES:
            variance = _variance(galaxies, randoms[found[cell_of] > 0], low, size / 2)
            yield expected[empty].sum() / expected[full].sum(), variance, empty[cell_of]
        size /= 2**0.5


def _empty_cells(galaxies: Cloud, randoms: Cloud, periodic: bool) -> Iterator[tuple[float, float, np.ndarray]]:
    """For some sizes of cell: the share that is empty, the variance in smaller cells of the rest, and which randoms."""
    if not periodic:
        yield from _in_one_space(galaxies.on_sphere, randoms.on_sphere)
    yield from _in_one_space(galaxies, randoms)


def _holes(galaxies: Cloud, randoms: Cloud, periodic: bool) -> Cloud | None:
    """The randoms in many empty cells among galaxies that are otherwise even, as where only the data were masked.

    Clustering that empties cells also crowds others: with a variance v it leaves at most exp(-1 / v) of them empty.
    A mask empties some and leaves the rest as they were.
    """
    galaxies, randoms = galaxies.at_most(_SAMPLED_FOR_HOLES), randoms.at_most(_SAMPLED_FOR_HOLES)
    for share, variance, inside in _empty_cells(galaxies, randoms, periodic):
        if variance < _MOST_VARIANCE and -math.log(share) * variance < _MARGIN:
            return randoms[inside]
    return None


@dataclass(frozen=True)
class Void:
    share: float  # of the randoms' weight
    place: str


def _surprises(galaxies: Cloud, randoms: Cloud, periodic: bool, on_sky: bool) -> Iterator[tuple[float, Void]]:
    """The largest empty region, then that and the next together, and so on, with -ln of the chance for each region."""
    galaxies, randoms = galaxies.at_most(_SAMPLED), randoms.at_most(_SAMPLED)
    rows, enough = len(randoms), max(10 / galaxies.worth, _SMALLEST_SHARE / 2)
    region = largest_empty_region(galaxies, randoms, periodic, enough)
    if randoms.weights @ region.randoms < _SMALLEST_SHARE:
        return
    place = region.place or f"around {whereabouts(randoms[region.randoms], on_sky)}"
    for regions in range(1, _MOST_REGIONS + 1):
        galaxies, randoms = galaxies if region.strays is None else galaxies[~region.strays], randoms[~region.randoms]
        void = Void(1 - float(randoms.weights.sum()), place)
        left = max(1 - void.share, len(randoms) / rows, 1 / rows)  # a few heavy randoms make no region
        for_each_point = -math.log(left) / regions
        if for_each_point * galaxies.worth < _SURPRISE:
            return
        if left < 0.02:  # with hardly a random to compare with, only the galaxies' own number can be told
            yield for_each_point * galaxies.worth, void
            return
        region = largest_empty_region(galaxies, randoms, periodic, math.inf)
        following = max(randoms.weights @ region.randoms / randoms.weights.sum(), 5 / len(randoms))
        if following < for_each_point / 4:  # else it is one of many alike, as between the planes of a lattice
            points = independent_points(galaxies, randoms)
            if points > _FEWEST_CLUMPS:
                points = max(points, min(_LARGEST_BY_CHANCE / following, _MOST_GAIN * points, galaxies.worth))
            yield for_each_point * points, void
        if following < _SMALLEST_SHARE / 4:
            return


def plain_void(galaxies: Cloud, randoms: Cloud, *, periodic: bool, on_sky: bool) -> Void | None:
    """One large region, or else many holes."""
    if not len(galaxies) or not len(randoms):
        return None
    for surprise, void in _surprises(galaxies, randoms, periodic, on_sky):
        if surprise > _SURPRISE:
            return void
    if inside := _holes(galaxies, randoms, periodic):
        return Void(float(inside.weights.sum()), f"such as at {whereabouts(inside.at_most(1), on_sky)}")
    return None
