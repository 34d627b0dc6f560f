"""The time that the mesh's kernels take on a nominal core."""

import numpy as np

from ...kernels.mesh.stencil import SPREAD
from ...recipe import Recipe
from ...statistics.protocol import Crowding, Statistic, Surroundings
from ..summing import pass_nanoseconds, sighted_nanoseconds
from .bias import highest_harmonic
from .layers import Layers, of_pairs, of_triplets


def _around_primary(
    recipe: Recipe, layers: Layers, ell_max: int, crowding: Crowding, radius: float, filled: float
) -> np.ndarray:
    """`crowding` is within `radius`. Close to a primary, points are denser than that by 1 / `filled`."""
    assert recipe.mesh
    (shells, near, levels), harmonics = layers, (ell_max + 1) ** 2
    shares = np.diff(shells**3).ravel() / radius**3
    total = pass_nanoseconds(ell_max, recipe.precision == "mixed", shares, crowding.data)
    if near:
        near_filled = np.interp(shells[near - 1, 1] / radius, [0.25, 1], [filled, 1])
        total += pass_nanoseconds(
            ell_max, bool(recipe.mesh.cell) or recipe.precision == "mixed", shares[:near], crowding.split / near_filled
        )
    density = (crowding.data + crowding.split / recipe.mesh.stratum + 1) / (4 / 3 * np.pi * radius**3 * filled)
    for cell, served in levels:
        if len(level := shells[served]):
            ends = np.maximum(level / cell + [-SPREAD, SPREAD], 0)
            ends[1:, 0] = np.maximum(ends[1:, 0], ends[:-1, 1])
            # The stencil's points, and a primary's share of the nodes. One that is alone needs whole bricks.
            points, nodes = np.pi / 6 * np.diff(ends**3).sum(), 1 / (density * cell**3 + 1 / 45)
            total += 1.2 * nodes * (points * (1.5 + 0.05 * harmonics) + 15 * harmonics * len(level))
            total += 0.7 * harmonics * len(level)
    return total


def nanoseconds(recipe: Recipe, statistic: Statistic, around: Surroundings) -> np.ndarray:
    assert recipe.mesh
    mesh, ell_max, r_max = recipe.mesh, highest_harmonic(recipe.ell_max), recipe.binning.r_max
    shells, near, _ = layers = of_triplets(recipe)
    each = [_around_primary(recipe, layers, ell_max, own, r_max, around.filled) for own in around.in_shells]
    primary, probe = np.sum(each, axis=0), np.zeros(())
    if recipe.has_pairs:
        growth = max(around.far.split.sum() / max(around.near.split.sum(), 1), 1)
        filled = around.filled * growth * (r_max / recipe.reach) ** 3
        primary += _around_primary(recipe, of_pairs(recipe), 0, around.far, recipe.reach, filled)
    if near < len(shells):
        shares, sample = np.diff(shells[near:] ** 3).ravel() / r_max**3, around.near.split / mesh.one_in
        probe = (
            len(each) * 2.4 * pass_nanoseconds(ell_max + 2, True, shares, sample)
            + 1.5 * (ell_max + 1) ** 2 * len(shells) ** 2
        )
    total = np.where(around.is_data, primary, primary / mesh.stratum + probe / (mesh.one_in * mesh.probe_stratum))
    more = 2 * sighted_nanoseconds(recipe, len(shells)) * statistic.labels(ell_max).sighted
    more = more + (statistic.further.nanoseconds(recipe, around) if statistic.further else 0)
    return total * (1.15 if recipe.sight else 1) + more * np.where(around.is_data, 1, 1 / mesh.stratum)
