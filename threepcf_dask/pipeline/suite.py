"""A suite of mocks: many runs on one cluster, and their mean and covariance."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from .. import products
from ..catalogues import catalogue_files
from ..config import Config
from ..config.catalogue import CatalogueConfig
from ..errors import InputError
from .execute import Executor
from .folder import mock_folder
from .phases import measure_scanned, scan_randoms
from .reducing import suite_result, write_products
from .scanning import find_source, scan
from .staging import Stager
from .store import clear, require_same_suite, stored_config, write_manifest

_MOST_AT_ONCE = 32  # mocks in flight; each has a thread in the driver that mostly waits


def _only(section: CatalogueConfig, file: Path) -> CatalogueConfig:
    return section.model_copy(update={"path": (file,)})


def mock_configs(config: Config) -> list[Config]:
    """The configuration of each mock's own run."""
    files = catalogue_files(config.data)
    if len(files) < 2:
        raise InputError(f"suite: data.path gives only {files[0]}. A suite needs a file for each of two or more mocks")
    randoms = [config.randoms] * len(files)
    if config.randoms and config.suite and config.suite.randoms == "separate":
        randoms = [_only(config.randoms, file) for file in catalogue_files(config.randoms)]
        if len(randoms) != len(files):
            raise InputError(
                f"suite: {len(files)} mocks but {len(randoms)} files of separate randoms. Give one for each"
            )
    alike = {"suite": None, "plots": False}
    return [
        config.model_copy(
            update={
                **alike,
                "data": _only(config.data, file),
                "randoms": own,
                "output": mock_folder(config.output, index),
            }
        )
        for index, (file, own) in enumerate(zip(files, randoms, strict=True))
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
    mocks, separate = mock_configs(config), config.suite is not None and config.suite.randoms == "separate"
    first = scan(find_source(mocks[0], "data"), executor)
    holder = mocks[0] if separate else config
    shared = scan_randoms(holder, first, find_source(mocks[0], "randoms") if config.randoms else None, executor)
    if overwrite:
        clear(config.output)
    require_same_suite(config.output, len(mocks))
    results = [measure_scanned(mocks[0], first, shared, executor, overwrite=False)]
    write_manifest(config.output, {"mocks": len(mocks), "config": stored_config(config)})
    quiet = replace(executor, progress=None, seconds={})

    def measure(mock: Config) -> products.Result:
        data = scan(find_source(mock, "data"), quiet)
        randoms: Stager | None = shared
        if separate and shared:
            alike = mock.model_copy(update={"splits": shared.splitting.count})
            randoms = scan_randoms(alike, data, find_source(mock, "randoms"), quiet, shared.mesh)
        return measure_scanned(mock, data, randoms, quiet, overwrite=False)

    threads = executor.workers.threads() if executor.workers else 1
    with executor.timed("mocks"), _only_warnings(), ThreadPoolExecutor(min(2 * threads + 1, _MOST_AT_ONCE)) as pool:
        futures = [pool.submit(measure, mock) for mock in mocks[1:]]
        try:
            waiting = set(futures)
            while waiting:
                done, waiting = wait(waiting, timeout=0.5, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
                if executor.progress:
                    note = executor.workers.check() if executor.workers else None
                    executor.progress("mocks", len(mocks) - len(waiting), len(mocks), note)
        except BaseException:
            executor.stopped.set()
            pool.shutdown(cancel_futures=True)
            raise
    result = suite_result(results + [future.result() for future in futures], stored_config(config))
    write_products(result, config)
    return result
