"""A suite of mocks: many runs on one cluster, and their mean and covariance."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

from .. import products
from ..catalogues import catalogue_files, checks
from ..config import Config
from ..config.catalogue import CatalogueConfig
from ..config.parts import Catalogues, Placement
from ..display import Report
from ..errors import InputError
from .discarding import tidy
from .folder import mock_folder
from .phases import measure_scanned, randoms_stager, sources_of
from .reducing import suite_result, write_products
from .running import Executor, Pace
from .scanning import find_sources, scan
from .staging import Stager
from .store import Store, clear, read_manifest, require_same_suite, stored_config, write_manifest

_MOST_AT_ONCE = 32  # mocks in flight; each has a thread in the driver that mostly waits


def _only(section: CatalogueConfig, file: Path) -> CatalogueConfig:
    return section.model_copy(update={"path": (file,)})


def _mocks_of(place: Placement, part: Catalogues, separate: bool) -> list[Catalogues]:
    """One part of each mock."""
    files, key = catalogue_files(part.data), place.key
    if len(files) < 2:
        raise InputError(
            f"suite: {key}data.path gives only {files[0]}. A suite needs a file for each of two or more mocks"
        )
    randoms = [part.randoms] * len(files)
    if part.randoms and separate:
        randoms = [_only(part.randoms, file) for file in catalogue_files(part.randoms)]
        if len(randoms) != len(files):
            raise InputError(
                f"suite: {len(files)} mocks but {len(randoms)} files of separate {key}randoms. Give one for each"
            )
    return [
        part.model_copy(update={"data": _only(part.data, file), "randoms": own})
        for file, own in zip(files, randoms, strict=True)
    ]


def _has_separate_randoms(config: Config) -> bool:
    return config.suite is not None and config.suite.randoms == "separate"


def mock_configs(config: Config) -> list[Config]:
    """The configuration of each mock's own run. Mock i has data file i of every part."""
    parts = {place: _mocks_of(place, part, _has_separate_randoms(config)) for place, part in config.catalogues.items()}
    if len({len(mocks) for mocks in parts.values()}) > 1:
        counts = ", ".join(f"{place.title} has {len(mocks)}" for place, mocks in parts.items())
        raise InputError(
            f"suite: each mock takes one data file from every part and tracer, and {counts}. Give them equally many"
        )
    alike = config.model_copy(update={"suite": None, "plots": False})
    return [
        alike.with_catalogues(dict(zip(parts, own, strict=True))).model_copy(
            update={"output": mock_folder(config.output, index)}
        )
        for index, own in enumerate(zip(*parts.values(), strict=True))
    ]


@contextmanager
def _only_warnings() -> Iterator[None]:
    package = __name__.partition(".")[0]
    loggers = [logging.getLogger(f"{package}.{part}") for part in ("catalogues", "pipeline", "products")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(max(logging.WARNING, logger.getEffectiveLevel()))
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def run_suite(config: Config, executor: Executor, overwrite: bool) -> products.Result:
    """The first mock runs alone and logs its choices; `splits: auto` follows its size. The rest run side by side."""
    mocks, separate = mock_configs(config), _has_separate_randoms(config)
    first, others = scan(sources_of(mocks[0]), executor)
    begun = None if overwrite else read_manifest(mocks[0].output)  # every mock must have the mesh of the first
    mesh = Store(mocks[0].output, begun).recipe.mesh if begun else None
    shared = randoms_stager(mocks[0] if separate else config, first, others, mesh)
    tidy(config.output, executor)
    if overwrite:
        clear(config.output, executor)
    require_same_suite(config.output, len(mocks))
    leading = measure_scanned(mocks[0], first, shared, executor, overwrite=False)
    write_manifest(config.output, {"mocks": len(mocks), "config": stored_config(config)})
    quiet = replace(executor, progress=None, seconds={})

    def measure(mock: Config) -> products.Result:
        data, others = scan([find_sources(mock, "data"), find_sources(mock, "randoms") if separate else []], quiet)
        randoms: Stager | None = shared
        if separate and shared:
            alike = mock.model_copy(update={"splits": shared.splittings[0].count})
            randoms = randoms_stager(alike, data, others, shared.mesh)
            for usual, own in zip(shared.parts, randoms.parts if randoms else [], strict=True):
                checks.warn_of_other_volume(usual.summary, own.summary)
        return measure_scanned(mock, data, randoms, quiet, overwrite=False)

    threads = executor.workers.threads() if executor.workers else 1
    at_once = min(2 * threads + 1, _MOST_AT_ONCE)
    with executor.timed("mocks"), _only_warnings(), ThreadPoolExecutor(at_once) as pool:
        try:
            others_done = _in_order(deque(pool.submit(measure, mock) for mock in mocks[1:]), executor, at_once)
            result = suite_result(chain([leading], others_done), stored_config(config))
        except BaseException:
            executor.stopped.set()
            pool.shutdown(cancel_futures=True)
            raise
    write_products(result, config, executor)
    tidy(config.output, executor)
    return result


def _in_order(futures: deque[Future[products.Result]], executor: Executor, at_once: int) -> Iterator[products.Result]:
    """The mocks after the first, each let go as it is given. Any failure is raised at once."""
    total, waiting, pace = len(futures), set(futures), Pace(len(futures))
    while waiting:
        done, waiting = wait(waiting, timeout=0.5, return_when=FIRST_EXCEPTION)
        for future in done:
            future.result()
        if executor.progress:
            note = executor.workers.check() if executor.workers else None
            pace.update(total - len(waiting), at_once)
            executor.progress(Report("mocks", 1 + total - len(waiting), 1 + total, note, pace.seconds_left))
        while futures and futures[0] not in waiting:
            yield futures.popleft().result()
