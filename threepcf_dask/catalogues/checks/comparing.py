"""The checks between the data and the randoms of one part."""

import logging

import numpy as np

from ...binning import Sides
from ..summary import Summary
from .areas import ratio, unequal_areas
from .box import check_filled, check_shared, check_unit, in_box
from .clouds import Cloud, independent_points, joint_worth, whereabouts
from .dimensions import warn_of_lost_dimension
from .outline import check_volume, column_ranges
from .voids import plain_void

log = logging.getLogger(__name__)
_DEPTH_SURPRISE = 25  # -ln of the chance, as in a Kolmogorov-Smirnov test


def _check_depths(galaxies: Cloud, randoms: Cloud, name: str) -> None:
    """Warn if the weighted distributions of distance differ by far more than chance and clustering explain."""
    clouds, distances = (galaxies, randoms), (galaxies.distances, randoms.distances)
    grid = np.linspace(min(map(np.min, distances)), max(map(np.max, distances)) + 1e-6, 201)
    nearer = np.cumsum([np.histogram(r, grid, weights=c.weights)[0] for r, c in zip(distances, clouds, strict=True)], 1)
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
    on_sky, corner = data.source.pieces[0].conversion.on_sky, randoms.unshifted[0]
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
    if areas := unequal_areas(*clouds):
        log.warning(
            "%sthe area around %s has %.3g times as many randoms a galaxy, by weight, as the separate one around %s. "
            "One scale for both makes false clustering: give each its own, as `parts`",
            name, whereabouts(areas[0][1], on_sky), ratio(areas[0]) / ratio(areas[1]), whereabouts(areas[1][1], on_sky),
        )  # fmt: skip
    if not box:
        _check_depths(clouds[0], clouds[1], name)


def compare(data: Summary, randoms: Summary | None, box: Sides | None) -> None:
    """Refuse catalogues that cannot belong together, and warn of those that may not."""
    place = data.source.place
    name = f"{place.title}: " * bool(place.title)
    for summary in filter(None, (data, randoms)):
        warn_of_lost_dimension(summary)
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
