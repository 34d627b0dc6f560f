"""What the files in ENCORE's layout share."""

import numpy as np


def encore_ranges(edges: np.ndarray) -> list[str]:
    """The radii have three digits, as ENCORE prints, or more if they need them."""
    low, high = (np.format_float_scientific(edge, min_digits=2) for edge in edges[[0, -1]])
    return [f"## Bins: {len(edges) - 1}", f"## Minimum Radius = {low}", f"## Maximum Radius = {high}"]


def encore_line(values: np.ndarray, spec: str) -> str:
    return "".join(f"{value:{spec}}\t" for value in values)
