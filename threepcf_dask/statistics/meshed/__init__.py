"""The multipoles with the randoms from a mesh (`window: mesh`). docs/mesh.md has the estimator."""

from ..multipoles import PLOTS, THIRD_BINS_FIXED, TITLE, encore, paper_hours
from .cost import nanoseconds
from .counting import arrays, count, settle
from .errors import gaussian
from .tables import estimate

__all__ = [
    "PLOTS", "THIRD_BINS_FIXED", "TITLE",
    "arrays", "count", "encore", "estimate", "gaussian", "nanoseconds", "paper_hours", "settle",
]  # fmt: skip
