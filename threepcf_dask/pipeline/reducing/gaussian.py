"""The Gaussian model of a run, from its manifest and its counts."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...config.covariance import Covariance
from ...covariance.gaussian import doubts, edges
from ...covariance.gaussian.keys import labels_of
from ...covariance.gaussian.model import GaussianModel
from ...covariance.gaussian.spectra import Spectra
from ...covariance.gaussian.survey import (
    OF_DATA,
    OF_RANDOMS,
    Densities,
    Factor,
    Strata,
    densities_of,
    even_scales,
    key_of,
    scales_for_gaps,
)
from ...estimators.counts import Arrays, Counts

Info = dict[str, Any]

_NO_PROFILE = (
    "covariance: this run holds no record of how its densities vary, or of which objects its tracers share. The errors "
    "take the densities to be even and nothing to be shared, so they may be too small. `threepcf run` with this "
    "covariance adds the record, and counts nothing again"
)


class Modelled(NamedTuple):
    model: GaussianModel
    keywords: dict[str, float]  # the volume and the density of a box with like errors
    warnings: list[str]


def _tracers_in(info: Info) -> dict[str, Info]:
    return info.get("tracers", {"": info})


def _noises(tracer: Info, splits: int) -> tuple[float, float]:
    """The sums of w^2 over the data and over one split, where the weights of each sum to one."""

    def own(sums: Info) -> float:
        return sums["weight_squared"] / sums["weight"] / sums["weight"]

    parts, weight = [each for each in tracer.get("parts", [tracer]) if "randoms" in each], tracer["data"]["weight"]
    return own(tracer["data"]), splits * math.fsum(
        (each["data"]["weight"] / weight) ** 2 * own(each["randoms"]) for each in parts
    )


def _totals_of_noise(
    noises: dict[str, np.ndarray], profile: Info, integrals: dict[str, float] | None
) -> dict[str, float]:
    """Shared objects lie where both tracers do, and have no more noise there than the tracers have."""
    found: dict[str, float] = {}
    for index, role in enumerate((OF_DATA, OF_RANDOMS)):
        found |= {key_of([Factor(role, name, name)]): float(own[index]) for name, own in noises.items()}
        for one, other in combinations(noises, 2):
            key = key_of([Factor.of(role, (one, other))])
            if shared := profile.get("shared", {}).get(key):
                overlap = max(integrals[key] if integrals else 1, shared)
                found[key] = shared / overlap * math.sqrt(noises[one][index] * noises[other][index])
    return found


def _variances(counts: Counts, tables: dict[str, Arrays]) -> dict[str, list[float]]:
    """Of each table of labels, where the route has noise of its own."""
    if "nnn_variance" not in counts.arrays or not counts.labels:
        return {}
    (a, b), found = counts.binning.shell_pairs().T, {}
    variance = (
        counts["nnn_variance"][:, a, b] / np.where(counts["rrr"][0, a, b] == 0, np.inf, counts["rrr"][0, a, b]) ** 2
    )
    for name, table in tables.items():
        if "NNN" in table and (labels := labels_of(table)).size:
            found[name] = variance[(counts.labels.ells[:, 2] == 0) | (labels.shape[1] > 1)].T.ravel().tolist()
    return found


def _bins_with_edges(info: Info, counts: Counts, tables: dict[str, Arrays], splits: int) -> dict[str, edges.InBins]:
    """A bin of triangles that is made of multipoles takes its errors from theirs."""
    weights = {name: own["data"]["weight"] for name, own in _tracers_in(info).items()}
    return {
        name: edges.integrals_in_bins(table, counts.binning, weights, splits)
        for name, table in tables.items()
        if not (counts.labels and "THIRD_MIN" in table)
    }


def _volume_from_pairs(counts: Counts, noises: Arrays, splits: int) -> float:
    first, second, _ = counts.binning.vertices or ("",) * 3
    return edges.volume_from_pairs(counts, splits, 1 / (noises[first][0] * noises[second][0]))


def _as_even(
    wanted: Covariance, counts: Counts, noises: Arrays, bins: dict[str, edges.InBins], splits: int
) -> tuple[float, Arrays, dict[str, edges.InBins]]:
    """The volume, noises and bins of an even survey with any volume and densities that are given.

    A volume that must be found is less than the whole one by the share of triangles that the edges cut.
    """
    given = wanted.by_tracer("density", noises)
    whole = math.prod(counts.box) if counts.box else wanted.volume if given else None
    whole = whole or _volume_from_pairs(counts, noises, splits)
    if volume := wanted.volume or (whole if counts.box else None):
        bins = {}
    else:
        volume = edges.mean_of_triplets(bins) * whole**3
        bins = {
            name: own._replace(integrals=own.integrals * (whole / volume) ** own.points)
            for name, own in bins.items()
            if own.points != 3
        }
    noises = {name: own * (1 / own[0] / given[name] if given else whole) / volume for name, own in noises.items()}
    return volume, noises, bins


def gaussian_model(
    wanted: Covariance, manifest: Info, counts: Counts, tables: dict[str, Arrays], like: Sequence[Info] = ()
) -> Modelled:
    """The shot noise is the run's, or else the mean of some runs that are `like` it, given by their `info`."""
    info, profile, binning = manifest["info"], manifest.get("profile") or {}, counts.binning
    vertices, splits = binning.vertices or ("",) * 3, max(info["splits"], 1)
    noises = {
        name: np.mean([_noises(_tracers_in(each)[name], splits) for each in like or [info]], 0) for name in vertices
    }
    bins, is_given = _bins_with_edges(info, counts, tables, splits), bool(wanted.volume or wanted.density)
    if integrals := None if is_given else profile.get("integrals"):
        scales = scales_for_gaps(integrals, (vertices[0], vertices[1]), 1 / _volume_from_pairs(counts, noises, splits))
    else:
        volume, noises, bins = _as_even(wanted, counts, noises, bins, splits)
        scales = even_scales(volume)
    densities = Densities(scales, integrals, _totals_of_noise(noises, profile, integrals), splits)
    volume, density = densities.like_one_box(vertices)
    if integrals:
        volume *= edges.mean_of_triplets(bins) / densities.integral(densities_of(vertices))
    k, power = np.array(manifest["power"])
    model = GaussianModel(
        Spectra(k, power, wanted.by_tracer("bias", vertices), wanted.growth_rate or 0.0), densities, binning,
        counts.ell_max if counts.labels else None, _strata(counts, noises[vertices[0]], density),
        {name: own.filled(densities) for name, own in bins.items()}, _variances(counts, tables),
    )  # fmt: skip
    warnings = [_NO_PROFILE] if not profile and (binning.vertices or not (counts.box or is_given)) else []
    return Modelled(model, {"volume": volume, "density": density}, warnings + doubts.of_range(model, density))


def _strata(counts: Counts, noises: np.ndarray, density: float) -> Strata | None:
    """The noise that drawing the primaries adds to the randoms' own, for strata that are nearly cubes."""
    drawn, randoms = float(counts.arrays.get("primary_noise", 0)), noises[1] / noises[0]
    if drawn <= randoms * (1 + 1e-9):
        return None
    return Strata((drawn - randoms) / (1 + randoms), (drawn / density) ** (1 / 3) / 5**0.5)
