"""Whether two tracers hold the same objects at positions that differ by more than rounding."""

import logging

import numpy as np

from ..summary import Summary

log = logging.getLogger(__name__)

_SAME_DIRECTION = 2e-6  # radians, or 0.4 arcseconds
_FARTHEST = 5.0  # Mpc/h, as between two measurements of one redshift
_FEWEST = 5  # chance makes far less than one


def warn_of_near_copies(one: Summary, other: Summary, limit: float, share: float) -> None:
    """Points are taken as one object within `limit`, or within this `share` of their distance."""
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
