"""Projections of two suites on 4,000 cores: a simulation of the driver's own rules, with measured rates.

To time the driver where answers never stop coming, this part reaches into the pipeline.
"""

import heapq
import logging
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import threepcf_dask as tp
from threepcf_dask.config import Config
from threepcf_dask.config.loading import load_config, parse_config, validate
from threepcf_dask.config.measurement import Measurement
from threepcf_dask.pipeline.forecast import described_survey
from threepcf_dask.pipeline.phases import new_store
from threepcf_dask.pipeline.planning import make_plan, with_mesh
from threepcf_dask.pipeline.running import Executor
from threepcf_dask.pipeline.scanning import find_sources, scan
from threepcf_dask.pipeline.staging import Stager, count_tiles, stage_all
from threepcf_dask.pipeline.suite import Common, Mock, dispatch, tasks
from threepcf_dask.routes import route_of
from threepcf_dask.routes.mesh.layers import LEVEL_CELLS
from threepcf_dask.routes.mesh.painting import PRIMARIES, PROBES, THINNED
from threepcf_dask.space import overlapping, partition, widened

from . import euclid
from .bench import Bench
from .suites import PROCESSES, write_suite

CORES, SCATTER = 4000, 0.1  # the second is that of a task's time, between nodes and moments
BOX = {"triangles": {"r": {"min": 20, "max": 160, "bins": 10}}, "ell_max": 5}
HEARTBEATS = 0.15  # of the driver's time: Dask spaces them to about 200 a second
FINISHING = 0.05  # seconds, assumed, to reduce and write a mock of few tasks
_answers: list[Any] = []


class Rates(NamedTuple):
    """In seconds."""

    driver: float  # for each task: half to send it, and half to take its answer
    prepare: float  # a mock's reading, checks, plan and staging
    count: float
    finish: float


def _first_tasks(rates: Rates, waiting: int) -> list[tuple[float, str, int]]:
    """Of the next mock: the seconds and the kind of each, and a number for the mock."""
    if rates.count > dispatch.LONGEST_WHOLE:
        return [(rates.prepare, "prepare", waiting)]
    tasks = 3 if dispatch.is_cut_in_three(rates.count, waiting, CORES) else 1
    return [(rates.prepare + (rates.count + rates.finish) / tasks, "whole", waiting)] * tasks


def simulate(mocks: int, rates: Rates) -> tuple[float, float, int]:
    """The seconds from the first task to the last answer, those of work, and the number of tasks."""
    rng, order, step = np.random.default_rng(0), count(), rates.driver / 2 / (1 - HEARTBEATS)
    events: list[tuple[float, int, str, int]] = []  # the ends of tasks, and of the driver's steps
    queued: list[tuple[bool, int, float, str, int]] = []  # on the cluster
    unsent: deque[tuple[float, str, int]] = deque()
    heard: list[tuple[str, int]] = []
    shares: Counter[int] = Counter()
    now, waiting, flying, free, work, sent, driver_is_free = 0.0, mocks, 0, CORES, 0.0, 0, True
    while waiting or flying or unsent:
        could_send, acted = bool(unsent or waiting) and flying <= 3 * CORES, True
        if driver_is_free and could_send and (free or not heard):
            if not unsent:
                unsent, waiting = deque(_first_tasks(rates, waiting)), waiting - 1
            task, flying, sent = unsent.popleft(), flying + 1, sent + 1
            heapq.heappush(queued, (task[1] in ("whole", "prepare"), next(order), *task))
        elif driver_is_free and heard:
            (kind, mock), flying = heard.pop(), flying - 1
            if kind == "prepare":
                shares[mock] = dispatch.count_shares(rates.count, mocks - len(shares), CORES)
                unsent += [(rates.count / shares[mock], "share", mock)] * shares[mock]
            elif kind == "share":
                shares[mock] -= 1
                unsent.extendleft([(rates.finish, "finish", mock)] * (not shares[mock]))
        else:
            now, _, kind, mock = heapq.heappop(events)
            driver_is_free, free = driver_is_free or kind == "driver", free + (kind != "driver")
            heard += [(kind, mock)] * (kind != "driver")
            acted = False
        if acted:
            heapq.heappush(events, (now + step, next(order), "driver", 0))
            driver_is_free = False
        while free and queued:
            _, _, seconds, kind, mock = heapq.heappop(queued)
            seconds *= rng.lognormal(-(SCATTER**2) / 2, SCATTER)
            heapq.heappush(events, (now + seconds, next(order), kind, mock))
            free, work = free - 1, work + seconds
    return now, work, sent


def _at_once(*arguments: Any) -> Any:
    """Stands for `begin`, with the answer of this worker's first mock."""
    if not _answers:
        _answers.append(tasks.begin(*arguments))
    return _answers[0]


def _driver_seconds(config: Path, mocks: int) -> tuple[float, float, float]:
    """In a process of its own: for each mock before the cluster opens, for each task, and for each in the last step."""
    logging.disable()
    dispatch.begin, marks, began = _at_once, {}, time.perf_counter()

    def progress(phase: str, done: int, total: int, note: str | None) -> None:
        if done:
            marks.setdefault("first", (done, time.process_time()))
            marks["last"] = done, time.process_time()

    with_workers = Executor.with_workers

    def noting(self: Executor, needed: bool = True) -> Executor:
        marks.setdefault("opening" if needed else "", (0, time.perf_counter() - began))
        return with_workers(self, needed)

    Executor.with_workers = noting
    tp.run(config, progress=progress)
    last = tp.status(config.with_suffix(""))["phase_seconds"]["products"]
    done, seconds = np.subtract(marks["last"], marks["first"])
    return marks["opening"][1] / mocks, seconds / done, last / mocks


