"""Scan: the first reading of the catalogues, and the splits of the randoms."""

from .first_pass import Scanned, choose_splitting, count_splits, find_source, scan
from .splits import Splitting

__all__ = ["Scanned", "Splitting", "choose_splitting", "count_splits", "find_source", "scan"]
