"""Choosing the fastest of the meshes that would serve, and telling the user which window is faster."""

from dataclasses import replace

from ...config.refusals import reason_against
from ...config.window import Window
from ...logs import Log
from ...recipe import Mesh, Recipe
from ...routes.mesh.choosing import SMALL_SIDE, Census, about_mesh, mesh_options, noise_of_small_shells, why_exact
from .workload import Workload, on_mesh, random_density

log = Log(__name__)

_LONG_RUN = 300.0  # seconds on a nominal core


def could_use_mesh(recipe: Recipe) -> bool:
    return recipe.has_randoms and not reason_against({"mesh", recipe.statistic, recipe.method})


def with_mesh(recipe: Recipe, work: Workload, wanted: Window | None) -> tuple[Recipe, Workload, list[Census]]:
    """A recipe with splits, and its workload, turned into those with a mesh."""
    rows = [(*work.rows(each), random_density(recipe, work, each)) for each in range(len(recipe.tracers))]
    tracers = [Census(galaxies, randoms, density * galaxies / randoms) for galaxies, randoms, density in rows]
    recipes = [replace(recipe, mesh=mesh) for mesh in mesh_options(recipe, tracers, wanted)]
    costs = {each: on_mesh(each, work, rows[recipe.vertices[1]][2]) for each in recipes}
    return *min(costs.items(), key=lambda pair: pair[1].seconds.sum()), tracers


def choose_mesh(recipe: Recipe, work: Workload, wanted: Window) -> Mesh:
    """`recipe` and `work` are those of splits."""
    chosen, cost, tracers = with_mesh(recipe, work, wanted)
    assert chosen.mesh
    about = about_mesh(chosen, *work.rows(0))
    if about["cell"]:
        log.info("mesh: cells of %g Mpc/h, exact within %g Mpc/h, %.2g randoms a galaxy as primaries", *about.values())
    else:
        cause = why_exact(recipe, tracers, wanted)
        log.warning("window: a mesh cannot help with %s. Every shell takes the randoms exactly", cause)
    if not wanted.primaries and (noise := noise_of_small_shells(chosen, tracers[0])):
        log.warning(
            "window: most of these bins have a side under %g Mpc/h, where the mesh's randoms add up to %.1f times the "
            "variance that splits would. `window.primaries: %d` adds no more than they do, but takes longer",
            SMALL_SIDE, *noise,
        )  # fmt: skip
    if cost.seconds.sum() > max(work.seconds.sum(), 1):
        log.warning("window: splits should be faster than mesh for these catalogues and shells")
    return chosen.mesh


def mention_mesh(recipe: Recipe, work: Workload) -> None:
    """Where splits take long and a mesh would not."""
    if could_use_mesh(recipe) and not recipe.mesh and work.seconds.sum() > _LONG_RUN:
        gain = work.seconds.sum() / with_mesh(recipe, work, None)[1].seconds.sum()
        if gain > 2:
            log.info("`window: mesh` should count this about %.0f times as fast: see docs/mesh.md", gain)
