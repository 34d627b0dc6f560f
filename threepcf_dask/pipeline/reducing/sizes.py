"""How much memory the driver needs to reduce a run, how large the result is, and refusing what cannot fit."""

import math
import shutil
from pathlib import Path
from typing import NamedTuple

from ...config.measurement import Measurement
from ...display import size_in_words
from ...errors import InputError
from ...limits import MAX_COVARIANCE_ROWS, MAX_HELD_BYTES
from ...recipe import Recipe
from ...statistics.sampled import sampled_in
from ..store import stored_arrays

PROCESS_BYTES = 350e6  # Python and its libraries
_BYTES_A_ROW = 90  # of a table
_BYTES_A_MOCK = 70  # in the table of mocks
_BYTES_OF_A_RADIAL_FUNCTION, _MOST_RADIAL_BYTES = 4e5, 2e9  # of a Gaussian covariance, with its copies in threads
_HEADER_BYTES = 4500  # of an extension, with the padding of its values


class Sizes(NamedTuple):
    """In bytes."""

    driver: int
    result: int
    scratch: int = 0  # of disk, for a suite's samples until its result is let go


def sizes_of(config: Measurement, recipe: Recipe, mocks: int = 0) -> Sizes:
    """The driver holds the sums of every region throughout. It copies them to resample, and the samples for their
    covariance. A suite's large samples stay on disk.
    """
    rows, samples = config.table_rows, mocks or (config.covariance.sample_count if config.covariance else 0)
    result = _HEADER_BYTES * (3 + len(rows)) + _BYTES_A_ROW * sum(rows.values()) + _BYTES_A_MOCK * mocks
    sample_bytes = 0
    for each in sampled_in(dict.fromkeys(rows, ("ZETA", "XI", "Q", "ZETA_CONNECTED"))).values():
        kept = each.keeps_matrix(gaussian=not samples) and rows[each.table] <= MAX_COVARIANCE_ROWS
        has_matrix = (mocks or config.covariance) and kept
        images = samples, rows[each.table] if has_matrix else 0
        result += sum(_HEADER_BYTES + 8 * rows[each.table] * lines for lines in images if lines)
        sample_bytes += 8 * rows[each.table] * samples
    sums = 8 * config.regions * sum(math.prod(spec.shape) for spec in stored_arrays(recipe).values())
    if mocks and sample_bytes > MAX_HELD_BYTES:  # a few blocks, or the first samples, and some copies of the tables
        working: float = MAX_HELD_BYTES + 3 * _BYTES_A_ROW * sum(rows.values())
        return Sizes(round(PROCESS_BYTES + sums + result - sample_bytes + working), result, sample_bytes)
    copies = sums * (2.5 if recipe.thinning else 1)  # each region also has the terms that rescale it
    radial = _BYTES_OF_A_RADIAL_FUNCTION * len(config.binning.shells) ** 2 * (config.ell_max + 3)
    working = min(radial, _MOST_RADIAL_BYTES) if config.gaussian and not mocks else 0
    return Sizes(round(PROCESS_BYTES + sums + result + max(copies, result, working)), result)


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
        if 0 < free < sizes.result + sizes.scratch:  # some file systems do not tell
            more = f" and its samples {size_in_words(sizes.scratch)} more while it is made" if sizes.scratch else ""
            raise InputError(
                f"the result would take {size_in_words(sizes.result)}{more}, and {folder} has "
                f"{size_in_words(free)} free. {mend}, or make room"
            )
