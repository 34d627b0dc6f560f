"""Reduce: from the summed counts to a Result, and to the files of the output folder."""

from .again import changed_manifest, changed_store, json_ready, reduce_stored
from .estimating import measurement_of, reduce_sums, stored_measurement
from .gaussian import Modelled
from .results import make_result, replace_products, result_of, tell_of_model, write_products
from .sizes import PROCESS_BYTES, Sizes, require_room, sizes_of

__all__ = [
    "PROCESS_BYTES", "Modelled", "Sizes",
    "changed_manifest", "changed_store", "json_ready", "make_result", "measurement_of", "reduce_stored", "reduce_sums",
    "replace_products", "require_room", "result_of", "sizes_of", "stored_measurement", "tell_of_model",
    "write_products",
]  # fmt: skip
