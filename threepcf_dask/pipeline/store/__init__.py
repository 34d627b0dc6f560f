"""`counts.zarr`: which run a folder holds, and its partial counts."""

from .arrays import RRR_BY_PART, TOUCHING, as_stored, stored_arrays
from .identity import (
    all_fingerprints,
    clear,
    differences,
    require_same_run,
    require_same_suite,
    settings_of,
    stored_config,
)
from .manifest import Store, read_manifest, require_manifest, write_manifest
from .opening import describe_run, power_table, resumed_store
from .partials import RECORD, Partials
from .reuse import with_reused_rrr
from .tally import Tally, complete_tally, sum_partials, to_counts

__all__ = [
    "RECORD",
    "RRR_BY_PART",
    "TOUCHING",
    "Partials",
    "Store",
    "Tally",
    "all_fingerprints",
    "as_stored",
    "clear",
    "complete_tally",
    "describe_run",
    "differences",
    "power_table",
    "read_manifest",
    "require_manifest",
    "require_same_run",
    "require_same_suite",
    "resumed_store",
    "settings_of",
    "stored_arrays",
    "stored_config",
    "sum_partials",
    "to_counts",
    "with_reused_rrr",
    "write_manifest",
]
