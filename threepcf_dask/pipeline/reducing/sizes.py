"""How much memory the driver needs to reduce a run, how large the result is, and refusing what cannot fit."""

import math
import shutil
from pathlib import Path
from typing import NamedTuple

from ...config.measurement import Measurement
from ...display import size_in_words
from ...errors import InputError
from ...limits import MAX_COVARIANCE_ROWS
from ...recipe import Recipe
from ...statistics.sampled import sampled_in
from ..store import stored_arrays

PROCESS_BYTES = 350e6  # Python and its libraries
_BYTES_A_ROW = 90  # of a table
_HEADER_BYTES = 4500  # of an extension, with the padding of its values


class Sizes(NamedTuple):
    """In bytes."""

    driver: int
    result: int


def sizes_of(config: Measurement, recipe: Recipe, mocks: int = 0) -> Sizes:
    """The driver holds the sums of every region throughout. It copies them to resample, and the result to write it."""
    rows, samples = config.table_rows, mocks or (config.covariance.sample_count if config.covariance else 0)
    result = _HEADER_BYTES * (3 + len(rows)) + _BYTES_A_ROW * sum(rows.values())
    for each in sampled_in(dict.fromkeys(rows, ("ZETA", "XI", "Q", "ZETA_CONNECTED"))).values():
        has_matrix = (mocks or config.covariance) and each.has_matrix and rows[each.table] <= MAX_COVARIANCE_ROWS
        images = samples, rows[each.table] if has_matrix else 0
        result += sum(_HEADER_BYTES + 8 * rows[each.table] * lines for lines in images if lines)
    sums = 8 * config.regions * sum(math.prod(spec.shape) for spec in stored_arrays(recipe).values())
    return Sizes(round(PROCESS_BYTES + sums + result + max(sums, result)), result)


def _memory() -> int:
    """This machine's, or that of the job or container that we are in."""
    from distributed.system import memory_limit

    return memory_limit()


def require_room(sizes: Sizes, output: Path | None) -> None:
    """Refuse a run whose counts could not be reduced here, or whose result would not fit the disk of `output`."""
    mend = "Use fewer regions, samples or shells, or a lower ell_max"
    if sizes.driver > 2 * PROCESS_BYTES and sizes.driver > (memory := _memory()):
        raise InputError(
            f"the driver would need about {size_in_words(sizes.driver)} of memory for the sums and samples, and here "
            f"it has {size_in_words(memory)}. {mend}, or give it more memory"
        )
    if output and (folder := next(each for each in (output, *output.parents) if each.exists())):
        free = shutil.disk_usage(folder).free
        if 0 < free < sizes.result:  # some file systems do not tell
            raise InputError(
                f"the result would take {size_in_words(sizes.result)}, and {folder} has {size_in_words(free)} free. "
                f"{mend}, or make room"
            )
