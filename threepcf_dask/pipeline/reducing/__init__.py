"""Reduce: from the summed counts to a Result, and to the files of the output folder."""

from .again import reduce_stored
from .results import make_result, replace_products, suite_result, write_products
from .sizes import PROCESS_BYTES, Sizes, require_room, sizes_of

__all__ = [
    "PROCESS_BYTES", "Sizes",
    "make_result", "reduce_stored", "replace_products", "require_room", "sizes_of", "suite_result", "write_products",
]  # fmt: skip
