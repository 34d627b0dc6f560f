"""The a_lm with random splits. As in `shd`, one pass over the data serves every split."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import emitted
from ...jit.vectors import Code, Memory
from ..harmonics import LANES
from .expanding import Exact, Expansion, Pause, batches
from .turning import turned


@emitted
def _add_slab(code: Code, alm: Memory, other: Memory) -> None:
    with code.loop(0, alm.shape[0] * alm.shape[1], LANES) as at:
        alm.add(at, other.load(at, LANES))


@Kernel
def _add_chosen(alm: np.ndarray, others: np.ndarray, slabs: np.ndarray) -> None:
    """alm += others[slabs], without the copy."""
    for slab in range(len(slabs)):
        _add_slab(alm[slab], others[slabs[slab]])


class Expanded(NamedTuple):
    """Some primaries' a_lm, of the data with a split, or of a split alone. A split keeps its negative weights."""

    alone: bool
    weights: np.ndarray  # zero for a primary that does not count
    of_split: np.ndarray  # the same, for the split's primaries only
    alm: list[np.ndarray]  # for each tracer in the shells. They change after they have been used.


def over_splits(
    tracers: Sequence[Sequence[np.ndarray]], primaries: Sequence[np.ndarray], wanted: Expansion, dtype: type,
    pause: Pause,
) -> Iterator[Expanded]:  # fmt: skip
    """`tracers` has the samples of the one or two tracers in the shells. `dtype` is that of the sums of neighbours."""
    data, *splits = ([Exact(points, wanted, dtype, pause) for points in each] for each in zip(*tracers, strict=True))
    for batch in batches(primaries, wanted):
        galaxies = [turned(each.around(batch), batch.sights, wanted) for each in data]
        if not splits:
            yield Expanded(False, batch.weights, np.zeros(len(batch.weights)), galaxies)
        for sample, split in enumerate(splits, 1):
            chosen = (batch.samples == 0) | (batch.samples == sample)
            alm = [turned(each.around(batch, chosen), batch.sights[chosen], wanted) for each in split]
            of_split = (batch.weights * (batch.samples == sample))[chosen]
            yield Expanded(True, of_split, of_split, alm)
            for own, other in zip(alm, galaxies, strict=True):
                _add_chosen(own, other, np.flatnonzero(chosen))
            yield Expanded(False, batch.weights[chosen], of_split, alm)
