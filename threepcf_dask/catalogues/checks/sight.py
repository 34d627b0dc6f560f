"""Whether the line of sight suits the volume that the primaries fill, and the redshift space that the data are in."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from ...logs import Log
from ...space import partition
from ..redshift_space import Space
from ..source import Source
from .clouds import Cloud, TracerParts
from .memory import kept

log = Log(__name__)

_SAMPLED, _FEWEST = 10_000, 2000
_NEAR_THE_AXIS = 0.9  # the share of a quadrupole that is kept. It is lost at about 15 degrees.
_CELLS, _LEAST_FILLED = 8, 0.7  # along each side, and the share of them. A ball fills 0.6.
_SPILLED, _SPILLED_BY_CHANCE = 0.02, 15  # a share of the points, and a number
# The length of the mean direction. A hemisphere has 0.5, and a cone under 10 degrees across is too like a prism.
_CONES = 0.2, 0.998
_DEPENDENT, _DEPENDENT_BY_CHANCE = 0.005, 75  # a chi-squared of 45 degrees of freedom: for each point, and in all


def _fills_a_block(cloud: Cloud) -> bool:
    """From the chance that two points share a cell of their bounding box."""
    low, size = cloud.points.min(axis=0), np.maximum(np.ptp(cloud.points, axis=0), 1e-300)
    cells = np.minimum((cloud.points - low) / size * _CELLS, _CELLS - 1).astype(int) @ [_CELLS**2, _CELLS, 1]
    own = np.square(cloud.weights).sum()
    together = np.square(np.bincount(cells, cloud.weights)).sum() - own
    return bool(cloud.weights.sum() ** 2 - own > _LEAST_FILLED * _CELLS**3 * together)


def _is_a_cone(cloud: Cloud) -> bool:
    """A survey is a mask times a range of distance, so its points stay within it when they swap distances."""
    swapped = cloud.on_sphere.points * np.random.default_rng(0).permutation(cloud.distances)[:, None]
    spilled = np.any((swapped < cloud.points.min(axis=0)) | (swapped > cloud.points.max(axis=0)), axis=1)
    return bool(spilled.sum() < _SPILLED * len(cloud) + _SPILLED_BY_CHANCE)


@kept
def is_a_simulation(cloud: Cloud) -> bool:
    """As far as its shape says."""
    some = cloud.at_most(_SAMPLED)
    return _fills_a_block(some) and not _is_a_cone(some)


@kept
def _is_a_survey(cloud: Cloud) -> bool:
    """A cone to one side of the origin. Unlike a ball or a tilted block, it is as deep in every direction."""
    directions = cloud.on_sphere.points
    if (
        len(cloud) < _FEWEST
        or not _CONES[0] < np.linalg.norm(directions.mean(axis=0)) < _CONES[1]
        or _fills_a_block(cloud)
    ):
        return False
    areas = partition(directions, np.ones(len(cloud)), 16).assign(directions)
    depths = np.searchsorted(np.quantile(cloud.distances, [0.1, 0.5, 0.9]), cloud.distances)
    found = np.bincount(4 * areas + depths, minlength=64).reshape(16, 4)
    expected = np.maximum(np.outer(found.sum(axis=1), found.sum(axis=0)) / len(cloud), 1e-300)
    return bool(np.sum((found - expected) ** 2 / expected) < _DEPENDENT * len(cloud) + _DEPENDENT_BY_CHANCE)


def warn_of_unlikely_sight(primary: TracerParts, given: str | None) -> None:
    """For a run that has no periodic box. `given` is the key `line_of_sight`."""
    cloud = primary.cloud(primary.randoms).at_most(_SAMPLED)
    if not len(cloud) or given == "primary":
        return
    shifted = any(each.source.pieces[0].conversion.space.axis for each in primary.data)  # that axis is checked apart
    if given and (primary.on_sky or (not shifted and _is_a_survey(cloud))):
        square = np.average(cloud.on_sphere.points[:, "xyz".index(given)] ** 2, weights=cloud.weights)
        if 1.5 * square - 0.5 < _NEAR_THE_AXIS:
            log.warning(
                "line_of_sight is %s, but the positions %s, about %.0f degrees from that axis. Redshifts "
                "distort them along each one's direction from the observer: remove the key, or give `primary`",
                given, "are on the sky" if primary.on_sky else "fill a survey's cone",
                np.degrees(np.arccos(np.sqrt(square))),
            )  # fmt: skip
    elif not given and not primary.on_sky and is_a_simulation(cloud):
        log.warning(
            "line_of_sight is not given, so each primary is seen from an observer at the origin. But the randoms "
            "(%s) fill a block, as a simulation's do. Give `line_of_sight` as x, y or z, and `box` if it is periodic; "
            "or as `primary` if the observer is meant",
            primary.randoms[0].source.label,
        )


def _differ(one: Space, other: Space) -> bool:
    """Plain positions may be shifted already. They are doubted if they have twins, or if the others are moved here."""
    if not other.by:
        return one.computed or bool(one.by and other.unused)
    pairs = (one.axis, other.axis), (one.redshift, other.redshift)
    return any(None not in pair and pair[0] != pair[1] for pair in pairs)


def _state(space: Space) -> str:
    if not space.by:
        return "is not shifted" + f", though it has {space.unused}" * bool(space.unused)
    when = "" if space.redshift is None else f" at redshift {space.redshift:g}"
    return f"is shifted{f' along {space.axis}' * bool(space.axis)} by {space.by}{when}"


def warn_of_other_spaces(data: Sequence[Source], sight: str | None) -> None:
    """`sight` is the line of sight, where the counts depend on it."""
    spaces = {piece.conversion.space: each.place.title or each.label for each in data for piece in each.pieces}
    if pair := next((pair for pair in permutations(spaces, 2) if _differ(*pair)), None):
        log.warning(
            "the data are not in one redshift space: %s. Give them the same `redshift_space` or `columns`, unless a "
            "file is already shifted",
            ", and ".join(f"{spaces[space]} {_state(space)}" for space in pair),
        )
    elif sight and (space := next((space for space in spaces if space.axis not in (None, sight)), None)):
        log.warning(
            "the line of sight is %s, but %s moves the points along %s. Give `line_of_sight: %s`",
            sight, space.by, space.axis, space.axis,
        )  # fmt: skip
