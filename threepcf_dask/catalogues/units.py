"""Units as catalogues spell them, and what a simulation's own attributes say of its velocities and lengths.

Astropy's parser reads the h of Mpc/h as an hour, so the spellings are listed.
"""

import math
import re
from collections.abc import Iterator

from .table import Scaling

SPEED_OF_LIGHT = 299_792.458  # km/s
_ANGLES = {
    r"d|deg|degs|degrees?|decimaldegrees?|°": math.pi / 180,
    r"rad|radians?": 1.0,
    r"h|hr|hours?|hourangle": math.pi / 12,
    r"arcmin": math.pi / 10_800,
    r"arcsec": math.pi / 648_000,
}
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}

_CM_IN_A_MEGAPARSEC, _CM_IN_A_KM = 3.085678e24, 1e5


def _plain(unit: str) -> str:
    """Lower case, without spacing, brackets, or any of the signs for a product or a power."""
    plain = unit.lower().replace("littleh", "h").replace("\u207b\u00b9", "-1").replace("\u2212", "-")
    return re.sub(r"comoving|[\s_.*^$(){}\[\]]", "", plain)


def is_blank(unit: str) -> bool:
    return _plain(unit).strip("-") in ("", "1", "none", "na", "n/a", "unitless", "dimensionless", "unknown")


def radians_in(unit: str) -> float | None:
    return next((size for pattern, size in _ANGLES.items() if re.fullmatch(pattern, _plain(unit))), None)


def km_per_s_in(unit: str) -> float | None:
    match = re.fullmatch(r"(k?)m(/s|/sec|s-1|s)", _plain(unit))
    return match and (1.0 if match[1] else 1e-3)


def megaparsecs_in(unit: str) -> tuple[float, bool] | None:
    """The size of a unit of length, and whether that is in Mpc/h rather than Mpc."""
    match = re.fullmatch(r"(h-1|1/h)?c?([kmg]?)(?:pc|parsecs?)(/h|h-1|h)?", _plain(unit))
    if not match or (match[1] and match[3]):
        return None
    return _PREFIXES[match[2]], bool(match[1] or match[3])


def is_known(unit: str) -> bool:
    return any(size(unit) for size in (radians_in, km_per_s_in, megaparsecs_in))


def peculiar_factor(scaling: Scaling | None, redshift: float, has_unit: bool) -> float:
    """From stored velocities to peculiar ones, such as Gadget's sqrt(a). Only what the file states is applied."""
    if scaling is None or not scaling.stated:
        return 1.0
    return (1 + redshift) ** -scaling.a * (scaling.cgs / _CM_IN_A_KM if scaling.cgs and not has_unit else 1.0)


def velocity_doubts(name: str, scaling: Scaling | None, redshift: float) -> Iterator[str]:
    if scaling and not scaling.stated and redshift > 0:
        yield (
            f"{name} is read as a peculiar velocity, but Gadget and its descendants store it without a factor of "
            f"a^{scaling.a:g}. For such a file write `velocity: {name} * {(1 + redshift) ** -scaling.a:.8g}` in "
            f"redshift_space; for peculiar velocities, `velocity: {name} * 1`"
        )
    if scaling and scaling.redshift is not None and abs(scaling.redshift - redshift) > 0.01 * (1 + redshift):
        yield f"the snapshot is at redshift {scaling.redshift:.4g}, and redshift_space.redshift is {redshift:g}"


def length_doubts(scaling: Scaling | None) -> Iterator[str]:
    """For positions that have no other unit, and so are read as Mpc/h."""
    if scaling is None or not scaling.cgs or scaling.h not in (0, -1):
        return
    size = float(f"{scaling.cgs / _CM_IN_A_MEGAPARSEC:.3g}")
    unit = {1: "Mpc", 1e-3: "kpc"}.get(size, f"{size:g} Mpc") + "/h" * (scaling.h == -1)
    if unit != "Mpc/h":
        yield (
            f"the positions are read as Mpc/h, but their attributes say {unit}. Add `units: {{length: {unit}}}`, and "
            "give `box` and the shells in Mpc/h"
        )
