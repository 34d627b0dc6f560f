"""The counting tasks: what the driver sends, and how a worker reads and counts it."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...process import sharing_the_interpreter
from ...recipe import Recipe
from ...routes import route_of
from ...routes.protocol import Need
from ...space import widened
from ...statistics.protocol import Points, Tracer
from ..running import Executor, stop_if_unwanted
from ..staging import Staged, Tiles, load
from ..store import Partial, Partials, Store, Tally, as_stored, stored_arrays, sum_unstored
from .joining import count_parts, vertices_of

_SMALLEST_COUNT = 1e-280  # of one product of typical weights. Not far below, a float loses digits.
_OVERFLOW = "the counts overflow. Check the weights and the units of the positions"


class Reading(NamedTuple):
    need: Need
    tiles: Tiles
    which: list[int]
    chunk: np.ndarray | None  # where primaries are wanted
    halo: np.ndarray | None  # where neighbours are


def readings_of(recipe: Recipe, chunk: np.ndarray, splits: range, staged: list[Staged]) -> list[Reading]:
    """Of one part."""
    sources, readings = {each.tiles.folder.name: each for each in staged}, []
    for need in route_of(recipe).needs(splits, {name: each.split_weights for name, each in sources.items()}):
        source, halo = sources[need.source], None if need.reach is None else widened(chunk, need.reach, recipe.box)
        which = [] if need.reach == 0 else source.tiles_near(chunk if halo is None else halo)
        readings.append(Reading(need, source.tiles, which, chunk if need.primary else None, halo))
    return readings


def read(readings: list[Reading], unit: float) -> Tracer:
    """One part's points, with their weights divided by `unit`. Raises DamagedStage for a bad tile."""
    samples: Points = defaultdict(list)
    primaries: Points = defaultdict(list)
    for need, tiles, which, chunk, halo in readings:
        near, own = load(tiles, which, need.splits, chunk, halo)
        for splits in (near, own):
            for points, factor in zip(splits, need.factors, strict=False):
                points[:, 3] *= factor / unit
        samples[need.name] += [np.concatenate(near)] if need.pooled and len(near) > 1 else near
        primaries[need.name] += own
    return Tracer(dict(samples), dict(primaries))


@dataclass(frozen=True)
class Task:
    index: int
    readings: list[list[Reading]]  # of each part
    unit: float  # a power of two near a galaxy's weight; the kernels see weights divided by it


def count_tasks(
    indices: list[int], store: Store, staged: list[list[Staged]], executor: Executor,
    meanwhile: Callable[[], None] | None = None,
) -> None:  # fmt: skip
    """Run these tasks of the store's plan on each part's data and any randoms. Raises DamagedStage for a bad tile.

    `meanwhile` is called in a thread, once the workers have imported what they need.
    """
    arguments = ((task, store.recipe, store.partials) for task in _describe(indices, store, staged))
    done = store.plan.tasks - len(indices)
    ends = executor.stream("count", _count, arguments, len(indices), results=False, done_before=done)
    with ThreadPoolExecutor(1) as beside, closing(ends):
        for number, _ in enumerate(ends):
            if meanwhile and not number:
                beside.submit(sharing_the_interpreter()(meanwhile))


def count_unstored(store: Store, staged: list[list[Staged]], executor: Executor) -> Tally:
    """Run every task in this process, and write nothing."""
    arguments = ((task, store.recipe, store.partials) for task in _describe(range(store.plan.tasks), store, staged))
    with closing(executor.stream("count", _counted, arguments, store.plan.tasks)) as rows:
        return sum_unstored(store, rows)


def unit_of(info: dict[str, Any], recipe: Recipe) -> float:
    """A task's `unit`, from a manifest's `info`. Refuses weights whose products a float cannot hold."""
    tracers = [each["data"] for each in info.get("tracers", {"": info}).values()]
    with np.errstate(divide="ignore"):
        power = np.mean([np.log2((each["weight_squared"] / each["rows"]) ** 0.5) for each in tracers])
    products = power * max(spec.order for spec in stored_arrays(recipe).values())
    if products < np.log2(_SMALLEST_COUNT):
        raise InputError("the counts underflow. Scale the weights up")
    if products > np.finfo(float).maxexp:
        raise InputError(_OVERFLOW)
    return 2.0 ** round(power)


def _describe(indices: Iterable[int], store: Store, staged: list[list[Staged]]) -> Iterator[Task]:
    plan, unit = store.plan, unit_of(store.manifest["info"], store.recipe)
    for index in indices:
        chunk, splits = plan.task(index)
        yield Task(index, [readings_of(store.recipe, plan.chunks[chunk], splits, part) for part in staged], unit)


@lru_cache(maxsize=16)
def load_kernels(recipe: Recipe) -> None:
    """Compile or load them, so that no timing includes that."""
    route = route_of(recipe)
    points: Points = {}
    for need in route.needs(range(1), {"data": np.ones(1), "randoms": np.ones(2)}):
        points.setdefault(need.name, []).append(np.ones((1, 4)))
    route.count(vertices_of(recipe, [Tracer(points, points) for _ in recipe.tracers]), stop_if_unwanted)


def _count(task: Task, recipe: Recipe, partials: Partials) -> None:
    if not partials.read(task.index):  # or else a copy of this task has written it
        partials.write(task.index, _counted(task, recipe, partials))


def _counted(task: Task, recipe: Recipe, partials: Partials) -> Partial:
    load_kernels(recipe)
    began = time.thread_time()
    parts, unit = [read(readings, task.unit) for readings in task.readings], np.float64(task.unit)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = count_parts(recipe, parts, stop_if_unwanted)
        counts = {name: scaled[name] * unit**spec.order for name, spec in stored_arrays(recipe).items()}
    if not all(np.isfinite(values).all() for values in counts.values()):
        raise InputError(_OVERFLOW)
    return partials.packed(as_stored(counts, partials.arrays), time.thread_time() - began)
