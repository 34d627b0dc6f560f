"""Units as catalogues spell them. Astropy's parser reads the h of Mpc/h as an hour, so these are listed."""

import math
import re

SPEED_OF_LIGHT = 299_792.458  # km/s
_ANGLES = {
    r"d|deg|degs|degrees?|decimaldegrees?|°": math.pi / 180,
    r"rad|radians?": 1.0,
    r"h|hr|hours?|hourangle": math.pi / 12,
    r"arcmin": math.pi / 10_800,
    r"arcsec": math.pi / 648_000,
}
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}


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
