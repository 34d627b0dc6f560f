"""What the studies share: their sizes, the cluster, mocks that are made once, and the figure and numbers they write."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
from distributed import Client, LocalCluster
from matplotlib.figure import Figure
from ruamel.yaml import YAML

import threepcf_dask as tp
from threepcf_dask import mocks

SIZES = Path(__file__).parent / "sizes"


@dataclass(frozen=True)
class Campaign:
    """One study's folder and machines. With a `cluster` section each run opens its own; otherwise they share one."""

    folder: Path
    cluster: dict[str, Any] | None
    client: Client | None

    def mock(self, name: str, model: Any, region: Any, **options: Any) -> Path:
        """The configuration of a set of mocks. It is written last, so where it exists they are complete."""
        config = self.folder / name / "config.yaml"
        return config if config.exists() else mocks.write_mocks(config.parent, model, region, overwrite=True, **options)

    def run(self, config: Path, name: str, *, workers: int | None = None, **keys: Any) -> tp.Result:
        """Measure, or finish measuring, into the folder `name` beside `config`. `workers` asks for a cluster apart."""
        keys |= {"output": name, "plots": False}
        if self.cluster or workers:
            keys["cluster"] = (self.cluster or {"kind": "local"}) | (
                {"workers": workers, "jobs": None} if workers else {}
            )
        click.echo(f"measuring {config.parent / name}", err=True)
        return tp.run(config, overrides=keys, client=None if "cluster" in keys else self.client)


def galaxy_power() -> tuple[np.ndarray, np.ndarray]:
    """Linear theory for Euclid's first redshift bin."""
    return mocks.linear_power(redshift=1, bias=1.46)


def gaussian_errors(config: Path, **keys: float) -> dict[str, Any]:
    """The `covariance` section for the spectrum that a mock really has."""
    return {"kind": "gaussian", "power": str(config.parent / "power.txt"), **keys}


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


def summary(values: Any) -> dict[str, float]:
    return {"rms": rms(values), "largest": float(np.abs(values).max())}


def centres(table: Any, name: str) -> np.ndarray:
    return np.asarray(table[f"{name}_MIN"] + table[f"{name}_MAX"]) / 2


@contextmanager
def _local_client(workers: int) -> Iterator[Client]:
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def main(name: str, study: Callable[[Campaign, dict[str, Any], Figure], dict[str, Any]]) -> None:
    """Run `study(campaign, its section of the size file, an empty figure)` as a command, and keep what it returns."""

    @click.command(help=study.__doc__)
    @click.option("--size", default="small", show_default=True, help="toy, small, paper, or a YAML file like theirs.")
    @click.option("--output", type=Path, default="results/validation", show_default=True)
    @click.option("--workers", type=click.IntRange(1), default=2, show_default=True, help="Of a local cluster.")
    def command(size: str, output: Path, workers: int) -> None:
        path = Path(size) if Path(size).is_file() else SIZES / f"{size}.yaml"
        if not path.is_file():
            raise click.BadParameter(f"{size} is not toy, small, paper or a file", param_hint="--size")
        sizes = YAML(typ="safe").load(path)
        folder, figure = output.absolute() / path.stem / name, Figure(figsize=(10, 4), layout="constrained")
        logging.basicConfig(format="%(message)s")
        try:
            if "cluster" in sizes:
                numbers = study(Campaign(folder, sizes["cluster"], None), sizes[name], figure)
            else:
                with _local_client(workers) as client:
                    numbers = study(Campaign(folder, None, client), sizes[name], figure)
        except (tp.InputError, tp.RunError) as error:
            raise click.ClickException(str(error)) from None
        figure.savefig(folder.with_suffix(".png"), dpi=90)
        text = json.dumps({"size": sizes[name], **numbers}, indent=1)
        folder.with_suffix(".json").write_text(text + "\n")
        click.echo(text)

    command()
