"""The benchmark command."""

import logging
import os
import tempfile
import time
from pathlib import Path

import click

from . import boss, catalogues, euclid, kernels, latency, mesh, scale, suites, survey, thousands
from .bench import Bench
from .peak import fma_peak, processor

PARTS = {
    "job": survey.job,
    "low": survey.low_ell,
    "thin": survey.thin,
    "survey": mesh.survey,
    "million": mesh.million,
    "boss": boss.boss,
    "fourpoint": boss.fourpoint,
    "direct": kernels.direct,
    "box": kernels.box,
    "workers": scale.workers,
    "balance": scale.balance,
    "scheduler": scale.scheduler,
    "euclid": euclid.euclid,
    "suite": suites.suite,
    "thousands": thousands.thousands,
    "small": suites.small,
    "start": latency.start,
    "formats": catalogues.formats,
    "products": latency.products,
}
binary = click.Path(exists=True, dir_okay=False, path_type=Path, resolve_path=True)


@click.command(epilog="\b\n" + "\n".join(f"{name:<11}{part.__doc__}" for name, part in PARTS.items()))
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--encore", type=binary, help="ENCORE with 15 bins and order 10, beside its coupling_matrices folder.")
@click.option("--encore5", type=binary, help="The same with order 5.")
@click.option("--encore4pcf", type=binary, help="The same with 10 bins, order 5, and the 4PCF of both parities.")
@click.option("--scratch", type=click.Path(exists=True, file_okay=False), help="Where to work. It needs 10 GB.")
def benchmark(
    parts: tuple[str, ...], encore: Path | None, encore5: Path | None, encore4pcf: Path | None, scratch: str | None
) -> None:
    """Time the PARTS, or all of them, on two cores. TreeCorr is timed too if it is installed."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    logging.getLogger("threepcf_dask").setLevel(logging.ERROR)
    peak = fma_peak()
    click.echo(f"{processor()}: {peak / 1e9:.1f} G float64 multiply-adds a second on one core")
    for name in parts or PARTS:
        click.echo(f"\n{name}: {PARTS[name].__doc__}")
        began = time.monotonic()
        with tempfile.TemporaryDirectory(prefix="threepcf-benchmark-", dir=scratch) as folder:
            for line in PARTS[name](Bench(Path(folder), peak, {10: encore, 5: encore5}, encore4pcf)):
                click.echo(f"  {line}")
        click.echo(f"  this part took {(time.monotonic() - began) / 60:.1f} min")


benchmark(prog_name="python -m workflows.benchmark")
