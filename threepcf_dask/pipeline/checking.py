"""The checks of scanned catalogues against each other and the configuration. `plan` makes them as `run` does."""

from functools import partial
from itertools import combinations, product, zip_longest

from ..catalogues import Source, Summary, checks
from ..config import Config
from ..config.cosmology import little_h
from ..logs import Log
from ..recipe import Recipe, recipe_of
from .counting import tolerance
from .scanning import Scanned

log = Log(__name__)


def _of(tracer: str, parts: list[Scanned]) -> list[Summary]:
    return [part.summary for part in parts if part.source.place.tracer == tracer]


def _uncounted(recipe: Recipe, *names: str) -> tuple[float, float]:
    """As `tolerance`, for any two tracers. Only those in the two shells make pairs nearer than the first shell."""
    limit, share = tolerance(recipe)
    in_shells = sorted(names) == sorted(recipe.tracers[vertex] for vertex in recipe.vertices[1:])
    return limit if in_shells else max(limit, min(low for low, _ in recipe.binning.shells)), share


def warn_of_idle_cosmology(config: Config, sources: list[Source]) -> None:
    if config.covariance and config.covariance.power and little_h(config.cosmology):
        return  # its h may be for the spectrum's units
    if config.cosmology and not any(piece.conversion.takes_cosmology for each in sources for piece in each.pieces):
        log.warning("cosmology: it moves no point, since all are read in Mpc/h. If they are in Mpc, say so in `units`")


def check_together(config: Config, data: list[Scanned], randoms: list[Scanned]) -> None:
    for galaxies, own in zip_longest(data, randoms):
        checks.compare(galaxies.summary, own.summary if own else None, config.box)
    sight = None if config.line_of_sight == "primary" else config.sight  # an observer who is asked for is meant
    checks.warn_of_other_spaces([part.source for part in data], sight)
    recipe = recipe_of(config)
    tracers = [checks.TracerParts(_of(name, data), _of(name, randoms)) for name in recipe.tracers]
    if randoms and tracers[1:]:
        checks.warn_of_little_overlap(tracers, recipe.binning.r_max, config.box)
    if config.box:
        for pair in combinations(tracers, 2):
            checks.warn_of_other_origin(*pair, config.box)
        return
    for pair in combinations(tracers, 2):
        checks.warn_of_displaced_block(*pair)
    if recipe.binning.ordered:
        for one, other in product(*(tracers[vertex].data for vertex in recipe.vertices[1:])):
            checks.warn_of_near_copies(one, other, *tolerance(recipe))
    catalogues = [part.summary for part in randoms + data]
    checks.warn_of_shared_directions(catalogues, partial(_uncounted, recipe), recipe.binning.r_max)
    if config.statistic and config.sight:
        checks.warn_of_unlikely_sight(tracers[0], config.line_of_sight)
