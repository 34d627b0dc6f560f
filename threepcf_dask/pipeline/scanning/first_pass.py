"""Reading a catalogue for its checks, fingerprints and a sample to plan with. Nothing is written."""

import math
from dataclasses import dataclass
from typing import Literal

from ...catalogues import PieceScan, Source, Summary, resolve, scan_piece, summarise
from ...config import Config
from ...errors import InputError
from ...limits import MAX_SPLITS
from ..execute import Executor
from .splits import Splitting


@dataclass(frozen=True)
class Scanned:
    source: Source
    scans: tuple[PieceScan, ...]
    summary: Summary


def find_source(config: Config, role: Literal["data", "randoms"]) -> Source:
    """A catalogue, from its headers alone."""
    return resolve(getattr(config, role), role=role, cosmology=config.cosmology, box=config.box)


def sample_size(pieces: int, regions: int) -> int:
    """How many points stand for a catalogue in the plan."""
    return min(max(30_000 * math.isqrt(pieces), 2000 * regions), 400_000)


def scan(source: Source, executor: Executor, regions: int = 1) -> Scanned:
    pieces = max(len(source.pieces), 1)
    each = max(sample_size(pieces, regions) // pieces, 16)
    scans = executor.map("scan", scan_piece, ((piece, each) for piece in source.pieces), len(source.pieces))
    return Scanned(source, tuple(scans), summarise(source, scans))


def count_splits(splits: int | str, galaxies: int, randoms: int) -> int:
    """The number that `auto` or a given number stands for."""
    count = splits if isinstance(splits, int) else min(-(-randoms // (2 * galaxies)), MAX_SPLITS)
    if count > randoms:
        raise InputError(f"splits: {count} is more than the {randoms} randoms. Use fewer splits, or auto")
    return count


def choose_splitting(config: Config, data: Scanned, randoms: Scanned) -> Splitting:
    rows = randoms.summary.rows
    if config.splits != "files":
        return Splitting(count_splits(config.splits, data.summary.rows, rows), rows, config.seed)
    sizes = [0] * len(randoms.source.files)
    for piece, scanned in zip(randoms.source.pieces, randoms.scans, strict=True):
        sizes[piece.file] += scanned.rows
    if 0 in sizes:
        empty = randoms.source.files[sizes.index(0)]
        raise InputError(f"{empty}: no rows, and with `splits: files` each file is a split. Leave this file out")
    return Splitting(len(sizes), rows, files=tuple(sizes))
