"""The meshes that would serve a survey, with no more noise than `splits: auto`."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...config.window import Window
from ...recipe import Mesh, Recipe
from .layers import of_triplets

_FEWEST_RANDOMS = 4  # a galaxy. With fewer, the estimate of the bias is too noisy.
_FEWEST_ROWS = 500
_MOST_CELLS = 24  # to the end of the largest shell
_FEWEST_PROBES = 2000
SMALL_SIDE, _MOST_EXCESS = 20, 1.15  # in Mpc/h; and of the variance, over that of splits
_SLICES = 3  # to a cell. With two, up to a tenth of the bias of narrow clumps is left.


class Census(NamedTuple):
    """Of one tracer."""

    galaxies: int
    randoms: int
    density: float  # of the galaxies, close to a typical one

    @property
    def ratio(self) -> float:
        return self.randoms / self.galaxies


def _spare(ratio: float) -> float:
    """The variance that splits add and exact randoms do not, over that of galaxies with shot noise alone."""
    splits = math.ceil(ratio / 2)
    return ((1 + splits / ratio) ** 3 - 1) / splits - ((1 + 1 / ratio) ** 3 - 1)


def _stratum(ratio: float, density: float, width: float) -> float:
    """The randoms for each primary that add that much.

    The factors 1.1 and 1.2 are from the validation study. The second is what the mesh's smoothing saves.
    """
    spare, own = _spare(ratio), 1 + 1 / ratio
    stratum = 1.0
    for _ in range(20):
        left = -math.expm1(-1.1 * (stratum / ratio / density) ** (1 / 3) / width)  # of the noise, by stratifying
        stratum = min(1 + 1.2 * ratio * spare / own**2 / left, 8)
    return round(stratum, 2)


def _cells(recipe: Recipe, density: float) -> list[float]:
    """Cells that are fine enough. One galaxy's share of space is, since its shot noise hides what is smaller."""
    r_max = recipe.binning.r_max
    largest = max(0.85 * density ** (-1 / 3), r_max / _MOST_CELLS)
    halves = {low / 2 for low, _ in recipe.binning.shells}
    return [float(f"{largest:.2g}"), *sorted(cell for cell in halves if r_max / _MOST_CELLS <= cell <= 1.1 * largest)]


def _poorest(recipe: Recipe, tracers: list[Census]) -> tuple[int, float]:
    """The fewest randoms of any tracer, and the fewest for each galaxy of one in the shells."""
    return min(each.randoms for each in tracers), min(tracers[each].ratio for each in recipe.vertices[1:])


def mesh_options(recipe: Recipe, tracers: list[Census], wanted: Window | None) -> list[Mesh]:
    (_, second, third), width = recipe.vertices, float(np.median(np.diff(recipe.binning.shells)))

    def stratum_of(tracer: Census) -> float:
        given = wanted and wanted.primaries
        return max(tracer.ratio / given, 1.0) if given else _stratum(tracer.ratio, tracer.density, width)

    # All tracers are thinned alike, and those of shell 12 are the primaries of the third side's pairs.
    stratum = min(stratum_of(tracers[each]) for each in (0, second * recipe.has_pairs))
    first, (fewest, least_ratio) = tracers[0], _poorest(recipe, tracers)
    one_in = min(max(round(0.6 * least_ratio), 4), 12) if fewest >= _FEWEST_ROWS else 1
    probes = max(first.galaxies * max(1 / 12, 4 / first.ratio), _FEWEST_PROBES)
    exact = Mesh(None, stratum, one_in, 1.0, _SLICES)  # staged alike, so that it draws the same primaries

    def meshed(cell: float) -> Mesh:
        mesh = Mesh(cell, stratum, one_in, max(round(first.randoms / one_in / probes, 2), 1.0), _SLICES)
        return mesh if of_triplets(replace(recipe, mesh=mesh)).meshed.any() and one_in > 1 else exact

    if wanted and wanted.cell:
        return [meshed(wanted.cell)]
    cells = _cells(recipe, max(tracers[second].density, tracers[third].density)) * (least_ratio >= _FEWEST_RANDOMS)
    return list(dict.fromkeys([exact, *map(meshed, cells)]))


def noise_of_small_shells(recipe: Recipe, tracer: Census) -> tuple[float, int] | None:
    """Strata take little off the noise of a small shell. Where such bins are most, this is the worst case of none:

    the mesh's variance over that of splits, and the primaries for each galaxy that would bring it level.
    """
    assert recipe.mesh
    ratio, starts = tracer.ratio, np.array(recipe.binning.shells)[recipe.binning.shell_pairs(), 0].min(axis=1)
    exact, each = (1 + 1 / ratio) ** 3 - 1, (1 + 1 / ratio) ** 2 / ratio  # the second for each step in the stratum
    excess = (exact + each * (recipe.mesh.stratum - 1)) / (exact + _spare(ratio))
    if excess < _MOST_EXCESS or np.mean(starts < SMALL_SIDE) <= 0.5:
        return None
    return excess, math.ceil(ratio / (1 + _spare(ratio) / each))


def why_exact(recipe: Recipe, tracers: list[Census], wanted: Window) -> str:
    """What keeps a mesh from helping."""
    fewest, ratio = _poorest(recipe, tracers)
    if ratio < _FEWEST_RANDOMS and not wanted.cell:
        return f"only {ratio:.2g} randoms a galaxy"
    return "so few randoms" if fewest < _FEWEST_ROWS else "shells as small as these"


def about_mesh(recipe: Recipe, galaxies: int, randoms: int) -> dict[str, float | None]:
    """What a user would ask of it."""
    assert recipe.mesh
    shells, near, _ = of_triplets(recipe)
    exact = float(shells[near, 0] if near < len(shells) else shells[-1, 1])
    return {"cell": recipe.mesh.cell, "exact_within": exact, "primaries": randoms / galaxies / recipe.mesh.stratum}
