"""The a_lm with random splits. As in `shd`, one pass over the data serves every split."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import emitted
from ...jit.vectors import Code, Memory
from ..harmonics import LANES
from .expanding import Exact, Expanded, Expansion, Pause, batches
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


def over_splits(
    tracers: Sequence[Sequence[np.ndarray]], primaries: Sequence[np.ndarray], wanted: Expansion, dtype: type,
    pause: Pause,
) -> Iterator[Expanded]:  # fmt: skip
    """`tracers` has the samples of the one or two tracers in the shells. `dtype` is that of the sums of neighbours."""
    data, *splits = ([Exact(points, wanted, dtype, pause) for points in each] for each in zip(*tracers, strict=True))
    for batch in batches(primaries, wanted):
        galaxies = [turned(each.around(batch), batch.sights, wanted) for each in data]
        if not splits:
            yield Expanded(False, batch.groups.points, batch.weights, np.zeros(len(batch.weights)), galaxies)
        for sample, split in enumerate(splits, 1):
            chosen = (batch.samples == 0) | (batch.samples == sample)
            alm = [turned(each.around(batch, chosen), batch.sights[chosen], wanted) for each in split]
            points = batch.groups.points[chosen]
            weights = points[:, 3], points[:, 3] * (batch.samples[chosen] == sample)
            yield Expanded(True, points, *weights, alm)
            for own, other in zip(alm, galaxies, strict=True):
                _add_chosen(own, other, np.flatnonzero(chosen))
            yield Expanded(False, points, *weights, alm)
