"""The checks between the data and the randoms of one part."""

import logging

import numpy as np

from ...binning import Sides
from ...errors import InputError
from ..faults import row_name
from ..summary import Summary
from ..table import label
from .areas import ratio, unequal_areas
from .box import check_filled, check_shared, check_unit, in_box
from .clouds import NEIGHBOURS, Cloud, cell_keys, cell_size, independent_points, joint_worth, whereabouts
from .voids import plain_void

log = logging.getLogger(__name__)
_ENOUGH_RANDOMS = 1000  # to outline a volume
_MOST_SAMPLED = 100_000
_FEWEST_RANDOMS = 100  # to tell one volume from another
_DEPTH_SURPRISE = 25  # -ln of the chance, as in a Kolmogorov-Smirnov test


def _far_from_randoms(points: np.ndarray, randoms: Summary) -> tuple[np.ndarray, float]:
    """Which points have no random in the 27 cells around them, and the fraction of randoms of which that is true."""
    sample = randoms.sample[:, :3]
    if len(sample) > _MOST_SAMPLED:
        sample = sample[np.random.default_rng(0).choice(len(sample), _MOST_SAMPLED, replace=False)]
    size = cell_size(sample, randoms.low, float(np.max(randoms.high - randoms.low)) or 1.0)
    cells, counts = np.unique(cell_keys(sample, randoms.low, size), return_counts=True)

    def around(centres: np.ndarray) -> np.ndarray:
        total = np.zeros(len(centres), np.int64)
        for step in NEIGHBOURS:
            wanted = centres + step
            at = np.minimum(np.searchsorted(cells, wanted), len(cells) - 1)
            total += np.where(cells[at] == wanted, counts[at], 0)
        return total

    centres, which = np.unique(cell_keys(points, randoms.low, size), return_inverse=True)
    return (around(centres) == 0)[which], np.count_nonzero(around(cells) == 1) / len(sample)


def _check_volume(data: Summary, randoms: Summary) -> None:
    points, extent = data.sample[:, :3], randoms.high - randoms.low
    if len(randoms.sample) >= _ENOUGH_RANDOMS:
        outside, by_chance = _far_from_randoms(points, randoms)
        margin, (near, far) = 0.02 * extent.max(), randoms.depth
        if data.source.pieces[0].conversion.on_sky:
            distance = np.linalg.norm(points, axis=1)
            outside |= (distance < near - 0.02 * (far - near)) | (distance > far + 0.02 * (far - near))
        refuse_above = max(0.05 + 5 * by_chance, 9.5 / len(points))
    else:
        outside, by_chance = np.zeros(len(points), bool), 0.0
        margin, refuse_above = 0.5 * extent.max(), 0.5 if randoms.rows >= 20 else 1.0
    outside |= np.any((points < randoms.low - margin) | (points > randoms.high + margin), axis=1)
    count = float(data.sample_share[outside].sum())
    if count <= 3 * by_chance * data.rows:
        return
    file, row = data.sample_origin[outside.argmax()]
    path, exact = data.source.files[file], len(points) == data.rows
    message = (
        f"{data.source.label}: {'' if exact else 'about '}{count:,.0f} of {data.rows:,} rows lie outside the volume "
        f"of the randoms ({randoms.source.label}); {'the first' if exact else 'one'} is {row_name(path, row)}"
        f"{f' of {label(path)}' if data.source.files[1:] else ''}. {_ranges(data)}; {_ranges(randoms)}. "
        "Check that both have the same footprint, `select`, `columns` and `units`"
    )
    if count > refuse_above * data.rows:
        raise InputError(message)
    log.warning("%s", message)


def _ranges(summary: Summary) -> str:
    columns = list(summary.ranges.items())[:3]
    return f"In the {summary.source.title}, " + ", ".join(f"{name} is {a:.6g} to {b:.6g}" for name, (a, b) in columns)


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
            name, 100 * void.share, void.place, _ranges(data), _ranges(randoms),
        )  # fmt: skip
    # `_check_volume` has looked for randoms that are absent from a survey, but not for those that have no weight.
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
        _check_volume(data, randoms)
    _check_cover(data, randoms, box, name)
    if randoms.fingerprint == data.fingerprint:
        log.warning("%sthe data and the randoms are the same points. Check both paths", name)
    if randoms.rows < data.rows:
        log.warning(
            "%sthere are fewer randoms (%s) than galaxies (%s), so their noise will dominate. Are the two swapped?",
            name, f"{randoms.rows:,}", f"{data.rows:,}",
        )  # fmt: skip


def warn_of_other_volume(first: Summary, other: Summary) -> None:
    """For the separate randoms of two mocks of a suite, which should be of one survey."""
    if len(first.sample) >= _FEWEST_RANDOMS and not first.source.pieces[0].conversion.box:
        outside, by_chance = _far_from_randoms(other.sample[:, :3], first)
        if outside.mean() > 0.2 + 5 * by_chance:
            log.warning(
                "suite: %s covers another volume than %s. If these are caps of one survey and not mocks, give "
                "them as `parts`",
                other.source.label, first.source.label,
            )  # fmt: skip
