"""The counting tasks: read a chunk and its halo, run the kernels, write the partial counts."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..errors import InputError
from .execute import stop_if_worker_is_closing
from .partials import Partials
from .plan import Plan
from .recipe import Recipe
from .space import widened
from .tiles import Staged, Tiles, load


@dataclass(frozen=True)
class Reading:
    """One catalogue's part in a task: the tiles to read, the splits, and a factor on each split's weights."""

    tiles: Tiles
    which: list[int]
    splits: range
    factors: list[float]


@dataclass(frozen=True)
class Task:
    index: int
    chunk: np.ndarray
    readings: tuple[Reading, ...]  # the data, then any randoms
    unit: float  # a power of two near a galaxy's weight; the kernels see weights divided by it


def describe_tasks(
    indices: list[int], plan: Plan, recipe: Recipe, data: Staged, randoms: Staged | None, typical_weight: float
) -> Iterator[Task]:
    unit = 2.0 ** round(np.log2(typical_weight))
    for index in indices:
        chunk, splits = plan.task(index)
        halo = widened(plan.chunks[chunk], recipe.reach, recipe.box)
        readings = [Reading(data.tiles, data.tiles_near(halo), range(1), [1 / unit])]
        if randoms:
            alphas = data.split_weights[0] / randoms.split_weights[splits]
            readings.append(Reading(randoms.tiles, randoms.tiles_near(halo), splits, (-alphas / unit).tolist()))
        yield Task(index, plan.chunks[chunk], tuple(readings), unit)


def run_kernels(recipe: Recipe, samples: list[np.ndarray], primaries: list[np.ndarray]) -> dict[str, np.ndarray]:
    """The counts of `recipe.arrays()`, and perhaps more."""
    binning, pause = recipe.binning, stop_if_worker_is_closing
    disjoint, member = binning.disjoint_shells()
    if recipe.method == "shd":
        from ..kernels.shd import count_multipoles

        mixed = recipe.precision == "mixed"
        sums = count_multipoles(samples, primaries, disjoint, recipe.ell_max, mixed=mixed, pause=pause)
        nnn, rrr = sums.nnn, sums.rrr
        if binning.single:
            nnn, rrr = (np.einsum("as,bt,lst->lab", member, member, each) for each in (nnn, rrr))
    else:
        from ..kernels.direct import count_triplets

        wanted = np.outer(*member) > 0 if binning.single else np.ones((len(disjoint),) * 2, bool)
        sums = count_triplets(
            samples, primaries, disjoint, wanted | wanted.T, np.array(binning.third_edges), binning.parametrisation,
            once=recipe.each_triangle_once, random_triplets=not recipe.reuses_rrr, pause=pause,
        )  # fmt: skip
        nnn, rrr = sums.nnn, sums.rrr
        if binning.single:
            nnn, rrr = np.zeros((2, 2, 2, nnn.shape[2]))
            nnn[0, 1], rrr[0, 1] = (np.einsum("s,t,stc->c", *member, each) for each in (sums.nnn, sums.rrr))
    counts = {"nnn": nnn, "rrr": rrr, "nn": (member * sums.nn).sum(axis=1), "rr": (member * sums.rr).sum(axis=1)}
    if recipe.has_pairs:
        from ..kernels.pairs import count_pairs

        pairs = count_pairs(samples, primaries, binning.pair_edges(), pause=pause)
        counts |= {"pair_nn": pairs.nn, "pair_rr": pairs.rr, "pair_moments": pairs.moments}
        counts["coincident"] = np.array(pairs.coincident)
    return counts


@lru_cache(maxsize=16)
def load_kernels(recipe: Recipe) -> None:
    """Compile or load them, so that no timing includes that."""
    point = [np.ones((1, 4))]
    run_kernels(recipe, point, point)


def count(task: Task, recipe: Recipe, partials: Partials) -> None:
    if partials.read(task.index, partials.open()):  # Dask repeats a task whose worker died before reporting it
        return
    load_kernels(recipe)
    began, halo = time.thread_time(), widened(task.chunk, recipe.reach, recipe.box)
    samples, primaries = [], []
    for reading in task.readings:
        near, own = load(reading.tiles, reading.which, reading.splits, task.chunk, halo)
        for points, factor in zip(near + own, reading.factors * 2, strict=True):
            points[:, 3] *= factor
        samples += near
        primaries += own
    with np.errstate(over="ignore", invalid="ignore"):
        counts = {
            name: values * np.float64(task.unit) ** (3 if name in ("nnn", "rrr") else 2)
            for name, values in run_kernels(recipe, samples, primaries).items()
        }
    if not all(np.isfinite(values).all() for values in counts.values()):
        raise InputError("the counts overflow. Check the weights and the units of the positions")
    partials.write(task.index, counts, time.thread_time() - began)
