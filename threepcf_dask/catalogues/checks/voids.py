"""Finding regions without galaxies, and whether they are plainly no voids of the galaxies' own making.

If the galaxies outside one behave like n independent points, the chance that they all miss a share f of the randoms
is (1 - f)^n. Their scatter in boxes gives one estimate of n, which is too small where they have dense peaks. The
size of the next largest empty region gives another.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .clouds import Cloud, cell_keys, independent_points, joint_worth, whereabouts

_DIRECTIONS, _BALLS = 200, 100
_STRAYS = 0.004  # of the galaxies, which a region on an axis may hold if it is far larger
_GALACTIC_POLE = np.array([-0.8676661, -0.1980764, 0.4559838])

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


@dataclass(frozen=True)
class EmptyRegion:
    randoms: np.ndarray  # which lie in it
    strays: np.ndarray | None = None  # which galaxies do
    place: str = ""


def _axes(points: np.ndarray, middle: np.ndarray | None) -> dict[str, np.ndarray]:
    """The quantities that people cut on. `middle` is that of a survey, where RA must not jump; a box has none."""
    axes = {f"{name} (Mpc/h)": values for name, values in zip("xyz", points.T, strict=True)}
    if middle is None:
        return axes
    distance, centre = np.maximum(np.linalg.norm(points, axis=1), 1e-300), math.atan2(middle[1], middle[0]) % math.tau
    ra = centre + (np.arctan2(points[:, 1], points[:, 0]) - centre + math.pi) % math.tau - math.pi
    dec, b = np.arcsin(np.clip([points[:, 2], points @ _GALACTIC_POLE] / distance, -1, 1))
    angles = {"Dec": dec, "RA": ra, "Galactic latitude": b}
    return {"distance (Mpc/h)": distance} | {name: np.degrees(values) for name, values in angles.items()} | axes


def _gaps(
    clouds: tuple[Cloud, Cloud], values: tuple[np.ndarray, np.ndarray], bins: int, allowed: tuple[float, ...], name: str
) -> Iterator[EmptyRegion]:
    """The interval of some quantity with the most randoms, for each share of the galaxies that is allowed in it."""
    low, step = values[1].min(), (np.ptp(values[1]) or 1.0) / bins
    theirs, own = (np.clip((each - low) / step, 0, bins - 1).astype(int) for each in values)
    found, expected = (
        np.concatenate([[0], np.cumsum(np.bincount(at, cloud.weights, bins))]) / cloud.weights.sum()
        for at, cloud in zip((theirs, own), clouds, strict=True)
    )
    for strays in allowed:
        ends = np.searchsorted(found, found + strays, side="right") - 1
        first = int((expected[ends] - expected).argmax())
        last = ends[first]
        if expected[last] - expected[first] > 25 * strays:
            place = name and f"where {name} is {low + first * step:.4g} to {low + last * step:.4g}"
            yield EmptyRegion((first <= own) & (own < last), (first <= theirs) & (theirs < last), place)


def _along_axes(galaxies: Cloud, randoms: Cloud, periodic: bool) -> Iterator[EmptyRegion]:
    middle = None if periodic else randoms.points.mean(axis=0)
    theirs, beyond = _axes(galaxies.points, middle), np.zeros(len(randoms), bool)
    for name, values in _axes(randoms.points, middle).items():
        beyond |= (values < theirs[name].min()) | (values > theirs[name].max())
        yield from _gaps((galaxies, randoms), (theirs[name], values), 2048, (0, _STRAYS), name)
    for (i, j), sign in itertools.product(itertools.combinations(range(3), 2), (1, -1)):
        first, second = (cloud.points[:, i] + sign * cloud.points[:, j] for cloud in (galaxies, randoms))
        name = f"{'xyz'[i]} {'+' if sign > 0 else '-'} {'xyz'[j]} (Mpc/h)" if periodic else ""
        yield from _gaps((galaxies, randoms), (first, second), 2048, (0,), name)
    yield EmptyRegion(beyond, place="beyond the galaxies' ranges")


def _directions() -> np.ndarray:
    """Spread evenly over the sphere."""
    turns = np.arange(_DIRECTIONS)
    height, angle = 1 - (2 * turns + 1) / _DIRECTIONS, turns * math.pi * (3 - 5**0.5)
    across = np.sqrt(1 - height**2)
    return np.column_stack([across * np.cos(angle), across * np.sin(angle), height])


def _in_any_direction(galaxies: Cloud, randoms: Cloud, enough: float) -> Iterator[EmptyRegion]:
    """Half-spaces, and balls around some randoms. Slabs take longer, and are tried if one of those holds `enough`."""
    middle, size = randoms.points.mean(axis=0), randoms.points.std(axis=0).max() or 1.0
    centres = (randoms.at_most(_BALLS).points - middle) / size
    own_middle = (galaxies.points.min(axis=0) + galaxies.points.max(axis=0)) / 2
    # Each is where a sum of x, y, z and r^2 is smaller than for any galaxy.
    sums = np.block([[_directions(), np.zeros((_DIRECTIONS, 1))], [-2 * centres, np.ones((len(centres), 1))]])
    sums = np.vstack([sums, [*(2 * (own_middle - middle) / size), -1]])  # outside the galaxies' own ball

    def values(cloud: Cloud) -> np.ndarray:
        points = (cloud.points - middle) / size
        return sums.astype(np.float32) @ np.vstack([points.T, np.square(points).sum(axis=1)]).astype(np.float32)

    theirs, own = values(galaxies), values(randoms)
    within = own < theirs.min(axis=1, keepdims=True)
    shares = within @ randoms.weights.astype(np.float32)
    yield EmptyRegion(within[shares.argmax()])
    for direction in range(_DIRECTIONS if shares.max() > enough else 0):
        yield from _gaps((galaxies, randoms), (theirs[direction], own[direction]), 256, (0,), "")


def _block_around(galaxies: Cloud, randoms: Cloud, region: EmptyRegion) -> EmptyRegion:
    """An empty cube in the middle of the region, with each face in turn moved out to the first galaxy."""
    middle = np.median(randoms.points[region.randoms], axis=0)
    theirs, own = (galaxies.points - middle).T, (randoms.points - middle).T
    faces = np.full((2, 3, 1), 0.9 * np.abs(theirs).max(axis=0).min())
    for axis, side in np.ndindex(3, 2):
        facing = np.delete((-faces[0] < theirs) & (theirs < faces[1]), axis, axis=0).all(axis=0)
        ahead = theirs[axis, facing] * (2 * side - 1)
        faces[side, axis] = ahead.min(where=ahead >= 0, initial=np.inf)
    return EmptyRegion(((-faces[0] < own) & (own < faces[1])).all(axis=0))


def _largest_empty_region(galaxies: Cloud, randoms: Cloud, periodic: bool, enough: float) -> EmptyRegion:
    """That holds randoms and no galaxies: a slab, shell, stripe, half-space, ball or block."""
    regions = [*_along_axes(galaxies, randoms, periodic), *_in_any_direction(galaxies, randoms, enough)]
    if not periodic:
        regions += _in_any_direction(galaxies.on_sphere, randoms.on_sphere, enough)
    shares = [randoms.weights @ region.randoms for region in regions]
    if periodic and max(shares) > enough:  # as where a file of a snapshot is missing
        regions.append(_block_around(galaxies, randoms, regions[np.argmax(shares)]))
        shares.append(randoms.weights @ regions[-1].randoms)
    # The first that is nearly as large, since those along an axis are the easiest to describe.
    least = max(shares) - 0.1 * min(max(shares), max(randoms.weights.sum() - max(shares), 0))
    return next(region for region, share in zip(regions, shares, strict=True) if share >= least)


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
    region = _largest_empty_region(galaxies, randoms, periodic, enough)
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
        region = _largest_empty_region(galaxies, randoms, periodic, math.inf)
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
