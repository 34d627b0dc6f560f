"""The exact a_lm of one sample in some shells, with all the room that they need."""

from typing import Any, NamedTuple

import numpy as np

from ..jit.declaring import inner
from .basis import Basis, SightedBasis, make_basis, make_sighted_basis
from .candidates import Candidates, Search, aligned, collect, make_search
from .grid import Grid, Groups, make_grid
from .harmonics import padded, to_harmonics
from .moments import make_table, sum_moments


class Neighbourhood(NamedTuple):
    grid: Grid
    search: Search
    found: Candidates
    basis: Basis | SightedBasis
    table: np.ndarray
    moments: np.ndarray
    turned: np.ndarray


def make_neighbourhood(
    points: np.ndarray, shells: np.ndarray, ell_max: int, sums: Any, alm: Any, selves: int | None = None,
    grid: Grid | None = None,
) -> Neighbourhood:  # fmt: skip
    """`sums` is the type of the sums over a block of neighbours, and `alm` that of the result. Shells may be none.

    With `selves`, the basis has a line of sight, and so many self terms along it. A `grid` of the same points
    spares sorting them again.
    """
    if not (len(points) and len(shells)):
        points, grid = np.zeros((1, 4)), None
    basis = make_basis(ell_max) if selves is None else make_sighted_basis(ell_max, selves)
    width = padded(len(shells))
    search, found, _ = make_search(shells, [points], rounded=sums == np.float32)
    room = make_table(ell_max, sums), aligned((width, basis.slots)), aligned((basis.slots, width), alm)
    return Neighbourhood(grid or make_grid([points], shells.max(initial=0) or 1.0), search, found, basis, *room)


@inner
def approach(around: Neighbourhood, groups: Groups, group: int) -> None:
    """Get ready for the primaries of a group."""
    if len(around.search.shells):
        collect(around.grid, np.int64(0), groups, group, around.search, around.found)


@inner
def expand(around: Neighbourhood, points: np.ndarray, row: int, alm: np.ndarray, slab: int) -> None:
    """Set the first shells of alm[slab], for a primary of that group."""
    if len(around.search.shells):
        sum_moments(points, row, around.search, around.found, around.basis, around.table, around.moments)
        to_harmonics(around.moments, around.basis, around.turned, alm, slab)
