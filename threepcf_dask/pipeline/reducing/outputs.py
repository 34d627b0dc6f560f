"""Putting a Result in the output folder."""

from __future__ import annotations

import hashlib
from pathlib import Path

from ... import products
from ...config import Config
from ...statistics import maker_of
from ..discarding import discard
from ..folder import PLOTS, RESULT, STAGED
from ..running import Executor


def _content(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def replace_products(result: products.Result, output: Path, plot: bool) -> None:
    """Write result.fits, and the first plot if it is asked for or was there. Plots of an earlier result go."""
    kind = maker_of(result.tables).main_table
    plot = plot or (output / f"{kind}.png").exists()
    before = _content(output / RESULT) if (output / RESULT).exists() else None
    result.write(output / RESULT)
    if before is not None and before != _content(output / RESULT):
        for name in PLOTS:
            (output / name).unlink(missing_ok=True)
    if plot:
        products.save_plots(result, output, [kind])


def write_products(result: products.Result, config: Config, executor: Executor) -> None:
    with executor.timed("products"):
        replace_products(result, config.output, config.plots)
    if not config.keep_staged:
        discard([config.output / STAGED], executor)
