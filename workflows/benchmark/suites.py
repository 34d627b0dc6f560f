"""What a suite costs its driver, and what a small `measure` costs. Both use only the public interface."""

import resource
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import threepcf_dask as tp

from .bench import COMMAND, Bench, timed

SMALL = {"box": 250, "triangles": {"r": {"min": 5, "max": 35, "bins": 6}}, "ell_max": 4}
PROCESSES = {"workers": 2, "processes": True}


def clumps(seed: int, rows: int = 5000, side: float = 250) -> np.ndarray:
    """Weighted galaxies in clumps of ten."""
    rng = np.random.default_rng(seed)
    middles = side * rng.random((rows, 3))[np.arange(rows) // 10]
    return np.c_[(middles + rng.normal(0, 4, (rows, 3))) % side, rng.uniform(0.5, 1.5, rows)]


def write_suite(folder: Path, mocks: int, rows: int = 5000, side: float = 250) -> dict[str, Any]:
    """The keys for so many boxes, whose numbers of galaxies differ a little."""
    folder.mkdir()
    for seed in range(mocks):
        np.save(folder / f"mock_{seed}.npy", clumps(seed, rows + seed % 50, side))
    data = {"path": str(folder / "mock_*.npy"), "columns": {"x": 0, "y": 1, "z": 2}, "weight": 3}
    return SMALL | {"data": data, "suite": {}, "box": side}


class Use(NamedTuple):
    """Of one run, in seconds."""

    wall: float
    driver: float  # processor time, with the scheduler's
    workers: float
    phases: dict[str, float]


def use_of(config: Path) -> Use:
    def clocks() -> np.ndarray:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), time.process_time(), children.ru_utime + children.ru_stime])

    before = clocks()
    tp.run(config)
    return Use(*(clocks() - before), tp.status(config.with_suffix(""))["phase_seconds"])


def suite(bench: Bench, few: int = 50, many: int = 1050) -> Iterator[str]:
    """Small mocks on two worker processes: the driver's share, the files, and running the suite again."""
    configs = [
        bench.config(write_suite(bench.folder / str(at), count) | {"cluster": PROCESSES})
        for at, count in enumerate((2, few, many))
    ]
    _, short, long = map(use_of, configs)
    wall, driver, workers = (1e3 * (b - a) / (many - few) for a, b in zip(short[:3], long[:3], strict=True))
    yield f"each further mock: {driver:.1f} ms in the driver, {workers:.0f} ms in a worker, {wall:.0f} ms in all"
    yield f"the workers are {workers / wall / 2:.1%} busy"
    yield f"a finished mock has {len(list(configs[2].with_suffix('').glob('mocks/0001/**/*')))} files and folders"
    again, command = use_of(configs[2]).wall, timed([*COMMAND, "run", configs[2]])
    yield f"{many:,} mocks: {long.wall:.0f} s, and again {again:.2f} s from Python or {command:.1f} s as a command"


def small(bench: Bench, calls: int = 1000) -> Iterator[str]:
    """Many calls of `measure`, each for another small box, as a fit makes them."""
    for rows, side in ((1500, 150), (5000, 250)):
        seconds, held = [], []
        for seed in range(calls):
            points, began = clumps(seed, rows + seed % 50, side), time.perf_counter()
            tp.measure(points, **SMALL | {"box": side})
            seconds.append(time.perf_counter() - began)
            held.append(psutil.Process().memory_info().rss / 2**20)
        yield (
            f"{rows:,} galaxies: {1e3 * np.median(seconds):.0f} ms a call. The process has "
            f"{held[calls // 10]:.0f} MiB after {calls // 10} calls, and {held[-1]:.0f} after {calls:,}"
        )
