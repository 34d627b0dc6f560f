"""The isotropic 3PCF by spherical harmonics (`method: shd`): edge-corrected multipoles, and triangles from them."""

from ..common.plots import TRIANGLE_PLOTS
from ..protocol import Plots
from .counting import arrays, count, nanoseconds, paper_hours, settle
from .errors import gaussian
from .tables import estimate
from .views import draw_multipoles, encore

TITLE = "a count of multipoles"
THIRD_BINS_FIXED = False
PLOTS: Plots = {"multipoles": draw_multipoles, **TRIANGLE_PLOTS}

__all__ = [
    "PLOTS", "THIRD_BINS_FIXED", "TITLE",
    "arrays", "count", "encore", "estimate", "gaussian", "nanoseconds", "paper_hours", "settle",
]  # fmt: skip
