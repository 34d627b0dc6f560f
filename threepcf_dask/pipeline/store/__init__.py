"""`counts.zarr`: which run a folder holds, and its partial counts."""

from .arrays import PART_WEIGHTS, RRR_BY_PART, TOUCHING, as_stored, stored_arrays
from .identity import (
    all_fingerprints,
    clear,
    differences,
    refusal_to_mix,
    require_same_run,
    settings_of,
    stored_config,
    with_defaults,
)
from .manifest import Store, read_manifest, require_manifest, write_manifest
from .opening import describe_run, fingerprint_of, power_table, resumed_store
from .partials import RECORD, Partial, Partials
from .reuse import with_reused_rrr
from .tally import Tally, complete_tally, sum_partials, sum_unstored, to_counts

__all__ = [
    "PART_WEIGHTS",
    "RECORD",
    "RRR_BY_PART",
    "TOUCHING",
    "Partial",
    "Partials",
    "Store",
    "Tally",
    "all_fingerprints",
    "as_stored",
    "clear",
    "complete_tally",
    "describe_run",
    "differences",
    "fingerprint_of",
    "power_table",
    "read_manifest",
    "refusal_to_mix",
    "require_manifest",
    "require_same_run",
    "resumed_store",
    "settings_of",
    "stored_arrays",
    "stored_config",
    "sum_partials",
    "sum_unstored",
    "to_counts",
    "with_defaults",
    "with_reused_rrr",
    "write_manifest",
]
