"""Finding regions without galaxies, and whether they are plainly no voids of the galaxies' own making.

If the galaxies outside one behave like n independent points, the chance that they all miss a share f of the randoms
is (1 - f)^n. Their scatter in boxes gives one estimate of n, which is too small where they have dense peaks. The
size of the next largest empty region gives another.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from .clouds import Cloud, independent_points, joint_worth, look_up, whereabouts
from .memory import kept

_DIRECTIONS, _BALLS = 200, 100
_AT_ONCE = 2**16  # values of sums, which then stay in the processor's cache
_AXIS_BINS, _SLAB_BINS = 2048, 256
_SAMPLED_FOR_SLABS = 1500  # galaxies, which rule out most directions
_NEARLY = 0.1  # of the largest region
_STRAYS = 0.004  # of the galaxies, which a region on an axis may hold if it is far larger
_FAR_LARGER = 25  # times
_GALACTIC_POLE = np.array([-0.8676661, -0.1980764, 0.4559838])

_SAMPLED_FOR_HOLES = 50_000
_EXPECTED = 5  # galaxies, in a cell that counts as empty without any
_SMALLEST_SHARE_OF_HOLES, _FEWEST_CELLS = 0.02, 5
_BORDER = 3  # cells around the randoms, for galaxies that stray
_MOST_VARIANCE = 0.45
_MARGIN = 0.4  # clustering makes -v ln(share) at least 1, but v is uncertain

_SAMPLED = 10_000
_SURPRISE = 25  # -ln of the chance. It is far more than chance needs, since n is uncertain.
_LARGEST_BY_CHANCE = 2  # n independent points leave an empty region of at least this over n
_FEWEST_CLUMPS, _MOST_GAIN = 20, 4  # the second estimate needs so many points by the first, and is within this factor
_SMALLEST_SHARE = 0.01
_MOST_REGIONS = 4  # one cut that is left in would pass for clustering, and so hide another
_ALIKE = 4  # the ratio within which two regions are
_MANY, _RIVALS = 12, 24  # regions that are alike, and the half-spaces and balls among which they are sought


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


class _Bins:
    """The randoms in equal bins of some quantity."""

    def __init__(self, values: np.ndarray, weights: np.ndarray, bins: int) -> None:
        self.values, self.bins, self.low = values, bins, values.min()
        self.step = (values.max() - self.low or 1.0) / bins
        self.own = self.of(values)
        self.expected = self.before(self.own, weights)

    def of(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.low) / self.step).clip(0, self.bins - 1).astype(int)

    def before(self, at: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The share of the weight before each edge."""
        return np.concatenate([[0], np.bincount(at, weights, self.bins).cumsum()]) / weights.sum()

    def gaps(self, galaxies: Cloud, values: np.ndarray, allowed: tuple[float, ...], name: str) -> Iterator[EmptyRegion]:
        """The interval with the most randoms, for each share of the galaxies that is allowed in it."""
        theirs, own, expected = self.of(values), self.own, self.expected
        found = self.before(theirs, galaxies.weights)
        for strays in allowed:
            if strays and np.ptp(expected - found) < (_FAR_LARGER - 2) * strays:  # no interval lacks so many galaxies
                continue
            ends = np.searchsorted(found, found + strays, side="right") - 1
            first = int((expected[ends] - expected).argmax())
            last = ends[first]
            if expected[last] - expected[first] > _FAR_LARGER * strays:
                start, stop = self.low + first * self.step, self.low + last * self.step
                place = name and f"where {name} is {start:.4g} to {stop:.4g}"
                yield EmptyRegion((first <= own) & (own < last), (first <= theirs) & (theirs < last), place)


def _diagonals(points: np.ndarray) -> dict[str, np.ndarray]:
    return {
        f"{'xyz'[i]} {sign} {'xyz'[j]} (Mpc/h)": combine(points[:, i], points[:, j])
        for i, j in itertools.combinations(range(3), 2)
        for sign, combine in (("+", np.add), ("-", np.subtract))
    }


