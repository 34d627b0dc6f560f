"""What can be measured. Each statistic has a folder that answers the questions in `protocol.Statistic`."""

from . import anisotropic, direct, fourpoint, meshed, meshed_labels, multipoles
from .protocol import Statistic, Tables
from .recipe import Recipe

# By the name that a recipe stores. One that also makes the main table of another stands before it.
STATISTICS: dict[str, Statistic] = {
    "anisotropic": anisotropic,
    "fourpoint": fourpoint,
    "shd": multipoles,
    "direct": direct,
}
ON_MESH: dict[str, Statistic] = {"anisotropic": meshed_labels, "shd": meshed}  # the same tables, by `window: mesh`

PLOT_KINDS = (*sorted({kind for each in STATISTICS.values() for kind in each.PLOTS}), "correlation")


def statistic_of(recipe: Recipe) -> Statistic:
    if recipe.mesh and recipe.binning.vertices:
        return meshed_labels
    return (ON_MESH if recipe.mesh else STATISTICS)[recipe.statistic or recipe.method]


def could_use_mesh(recipe: Recipe) -> bool:
    return recipe.has_randoms and (recipe.statistic or recipe.method) in ON_MESH


def main_table(statistic: Statistic) -> str:
    """The name of its main table, and of the plot that a run draws."""
    return next(iter(statistic.PLOTS))


def maker_of(tables: Tables) -> Statistic:
    return next(each for each in STATISTICS.values() if main_table(each) in tables)
