"""Pairs in a few shells, each times P_L of its cosine to the primary's line of sight."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Legendre

from ..jit.calling import Kernel
from ..jit.declaring import emitted, inner
from ..jit.target import DOUBLE_LANES
from ..jit.vectors import F64, Code, Memory, Value, Variable
from .candidates import Candidates, Search, aligned, collect, make_search
from .grid import Grid, Groups, make_grid, make_groups, over_groups
from .neighbours import Primary
from .spheres import sight_lines


class ShellPairs(NamedTuple):
    once: bool
    sights: np.ndarray  # of each primary
    sums: np.ndarray  # [with a data point | with none, shell, k, lane], of w w T_k


@emitted
def _emit_pairs(
    code: Code, points: Memory, row: Value, repeats: Value, search: Any, found: Any, pairs: Any, which: Value
) -> None:
    primary, (_, shells, terms, _) = Primary(code, points + 4 * row, search, found, pairs.once), pairs.sums.shape
    weight, sight = primary.weight * repeats, [pairs.sights[3 * row + axis] for axis in range(3)]
    with code.loop(0, shells) as shell:
        out, bounds = pairs.sums + (which * shells + shell) * terms * DOUBLE_LANES, primary.bounds(shell)
        total = Variable(code.constant(0, F64, DOUBLE_LANES))
        with code.loop(0, primary.select(shell), DOUBLE_LANES) as at:
            near = primary.separations(at, DOUBLE_LANES, bounds)
            total.value += near.weight
            with code.when(terms > 1):
                x, y, z = near.offset
                cosine = x.fma(sight[0], y.fma(sight[1], z * sight[2])) * near.square.inverse_root()
                before, now = Variable(near.weight * weight), Variable(near.weight * weight * cosine)
                with code.loop(1, terms) as k:
                    out.add(k * DOUBLE_LANES, now.value)
                    before.value, now.value = now.value, (cosine + cosine).fma(now.value, -before.value)
        out.add(0, total.value * weight)


@inner
def _add(
    groups: Groups, group: int, sample: int, repeats: float, search: Search, found: Candidates, pairs: ShellPairs,
    which: int,
) -> None:  # fmt: skip
    for row in range(groups.first[group, sample], groups.first[group, sample + 1]):
        _emit_pairs(groups.points, row, repeats, search, found, pairs, which)


@Kernel
def _count_shell_pairs(
    start: int, stop: int, groups: Groups, grid: Grid, search: Search, data: Candidates, split: Candidates,
    pairs: ShellPairs,
) -> None:  # fmt: skip
    samples, zero = groups.first.shape[1] - 1, np.int64(0)  # not a literal, for which Numba would compile again
    for group in range(start, stop):
        for sample in range(samples):
            found = split if sample else data
            collect(grid, sample, groups, group, search, found)
            _add(groups, group, zero, 1.0 if sample else max(samples - 1.0, 1.0), search, found, pairs, zero)
            if sample:
                _add(groups, group, sample, 1.0, search, data, pairs, zero)
                _add(groups, group, sample, 1.0, search, split, pairs, zero + 1)


def count_shell_pairs(
    samples: Sequence[np.ndarray], primaries: Sequence[np.ndarray], shells: np.ndarray, ell_max: int = 0,
    sight: str = "z", *, once: bool = False, pause: Callable[[], None] | None = None,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """The sums of w w P_L as [L, shell], over the splits: for all pairs, and for those of two randoms.

    `once` is as for `count_pairs`.
    """
    sums = aligned((2, len(shells), ell_max + 1, DOUBLE_LANES))
    if len(shells) and any(map(len, primaries)) and any(map(len, samples)):
        grid, groups = make_grid(samples, shells[-1, 1]), make_groups(primaries, shells)
        pairs = ShellPairs(once, sight_lines(groups.points, sight), sums)
        over_groups(_count_shell_pairs, groups, grid, *make_search(shells, samples), pairs, pause=pause)
    series = [Legendre.basis(ell).convert(kind=Chebyshev).coef.astype(float) for ell in range(ell_max + 1)]
    mixed, random = np.stack([np.einsum("k,hskl->hs", each, sums[:, :, : len(each)]) for each in series], axis=1)
    return (1 + once) * (mixed + random), (1 + once) * random
