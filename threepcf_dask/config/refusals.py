"""The pairs of features that cannot be used together. Limits on sizes are checked beside their keys."""

from collections.abc import Callable, Container
from typing import Any

Features = dict[str, Callable[[Any], object]]

# What a `Measurement` can have. `reduce` and the plan of a described survey know only these.
OF_MEASUREMENT: Features = {
    "anisotropic": lambda config: config.statistic == "anisotropic",
    "fourpoint": lambda config: config.statistic == "fourpoint",
    "direct": lambda config: config.method == "direct",
    "tracers": lambda config: config.vertices,
    "mesh": lambda config: config.window,
    "box": lambda config: config.box,
    "no box": lambda config: not config.box,
    "observer": lambda config: config.sight == "primary",
    "regions": lambda config: config.regions > 1,
}
# What a whole `Config` can have
OF_RUN: Features = OF_MEASUREMENT | {
    "no randoms": lambda config: not config.has_randoms,
    "reuse_rrr": lambda config: config.reuse_rrr,
    "suite": lambda config: config.suite,
}

SUITE_WITH_REGIONS = "a suite gives the covariance of its mocks, so it is not resampled. Remove covariance"
# Where several rows apply, the first is the one reported.
REFUSED = [
    ("mesh", "direct", "window: mesh gives the randoms' harmonics, which method: direct lacks. Remove one"),
    ("observer", "box", "line_of_sight: a periodic box has no observer. Give x, y or z"),
    ("anisotropic", "direct", "statistic: anisotropic is made of harmonics, which method: direct lacks. Remove one"),
    ("fourpoint", "direct", "statistic: fourpoint is made of harmonics, which method: direct lacks. Remove one"),
    ("fourpoint", "tracers",
     "statistic: fourpoint is for one tracer, and vertices names more. Measure each on its own"),
    ("fourpoint", "mesh",
     "window: mesh cannot serve statistic: fourpoint, since only the 3PCF is rid of its bias. Remove window"),
    ("reuse_rrr", "tracers", "reuse_rrr serves one tracer only. Remove it"),
    ("reuse_rrr", "fourpoint",
     "reuse_rrr holds only the 3PCF's RRR, so it cannot serve statistic: fourpoint. Remove it"),
    ("no randoms", "fourpoint",
     "statistic: fourpoint needs randoms, also in a periodic box: a random primary's share cannot be found from "
     "pairs, as it is for the 3PCF. Give uniform randoms"),
    ("no randoms", "no box", "randoms is missing. Give randoms, or box for a periodic box"),
    ("no randoms", "regions", "resampling regions needs randoms, also in a box. Give randoms, or use kind: gaussian"),
    ("no randoms", "reuse_rrr", "reuse_rrr needs the randoms too, since NNN counts them. Give randoms"),
    ("no randoms", "mesh", "window: mesh is made of randoms. A box is faster still without any: remove window"),
    ("reuse_rrr", "mesh", "reuse_rrr cannot serve window: mesh, where RRR costs almost nothing. Remove reuse_rrr"),
    ("reuse_rrr", "regions", "reuse_rrr cannot serve a jackknife or bootstrap, which needs RRR by region. Remove one"),
    ("suite", "regions", SUITE_WITH_REGIONS),
]  # fmt: skip


def reason_against(names: Container[str | None]) -> str | None:
    """Why the features of these names cannot be used together, if so."""
    return next((reason for one, other, reason in REFUSED if one in names and other in names), None)


def refuse_pairs(config: Any, features: Features) -> None:
    if reason := reason_against({name for name, is_in in features.items() if is_in(config)}):
        raise ValueError(reason)
