"""The checks of scanned catalogues against each other and the configuration. `plan` makes them as `run` does."""

from itertools import product, zip_longest

from ..catalogues import compare, warn_of_near_copies
from ..config import Config
from ..statistics.recipe import recipe_of
from .counting import tolerance
from .scanning import Scanned, by_tracer


def check_together(config: Config, data: list[Scanned], randoms: list[Scanned]) -> None:
    for galaxies, own in zip_longest(data, randoms):
        compare(galaxies.summary, own.summary if own else None, config.box)
    recipe = recipe_of(config)
    if recipe.binning.ordered and not recipe.box:
        for one, other in product(*(by_tracer(data)[vertex] for vertex in recipe.vertices[1:])):
            warn_of_near_copies(one.summary, other.summary, *tolerance(recipe))
