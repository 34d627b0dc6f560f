"""A projection of a whole run of Euclid's final release, step by step.

Two runs give the rates. One has tasks of the true size but few of them, for the workers' time. The other has the true
number of tasks, tiles and sampled points but few rows, for the driver's. To make those, and to time steps that share
a phase, this part reaches into the pipeline.
"""

import logging
import math
import resource
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from astropy.table import Table

import threepcf_dask as tp
from threepcf_dask.catalogues import table
from threepcf_dask.pipeline.running import Executor
from threepcf_dask.pipeline.staging import shuffle, stage
from threepcf_dask.space import partition

from .bench import SHELLS, Bench, peak_bytes, uniform

GALAXIES, RANDOMS, VOLUME, CORES = 30e6, 1.5e9, 5e10, 1000
FEWER_TASKS, FEWER_ROWS = 50, 200  # times, in the two runs
STEPS = {
    "scan_piece": "scan",
    "_scatter": "stage: scatter",
    "_merge": "stage: merge",
    "_gather": "stage: gather",
    "_remove": "tidy",
    "_paint_tile": "paint",
    "_count": "count",
    "_sum_some": "reduce",
}
KEYS = {"triangles": SHELLS, "window": "mesh", "cosmology": {"Om0": 0.319}}


def write_wedge(folder: Path, thinning: int, degrees: float, randoms: float = RANDOMS) -> dict[str, Any]:
    """Weighted FITS files of a wedge of sky from redshift 0.9 to 1.8. 300 degrees of it have Euclid's volume."""
    folder.mkdir()
    rng, low, high = np.random.default_rng(0), [0, 0, 0.9, 0.5], [degrees, 0.64, 1.8, 1.5]
    for name, rows in {"data": GALAXIES, **{f"randoms{index}": randoms / 10 for index in range(10)}}.items():
        values = rng.uniform(low, high, (round(rows / thinning), 4))
        values[:, 1] = np.degrees(np.arcsin(values[:, 1]))
        Table(values, names=["RA", "DEC", "Z", "WEIGHT"]).write(folder / f"{name}.fits")
    return {"data": {"path": str(folder / "data.fits")}, "randoms": {"path": str(folder / "randoms*.fits")}}


class _Enough(Exception):
    pass


def _measure(config: Path, few_rows: bool) -> dict[str, Any]:
    """In a process of its own: each step's tasks, its seconds, and the driver's processor time in it and before it."""
    logging.disable()
    shuffle._MOST_UNBUNDLED = 4
    if few_rows:
        table.PIECE_ROWS //= FEWER_ROWS
        shuffle._MERGED_ROWS //= FEWER_ROWS
        count_tiles = stage.count_tiles
        stage.count_tiles = lambda rows, splits: count_tiles(FEWER_ROWS * rows, splits)
    found: dict[str, Any] = {name: Counter() for name in ("tasks", "wall", "driver")}
    stream, clock = Executor.stream, [time.process_time()]

    def charge(name: str) -> None:
        clock.append(time.process_time())
        found["driver"][name] += clock[-1] - clock[-2]

    def timed(self: Executor, phase: str, function: Any, arguments: Any, total: int, **options: Any) -> Iterator[Any]:
        if not total:
            return
        name = STEPS[function.__name__]
        if name == "count" and not few_rows:
            raise _Enough
        if name == "scan":
            self.workers.client.run(__import__, "threepcf_dask.pipeline.phases")
            found["start"] = time.perf_counter() - began
            clock.append(time.process_time())
        charge("plan" if name == "stage: scatter" else name)
        since = time.perf_counter()
        try:
            yield from stream(self, phase, function, arguments, total, **options)
        finally:
            found["tasks"][name] += total
            found["wall"][name] += time.perf_counter() - since
            charge(name)

    Executor.stream, began = timed, time.perf_counter()
    with suppress(_Enough):
        tp.run(config)
    charge("products")
    worker = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    return found | {"driver_gib": peak_bytes(psutil.Process()) / 2**30, "worker_gib": worker}


def _deeper_tree_seconds(few: int, many: int) -> float:
    """What it adds to a piece that its rows must find their tile among many and not few."""
    sample, page, seconds = uniform(100_000, 1, 0), uniform(table.PAGE_ROWS, 1, 1), []
    for tree in (partition(sample, np.ones(len(sample)), count) for count in (few, many)):
        began = time.process_time()
        for _ in range(table.PIECE_ROWS // table.PAGE_ROWS):
            tree.assign(page)
        seconds.append(time.process_time() - began)
    return seconds[1] - seconds[0]


def euclid(bench: Bench) -> Iterator[str]:
    """A projection of Euclid's final release with the mesh on 1,000 cores, from measured rates."""
    plan = tp.plan(KEYS, galaxies=GALAXIES, randoms=RANDOMS, volume=VOLUME)
    mixed = tp.plan(KEYS | {"precision": "mixed"}, galaxies=GALAXIES, randoms=RANDOMS, volume=VOLUME)
    for name in plan["windows"]:
        hours = (each["windows"][name]["core_hours"] for each in (plan, mixed))
        yield "{}: {:.1f} core-hours of counting in double, and {:.1f} in mixed".format(name, *hours)
    yield f"the cost model of Euclid's code gives {plan['paper_core_hours']:,.0f}"
    keys, runs = KEYS | {"cluster": {"workers": 2, "processes": True}}, []
    for few_rows, thinning, degrees in ((False, FEWER_TASKS, 300 / FEWER_TASKS), (True, FEWER_ROWS, 300)):
        own = write_wedge(bench.folder / str(thinning), thinning, degrees) | (
            {"chunks": plan["chunks"]} if few_rows else {}
        )
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            runs.append(pool.submit(_measure, bench.config(keys | own), few_rows).result())
    sized, shaped = runs

    work = {name: 2 * seconds * FEWER_TASKS for name, seconds in sized["wall"].items()}  # core-seconds
    work |= {name: 2 * shaped["wall"][name] for name in ("tidy", "reduce")} | {"count": 3600 * plan["core_hours"]}
    tiles = [stage.count_tiles(round(RANDOMS / thinning), 1) for thinning in (FEWER_TASKS, 1)]
    work["stage: scatter"] += shaped["tasks"]["stage: scatter"] * _deeper_tree_seconds(*tiles)
    total = shaped["start"]
    yield f"{'step':<16}{'tasks':>7}{'core-hours':>12}{'workers, s':>12}{'driver, s':>11}"
    yield f"{'start':<16}{'':>19}{total:>12.1f}"
    for name, driver in shaped["driver"].items():
        tasks, seconds = shaped["tasks"][name], work.get(name, 0.0)
        wide = math.ceil(tasks / CORES) * seconds / max(tasks, 1)
        total += wide + driver
        yield f"{name:<16}{tasks:>7,}{seconds / 3600:>12.2f}{wide:>12.1f}{driver:>11.1f}"
    yield (
        f"in all {total:.0f} s if nothing overlaps: {CORES * total / 3600:.0f} core-hours held for "
        f"{sum(work.values()) / 3600:.1f} of work; the driver has {sum(shaped['driver'].values()):.0f} s of it"
    )
    yield f"the driver holds {shaped['driver_gib']:.2f} GiB, and a worker that stages {sized['worker_gib']:.2f} GiB"
