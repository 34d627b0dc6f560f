"""A column's values as numbers or as text, whichever they were stored as."""

import numpy as np

NUMBER = r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ed][+-]?[0-9]+)?|inf|infinity|nan)"
MISSING = r"|-+|\.+|\?|\*+|na|n/a|#n/a|<na>|\\n|null|none|nil|indef|masked"


def as_text(values: np.ndarray) -> np.ndarray:
    """Strings without padding. A missing one is empty."""
    plain = np.ma.getdata(values)
    text = np.strings.decode(plain, "utf-8", "replace") if plain.dtype.kind == "S" else plain.astype(str)
    return np.where(np.ma.getmaskarray(values), "", np.strings.strip(text))


def as_numbers(values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Numbers, with NaN for what is missing; and, if they were text, which rows held something else."""
    if values.dtype.kind in "biuf":
        if np.ma.is_masked(values):
            return np.ma.filled(values if values.dtype.kind == "f" else values.astype(np.float64), np.nan), None
        return np.ma.getdata(values), None

    import pyarrow as pa
    import pyarrow.compute as pc

    text = pc.utf8_lower(pa.array(as_text(values), pa.string()))
    for pattern, replacement in (("\u2212", "-"), ("^(true|t)$", "1"), ("^(false|f)$", "0")):
        text = pc.replace_substring_regex(text, pattern, replacement)
    readable = pc.match_substring_regex(text, f"^(?:{NUMBER})$")
    numbers = pc.cast(pc.if_else(readable, pc.replace_substring(text, "d", "e"), "nan"), pa.float64())
    understood = pc.or_(readable, pc.match_substring_regex(text, f"^(?:{MISSING})$"))
    return numbers.to_numpy(), ~understood.to_numpy(zero_copy_only=False)
