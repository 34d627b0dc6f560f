"""Whether tracers share a volume, judged from their randoms. One may lie within another, as a deep field does."""

import logging
from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np

from ...binning import Sides
from ...space import wrapped
from .clouds import Cloud, whereabouts
from .tracer import TracerParts

log = logging.getLogger(__name__)

_SAMPLED, _TRIED = 20_000, 1000
_FEWEST_RANDOMS = 20
_NEIGHBOURS, _FARTHER = 8, 1.2  # so many randoms are at most so much farther from a point inside
_LEAST_SHARE = 0.2
_OTHER_UNIT = 100  # a ratio of lengths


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
    """Each two of them, and then all three. `reach` is where the largest shell ends."""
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
