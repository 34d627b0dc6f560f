"""The driver of a run: where a cluster and the pipeline, which know nothing of each other, are brought together."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

from . import products
from .clusters import Cluster, open_cluster
from .config import Config
from .config.cluster import ClusterConfig
from .config.cosmology import little_h
from .display import Report, duration
from .errors import InputError
from .pipeline.folder import RESULT
from .pipeline.phases import run_one, sources_of
from .pipeline.reducing import reduce_stored, require_room, sizes_of
from .pipeline.running import Executor
from .pipeline.store import Store, power_table, require_manifest, require_same_run, settings_of
from .pipeline.suite import mocks_of, reduce_suite, require_a_sound_mock, run_suite
from .pipeline.workspace import ProgressNote, disk_errors, holding
from .recipe import recipe_of

log = logging.getLogger(__name__)


def _is_optional(cluster: ClusterConfig) -> bool:
    """Whether nothing is asked of it that a small measurement could not do without."""
    return cluster.kind == "local" and not cluster.processes and not isinstance(cluster.dashboard, str)


class _Crew:
    """The workers of a run, who are hired when they are first needed."""

    def __init__(self, config: Config, client: Any, display: Callable[[Report], None], kept: bool) -> None:
        self._config, self._client, self._display = config, client, display
        self.notes, self.stack = ProgressNote(config.output) if kept else None, ExitStack()
        self._cluster: Cluster | None = None
        self.thread_seconds = 0.0

    def executor(self, mark: Path, threads: int) -> Executor:
        """One that works in this process until it is asked for workers."""

        @cache
        def hire() -> Executor:
            config, client = self._config, self._client
            opened = open_cluster(config.cluster, config.output) if client is None else nullcontext(Cluster(client))
            self._cluster = self.stack.enter_context(opened)
            self.stack.callback(self._note_cost)
            return Executor(self._cluster, self._show, mark, seconds=here.seconds)

        here = Executor(None, self._show, threads=threads, hire=hire)
        return here

    def _note_cost(self) -> None:
        assert self._cluster
        self.thread_seconds, self._cluster = self._cluster.roster.thread_seconds, None

    def _show(self, report: Report) -> None:
        if self.notes:
            self.notes.update(report.phase, note=report.note, threads=self._cluster.threads() if self._cluster else 0)
        if self._cluster:
            self._cluster.shown[report.phase] = report
        self._display(report)


def drive(
    config: Config, overwrite: bool, client: Any, display: Callable[[Report], None], *,
    brief: bool = False, kept: bool = True,
) -> products.Result:  # fmt: skip
    """A `brief` run opens no local cluster if it is small. The output of one that is not `kept` will be removed."""
    output, began = config.output, time.monotonic()
    # What can be refused without a cluster is refused before any job is queued.
    power_table(config.covariance, little_h(config.cosmology))
    mocks, sources = (mocks_of(config), []) if config.suite else ([], sources_of(config))
    require_room(sizes_of(config, recipe_of(config), len(mocks)), output)
    if mocks:
        require_a_sound_mock(config, mocks)
    crew = _Crew(config, client, display, kept)
    with disk_errors(output), holding(output) as mark, crew.stack:
        if mocks:
            executor = crew.executor(mark, 1)
            result = run_suite(config, mocks, executor, overwrite, kept, crew.stack.close)
        else:
            if not overwrite:
                require_same_run(output, settings_of(config))
            executor = crew.executor(mark, config.cluster.workers or CPU_COUNT)
            alone = brief and client is None and _is_optional(config.cluster)
            result = run_one(config, sources, executor.with_workers(not alone), overwrite, kept)
        if crew.notes:
            crew.notes.update("done", seconds=executor.seconds)
    seconds = time.monotonic() - began
    hours = (crew.thread_seconds or seconds) / 3600
    cost = f"{hours:,.0f}" if hours >= 10 else np.format_float_positional(hours, 2, fractional=False, trim="-")
    log.info("finished in %s, with %s core-hours%s", duration(seconds), cost, f": {output / RESULT}" * kept)
    return result


def reduce_folder(
    output: Path, overrides: Mapping[str, Any], partial: bool, display: Callable[[Report], None]
) -> products.Result:
    manifest, executor = require_manifest(output), Executor(progress=display)
    if "mocks" in manifest:
        return reduce_suite(output, manifest, overrides, partial, executor)
    if partial:
        raise InputError(f"partial: {output} is a single run, whose tasks mean nothing until all are done. Remove it")
    return reduce_stored(Store(output, manifest), overrides, executor)
