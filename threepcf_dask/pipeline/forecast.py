"""What a run will cost, from its plan and a short run of its kernels on this machine."""

import math
import time
from typing import Any

import numpy as np

from ..config.run import Measurement
from ..statistics import statistic_of
from ..statistics.protocol import Crowding, Surroundings
from ..statistics.recipe import Recipe
from .counting import load_kernels
from .execute import stop_if_worker_is_closing
from .planning import Plan, Sample, Workload, make_plan, weigh
from .scanning import count_splits
from .space import images_inside, inside, widened
from .staging import count_tiles
from .store import RECORD

_PROCESS_BYTES = 350e6  # Python and its libraries
_READ_SECONDS_PER_ROW = 4e-8  # a task's reading and sorting of its halo, on a nominal core
_STAGE_SECONDS_PER_ROW = 1.5e-6
_FINAL_RELEASE_VOLUME = 5e10  # the paper's V_DR3 in (Mpc/h)^3. It gives no value beside its "50 Gpc^3".


def _ball(radius: float) -> float:
    return 4 / 3 * np.pi * radius**3


def described_survey(config: Measurement, galaxies: int, randoms: int, volume: float) -> tuple[Recipe, Workload]:
    """A uniform survey that fills a cube, or the periodic box."""
    recipe, rng = Recipe.of(config, randoms > 0), np.random.default_rng(0)
    sides = config.box or (volume ** (1 / 3),) * 3

    def sample(rows: int) -> Sample:
        size = min(rows, 150_000)
        return Sample(np.c_[rng.random((size, 3)) * sides, np.ones(size)], np.full(size, rows / size))

    splits = count_splits(config.splits, galaxies, randoms) if randoms else 0
    return recipe, weigh(recipe, sample(galaxies), sample(randoms) if randoms else None, splits)


def calibrate(recipe: Recipe, work: Workload) -> float:
    """The time this machine takes over the nominal one, on uniform points as crowded as those that cost the most."""
    rng, splits = np.random.default_rng(0), min(-(-work.splits // work.lots), 3)
    statistic, ball, reach = statistic_of(recipe), _ball(recipe.binning.r_max), recipe.reach
    data, split = (
        max(np.average(each, weights=work.seconds), 0.01) / ball for each in (work.near.data, work.near.split)
    )

    def nominal_seconds(thinning: float) -> np.ndarray:
        near, far = (
            Crowding(*np.outer([data, split], [thinning * size] * (1 + splits))) for size in (ball, _ball(reach))
        )
        return 1e-9 * statistic.nanoseconds(recipe, Surroundings(np.arange(1 + splits) == 0, near, far, splits, 1))

    # Thinner points where even a small cube of primaries would take long, or their halo would not fit in memory.
    thinning = min(1.0, 1e6 / ((data + splits * split) * (2 * reach) ** 3))
    while nominal_seconds(thinning).mean() > 2e-3 and thinning > 1e-3:
        thinning *= 0.8
    nominal, densities = nominal_seconds(thinning), thinning * np.array([data] + [split] * splits)
    side = (0.3 / (nominal @ densities)) ** (1 / 3)  # of a cube of primaries that takes about 0.3 s
    chunk = np.array([[0.0] * 3, [side] * 3])
    samples = [
        np.c_[rng.uniform(-reach, side + reach, (size, 3)), np.ones(size)]
        for size in np.ceil(densities * (side + 2 * reach) ** 3).astype(int)
    ]
    samples[0][0, :3] = side / 2
    primaries = [inside(sample, chunk) for sample in samples]
    load_kernels(recipe)
    times = []
    for _ in range(2):
        began = time.thread_time()
        statistic.count(recipe, samples, primaries, stop_if_worker_is_closing)
        times.append(time.thread_time() - began)
    return min(times) / float(nominal @ [len(each) for each in primaries])


def _rows_loaded(recipe: Recipe, work: Workload, plan: Plan) -> np.ndarray:
    """For some of the chunks, about how many points a task holds, its halo included."""
    rows = np.c_[work.points[:, :3], work.share * np.where(work.is_data, 1, 1 / work.lots)]
    chunks = plan.chunks[:: -(-len(plan.chunks) // 64)]
    halos = (images_inside(rows, widened(chunk, recipe.reach, recipe.box), recipe.box) for chunk in chunks)
    return np.array([halo[:, 3].sum() for halo in halos])


def paper_core_hours(recipe: Recipe, density: float, volume: float, ratio: float, splits: int) -> float:
    """The cost model of the Euclid code (its paper's section on performance), for `ratio` randoms a galaxy."""
    hours, power = statistic_of(recipe).paper_hours(recipe)
    passes = splits * ((1 + ratio / splits) ** power + (ratio / splits) ** power) if splits else 1
    return hours * passes * (density / 1e-3) ** power * volume / _FINAL_RELEASE_VOLUME


def forecast(recipe: Recipe, work: Workload, chunks: int | None, volume: float | None = None) -> dict[str, Any]:
    """Without a volume, the one that the galaxies would fill at their mean number of neighbours stands for it."""
    plan, speed = make_plan(recipe, work, chunks), calibrate(recipe, work)
    galaxies, randoms = (round(work.share[which].sum()) for which in (work.is_data, ~work.is_data))
    loaded = _rows_loaded(recipe, work, plan)
    seconds = speed * (plan.task_seconds() + _READ_SECONDS_PER_ROW * loaded.mean())
    neighbours = float(np.average(work.near.data[work.is_data], weights=work.share[work.is_data]))
    volume = volume or galaxies * _ball(recipe.binning.r_max) / max(neighbours, 1e-9)
    shapes = [*RECORD.values(), *(spec.shape for spec in statistic_of(recipe).arrays(recipe).values())]
    values = sum(map(math.prod, shapes))
    tiles = count_tiles(galaxies, 1) + (count_tiles(randoms, work.splits) if randoms else 0)
    return {
        "galaxies": galaxies,
        "randoms": randoms,
        "splits": work.splits,
        "neighbours": neighbours,
        "volume": volume,
        "chunks": len(plan.chunks),
        "tasks": plan.tasks,
        "core_hours": float(seconds.sum()) / 3600,
        "staging_core_hours": speed * _STAGE_SECONDS_PER_ROW * (galaxies + randoms) / 3600,
        "longest_task_seconds": float(seconds.max()),
        "memory_per_thread_bytes": round(_PROCESS_BYTES + 200 * loaded.max() + 80 * values),
        "staged_bytes": 32 * (galaxies + randoms),
        "peak_staged_bytes": 80 * max(galaxies, randoms) + 32 * min(galaxies, randoms),
        "counts_bytes": 8 * values * plan.tasks,
        "files": plan.tasks + 2 * tiles,
        "machine_factor": speed,
        "paper_core_hours": paper_core_hours(recipe, galaxies / volume, volume, randoms / galaxies, work.splits),
    }
