"""The counting tasks: what the driver sends, and what a worker does with it."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...errors import InputError
from ...process import sharing_the_interpreter
from ...recipe import Recipe
from ...routes import route_of
from ...statistics.protocol import Points, Tracer
from ..running import Executor, stop_if_unwanted
from ..staging import Staged
from ..store import Partials, Store, as_stored, stored_arrays
from .joining import count_parts, vertices_of
from .readings import Reading, read, readings_of

_SMALLEST_COUNT = 1e-280  # of one product of typical weights. Not far below, a float loses digits.


@dataclass(frozen=True)
class Task:
    index: int
    readings: list[list[Reading]]  # of each part
    unit: float  # a power of two near a galaxy's weight; the kernels see weights divided by it


def count_tasks(
    indices: list[int], store: Store, staged: list[list[Staged]], executor: Executor, meanwhile: Callable[[], None]
) -> None:
    """Run these tasks of the store's plan on each part's data and any randoms. Raises DamagedStage for a bad tile.

    `meanwhile` is called in a thread, once the workers have imported what they need.
    """
    arguments = ((task, store.recipe, store.partials) for task in _describe(indices, store, staged))
    done = store.plan.tasks - len(indices)
    ends = executor.stream("count", _count, arguments, len(indices), results=False, done_before=done)
    with ThreadPoolExecutor(1) as beside, closing(ends):
        for number, _ in enumerate(ends):
            if not number:
                beside.submit(sharing_the_interpreter()(meanwhile))


def _describe(indices: list[int], store: Store, staged: list[list[Staged]]) -> Iterator[Task]:
    plan, info = store.plan, store.manifest["info"]
    tracers = [each["data"] for each in info.get("tracers", {"": info}).values()]
    unit = 2.0 ** round(np.mean([np.log2((each["weight_squared"] / each["rows"]) ** 0.5) for each in tracers]))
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
    if partials.read(task.index):  # a copy of this task has written it
        return
    load_kernels(recipe)
    began = time.thread_time()
    parts, unit = [read(readings, task.unit) for readings in task.readings], np.float64(task.unit)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = count_parts(recipe, parts, stop_if_unwanted)
        counts = {name: scaled[name] * unit**spec.order for name, spec in stored_arrays(recipe).items()}
    if not all(np.isfinite(values).all() for values in counts.values()):
        raise InputError("the counts overflow. Check the weights and the units of the positions")
    if task.unit < _SMALLEST_COUNT ** (1 / max(spec.order for spec in stored_arrays(recipe).values())):
        raise InputError("the counts underflow. Scale the weights up")
    partials.write(task.index, as_stored(counts, partials.arrays), time.thread_time() - began)
