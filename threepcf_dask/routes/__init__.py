"""How the randoms are taken: in splits, not at all in a periodic box, or from a mesh. A route serves any statistic."""

from ..recipe import Recipe
from ..statistics import statistic_of
from .box import InBox
from .mesh import OnMesh
from .protocol import Route
from .splits import BySplits


def route_of(recipe: Recipe) -> Route:
    kind = OnMesh if recipe.mesh else BySplits if recipe.has_randoms else InBox
    return kind(recipe, statistic_of(recipe))
