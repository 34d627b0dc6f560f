"""Exact binning with any edges: a table of equal cells gives the bin, and only a cell that holds an edge compares."""

from typing import Any, NamedTuple

import numpy as np

from ..jit.vectors import I32, I64, Code, Value, Variable

_SPARE_CELLS = 3  # beyond either end, so that values outside the range fall in cells with no edge


class Lookup(NamedTuple):
    """Bin 0 is below the first edge, and bin len(edges) is from the last edge on."""

    edges: np.ndarray  # followed by NaN, which stops every walk
    table: np.ndarray  # [cell]: the bin, or -1 - (the lowest possible bin) where that is not certain
    origin: float
    scale: float


def make_lookup(edges: np.ndarray, keys: np.ndarray, cells: int, slack: float) -> Lookup:
    """A table indexed by a key that rises with the value. `keys` are those of the edges, good to `slack` cells."""
    scale = (cells - 2 * _SPARE_CELLS) / (keys[-1] - keys[0])
    origin = keys[0] - _SPARE_CELLS / scale
    at = (keys - origin) * scale
    lowest, highest = np.searchsorted(at, np.arange(cells) - slack), np.searchsorted(at, np.arange(cells) + 1 + slack)
    table = np.where(lowest == highest, lowest, -1 - lowest).astype(np.int16)
    return Lookup(np.append(edges, np.nan), table, float(origin), float(scale))


def cell_of_key(lookup: Any, key: Value) -> Value:
    return ((key - lookup.origin) * lookup.scale).at_least(0).at_most(lookup.table.shape[0] - 1).to(I32)


def walk_to_bin(code: Code, lookup: Any, lowest: Value, value: Value) -> Value:
    found = Variable(lowest.to(I64))
    with code.repeat_while(lambda: value >= lookup.edges[found.value]):
        found.value += 1
    return found.value
