"""The columns that a jackknife, a bootstrap or a suite gives samples and errors of, and the flags that bear on them."""

from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np


class Sampled(NamedTuple):
    table: str
    column: str = "ZETA"
    has_matrix: bool = True  # or else a covariance is made only of the rows that a user selects
    takes_flags: bool = False  # whether a row that is unstable in any jackknife or bootstrap sample is flagged
    has_gaussian_matrix: bool = True  # the same as `has_matrix`, for a Gaussian covariance alone

    def keeps_matrix(self, gaussian: bool) -> bool:
        return self.has_matrix and (self.has_gaussian_matrix or not gaussian)


# By the name of the samples. Any other table has those of its ZETA, under its own name.
_SPECIAL = {
    "xi": Sampled("xi", "XI"),
    "xi_multipoles": Sampled("xi_multipoles", "XI"),
    "anisotropic": Sampled("anisotropic", has_gaussian_matrix=False),
    "q": Sampled("triangles", "Q", has_matrix=False),
    "fourpoint": Sampled("fourpoint", has_matrix=False, takes_flags=True),
    "fourpoint_connected": Sampled("fourpoint", "ZETA_CONNECTED", has_matrix=False, takes_flags=True),
}
_FLAGS = {"ZETA_DISC": ("UNSTABLE_DISC",), "ZETA_CONNECTED": ("UNSTABLE", "UNSTABLE_DISC")}
_VERTICES = ("VERTEX1", "VERTEX2", "VERTEX3")
_KEYWORDS = {
    "xi": (),
    "xi_multipoles": ("LOS",),
    "anisotropic": ("LOS", *_VERTICES),
    "triangles": ("PARAM", "METHOD", "ELL_MAX", *_VERTICES),
}


def sampled(name: str) -> Sampled:
    return _SPECIAL.get(name, Sampled(name))


def sampled_in(columns: Mapping[str, Container[str]]) -> dict[str, Sampled]:
    """Those of some tables, given the names of each one's columns."""
    found = {name: sampled(name) for name in [*columns, *_SPECIAL]}
    return {name: each for name, each in found.items() if each.column in columns.get(each.table, ())}


def is_key(name: str, column: np.ndarray) -> bool:
    """Whether a column says which bin a row is, and so is not measured."""
    return column.dtype.kind in "iU" or name.endswith(("_MIN", "_MAX"))


def flags_of(column: str) -> tuple[str, ...]:
    """The flags that cast doubt on a column, if its table has them."""
    return _FLAGS.get(column, ("SLOW_SERIES", "CORNER", "UNSTABLE"))


def keywords_of(table: str) -> tuple[str, ...]:
    """Those that change what its values stand for, so that two results must share them to be compared."""
    return _KEYWORDS.get(table, _VERTICES)
