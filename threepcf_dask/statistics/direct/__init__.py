"""The isotropic 3PCF by direct counts of triplets (`method: direct`)."""

from ...errors import InputError
from ..common.plots import TRIANGLE_PLOTS
from ..protocol import Tables
from .counting import arrays, count, nanoseconds, paper_hours, settle
from .errors import gaussian
from .tables import estimate

TITLE = "a direct count"
THIRD_BINS_FIXED = True
PLOTS = TRIANGLE_PLOTS

__all__ = [
    "PLOTS", "THIRD_BINS_FIXED", "TITLE",
    "arrays", "count", "encore", "estimate", "gaussian", "nanoseconds", "paper_hours", "settle",
]  # fmt: skip


def encore(tables: Tables) -> dict[str, list[str]]:
    raise InputError("ENCORE's layout holds multipoles, and direct counts have none. Export as csv or ecsv")
