"""Summing the partial counts in a fixed order, and finding the tasks that are not done."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..errors import RunError
from ..estimators.counts import Counts, PairHistogram
from .execute import Executor
from .partials import Partials
from .store import Store

_BLOCK = 256  # tasks summed together. The last bits of a result depend on it.


@dataclass(frozen=True)
class Tally:
    sums: np.ndarray  # [region, value], over the tasks that are done
    seconds: np.ndarray  # [task], NaN where it is not done
    hosts: Counter[str]

    @property
    def missing(self) -> list[int]:
        return np.flatnonzero(np.isnan(self.seconds)).tolist()


def _sum_block(
    partials: Partials, first: int, regions: list[int]
) -> tuple[dict[int, np.ndarray], list[float], Counter[str]]:
    array, seconds = partials.open(), []
    sums: dict[int, np.ndarray] = {}
    hosts: Counter[str] = Counter()
    for task, region in enumerate(regions, first):
        partial = partials.read(task, array)
        seconds.append(partial.seconds if partial else np.nan)
        if partial:
            sums[region] = sums.get(region, 0) + partial.counts
            hosts[partial.host] += 1
    return sums, seconds, hosts


def tally(store: Store, executor: Executor, phase: str = "reduce") -> Tally:
    plan, partials = store.plan, store.partials
    regions = np.repeat(plan.chunk_regions, len(plan.groups)).tolist()
    blocks = [(partials, first, regions[first : first + _BLOCK]) for first in range(0, plan.tasks, _BLOCK)]
    sums, seconds = np.zeros((len(plan.regions), sum(int(np.prod(shape)) for shape in partials.arrays.values()))), []
    hosts: Counter[str] = Counter()
    for block_sums, block_seconds, block_hosts in executor.map(phase, _sum_block, blocks, len(blocks)):
        for region, values in block_sums.items():
            sums[region] += values
        seconds += block_seconds
        hosts += block_hosts
    return Tally(sums, np.array(seconds), hosts)


def complete_tally(store: Store) -> Tally:
    """Sum a finished run in this process."""
    summed = tally(store, Executor())
    if missing := summed.missing:
        raise RunError(
            f"{store.output}: {len(missing)} of {store.plan.tasks} tasks are missing or damaged (the first is task "
            f"{missing[0]}). `threepcf run` with the same configuration makes them"
        )
    return summed


def to_counts(store: Store, values: np.ndarray) -> Counts:
    """Name the parts of a row of `Tally.sums`, or of a sum of rows."""
    recipe, arrays = store.recipe, store.partials.unpack(values)
    nnn, rrr, pairs = arrays["nnn"], arrays.get("rrr"), None
    if recipe.reuses_rrr:
        rrr = np.array(store.manifest["reused_rrr"])
        nnn = nnn - rrr if recipe.method == "direct" else nnn  # the direct kernel left out what it did not count
    if recipe.has_pairs:
        coincident = float(arrays.get("coincident", 0))
        pairs = PairHistogram(
            store.pair_edges, arrays["pair_nn"], arrays.get("pair_rr"), arrays.get("pair_moments"), coincident
        )
    weight = store.manifest["info"]["data"]["weight"]
    return Counts(recipe.binning, recipe.method, nnn, rrr, arrays["nn"], arrays.get("rr"), pairs, weight, recipe.box)
