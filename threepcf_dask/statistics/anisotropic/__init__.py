"""The anisotropic 3PCF (`statistic: anisotropic`): edge-corrected tripolar multipoles, beside the isotropic tables."""

from .. import multipoles
from ..common.refusals import gaussian
from ..multipoles import THIRD_BINS_FIXED, encore, paper_hours
from ..protocol import Plots
from .counting import arrays, count, nanoseconds, settle
from .tables import estimate
from .views import draw_diagonals, draw_maps, draw_xi_multipoles

TITLE = "a count of tripolar multipoles"
PLOTS: Plots = {
    "anisotropic": draw_maps,
    "diagonals": draw_diagonals,
    "xi_multipoles": draw_xi_multipoles,
    **multipoles.PLOTS,
}

__all__ = [
    "PLOTS", "THIRD_BINS_FIXED", "TITLE",
    "arrays", "count", "encore", "estimate", "gaussian", "nanoseconds", "paper_hours", "settle",
]  # fmt: skip
