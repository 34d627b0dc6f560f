"""Whether a line of sight suits the volume that the primaries fill."""

import logging

import numpy as np

from .clouds import Cloud
from .tracer import TracerParts

log = logging.getLogger(__name__)

_SAMPLED = 10_000
_NEAR_THE_AXIS = 0.9  # the share of a quadrupole that is kept. It is lost at about 15 degrees.
_CELLS, _LEAST_FILLED = 8, 0.7  # along each side, and the share of them. A ball fills 0.6.
_SPILLED, _SPILLED_BY_CHANCE = 0.02, 15  # a share of the points, and a number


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


def warn_of_unlikely_sight(primary: TracerParts, given: str | None) -> None:
    """For a run that has no periodic box. `given` is the key `line_of_sight`."""
    cloud = primary.cloud(primary.randoms).at_most(_SAMPLED)
    if not len(cloud) or given == "primary":
        return
    if given and primary.on_sky:
        square = np.average(cloud.on_sphere.points[:, "xyz".index(given)] ** 2, weights=cloud.weights)
        if 1.5 * square - 0.5 < _NEAR_THE_AXIS:
            log.warning(
                "line_of_sight is %s, but the positions are on the sky, about %.0f degrees from that axis. Redshifts "
                "distort them along each one's direction from the observer: remove the key, or give `primary`",
                given, np.degrees(np.arccos(np.sqrt(square))),
            )  # fmt: skip
    elif not given and not primary.on_sky and _fills_a_block(cloud) and not _is_a_cone(cloud):
        log.warning(
            "line_of_sight is not given, so each primary is seen from an observer at the origin. But the randoms "
            "(%s) fill a block, as a simulation's do. Give `line_of_sight` as x, y or z, and `box` if it is periodic; "
            "or as `primary` if the observer is meant",
            primary.randoms[0].source.label,
        )
