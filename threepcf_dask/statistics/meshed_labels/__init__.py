"""Tripolar multipoles and cross-correlations with the randoms from a mesh. docs/mesh.md has the estimator.

A result's tables say which statistic draws and exports it, so the names here for that are never asked.
"""

from ..common.refusals import gaussian
from ..multipoles import PLOTS, THIRD_BINS_FIXED, TITLE, encore, paper_hours
from .counting import arrays, count, nanoseconds, settle
from .tables import estimate

__all__ = [
    "PLOTS", "THIRD_BINS_FIXED", "TITLE",
    "arrays", "count", "encore", "estimate", "gaussian", "nanoseconds", "paper_hours", "settle",
]  # fmt: skip
