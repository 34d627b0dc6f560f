"""What can be measured. A statistic knows nothing of how the randoms are taken: that is for `routes`."""

from ..estimators.labels import tripolar
from ..recipe import Recipe
from .anisotropic import tables as anisotropic
from .anisotropic.rescaling import OF_TRIPOLAR
from .anisotropic.views import TRIPOLAR_PLOTS
from .common.plots import TRIANGLE_PLOTS
from .direct import tables as direct
from .direct.counting import TripletCounter
from .direct.rescaling import OF_TRIANGLES
from .fourpoint import tables as fourpoint
from .fourpoint.counting import FourPoint
from .fourpoint.rescaling import OF_QUADRUPLETS
from .fourpoint.views import FOURPOINT_PLOTS, encore_4pcf
from .multipoles import tables as multipoles
from .multipoles.views import MULTIPOLE_PLOTS, encore_3pcf
from .protocol import Statistic, Tables

_ISOTROPIC_PLOTS = MULTIPOLE_PLOTS | TRIANGLE_PLOTS

# By the name that a recipe stores. One that also makes the main table of another stands before it.
STATISTICS = {
    "anisotropic": Statistic(
        "a count of tripolar multipoles", TRIPOLAR_PLOTS | _ISOTROPIC_PLOTS, anisotropic.estimate, encore_3pcf,
        labels=tripolar, rescaling=OF_TRIPOLAR,
    ),
    "fourpoint": Statistic(
        "a count of quadruplets", FOURPOINT_PLOTS | _ISOTROPIC_PLOTS, fourpoint.estimate, encore_4pcf,
        further=FourPoint(), rescaling=OF_QUADRUPLETS,
    ),
    "shd": Statistic("a count of multipoles", _ISOTROPIC_PLOTS, multipoles.estimate, encore_3pcf),
    "direct": Statistic(
        "a direct count", TRIANGLE_PLOTS, direct.estimate, counter=TripletCounter(), rescaling=OF_TRIANGLES
    ),
}  # fmt: skip

PLOT_KINDS = (*sorted({kind for each in STATISTICS.values() for kind in each.plots}), "correlation")


def statistic_of(recipe: Recipe) -> Statistic:
    return STATISTICS[recipe.statistic or recipe.method]


def maker_of(tables: Tables) -> Statistic:
    return next(each for each in STATISTICS.values() if each.main_table in tables)
