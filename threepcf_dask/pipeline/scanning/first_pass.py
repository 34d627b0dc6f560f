"""Reading a catalogue for its checks, fingerprints and a sample to plan with. Nothing is written."""

import math
import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any, Literal

from ...catalogues import PieceScan, Source, Summary, resolve, scan_piece, summarise, warn_of_shared_points
from ...config import Config
from ...config.measurement import FOR_REDSHIFT_SPACE
from ...errors import InputError
from ..running import Executor, stop_if_unwanted

_FEWEST_SAMPLED = 4000  # of a small part beside large ones, for its checks


@dataclass(frozen=True)
class Scanned:
    """The data or the randoms of one part of one tracer."""

    source: Source
    scans: tuple[PieceScan, ...]
    summary: Summary


def find_sources(config: Config, role: Literal["data", "randoms"]) -> list[Source]:
    """Each part's catalogue, from its headers alone. A box may have no randoms."""
    sources = []
    owners: dict[tuple[str, str, str], str] = {}
    sight = config.sight if config.statistic == FOR_REDSHIFT_SPACE["statistic"] else None
    for place, part in config.catalogues.items():
        if section := getattr(part, role):
            sources.append(
                resolve(section, role=role, cosmology=config.cosmology, box=config.box, place=place, sight=sight)
            )
            for path in sources[-1].files:
                rows = place.tracer, os.path.realpath(path), section.model_dump_json(exclude={"path"})
                if (owner := owners.setdefault(rows, place.part)) != place.part:
                    raise InputError(
                        f"parts: {owner} and {place.part} both have {sources[-1].label} as {role}, so its rows "
                        "would count twice. Give each part its own `path`, or its own `select`"
                    )
    return sources


def sample_size(pieces: int, regions: int) -> int:
    """How many points stand for a catalogue in the plan."""
    return min(max(30_000 * math.isqrt(pieces), 2000 * regions), 400_000)


def _tasks(sources: list[Source], regions: int) -> Iterator[tuple[Any, ...]]:
    pieces = sum(len(source.pieces) for source in sources)
    for part in sources:
        size = max(sample_size(pieces, regions) // pieces, _FEWEST_SAMPLED // len(part.pieces), 16)
        yield from ((piece, size, stop_if_unwanted) for piece in part.pieces)


def scan(roles: list[list[Source]], executor: Executor, regions: int = 1) -> list[list[Scanned]]:
    """Each part of the data, and of the randoms. All are read side by side, but bad data are refused at once."""
    tasks, scanned = [task for sources in roles for task in _tasks(sources, regions)], []
    with closing(executor.stream("scan", scan_piece, tasks, len(tasks))) as answers:
        for sources in roles:
            by_part = [(source, tuple(islice(answers, len(source.pieces)))) for source in sources]
            scanned.append([Scanned(source, scans, summarise(source, scans)) for source, scans in by_part])
            for parts in by_tracer(scanned[-1]):
                warn_of_shared_points([(part.source, part.scans) for part in parts])
    return scanned


def by_tracer(parts: list[Scanned]) -> list[list[Scanned]]:
    return [list(own) for _, own in groupby(parts, lambda part: part.source.place.tracer)]


def total_rows(parts: list[Scanned]) -> int:
    return sum(part.summary.rows for part in parts)
