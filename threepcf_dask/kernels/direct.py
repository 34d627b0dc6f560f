"""Direct counts: every triplet, binned by its third side or by its angle.

Triplets of a split alone serve both NNN and RRR, and triplets of the data alone are counted once for all splits.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..jit.calling import Kernel
from ..jit.declaring import inner
from .candidates import Candidates, Search, collect, make_search
from .grid import Grid, Groups, make_grid, make_groups, over_groups
from .harmonics import Sums
from .triplets import (
    MIXED,
    RANDOM,
    WEIGHT,
    Neighbours,
    Triplets,
    add_triplets,
    empty_recent,
    list_neighbours,
    make_lists,
    make_triplets,
)


@inner
def _add(left: Neighbours, right: Neighbours, same: bool, weight: float, counted: Triplets, which: int) -> int:
    """Add each unordered pair of one neighbour from either list; for one list, add its pair counts too."""
    if which == MIXED or counted.random_triplets:
        add_triplets(left, right, same, weight, counted, which)
    for shell in range(len(counted.partners) if same else 0):
        total = 0.0
        for at in range(left.first[shell], left.first[shell + 1]):
            total += left.values[WEIGHT, at]
        counted.pairs[which, shell] += weight * total
    return left.first[-1] * right.first[-1]


@Kernel
def _count_triplets(
    start: int, stop: int, groups: Groups, grid: Grid, search: Search, data: Candidates, split: Candidates,
    near_data: Neighbours, near_split: Neighbours, counted: Triplets,
) -> None:  # fmt: skip
    points, samples = groups.points, groups.first.shape[1] - 1
    # As plain values: Numba would compile each callee again for every literal.
    mixed, random, data_sample, same, cross = np.int64(MIXED), np.int64(RANDOM), np.int64(0), start >= 0, start < 0
    for group in range(start, stop):
        first, end = groups.first[group, 0], groups.first[group, 1]
        collect(grid, data_sample, groups, group, search, data)
        added = 0
        for row in range(first, end):
            list_neighbours(points, row, search, data, counted, near_data)
            added += _add(near_data, near_data, same, points[row, 3] * max(samples - 1, 1), counted, mixed)
        for sample in range(1, samples):
            collect(grid, sample, groups, group, search, split)
            own_first, own_end = groups.first[group, sample], groups.first[group, sample + 1]
            for turn in range(first - end, own_end - own_first):
                row = end + turn if turn < 0 else own_first + turn  # the data primaries, then the split's own
                list_neighbours(points, row, search, data, counted, near_data)
                list_neighbours(points, row, search, split, counted, near_split)
                added += _add(near_data, near_split, cross, points[row, 3], counted, mixed)
                added += _add(near_split, near_split, same, points[row, 3], counted, mixed if turn < 0 else random)
                if turn >= 0:
                    added += _add(near_data, near_data, same, points[row, 3], counted, mixed)
                if added > 1000 * counted.recent.size:
                    empty_recent(counted)
                    added = 0
        # Thin samples would spend their time here, so they empty it only now and then.
        if added > counted.recent.size or group % 64 == 0 or group == len(groups.spheres) - 1:
            empty_recent(counted)


def count_triplets(
    samples: Sequence[np.ndarray],
    primaries: Sequence[np.ndarray],
    shells: np.ndarray,
    wanted: np.ndarray,
    third_edges: np.ndarray,
    parametrisation: str,
    *,
    once: bool = False,
    random_triplets: bool = True,
    pause: Callable[[], None] | None = None,
) -> Sums:
    """Ordered triplets [a, b, third bin] and pairs [a] around the primaries, summed over the splits.

    `shells` are sorted and disjoint. Only entries where the symmetric matrix `wanted[a, b]` is true are complete.
    With `once`, the third bins must be the shells: each triangle is then counted from its first vertex alone
    and credited to all six orders, so only a sum over all primaries equals the ordered count.
    Without `random_triplets`, those of a split alone are left out: `rrr` is zero, and `nnn` is NNN + RRR.
    """
    counted = make_triplets(wanted, third_edges, parametrisation, once, random_triplets)
    if any(map(len, primaries)) and any(map(len, samples)):
        search, *candidates = make_search(shells, samples)
        grid, groups = make_grid(samples, shells[-1, 1]), make_groups(primaries, shells)
        lists = make_lists(candidates, len(shells))
        over_groups(_count_triplets, groups, grid, search, *candidates, *lists, counted, pause=pause)

    triplets, pairs = counted.sums[..., 1:-1], counted.pairs
    triplets = triplets + triplets.transpose(0, 2, 1, 3)
    if once:
        triplets, pairs = triplets + triplets.transpose(0, 3, 2, 1) + triplets.transpose(0, 1, 3, 2), 2 * pairs
    return Sums(triplets.sum(axis=0), -triplets[RANDOM], pairs.sum(axis=0), pairs[RANDOM])


@Kernel
def _count_crossed(
    start: int, stop: int, groups: Groups, second: Grid, third: Grid, search: Search, found: tuple[Candidates, ...],
    lists: tuple[Neighbours, ...], counted: Triplets,
) -> None:  # fmt: skip
    """`found` and `lists` are for the data and a split of the second tracer, then those of the third."""
    points, samples, apart = groups.points, groups.first.shape[1] - 1, start < 0
    for group in range(start, stop):
        added = 0
        for sample in range(min(samples - 1, 1), samples):
            kinds = 2 if sample else 1
            for side in range(2):
                for kind in range(kinds):
                    collect(third if side else second, kind * sample, groups, group, search, found[2 * side + kind])
            for own in range(kinds):
                for row in range(groups.first[group, own * sample], groups.first[group, own * sample + 1]):
                    for index in range(0, 4, 3 - kinds):
                        list_neighbours(points, row, search, found[index], counted, lists[index])
                    for left in range(kinds):
                        for right in range(kinds):
                            one, other = lists[left], lists[2 + right]
                            add_triplets(one, other, apart, points[row, 3], counted, RANDOM * own * left * right)
                            added += one.first[-1] * other.first[-1]
                    if added > 1000 * counted.recent.size:
                        empty_recent(counted)
                        added = 0
        if added > counted.recent.size or group % 64 == 0 or group == len(groups.spheres) - 1:
            empty_recent(counted)


def count_crossed_triplets(
    second: Sequence[np.ndarray], third: Sequence[np.ndarray], primaries: Sequence[np.ndarray], shells: np.ndarray,
    wanted: np.ndarray, third_edges: np.ndarray, parametrisation: str, *, pause: Callable[[], None] | None = None,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """NNN and RRR as [a, b, third bin], with one tracer's samples in shell a and another's in b.

    In angular bins, a point that is in both makes a triplet with itself.
    """
    counted = make_triplets(wanted, third_edges, parametrisation, once=False, random_triplets=True)
    if all(any(map(len, each)) for each in (primaries, second, third)):
        search = make_search(shells, [*second, *third])[0]
        found = tuple(one for each in (second, third) for one in make_search(shells, each)[1:])
        grids = (make_grid(each, shells[-1, 1]) for each in (second, third))
        lists = tuple(make_lists(found, len(shells)))
        over_groups(_count_crossed, make_groups(primaries, shells), *grids, search, found, lists, counted, pause=pause)
    triplets = counted.sums[..., 1:-1]
    return triplets.sum(axis=0), -triplets[RANDOM]
