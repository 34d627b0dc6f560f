"""Whether a region without galaxies is plainly no void of their own making.

If the galaxies outside it behave like n independent points, the chance that they all miss a share f of the randoms
is (1 - f)^n. Their scatter in boxes gives one estimate of n, which is too small where they have dense peaks. The
size of the next largest empty region gives another.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .clouds import Cloud, independent_points, whereabouts
from .empty_regions import largest_empty_region
from .holes import holes

_SAMPLED = 10_000
_SURPRISE = 25  # -ln of the chance. It is far more than chance needs, since n is uncertain.
_LARGEST_BY_CHANCE = 2  # n independent points leave an empty region of at least this over n
_FEWEST_CLUMPS, _MOST_GAIN = 20, 4  # the second estimate needs so many points by the first, and is within this factor
_SMALLEST_SHARE = 0.01
_MOST_REGIONS = 4  # one cut that is left in would pass for clustering, and so hide another


@dataclass(frozen=True)
class Void:
    share: float  # of the randoms' weight
    place: str


def surprises(galaxies: Cloud, randoms: Cloud, periodic: bool, on_sky: bool) -> Iterator[tuple[float, Void]]:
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
    for surprise, void in surprises(galaxies, randoms, periodic, on_sky):
        if surprise > _SURPRISE:
            return void
    if inside := holes(galaxies, randoms, periodic):
        return Void(float(inside.weights.sum()), f"such as at {whereabouts(inside.at_most(1), on_sky)}")
    return None
