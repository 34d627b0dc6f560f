"""The columns that say which bin a row is, and the table that they imply."""

from collections.abc import Container

KEY_COLUMNS = (
    *(f"{side}_{end}" for side in ("R", "R12", "R13", "R14", "THIRD") for end in ("MIN", "MAX")),
    *("ELL", "L1", "L2", "L3", "L", "TRACER1", "TRACER2"),
)
CONNECTED = {"fourpoint": "fourpoint_connected"}  # for a table whose ZETA is not connected, the name of what is
# The first that fits is meant.
_MARKS = {
    "fourpoint": ("R14_MIN",),
    "triangles": ("THIRD_MIN",),
    "anisotropic": ("R12_MIN", "L"),
    "multipoles": ("R12_MIN", "ELL"),
    "xi_multipoles": ("R_MIN", "ELL"),
    "xi": ("R_MIN",),
}


def table_with(columns: Container[str]) -> str | None:
    """The name of our table that has such columns."""
    return next((name for name, marks in _MARKS.items() if all(mark in columns for mark in marks)), None)
