"""The 4PCF (`statistic: fourpoint`): both parities, edge-corrected, with its disconnected piece and the 3PCF."""

from .. import multipoles
from ..common.refusals import gaussian
from ..multipoles import THIRD_BINS_FIXED, paper_hours
from ..protocol import Plots
from .counting import arrays, count, nanoseconds, settle
from .tables import estimate
from .views import draw_even, draw_odd, encore

TITLE = "a count of quadruplets"
PLOTS: Plots = {"fourpoint": draw_even, "parity": draw_odd, **multipoles.PLOTS}

__all__ = [
    "PLOTS", "THIRD_BINS_FIXED", "TITLE",
    "arrays", "count", "encore", "estimate", "gaussian", "nanoseconds", "paper_hours", "settle",
]  # fmt: skip