@kept
def _on_axes(randoms: Cloud, periodic: bool) -> tuple[np.ndarray | None, dict[str, _Bins]]:
    middle = None if periodic else randoms.points.mean(axis=0)
    axes = _axes(randoms.points, middle) | _diagonals(randoms.points)
    return middle, {name: _Bins(values, randoms.weights, _AXIS_BINS) for name, values in axes.items()}


def _along_axes(galaxies: Cloud, randoms: Cloud, periodic: bool) -> Iterator[EmptyRegion]:
    (middle, bins), beyond = _on_axes(randoms, periodic), np.zeros(len(randoms), bool)
    for name, theirs in _axes(galaxies.points, middle).items():
        beyond |= (bins[name].values < theirs.min()) | (bins[name].values > theirs.max())
        yield from bins[name].gaps(galaxies, theirs, (0, _STRAYS), name)
    for name, theirs in _diagonals(galaxies.points).items():
        yield from bins[name].gaps(galaxies, theirs, (0,), name * periodic)
    yield EmptyRegion(beyond, place="beyond the galaxies' ranges")


@cache
def _directions() -> np.ndarray:
    """Spread evenly over the sphere, as factors of x, y, z and r^2."""
    turns = np.arange(_DIRECTIONS)
    height, angle = 1 - (2 * turns + 1) / _DIRECTIONS, turns * math.pi * (3 - 5**0.5)
    across = np.sqrt(1 - height**2)
    return np.column_stack([across * np.cos(angle), across * np.sin(angle), height, 0 * height]).astype(np.float32)