def _bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def _boxes(bench: Bench, stand_ins: int = 5000) -> tuple[float, list[str]]:
    cluster = {"cluster": PROCESSES}
    real = bench.config(write_suite(bench.folder / "boxes", 8, 150_000, 1000) | BOX | cluster)
    tp.run(real)
    counting, kept = (
        tp.status(real.with_suffix(""))["median_task_seconds"],
        _bytes_in(real.with_suffix("") / "mocks") / 8,
    )
    preparing = _prepare_seconds(load_config(real, {"suite": None, "data.path": "boxes/mock_0.npy"}), None)
    config = bench.config(write_suite(bench.folder / "stand-ins", stand_ins, 1000, 1000) | BOX | cluster)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        before, driver, after = pool.submit(_driver_seconds, config, stand_ins).result()
    rates = Rates(driver, preparing, counting, FINISHING)
    wall, work, sent = simulate(25_000, rates)
    read = 2 * _bytes_in(bench.folder / "boxes") / 8
    return driver, [
        f"a box takes a worker {preparing:.2f} s to prepare and {counting:.1f} s to count",
        f"a task takes the driver {1e3 * driver:.1f} ms, where answers never stop coming",
        f"25,000 boxes: {work / 3600:.0f} core-hours, {sent:,} tasks, {wall:.0f} s, {work / wall / CORES:.1%} busy",
        f"  with no workers held, the driver takes {25_000 * before:.0f} s before and {25_000 * after:.0f} s after",
        f"  {25_000 * read / 1e9:.0f} GB are read, and {25_000 * kept / 1e9:.1f} GB written",
    ]


def _prepare_seconds(config: Config, folder: Path | None) -> float:
    """For one worker to read, check, plan and stage a mock."""
    (randoms,) = scan([find_sources(config, "randoms")], Executor())
    began = time.thread_time()
    read = tasks.read_mock(Common(config, randoms, None), Mock("", (config.data.path,)), 0, Executor())
    new_store(read.config, read.data, read.randoms, read.recipe, read.run)
    stage_all([Stager.unsplit(read.data)], read.recipe, Executor(), folder)
    return time.thread_time() - began


def _bytes_read() -> float:
    """By the counting tasks of one Euclid mock, were it a cube. Each reads all of any tile that its halo meets."""
    galaxies, randoms, volume = round(euclid.GALAXIES), round(euclid.RANDOMS), euclid.VOLUME
    wanted = validate(Measurement, {"triangles": euclid.KEYS["triangles"]})
    recipe, work, _ = with_mesh(*described_survey(wanted, galaxies, randoms, volume), None)
    mesh, points = recipe.mesh, work.points[~work.is_data]
    rows = {  # of each split
        "data": [galaxies],
        "randoms": [randoms / mesh.one_in] * mesh.one_in,
        "samples": {PRIMARIES: randoms / mesh.stratum, PROBES: galaxies / 12, THINNED: randoms / mesh.one_in},
        "mesh": [volume / (share * mesh.cell) ** 3 for share in LEVEL_CELLS],
    }
    tiles = [partition(points, np.ones(len(points)), count_tiles(each, 1)).boxes for each in (galaxies, randoms)]
    total, chunks = 0.0, make_plan(recipe, work).chunks
    for need in route_of(recipe).needs(range(1), {"data": np.ones(1), "randoms": np.ones(mesh.one_in)}):
        own = tiles[need.source != "data"]
        met = sum(len(overlapping(own, widened(chunk, need.reach or 0, None), None)) for chunk in chunks)
        total += 32 * sum(rows[need.source][split] for split in need.splits) * met / len(own) * (need.reach != 0)
    return total


def thousands(bench: Bench) -> Iterator[str]:
    """Projections of 25,000 boxes and of 1,000 Euclid mocks on 4,000 cores, from measured rates."""
    driver, lines = _boxes(bench)
    yield from lines
    plan = tp.plan(euclid.KEYS, galaxies=euclid.GALAXIES, randoms=euclid.RANDOMS, volume=euclid.VOLUME)
    wedge = euclid.write_wedge(bench.folder / "wedge", 10, 30, 2 * euclid.GALAXIES)  # a tenth of the sky
    preparing = 10 * _prepare_seconds(parse_config(euclid.KEYS | wedge | {"window": None}), bench.folder / "staged")
    rates = Rates(driver, preparing, 3600 * plan["core_hours"], 100 * FINISHING)
    wall, work, sent = simulate(1000, rates)
    yield f"a Euclid mock takes one worker {rates.prepare:.0f} s to prepare, and {plan['core_hours']:.1f} core-hours"
    yield (
        f"1,000 of them: {work / 3600:,.0f} core-hours and {sent:,} tasks in {wall:,.0f} s, with the workers "
        f"{work / wall / CORES:.1%} busy and the driver {sent * driver / wall:.1%}"
    )
    yield f"  {plan['staged_bytes'] / 1e9:.0f} GB are staged, and a mock has {plan['tasks']:,} partial counts"
    yield f"  its tasks read {_bytes_read() / 1e9:.0f} GB of tiles, and write {plan['counts_bytes'] / 1e9:.2f} GB"
