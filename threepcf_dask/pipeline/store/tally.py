"""Summing the partial counts in a fixed order, and finding the tasks that are not done."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from ...errors import RunError
from ...estimators.counts import Arrays, Counts
from ...recipe import Recipe
from ...routes import route_of
from ...statistics import statistic_of
from ..running import Executor
from .arrays import from_stored
from .manifest import Store
from .partials import Partial, Partials

_SUMMED_TOGETHER = 256  # tasks. The last bits of a result depend on it.
_READERS, _BYTES_READ_AHEAD = 16, 32 << 20


@dataclass(frozen=True)
class Tally:
    sums: np.ndarray  # [region, value], over the tasks that are done
    seconds: np.ndarray  # [task], NaN where it is not done
    hosts: Counter[str]

    @property
    def missing(self) -> list[int]:
        return np.flatnonzero(np.isnan(self.seconds)).tolist()


def _rows(partials: Partials, tasks: range) -> Iterator[Partial | None]:
    """Several are read at once, since on a network file system most of the time is spent waiting."""
    ahead = min(max(_BYTES_READ_AHEAD // (8 * partials.width), 1), _SUMMED_TOGETHER)
    if len(tasks) == 1:
        yield partials.read(tasks[0])
        return
    with ThreadPoolExecutor(_READERS) as pool:
        for first in range(0, len(tasks), ahead):
            shares = [each for each in np.array_split(tasks[first : first + ahead], _READERS) if len(each)]
            files = pool.map(lambda share: [partials.stored(task) for task in share], shares)
            yield from map(partials.decode, tasks[first : first + ahead], chain.from_iterable(files))


Subtotal = tuple[dict[int, np.ndarray], list[float], Counter[str]]  # a Tally's fields, for a few tasks


def _subtotal(regions: list[int], rows: Iterable[Partial | None]) -> Subtotal:
    seconds = []
    sums: dict[int, np.ndarray] = {}
    hosts: Counter[str] = Counter()
    for region, partial in zip(regions, rows, strict=True):
        seconds.append(partial.seconds if partial else np.nan)
        if partial:
            sums[region] = sums.get(region, 0) + partial.counts
            hosts[partial.host] += 1
    return sums, seconds, hosts


def _sum_some(partials: Partials, first: int, regions: list[int]) -> Subtotal:
    return _subtotal(regions, _rows(partials, range(first, first + len(regions))))


def _groups(store: Store) -> dict[int, list[int]]:
    """The regions of the tasks that are summed together, by the first of them."""
    regions = np.repeat(store.plan.chunk_regions, len(store.plan.lots)).tolist()
    return {first: regions[first : first + _SUMMED_TOGETHER] for first in range(0, len(regions), _SUMMED_TOGETHER)}


def _total(store: Store, subtotals: Iterable[Subtotal]) -> Tally:
    sums, seconds = np.zeros((len(store.plan.regions), sum(map(math.prod, store.partials.arrays.values())))), []
    hosts: Counter[str] = Counter()
    for some_sums, some_seconds, some_hosts in subtotals:
        for region, values in some_sums.items():
            sums[region] += values
        seconds += some_seconds
        hosts += some_hosts
    return Tally(sums, np.array(seconds), hosts)


def sum_partials(store: Store, executor: Executor, phase: str = "reduce") -> Tally:
    calls = [(store.partials, *group) for group in _groups(store).items()]
    return _total(store, executor.stream(phase, _sum_some, calls, len(calls)))


def sum_unstored(store: Store, rows: Iterator[Partial]) -> Tally:
    """With the bits that `sum_partials` would give, had every task's row been written."""
    return _total(store, (_subtotal(regions, islice(rows, len(regions))) for regions in _groups(store).values()))


def complete_tally(store: Store) -> Tally:
    """Sum a finished run in this process."""
    summed = sum_partials(store, Executor())
    if missing := summed.missing:
        raise RunError(
            f"{store.output}: {len(missing)} of {store.plan.tasks} tasks are missing or damaged (the first is task "
            f"{missing[0]}). `threepcf run` with the same configuration makes them"
        )
    return summed


def to_counts(store: Store, sums: Arrays, recipe: Recipe) -> Counts:
    """Some `Tally.sums`, unpacked, as the counts of the store's recipe or of one that they can serve."""
    manifest, specs = store.manifest, route_of(replace(store.recipe, reuses_rrr=False)).arrays()
    sums = from_stored(sums, specs) | ({"rrr": np.array(manifest["reused_rrr"])} if store.recipe.reuses_rrr else {})
    arrays = {name: spec.lowered(sums[name], recipe.ell_max) for name, spec in specs.items()}
    info, edges, others, statistic = manifest["info"], manifest["pair_edges"], None, statistic_of(recipe)
    if names := recipe.binning.vertices:
        others = info["tracers"][names[1]]["data"]["weight"], info["tracers"][names[2]]["data"]["weight"]
    return Counts(
        recipe.binning, arrays, info["data"]["weight"], recipe.box, edges and np.array(edges), others, recipe.sight,
        None if statistic.counter else statistic.labels(recipe.ell_max), recipe.ell_max,
    )  # fmt: skip
