"""The last step of a large suite: its mean, covariance, file and first plot, and then reading it back.

The mocks are stand-ins: one small measurement with noise added, so that nothing is counted. Run it with
`python -m workflows.benchmark.gathering`.
"""

import logging
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import click
import numpy as np

import threepcf_dask as tp
from threepcf_dask.products import mean_result, save_plots
from threepcf_dask.statistics.protocol import Estimate

CASES = {  # the statistic, its shells and its ell_max
    "4pcf": ("fourpoint", 10, 5),
    "4pcf-large": ("fourpoint", 14, 5),
    "3pcf": ("isotropic", 25, 10),
}
Figures = dict[str, str]


def _one_mock(folder: Path, statistic: str, shells: int, ell_max: int) -> None:
    positions = np.random.default_rng(0).uniform(0, 200, (3000, 3))
    edges = np.linspace(10, 50, shells + 1).tolist()
    options = {"statistic": statistic, "ell_max": ell_max, "triangles": {"r": edges}, "box": 200}
    tp.measure(positions[:1000], positions[1000:], **options).write(folder / "mock.fits")


def _stand_ins(mock: tp.Result, count: int) -> Iterator[Estimate]:
    tables = {name: {key: np.array(table[key]) for key in table.colnames} for name, table in mock.tables.items()}
    rng, sampled = np.random.default_rng(0), ("ZETA", "ZETA_CONNECTED", "XI", "Q")
    for _ in range(count):
        noisy = {
            name: columns | {key: columns[key] + rng.random(len(columns[key])) for key in sampled if key in columns}
            for name, columns in tables.items()
        }
        yield Estimate(noisy, dict(mock.xi.meta), [])


@contextmanager
def _timed(figures: Figures, step: str) -> Iterator[None]:
    """The peak is that of the process so far."""
    cpu, wall = time.process_time(), time.perf_counter()
    yield
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    figures[step] = f"{cpu:.1f} s of CPU, {wall:.1f} s in all, peak {peak:.0f} MiB"


def _gather(folder: Path, count: int) -> Figures:
    mock, figures = tp.Result.read(folder / "mock.fits"), {}
    with _timed(figures, "mean"):
        mean = mean_result(_stand_ins(mock, count), config={}, fingerprints={}, info=None, scratch=folder)
    with _timed(figures, "write"):
        mean.write(folder)
    with _timed(figures, "plot"):
        save_plots(mean, folder, ["fourpoint" if mean.fourpoint else "multipoles"])
    return {"result": f"{mean!r}, {(folder / 'result.fits').stat().st_size / 1e9:.1f} GB"} | figures


def _read(folder: Path) -> Figures:
    figures: Figures = {}
    with _timed(figures, "read"):
        mean = tp.Result.read(folder)
    with _timed(figures, "select"):
        mean.select(**{"fourpoint": "L1 + L2 + L3 <= 2"} if mean.fourpoint else {"multipoles": True})
    return figures


def gathering(case: str, mocks: int = 25_000, scratch: Path | None = None) -> Figures:
    """The seconds and the peak resident memory of each step. Making the result and reading it have a process each."""
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory(dir=scratch) as name,
        ProcessPoolExecutor(1, spawn, logging.disable, (logging.WARNING,), max_tasks_per_child=1) as fresh,
    ):
        fresh.submit(_one_mock, folder := Path(name), *CASES[case]).result()
        return fresh.submit(_gather, folder, mocks).result() | fresh.submit(_read, folder).result()


@click.command(help=__doc__)
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--mocks", default=25_000, show_default=True)
@click.option("--scratch", type=click.Path(exists=True, file_okay=False, path_type=Path), help="It needs up to 35 GB.")
def main(cases: tuple[str, ...], mocks: int, scratch: Path | None) -> None:
    for case in cases or CASES:
        for step, figure in gathering(case, mocks, scratch).items():
            click.echo(f"{case:<11}{step:<7}{figure}")


if __name__ == "__main__":
    main()
