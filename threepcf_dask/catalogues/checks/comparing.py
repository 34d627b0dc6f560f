"""The checks between the data and the randoms of one part."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ...binning import Sides
from ...logs import Log
from ..summary import Summary
from .box import check_filled, check_shared, check_unit, in_box
from .clouds import FACES, Cloud, cell_keys, cell_size, independent_points, joint_worth, look_up, whereabouts
from .memory import kept
from .outline import check_volume, column_ranges
from .voids import plain_void

log = Log(__name__)

_SAMPLED_FOR_PATCHES, _PATCHES, _NEIGHBOURS = 2000, 15, 20
_THINNEST = 2e-3  # of a patch's length. Points that fill space give about 0.3.

_SAMPLED_FOR_AREAS = 50_000
_SIGMAS = 6.0  # the scatter within an area understates that between areas, since its boxes are correlated
_SMALLEST_SHARE, _FEWEST_RANDOMS = 0.02, 100

Area = tuple[Cloud, Cloud]  # its galaxies and its randoms

_DEPTH_SURPRISE = 25  # -ln of the chance, as in a Kolmogorov-Smirnov test


def _thickness(patch: np.ndarray) -> float:
    """The scatter of some neighbours about a curved surface, over their spread along it."""
    axes, spreads, _ = np.linalg.svd(patch - patch.mean(axis=0), full_matrices=False)
    u, v, across = axes.T
    surface = np.column_stack([np.ones(len(patch)), u, v, u * u, u * v, v * v])
    return float(np.linalg.norm(across - surface @ np.linalg.lstsq(surface, across)[0]) * spreads[2] / spreads[0])


@kept
def _is_thin(cloud: Cloud) -> bool:
    """Whether most of its patches are. The search ends once most are thick."""
    points = cloud.at_most(_SAMPLED_FOR_PATCHES).distinct.points
    if len(points) < 2 * _NEIGHBOURS:
        return False
    centres = points[np.linspace(0, len(points) - 1, _PATCHES).astype(int)]
    patches = (points[np.square(points - at).sum(axis=1).argpartition(_NEIGHBOURS)[:_NEIGHBOURS]] for at in centres)
    thick = (patch for patch in patches if _thickness(patch) >= _THINNEST)
    return next(islice(thick, _PATCHES // 2, None), None) is None


def _warn_of_lost_dimension(summary: Summary) -> None:
    """Points on a line or a surface, of any tilt or curve."""
    if _is_thin(Cloud.of(summary)):
        log.warning(
            "%s: the points lie on a line or a surface, and do not fill three dimensions. %s. Check that `columns` "
            "names three different coordinates, and that none is constant or follows from the others",
            summary.source.label, column_ranges(summary),
        )  # fmt: skip


def _joined(labels: np.ndarray, cells: np.ndarray, added: np.ndarray) -> np.ndarray:
    """For some sorted cells and then those added, the least label that a chain of filled cells leads to.

    `labels` has done that for `cells` alone.
    """
    every, own = np.concatenate([cells, added]), len(cells) + np.arange(len(added))
    order, labels = every.argsort(kind="stable"), np.concatenate([labels, own])
    at, found = look_up(every[order], added + FACES[:, None])
    one, other = np.broadcast_to(own, at.shape)[found], order[at[found]]
    while (apart := labels[one] != labels[other]).any():
        one, other = one[apart], other[apart]
        low, high = np.sort([labels[one], labels[other]], axis=0)
        labels[high] = low
        while ((lower := labels[labels]) != labels).any():
            labels = lower
    return labels


class _Islands:
    """The randoms' cells, with a label for each group that touch."""

    def __init__(self, points: np.ndarray) -> None:
        self.low = points.min(axis=0)
        self.size = cell_size(points, self.low, np.ptp(points, axis=0).max() or 1.0)
        self.cells, self.which = np.unique(cell_keys(points, self.low, self.size), return_inverse=True)
        self.labels = _joined(self.cells[:0], self.cells[:0], self.cells)

    def with_galaxies(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The label of each galaxy and of each random. The galaxies' cells may join islands."""
        cells, which = np.unique(cell_keys(points, self.low, self.size), return_inverse=True)
        at, found = look_up(self.cells, cells)
        at[~found] = len(self.cells) + np.arange(np.count_nonzero(~found))
        labels = _joined(self.labels, self.cells, cells[~found])
        return labels[at[which]], labels[self.which]


@kept
def _islands(randoms: Cloud) -> _Islands:
    return _Islands(randoms.points)


def _areas(galaxies: Cloud, randoms: Cloud, on_sphere: bool) -> list[Area]:
    theirs, own = (cloud.on_sphere if on_sphere else cloud for cloud in (galaxies, randoms))
    of_galaxies, of_randoms = _islands(own).with_galaxies(theirs.points)
    large = (np.bincount(of_randoms, randoms.weights) > _SMALLEST_SHARE) & (np.bincount(of_randoms) >= _FEWEST_RANDOMS)
    if np.count_nonzero(large) < 2:
        return []
    areas = [(galaxies[of_galaxies == label], randoms[of_randoms == label]) for label in np.flatnonzero(large)]
    return [area for area in areas if len(area[0])]


def _ratio(area: Area) -> float:
    """Its share of the randoms over its share of the data."""
    return float(area[1].weights.sum() / area[0].weights.sum())


def _contrasts_for(areas: list[Area], worth: Callable[[Cloud, Cloud], float]) -> Iterator[tuple[float, Area, Area]]:
    # An area can be too small to show its own clumps, so the most clustered one speaks for all.
    points = min(worth(*area) / area[1].weights.sum() for area in areas)
    ratios, variances = list(map(_ratio, areas)), [1 / max(points * area[1].weights.sum(), 1e-9) for area in areas]
    for i, j in np.ndindex(len(areas), len(areas)):
        if (sigmas := math.log(ratios[i] / ratios[j]) / math.sqrt(variances[i] + variances[j])) > _SIGMAS:
            yield sigmas, areas[i], areas[j]


def _contrasts(galaxies: Cloud, randoms: Cloud) -> Iterator[tuple[float, Area, Area]]:
    """Pairs of areas, apart on the sky or in space, where the first has more randoms by so many standard errors."""
    galaxies, randoms = galaxies.at_most(_SAMPLED_FOR_AREAS), randoms.at_most(_SAMPLED_FOR_AREAS)
    for on_sphere in (True, False):
        # Clustering only adds to the shot noise, so it is measured only where that explains too little.
        if len(areas := _areas(galaxies, randoms, on_sphere)) > 1 and any(_contrasts_for(areas, joint_worth)):
            yield from _contrasts_for(areas, independent_points)


def _unequal_areas(galaxies: Cloud, randoms: Cloud) -> tuple[Area, Area] | None:
    """The two separate areas whose numbers of randoms a galaxy differ most clearly, beyond chance and clustering."""
    clearest = max(_contrasts(galaxies, randoms), key=lambda contrast: contrast[0], default=None)
    return clearest[1:] if clearest else None


@kept
def _by_depth(cloud: Cloud) -> tuple[np.ndarray, np.ndarray]:
    """The distances in order, and the weight before each and after the last."""
    order = cloud.distances.argsort()
    return cloud.distances[order], np.concatenate([[0], np.cumsum(cloud.weights[order])])


def _check_depths(galaxies: Cloud, randoms: Cloud, name: str) -> None:
    """Warn if the weighted distributions of distance differ by far more than chance and clustering explain."""
    clouds, distances = (galaxies, randoms), (galaxies.distances, randoms.distances)
    grid = np.linspace(min(map(np.min, distances)), max(map(np.max, distances)) + 1e-6, 201)
    nearer = np.array([before[np.searchsorted(r, grid[1:])] for r, before in map(_by_depth, clouds)])
    at = np.abs(nearer[0] - nearer[1]).argmax()
    gap = abs(nearer[0, at] - nearer[1, at])
    if gap <= 0.12 + 2 / np.sqrt(joint_worth(galaxies, randoms)):
        return
    # The clustering is judged against randoms that follow the galaxies' depth roughly.
    quarters = grid[np.searchsorted(nearer[1], [0.25, 0.5, 0.75]) + 1]
    bins = [np.searchsorted(quarters, r) for r in distances]
    found, expected = (np.bincount(each, cloud.weights, 4) for each, cloud in zip(bins, clouds, strict=True))
    weights = randoms.weights * found[bins[1]] / expected[bins[1]]
    if gap**2 * independent_points(galaxies, Cloud(randoms.points, weights)[weights > 0]) > _DEPTH_SURPRISE / 2:
        log.warning(
            "%sthe redshift distributions differ: %.0f%% of the data's weight and %.0f%% of the randoms' is nearer "
            "than %.5g Mpc/h. Check that both have the same `select` and matching weights",
            name, *100 * nearer[:, at], grid[at + 1],
        )  # fmt: skip


def _check_cover(data: Summary, randoms: Summary, box: Sides | None, name: str) -> None:
    """Warn where the randoms do not follow the galaxies."""
    on_sky, corner = data.source.pieces[0].conversion.on_sky, tuple(randoms.unshifted[0])
    clouds = [in_box(summary, corner, box) if box else Cloud.of(summary) for summary in (data, randoms)]
    if not all(clouds):
        return
    if void := plain_void(*clouds, periodic=bool(box), on_sky=on_sky):
        log.warning(
            "%sthe data fill only part of the randoms' volume: at least %.0f%% of the randoms lie where there are no "
            "galaxies, %s. %s; %s. Give both the same `select` and `units`. If a file of data is one cap of several, "
            "give the caps as `parts`",
            name, 100 * void.share, void.place, column_ranges(data), column_ranges(randoms),
        )  # fmt: skip
    # `check_volume` has looked for randoms that are absent from a survey, but not for those that have no weight.
    if ((box and data.source.place.part) or not randoms.sample[:, 3].all()) and (
        void := plain_void(*clouds[::-1], periodic=bool(box), on_sky=on_sky)
    ):
        log.warning(
            "%sat least %.0f%% of the galaxies lie where the randoms have no weight, %s. Give both the same `select` "
            "and matching weights",
            name, 100 * void.share, void.place,
        )  # fmt: skip
    if areas := _unequal_areas(*clouds):
        more, fewer = areas
        log.warning(
            "%sthe area around %s has %.3g times as many randoms a galaxy, by weight, as the separate one around %s. "
            "One scale for both makes false clustering: give each its own, as `parts`",
            name, whereabouts(more[1], on_sky), _ratio(more) / _ratio(fewer), whereabouts(fewer[1], on_sky),
        )  # fmt: skip
    if not box:
        _check_depths(clouds[0], clouds[1], name)


def compare(data: Summary, randoms: Summary | None, box: Sides | None) -> None:
    """Refuse catalogues that cannot belong together, and warn of those that may not."""
    place = data.source.place
    name = f"{place.title}: " * bool(place.title)
    for summary in filter(None, (data, randoms)):
        _warn_of_lost_dimension(summary)
    if box:
        for summary in filter(None, (data, randoms)):
            check_unit(summary, box)
        # A part need not fill the box, and randoms may give it a mask.
        if randoms is None or (not place.part and np.any(np.ptp(randoms.unshifted, axis=0) < 0.9 * np.array(box))):
            check_filled(randoms or data, box)
    if randoms is None:
        return
    if box:
        check_shared(data, randoms, box)
    else:
        check_volume(data, randoms)
    _check_cover(data, randoms, box, name)
    if randoms.fingerprint == data.fingerprint:
        log.warning("%sthe data and the randoms are the same points. Check both paths", name)
    if randoms.rows < data.rows:
        log.warning(
            "%sthere are fewer randoms (%s) than galaxies (%s), so their noise will dominate. Are the two swapped?",
            name, f"{randoms.rows:,}", f"{data.rows:,}",
        )  # fmt: skip
