"""Scan: the first reading of the catalogues, and the splits of the randoms."""

from .first_pass import Scanned, by_tracer, find_sources, scan, total_rows
from .splits import Splitting, SplittingByPlace, choose_splittings, count_splits, fewest_splits

__all__ = [
    "Scanned", "Splitting", "SplittingByPlace",
    "by_tracer", "choose_splittings", "count_splits", "fewest_splits", "find_sources", "scan", "total_rows",
]  # fmt: skip
