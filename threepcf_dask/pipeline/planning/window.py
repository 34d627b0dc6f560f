"""Choosing the mesh for `window: mesh`: no more noise than `splits: auto`, and then the least time."""

import logging
import math
from dataclasses import replace

import numpy as np

from ...config.window import Window
from ...statistics import could_use_mesh
from ...statistics.mesh import Mesh
from ...statistics.recipe import Recipe
from .workload import Workload, on_mesh, random_density

log = logging.getLogger(__name__)

_FEWEST_RANDOMS = 4  # a galaxy. With fewer, the estimate of the bias is too noisy.
_FEWEST_ROWS = 500
_MOST_CELLS = 24  # to the end of the largest shell
_FEWEST_PROBES = 2000
_LONG_RUN = 300.0  # seconds on a nominal core


def _stratum(ratio: float, density: float, width: float) -> float:
    """The randoms for each primary that add as much variance as splits do, to galaxies with shot noise alone.

    The factors 1.1 and 1.2 are from the validation study. The second is what the mesh's smoothing saves.
    """
    splits, own = math.ceil(ratio / 2), 1 + 1 / ratio
    spare = ((1 + splits / ratio) ** 3 - 1) / splits - (own**3 - 1)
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


def _poorest(recipe: Recipe, work: Workload) -> tuple[int, float]:
    """The fewest randoms of any tracer, and the fewest for each galaxy of one in the shells."""
    rows = [work.rows(tracer) for tracer in recipe.vertices]
    return min(randoms for _, randoms in rows), min(randoms / galaxies for galaxies, randoms in rows[1:])


def with_mesh(recipe: Recipe, work: Workload, wanted: Window | None) -> tuple[Recipe, Workload]:
    """A recipe with splits, and its workload, turned into those with a mesh."""
    tracers, (_, second, third) = range(len(recipe.tracers)), recipe.vertices
    rows, of_randoms = [work.rows(each) for each in tracers], [random_density(recipe, work, each) for each in tracers]
    densities = [each * galaxies / randoms for each, (galaxies, randoms) in zip(of_randoms, rows, strict=True)]
    width = float(np.median(np.diff(recipe.binning.shells)))

    def stratum_of(tracer: int) -> float:
        own = rows[tracer][1] / rows[tracer][0]
        return (
            max(own / wanted.primaries, 1.0) if wanted and wanted.primaries else _stratum(own, densities[tracer], width)
        )

    # All tracers are thinned alike, and those of shell 12 are the primaries of the third side's pairs.
    stratum = min(map(stratum_of, {0, second} if recipe.has_pairs else {0}))
    (galaxies, randoms), (fewest, least_ratio) = rows[0], _poorest(recipe, work)
    ratio, densest = randoms / galaxies, max(densities[second], densities[third])
    one_in = min(max(round(0.6 * least_ratio), 4), 12) if fewest >= _FEWEST_ROWS else 1
    probes = max(galaxies * max(1 / 12, 4 / ratio), _FEWEST_PROBES)
    exact = Mesh(None, stratum, one_in, 1.0)  # staged alike, so that it draws the same primaries

    def meshed(cell: float) -> Mesh:
        mesh = Mesh(cell, stratum, one_in, max(round(randoms / one_in / probes, 2), 1.0))
        layers = replace(recipe, mesh=mesh).layers()
        return mesh if layers.near < len(layers.shells) and one_in > 1 else exact

    if wanted and wanted.cell:
        options = [meshed(wanted.cell)]
    else:
        options = [exact, *map(meshed, _cells(recipe, densest) if least_ratio >= _FEWEST_RANDOMS else [])]
    recipes = [replace(recipe, mesh=mesh) for mesh in dict.fromkeys(options)]
    return min(
        ((each, on_mesh(each, work, of_randoms[second])) for each in recipes), key=lambda pair: pair[1].seconds.sum()
    )


def about_mesh(recipe: Recipe, galaxies: int, randoms: int) -> dict[str, float | None]:
    """What a user would ask of it."""
    assert recipe.mesh
    shells, near, _ = recipe.layers()
    exact = float(shells[near, 0] if near < len(shells) else shells[-1, 1])
    return {"cell": recipe.mesh.cell, "exact_within": exact, "primaries": randoms / galaxies / recipe.mesh.stratum}


def choose_mesh(recipe: Recipe, work: Workload, wanted: Window) -> Mesh:
    """`recipe` and `work` are those of splits."""
    (chosen, cost), (fewest, ratio) = with_mesh(recipe, work, wanted), _poorest(recipe, work)
    assert chosen.mesh
    about = about_mesh(chosen, *work.rows(0))
    if about["cell"]:
        log.info("mesh: cells of %g Mpc/h, exact within %g Mpc/h, %.2g randoms a galaxy as primaries", *about.values())
    else:
        cause = "so few randoms" if fewest < _FEWEST_ROWS else "shells as small as these"
        if ratio < _FEWEST_RANDOMS and not wanted.cell:
            cause = f"only {ratio:.2g} randoms a galaxy"
        log.warning("window: a mesh cannot help with %s. Every shell takes the randoms exactly", cause)
    if cost.seconds.sum() > max(work.seconds.sum(), 1):
        log.warning("window: splits should be faster than mesh for these catalogues and shells")
    return chosen.mesh


def mention_mesh(recipe: Recipe, work: Workload) -> None:
    """Where splits take long and a mesh would not."""
    if could_use_mesh(recipe) and not recipe.mesh and work.seconds.sum() > _LONG_RUN:
        gain = work.seconds.sum() / with_mesh(recipe, work, None)[1].seconds.sum()
        if gain > 2:
            log.info("`window: mesh` should count this about %.0f times as fast: see docs/mesh.md", gain)
