"""Count multipoles by spherical harmonic decomposition.

The a_lm are linear in the catalogue. Around a data primary, one pass over the data serves every split;
around a random primary, one pass over its split serves both NNN and RRR.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..jit.calling import Kernel
from ..jit.declaring import inner
from .basis import Basis, make_basis
from .candidates import Candidates, Search, aligned, collect, make_search
from .grid import Grid, Groups, make_grid, make_groups, over_groups
from .harmonics import Products, Sums, add_harmonics, contract, make_products, multipoles, padded, to_harmonics
from .moments import make_table, sum_moments

# Slabs of `Work.alm`. Those from _KEPT on hold the data around each data primary of the group.
_SPLIT, _DATA, _KEPT = range(3)


class Work(NamedTuple):
    table: np.ndarray
    moments: np.ndarray
    turned: np.ndarray
    alm: np.ndarray


@inner
def _expand(
    points: np.ndarray, row: int, search: Search, found: Candidates, basis: Basis, work: Work, slab: int
) -> None:
    sum_moments(points, row, search, found, basis, work.table, work.moments)
    to_harmonics(work.moments, basis, work.turned, work.alm, slab)


@Kernel
def _count_multipoles(
    start: int, stop: int, groups: Groups, grid: Grid, search: Search, data: Candidates, split: Candidates,
    basis: Basis, work: Work, nnn: Products, rrr: Products,
) -> None:  # fmt: skip
    points, samples = groups.points, groups.first.shape[1] - 1
    # As plain integers: Numba would compile each callee again for every literal.
    split_slab, data_slab, data_sample = np.int64(_SPLIT), np.int64(_DATA), np.int64(0)
    for group in range(start, stop):
        first, end = groups.first[group, 0], groups.first[group, 1]
        collect(grid, data_sample, groups, group, search, data)
        for row in range(first, end):
            _expand(points, row, search, data, basis, work, _KEPT + row - first)
            if samples == 1:
                contract(work.alm, _KEPT + row - first, points[row, 3], nnn)
        for sample in range(1, samples):
            own = range(groups.first[group, sample], groups.first[group, sample + 1])
            if first < end or len(own):
                collect(grid, sample, groups, group, search, split)
            for row in range(first, end):
                _expand(points, row, search, split, basis, work, split_slab)
                add_harmonics(work.alm, split_slab, _KEPT + row - first)
                contract(work.alm, split_slab, points[row, 3], nnn)
            for row in own:
                _expand(points, row, search, split, basis, work, split_slab)
                contract(work.alm, split_slab, points[row, 3], rrr)
                _expand(points, row, search, data, basis, work, data_slab)
                add_harmonics(work.alm, split_slab, data_slab)
                contract(work.alm, split_slab, points[row, 3], nnn)


def count_multipoles(
    samples: Sequence[np.ndarray],
    primaries: Sequence[np.ndarray],
    shells: np.ndarray,
    ell_max: int,
    *,
    mixed: bool = False,
    pause: Callable[[], None] | None = None,
) -> Sums:
    """Multipoles [l, a, b] and pairs [a] around the primaries, summed over the splits.

    `primaries` has points for each sample, perhaps of another tracer, and `shells` are sorted and disjoint. With
    `mixed`, separations and the sums over a block of neighbours are float32, so weights should be of order one.
    """
    count, basis = len(shells), make_basis(ell_max)
    nnn, rrr = make_products(ell_max, count), make_products(ell_max, count)
    if any(map(len, primaries)) and any(map(len, samples)):
        groups, width = make_groups(primaries, shells), padded(count)
        slabs = _KEPT + int((groups.first[:, 1] - groups.first[:, 0]).max())
        work = Work(
            make_table(ell_max, np.float32 if mixed else np.float64),
            aligned((width, basis.slots)),
            aligned((basis.slots, width)),
            aligned((slabs, len(basis.row_starts) - 1, width)),
        )
        grid, search = make_grid(samples, shells[-1, 1]), make_search(shells, samples, rounded=mixed)
        over_groups(_count_multipoles, groups, grid, *search, basis, work, nnn, rrr, pause=pause)
    # The splits carry -alpha, and RRR is defined with +alpha.
    return Sums(multipoles(nnn, count), -multipoles(rrr, count), nnn.pairs[:count], rrr.pairs[:count])
