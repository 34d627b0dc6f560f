"""Reduce: from the summed counts to a Result, and to the files of the output folder."""

from .again import changed_store, json_ready, reduce_stored
from .estimating import reduce_sums, stored_measurement
from .results import make_result, replace_products, result_of, write_products
from .sizes import PROCESS_BYTES, Sizes, require_room, sizes_of

__all__ = [
    "PROCESS_BYTES", "Sizes",
    "changed_store", "json_ready", "make_result", "reduce_stored", "reduce_sums", "replace_products", "require_room",
    "result_of", "sizes_of", "stored_measurement", "write_products",
]  # fmt: skip
