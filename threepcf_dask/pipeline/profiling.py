"""What a Gaussian covariance needs of the catalogues, beside their totals. A store keeps it, so `reduce` reads none."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from ..binning import Sides
from ..catalogues.scanning import HASHES_KEPT
from ..covariance.gaussian.profile import Drawn, survey_integrals
from ..covariance.gaussian.survey import OF_DATA, OF_DENSITY, OF_RANDOMS, Factor, key_of
from ..recipe import Recipe
from ..space import wrapped
from .counting import tolerance
from .scanning import Scanned, by_tracer

_ENOUGH_MATCHES = 20  # to tell the weights of shared objects
_ENOUGH_TO_DOUBT, _UNEVEN = {OF_DATA: 300, OF_RANDOMS: 2000}, 1.25


def needs_profile(recipe: Recipe) -> bool:
    return recipe.has_randoms or len(recipe.tracers) > 1


def _drawn(parts: list[Scanned], data: list[Scanned], box: Sides | None) -> Drawn:
    """Each part has its data's share of a total weight of one. Only the sizes of the weights count."""
    found, total = [], math.fsum(part.summary.weight for part in data)
    for part, galaxies in zip(parts, data, strict=True):
        own = part.summary
        weights = abs(own.sample[:, 3]) / own.weight * (galaxies.summary.weight / total)
        found.append(np.c_[own.sample[:, :3], weights * own.sample_share, weights**2 * own.sample_share][weights > 0])
    rows = np.concatenate(found)
    return Drawn(wrapped(rows[:, :3], box), rows[:, 3] / rows[:, 3].sum(), rows[:, 4] / rows[:, 3].sum() ** 2)


def _share_by_hashes(one: list[Scanned], other: list[Scanned]) -> float:
    """The positions that both have exactly, over the geometric mean of their numbers."""
    hashes = [[scan.hashes for part in parts for scan in part.scans] for parts in (one, other)]
    last = min(
        (each[-1] for own in hashes for each in own if len(each) == HASHES_KEPT), default=np.iinfo(np.uint64).max
    )
    ours, theirs = (own[own <= last] for own in (np.unique(np.concatenate(each)) for each in hashes))
    return len(np.intersect1d(ours, theirs)) / max(math.sqrt(len(ours) * len(theirs)), 1)


def _shared(recipe: Recipe, catalogues: list[list[Scanned]], samples: list[Drawn]) -> float:
    """The sum of w_A w_B over the objects that two catalogues share, over the geometric mean of their sums of w^2.

    The samples find rounded copies too, and know the weights. But they are not independent where the two begin with
    the same rows, so the hashes give the number if they find any.
    """
    from scipy.spatial import KDTree

    (one, other), (limit, share) = samples, tolerance(recipe)
    limit = max(limit, share * float(np.linalg.norm(one.points, axis=1).max()))
    distances, partners = KDTree(other.points).query(one.points, distance_upper_bound=limit)
    matched = np.isfinite(distances), partners[np.isfinite(distances)]
    lows = [own[0].summary.low for own in catalogues]
    other_faces = recipe.box and (abs(lows[0] - lows[1]) > np.array(recipe.box) / 10).any()
    exact = 0.0 if other_faces else _share_by_hashes(*catalogues)
    if exact and len(matched[1]) < _ENOUGH_MATCHES:
        return exact
    weights = np.prod(
        [own.weights[rows] / own.squares.sum() ** 0.5 for own, rows in zip((one, other), matched, strict=True)], axis=0
    )
    counts = [own.weights**2 / own.squares for own in (one, other)]  # of the rows that each point stands for
    number = counts[0][matched[0]] @ counts[1][matched[1]] / math.sqrt(counts[0].sum() * counts[1].sum())
    return min(float(weights.sum() * (exact / number if exact else 1)), 1.0)


def _in_a_box(
    drawn: dict[str, dict[str, Drawn]], vertices: tuple[str, ...], radius: float, box: Sides
) -> dict[str, float] | None:
    """A periodic box is taken to be filled evenly, unless its triplets' shot noise is then off by a quarter."""
    if not all(
        role in own and len(own[role].points) >= least
        for own in drawn.values()
        for role, least in _ENOUGH_TO_DOUBT.items()
    ):
        return None
    if not (found := survey_integrals(drawn, vertices, radius)):
        return None
    noise, triplets = (found[key_of(Factor(kind, name, name) for name in vertices)] for kind in (OF_DATA, OF_DENSITY))
    return None if 1 / _UNEVEN < noise / (triplets * math.prod(box)) ** 2 < _UNEVEN else found


@np.errstate(all="ignore")  # points that fill no volume give NaN, and so no integrals
def profile_of(recipe: Recipe, data: list[Scanned], randoms: list[Scanned]) -> dict[str, Any]:
    """The `integrals` of the densities, or None; and for each pair of tracers, how much of their noise is `shared`."""
    roles = {
        role: dict(zip(recipe.tracers, by_tracer(own), strict=True))
        for role, own in ((OF_DATA, data), (OF_RANDOMS, randoms))
        if own
    }
    drawn = {
        name: {role: _drawn(own[name], roles[OF_DATA][name], recipe.box) for role, own in roles.items()}
        for name in recipe.tracers
    }
    if not all(len(each.points) for own in drawn.values() for each in own.values()):
        return {"integrals": None, "shared": {}}
    shared = {
        key_of([Factor.of(role, pair)]): _shared(
            recipe, [own[name] for name in pair], [drawn[name][role] for name in pair]
        )
        for pair in combinations(recipe.tracers, 2)
        for role, own in roles.items()
    }
    vertices, radius = recipe.binning.vertices or ("",) * 3, 4 / 3 * float(np.mean(recipe.binning.shells))
    integrals = (
        _in_a_box(drawn, vertices, radius, recipe.box) if recipe.box else survey_integrals(drawn, vertices, radius)
    )
    return {"integrals": integrals, "shared": shared}
