"""What `statistic: fourpoint` cannot serve."""

from math import comb

from ..binning import Binning
from ..limits import (
    MAX_ELL_FOURPOINT,
    MAX_FOURPOINT_SHELLS,
    MAX_FOURPOINT_VALUES,
    MAX_RESAMPLED_VALUES,
)
from .covariance import Covariance
from .window import Window

NEEDS_RANDOMS = (
    "statistic: fourpoint needs randoms, also in a periodic box: a random primary's share cannot be found from pairs, "
    "as it is for the 3PCF. Give uniform randoms"
)


def fourpoint_rows(shells: int, multipoles: int) -> int:
    return comb(shells, 3) * (multipoles**3 + multipoles) // 2


def check_fourpoint(binning: Binning, ell_max: int, window: Window | None, covariance: Covariance | None) -> None:
    shells, size = len(binning.shells), ell_max + 1
    if binning.single or not 3 <= shells <= MAX_FOURPOINT_SHELLS:
        raise ValueError(
            "statistic: fourpoint puts each of three neighbours in a shell of its own. "
            f"Give triangles.r, with 3 to {MAX_FOURPOINT_SHELLS} shells"
        )
    if binning.vertices:
        raise ValueError("statistic: fourpoint is for one tracer, and vertices names more. Measure each on its own")
    if window:
        raise ValueError(
            "window: mesh cannot serve statistic: fourpoint, since only the 3PCF is rid of its bias. Remove window"
        )
    if ell_max > MAX_ELL_FOURPOINT:
        raise ValueError(f"ell_max: the limit for statistic: fourpoint is {MAX_ELL_FOURPOINT}. Lower it")
    rows = fourpoint_rows(shells, size)
    if (values := 2 * (rows + comb(shells, 2) * size**4)) > MAX_FOURPOINT_VALUES:
        raise ValueError(
            f"with {shells} shells and ell_max {ell_max}, each task of the 4PCF would store {values:,} values, and the "
            f"limit is {MAX_FOURPOINT_VALUES:,}. Use fewer shells or a lower ell_max, such as 5"
        )
    held = max((covariance.regions or 0) * values, 2 * covariance.sample_count * rows) if covariance else 0
    if held > MAX_RESAMPLED_VALUES:
        raise ValueError(
            f"covariance: the 4PCF's regions or samples would hold {held:,} values, and the limit is "
            f"{MAX_RESAMPLED_VALUES:,}. Use fewer of them, fewer shells or a lower ell_max"
        )
