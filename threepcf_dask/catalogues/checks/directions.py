"""Randoms with the sky positions of another catalogue, but other distances.

Each such point makes a pair along the line of sight that chance would not, in every shell.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from ...logs import Log
from ..summary import Summary
from .clouds import look_up, surprise_of_excess
from .memory import remembered

log = Log(__name__)

_CELL = 1e-5  # radians, or 2 arcseconds: far more than single precision moves a direction
_SURPRISE = 15  # -ln of the chance
_LEAST_SHARE = 0.01  # of the smaller catalogue


class _Directions:
    """A catalogue's sample, sorted by small cells on the sky."""

    def __init__(self, summary: Summary) -> None:
        points = np.asfortranarray(summary.sample[:, :3])
        distances = np.linalg.norm(points, axis=1)
        kept = np.flatnonzero((distances > 0) & (summary.sample[:, 3] != 0))
        x, y, z = np.rint(points.T.take(kept, axis=1) / (_CELL * distances[kept])).astype(np.int64)
        keys = (x << 40) + (y << 20) + z
        order = keys.argsort()
        self.rows, self.keys = summary.rows, keys[order]
        self.distances, self.shares = distances[kept[order]], summary.sample_share[kept[order]]
        counts = np.unique(self.keys, return_counts=True)[1]
        self.company = np.repeat(counts, counts)

    def beaten_by(self, matches: int, pairs: int) -> bool:
        """Whether so many of the pairs with another catalogue are far more than it has in one cell itself.

        Its own pairs show what chance does, also where the angles are rounded.
        """
        own, rows = int((self.company - 1).sum()) // 2, len(self.keys)
        return rows > 1 and surprise_of_excess(matches, own, 2 * pairs / (rows * (rows - 1) / 2)) > _SURPRISE


@remembered
def _directions(summary: Summary) -> _Directions:
    return _Directions(summary)


def _shared(one: _Directions, other: _Directions, limit: float, share: float) -> float:
    """The share of the smaller catalogue that has a direction of the other at another distance, if chance has less."""
    if not len(other.keys):
        return 0.0
    at, found = look_up(other.keys, one.keys)
    if not found.any():
        return 0.0
    apart = np.abs(one.distances - other.distances[at]) > np.maximum(limit, share * one.distances)
    partners = other.company[at] * (apart & found)
    if not any(each.beaten_by(int(partners.sum()), len(one.keys) * len(other.keys)) for each in (one, other)):
        return 0.0
    return min(float(partners * one.shares @ other.shares[at]) / min(one.rows, other.rows), 1.0)


def warn_of_shared_directions(
    catalogues: Sequence[Summary], harmless: Callable[[str, str], tuple[float, float]], reach: float
) -> None:
    """Between any randoms and any other catalogue that comes within `reach` of their distances.

    For two tracers' names, `harmless` gives the length, or share of the distance, within which no pair is counted.
    """
    for (first, one), (second, other) in combinations([(each, _directions(each)) for each in catalogues], 2):
        sources = first.source, second.source
        near, far = zip(first.depth, second.depth, strict=True)
        if all(source.role == "data" for source in sources) or max(near) - min(far) > reach:
            continue
        if (share := _shared(one, other, *harmless(*(source.place.tracer for source in sources)))) > _LEAST_SHARE:
            log.warning(
                "the %s (%s) and the %s (%s) share directions on the sky, but not distances: about %.0f%% of the "
                "smaller one's rows. Those make false pairs along the line of sight, which bias xi, Q and above all "
                "the anisotropic multipoles. Give each catalogue of randoms its own sky positions, as from other files",
                sources[0].title, sources[0].label, sources[1].title, sources[1].label, 100 * share,
            )  # fmt: skip
            return
