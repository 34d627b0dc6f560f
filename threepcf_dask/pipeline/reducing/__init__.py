"""Reduce: from the summed counts to a Result, and to the files of the output folder."""

from .again import reduce_stored
from .outputs import replace_products, write_products
from .results import make_result, suite_result

__all__ = ["make_result", "reduce_stored", "replace_products", "suite_result", "write_products"]