def _in_blocks(sums: np.ndarray, terms: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Some rows at a time of `sums @ terms`."""
    step = max(_AT_ONCE // terms.shape[1], 1)
    for start in range(0, len(sums), step):
        yield slice(start, start + step), sums[start : start + step] @ terms


class _Frame:
    """The randoms' x, y, z and r^2, from their middle and in units of their size."""

    def __init__(self, randoms: Cloud) -> None:
        self.middle, self.size = randoms.points.mean(axis=0), randoms.points.std(axis=0).max() or 1.0
        self.own, self.weights = self.terms(randoms.points), randoms.weights
        centres = (randoms.at_most(_BALLS).points - self.middle) / self.size
        self.sums = np.vstack([_directions(), np.column_stack([-2 * centres, np.ones(len(centres))])])

    def terms(self, points: np.ndarray) -> np.ndarray:
        scaled = ((points - self.middle) / self.size).T
        return np.vstack([scaled, np.square(scaled).sum(axis=0)], dtype=np.float32)

    @kept
    def _across(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As in `_Bins`, with a row for each direction: the lowest value, the step and the weight before each edge."""
        low, step = np.empty((2, _DIRECTIONS, 1), np.float32)
        weights = np.zeros((_DIRECTIONS, _SLAB_BINS + 1))
        for rows, values in _in_blocks(_directions(), self.own):
            low[rows] = values.min(axis=1, keepdims=True)
            values -= low[rows]
            step[rows] = np.maximum(values.max(axis=1, keepdims=True) / _SLAB_BINS, 1e-30)
            values /= step[rows]
            weights[rows] = [np.bincount(at, self.weights, _SLAB_BINS + 1) for at in values.astype(np.int32)]
        before = weights.cumsum(axis=1) - weights
        before[:, -1] += weights[:, -1]  # the last edge belongs to the last bin
        return low, step, before

    def largest_slabs(self, terms: np.ndarray, tried: np.ndarray) -> np.ndarray:
        """In some directions, the most weight of randoms in a run of bins that holds none of these points."""
        low, step, before = (each[tried] for each in self._across())
        filled = np.zeros((len(tried), _SLAB_BINS), bool)
        starts = np.arange(0, filled.size, _SLAB_BINS)[:, None]
        for rows, values in _in_blocks(_directions()[tried], terms):
            filled.ravel()[((values - low[rows]) / step[rows]).clip(0, _SLAB_BINS - 1).astype(int) + starts[rows]] = 1
        return (before[:, 1:] - np.maximum.accumulate(before[:, 1:] * filled, axis=1)).max(axis=1)


@kept
def _frame(randoms: Cloud) -> _Frame:
    return _Frame(randoms)


def _in_any_direction(galaxies: Cloud, randoms: Cloud, enough: float) -> Iterator[EmptyRegion]:
    """Half-spaces, and balls around some randoms. Slabs take longer, and are tried if one of those holds `enough`."""
    frame, weights = _frame(randoms), randoms.weights.astype(np.float32)
    own_middle = galaxies.bounds.mean(axis=0)
    # Each is where a sum of x, y, z and r^2 is smaller than for any galaxy. The last is outside the galaxies' own ball.
    sums = np.vstack([frame.sums, [*(2 * (own_middle - frame.middle) / frame.size), -1]], dtype=np.float32)
    theirs = frame.terms(galaxies.points)
    least = np.concatenate([values.min(axis=1, keepdims=True) for _, values in _in_blocks(sums, theirs)])
    within = np.empty((len(sums), len(randoms)), bool)
    shares = np.empty(len(sums))
    for rows, values in _in_blocks(sums, frame.own):
        shares[rows] = np.less(values, least[rows], out=within[rows]).view(np.uint8).astype(np.float32) @ weights
    yield from map(EmptyRegion, within[np.argsort(-shares, kind="stable")[:_RIVALS]])
    if shares.max() > enough:
        # Fewer galaxies leave slabs that are no smaller, and one that is far from the largest region is never chosen.
        tried, margin = np.arange(_DIRECTIONS), 1 - 1.1 * _NEARLY
        some = np.ascontiguousarray(theirs[:, :: math.ceil(len(galaxies) / _SAMPLED_FOR_SLABS)])
        tried = tried[frame.largest_slabs(some, tried) > margin * shares.max()]
        slabs = frame.largest_slabs(theirs, tried)
        for direction in _directions()[tried[slabs > margin * slabs.max(initial=shares.max())]]:
            bins = _Bins(direction @ frame.own, randoms.weights, _SLAB_BINS)
            yield from bins.gaps(galaxies, direction @ theirs, (0,), "")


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


def _empty_regions(galaxies: Cloud, randoms: Cloud, periodic: bool, enough: float) -> list[EmptyRegion]:
    """That hold randoms and no galaxies: slabs, shells, stripes, half-spaces, balls and a block.

    The first is the largest, or nearly, and the others follow by size.
    """
    regions = [*_along_axes(galaxies, randoms, periodic), *_in_any_direction(galaxies, randoms, enough)]
    if not periodic:
        regions += _in_any_direction(galaxies.on_sphere, randoms.on_sphere, enough)
    shares = [randoms.weights @ region.randoms for region in regions]
    if periodic and max(shares) > enough:  # as where a file of a snapshot is missing
        regions.append(_block_around(galaxies, randoms, regions[np.argmax(shares)]))
        shares.append(randoms.weights @ regions[-1].randoms)
    # The first that is nearly as large, since those along an axis are the easiest to describe.
    least = max(shares) - _NEARLY * min(max(shares), max(randoms.weights.sum() - max(shares), 0))
    first = next(index for index, share in enumerate(shares) if share >= least)
    return [regions[index] for index in sorted(range(len(regions)), key=lambda at: (at != first, -shares[at]))]


def _many_alike(randoms: Cloud, regions: list[EmptyRegion], least: float) -> bool:
    """Whether far more regions than are ever taken out each hold `least` of the weight, outside those before."""
    free, alike = randoms.weights.copy(), 0
    for region in regions:
        if free @ region.randoms > least:
            free[region.randoms], alike = 0, alike + 1
        if alike == _MANY:
            return True
    return False


class _Cells:
    """The randoms' shares of their weight in cubic cells, whose side is halved with every second level."""

    def __init__(self, randoms: Cloud, level: int) -> None:
        self.low, extent = randoms.bounds[0], np.ptp(randoms.bounds, axis=0)
        self.size = float(extent.max() or 1) / 3 / 2 ** (level / 2)
        self.shape = (extent / self.size).astype(int) + 1 + 2 * _BORDER
        self.cells, self.cell_of = None, self._keys(randoms.points)
        if self.shape.prod() > 4 * len(randoms):  # most cells are empty, so only the others are numbered
            self.cells, self.cell_of = np.unique(self.cell_of, return_inverse=True)
        self.expected = np.bincount(self.cell_of, randoms.weights) / randoms.weights.sum()

    def _keys(self, points: np.ndarray) -> np.ndarray:
        keys = np.zeros(len(points), int)
        for values, low, cells in zip(points.T, self.low - _BORDER * self.size, self.shape, strict=True):
            keys *= cells
            keys += ((values - low) * (1 / self.size)).clip(0, cells - 1).astype(int)
        return keys

    def found(self, galaxies: Cloud) -> np.ndarray:
        """Their shares in the cells of `expected`, and then in any others."""
        at = keys = self._keys(galaxies.points)
        if self.cells is not None:
            at, known = look_up(self.cells, keys)
            at[~known] = len(self.cells) + np.unique(keys[~known], return_inverse=True)[1]
        return np.bincount(at, galaxies.weights, len(self.expected)) / galaxies.weights.sum()

    def variance(self, galaxies: Cloud, weights: np.ndarray) -> float:
        """Of the galaxies' contrast with randoms of these weights, without the shot noise."""
        found, shares = self.found(galaxies), weights / weights.sum()
        expected = np.bincount(self.cell_of, shares, len(found))
        noise = 1 / galaxies.worth + np.square(shares).sum()
        return float((np.square(found - expected).sum() - noise) / np.square(expected).sum())


@kept
def _grid(randoms: Cloud, level: int) -> _Cells:
    return _Cells(randoms, level)


def _in_one_space(galaxies: Cloud, randoms: Cloud) -> Iterator[tuple[float, float, np.ndarray]]:
    points = joint_worth(galaxies, randoms)
    for level in range(14):
        grid = _grid(randoms, level)
        expected = grid.expected
        full = expected * points >= _EXPECTED
        if expected[full].sum() < 0.3:
            return
        bare = grid.found(galaxies)[: len(expected)] == 0
        empty = full & bare
        by_chance = np.exp(-expected[full] * points).sum()
        if empty.sum() >= _FEWEST_CELLS + 5 * by_chance and expected[empty].sum() >= _SMALLEST_SHARE_OF_HOLES:
            weights = randoms.weights * ~bare[grid.cell_of]
            variance = _grid(randoms, level + 2).variance(galaxies, weights) if weights.any() else math.inf
            yield expected[empty].sum() / expected[full].sum(), variance, empty[grid.cell_of]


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
    region, *_ = found = _empty_regions(galaxies, randoms, periodic, enough)
    share = randoms.weights @ region.randoms
    # Where the first search shows that it is one of many alike, the later ones would only say so again.
    if share < _SMALLEST_SHARE or _many_alike(randoms, found, share / _ALIKE):
        return
    place = region.place or f"around {whereabouts(randoms[region.randoms], on_sky)}"
    for regions in range(1, _MOST_REGIONS + 1):
        galaxies, randoms = galaxies if region.strays is None else galaxies[~region.strays], randoms[~region.randoms]
        void = Void(1 - float(randoms.weights.sum()), place)
        left = max(1 - void.share, len(randoms) / rows, 1 / rows)  # a few heavy randoms make no region
        for_each_point = -math.log(left) / regions
        if for_each_point * galaxies.worth < _SURPRISE:
            return
        if left < 0.02 or not len(randoms):  # with hardly a random left, only the galaxies' number can be told
            yield for_each_point * galaxies.worth, void
            return
        region = _empty_regions(galaxies, randoms, periodic, math.inf)[0]
        following = max(randoms.weights @ region.randoms / randoms.weights.sum(), 5 / len(randoms))
        if following < for_each_point / _ALIKE:  # else it is one of many alike, as between the planes of a lattice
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
