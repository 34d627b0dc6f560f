"""What a table's key columns say of its rows."""

import numpy as np

from ...estimators.counts import Arrays


def shells_of(table: Arrays, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """[row, leg, (min, max)]"""
    sides = [side for side in ("R", "R12", "R13", "R14") if f"{side}_MIN" in table]
    return np.stack([np.column_stack([table[f"{side}_{end}"][rows] for end in ("MIN", "MAX")]) for side in sides], 1)


def labels_of(table: Arrays, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """[row, label]. Bins of xi or of triangles have none."""
    found = [table[name][rows] for name in ("ELL", "L1", "L2", "L3", "L") if name in table]
    return np.array(found, int).reshape(len(found), len(shells_of(table, rows))).T


def tracers_of(table: Arrays) -> np.ndarray:
    """[row, end], of a table of pairs."""
    return np.column_stack([table.get(name, np.full(len(table["R_MIN"]), "")) for name in ("TRACER1", "TRACER2")])
