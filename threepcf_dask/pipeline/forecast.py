"""What a run will cost, from its plan and a short run of its kernels on this machine."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..config.measurement import Measurement
from ..estimators.legendre import shell_volumes
from ..recipe import Recipe
from ..routes import route_of
from ..routes.mesh.choosing import about_mesh
from ..routes.mesh.layers import reaches
from ..space import images_inside, inside, widened
from ..statistics import statistic_of
from ..statistics.protocol import Crowding, Surroundings, Vertices
from .counting import load_kernels
from .planning import Plan, Sample, Workload, could_use_mesh, make_plan, weigh, with_mesh
from .reducing import PROCESS_BYTES, sizes_of
from .running import stop_if_unwanted
from .scanning import Scanned, count_splits, total_rows
from .staging import count_tiles
from .store import RECORD, stored_arrays

_READ_SECONDS_PER_ROW = 4e-8  # a task's reading and sorting of its halo, on a nominal core
_STAGE_SECONDS_PER_ROW = 1.5e-6
_SCATTER_SECONDS_PER_ROW = 0.3e-6  # the part of that in which a piece is sorted
_LARGE_PIECE = 5_000_000  # rows, as in a Parquet file with one row group
_PAINT_SECONDS_PER_ROW = 0.6e-6
_MESH_BYTES = 200e6  # of the nodes that a task keeps
_FINAL_RELEASE_VOLUME = 5e10  # the paper's V_DR3 in (Mpc/h)^3. It gives no value beside its "50 Gpc^3".


def _ball(radius: float) -> float:
    return 4 / 3 * np.pi * radius**3


def described_survey(config: Measurement, galaxies: int, randoms: int, volume: float) -> tuple[Recipe, Workload]:
    """A uniform survey that fills a cube, or the periodic box. Each tracer has so many points."""
    recipe, rng = Recipe.of(config, randoms > 0), np.random.default_rng(0)
    sides = config.box or (volume ** (1 / 3),) * 3

    def sample(rows: int) -> Sample:
        size = min(rows, 150_000)
        return Sample(np.c_[rng.random((size, 3)) * sides, np.ones(size)], np.full(size, rows / size))

    splits = count_splits(config.splits, galaxies, randoms) if randoms else 0
    return recipe, weigh(
        recipe, [(sample(galaxies), sample(randoms) if randoms else None) for _ in recipe.tracers], splits
    )


def calibrate(recipe: Recipe, work: Workload) -> float:
    """The time this machine takes over the nominal one, on uniform points as crowded as those that cost the most."""
    if recipe.binning.vertices:  # one tracer runs the same inner loops
        binning = replace(recipe.binning, vertices=None)
        recipe = replace(recipe, binning=binning, has_pairs=recipe.has_pairs and not recipe.pairs_in_shells)
    rng, splits = np.random.default_rng(0), min(-(-work.splits // work.lots), 3)
    route, ball, reach = route_of(recipe), _ball(recipe.binning.r_max), recipe.reach
    data, split = (
        max(np.average(each, weights=work.seconds), 0.01) / ball
        for each in (work.around.near.data, work.around.near.split)
    )

    def nominal_seconds(thinning: float) -> np.ndarray:
        near, far = (
            Crowding(*np.outer([data, split], [thinning * size] * (1 + splits))) for size in (ball, _ball(reach))
        )
        return 1e-9 * route.nanoseconds(Surroundings(np.arange(1 + splits) == 0, near, far, splits, 1))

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
    named = [{"data": each[:1], "randoms": each[1:]} for each in (samples, primaries)]
    load_kernels(recipe)
    times = []
    for _ in range(2):
        began = time.thread_time()
        route.count(Vertices.of_one(*named), stop_if_unwanted)
        times.append(time.thread_time() - began)
    return min(times) / float(nominal @ [len(each) for each in primaries])


def _rows_loaded(recipe: Recipe, work: Workload, plan: Plan) -> np.ndarray:
    """For some of the chunks, about how many points a task holds, its halo included."""
    parts = [(recipe.reach, np.where(work.is_data, 1, 1 / work.lots))]
    if mesh := recipe.mesh:
        sampled = recipe.binning.r_max, ~work.is_data * (2 / mesh.one_in if mesh.cell else 0)
        parts = [(recipe.reach, work.is_data), (reaches(recipe)[0], ~work.is_data), sampled]
    chunks = plan.chunks[:: -(-len(plan.chunks) // 64)]
    loaded = np.zeros(len(chunks))
    for reach, share in parts:
        rows = np.c_[work.points[:, :3], work.share * share]
        loaded += [images_inside(rows, widened(chunk, reach, recipe.box), recipe.box)[:, 3].sum() for chunk in chunks]
    return loaded


def paper_core_hours(recipe: Recipe, density: float, volume: float, ratio: float, splits: int) -> float:
    """The cost model of the Euclid code (its paper's section on performance), for `ratio` randoms a galaxy."""
    binning, volumes = recipe.binning, shell_volumes(np.array(recipe.binning.shells))
    if statistic_of(recipe).counter:  # the core-hours of one pass, and the power of the density
        hours, power = 2e-10 * float(volumes.prod()) if binning.single else 4e4 * (binning.r_max / 150) ** 6, 3
    else:
        hours = 3e-6 * float(volumes.sum()) if binning.single else 50 * (binning.r_max / 150) ** 3
        hours, power = (recipe.ell_max / 10) ** 1.5 * hours, 2
    passes = splits * ((1 + ratio / splits) ** power + (ratio / splits) ** power) if splits else 1
    return hours * passes * (density / 1e-3) ** power * volume / _FINAL_RELEASE_VOLUME


def _route(recipe: Recipe, work: Workload, chunks: int | None, speed: float, volume: float) -> dict[str, Any]:
    """The figures that depend on the window."""
    plan, mesh = make_plan(recipe, work, chunks), recipe.mesh
    galaxies, randoms = work.rows()
    loaded = _rows_loaded(recipe, work, plan)
    seconds = speed * (plan.task_seconds() + _READ_SECONDS_PER_ROW * loaded.mean())
    shapes = [*RECORD.values(), *(spec.shape for spec in stored_arrays(recipe).values())]
    values = sum(map(math.prod, shapes))
    tiles = count_tiles(galaxies, 1) + (count_tiles(randoms, work.splits) * (3 if mesh else 1) if randoms else 0)
    painted = randoms / mesh.stratum if mesh else 0
    if mesh and mesh.cell:
        painted += randoms / mesh.one_in + min(10 * volume / mesh.cell**3, 9 * randoms)
    memory = PROCESS_BYTES + (_MESH_BYTES if mesh and mesh.cell else 0) + 200 * loaded.max() + 80 * values
    staging = _STAGE_SECONDS_PER_ROW * (galaxies + randoms) + (_PAINT_SECONDS_PER_ROW * randoms if mesh else 0)
    return {
        "splits": work.splits,
        "chunks": len(plan.chunks),
        "tasks": plan.tasks,
        "core_hours": float(seconds.sum()) / 3600,
        "staging_core_hours": speed * staging / 3600,
        "longest_task_seconds": float(seconds.max()),
        "memory_per_thread_bytes": round(memory),
        "staged_bytes": round(32 * (galaxies + randoms + painted)),
        "peak_staged_bytes": round(max(80 * (galaxies + randoms), 32 * (galaxies + randoms + painted))),
        "counts_bytes": 8 * values * plan.tasks,
        "files": plan.tasks + 2 * tiles,
    } | (about_mesh(recipe, *work.rows(0)) if mesh else {})


def forecast(
    config: Measurement, recipe: Recipe, work: Workload, volume: float | None = None, mocks: int = 0
) -> dict[str, Any]:
    """`recipe` and `work` are those of splits. `windows` has the figures of each window that could serve.

    Without a volume, the one that the galaxies would fill at their mean number of neighbours stands for it. With
    tracers, the numbers of points are those of the primary's, and its neighbours are those of shell 12's.
    """
    speed, (galaxies, randoms) = calibrate(recipe, work), work.rows(0)
    primaries = work.is_data & (work.tracer == 0)
    neighbours = float(np.average(work.around.near.data[primaries], weights=work.share[primaries]))
    volume = volume or work.rows(recipe.vertices[1])[0] * _ball(recipe.binning.r_max) / max(neighbours, 1e-9)
    routes = {"splits": (recipe, work)}
    if could_use_mesh(recipe):
        routes["mesh"] = with_mesh(recipe, work, config.window)[:2]
    windows = {name: _route(*route, config.chunks, speed, volume) for name, route in routes.items()}
    window = "mesh" if config.window and randoms else "splits"
    sizes = sizes_of(config, routes[window][0], mocks)
    return {
        "galaxies": galaxies,
        "randoms": randoms,
        "neighbours": neighbours,
        "volume": volume,
        **windows[window],
        "driver_memory_bytes": sizes.driver,
        "result_bytes": sizes.result,
        "machine_factor": speed,
        "paper_core_hours": paper_core_hours(recipe, galaxies / volume, volume, randoms / galaxies, work.splits),
        "window": window,
        "windows": windows,
    }


def read_by_one_core(catalogues: list[Scanned], scan_seconds: float) -> dict[str, Any]:
    """The files that cannot be cut into pieces, and about how long it takes to scan and stage the largest."""
    whole = {
        str(catalogue.source.files[piece.file]): scanned.rows
        for catalogue in catalogues
        for piece, scanned in zip(catalogue.source.pieces, catalogue.scans, strict=True)
        if not piece.table.divisible or scanned.rows > _LARGE_PIECE
    }
    rows = max(whole.values(), default=0)
    seconds = rows * (2 * scan_seconds / total_rows(catalogues) + _SCATTER_SECONDS_PER_ROW)
    return {"one_core_files": sorted(whole, key=lambda name: -whole[name]), "one_core_seconds": seconds}
