"""The driver of a run: where a cluster and the pipeline, which know nothing of each other, are brought together."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from . import products
from .clusters import Cluster, open_cluster
from .config import Config
from .display import Report, duration
from .pipeline.folder import RESULT
from .pipeline.phases import run_one, sources_of
from .pipeline.reducing import require_room, sizes_of
from .pipeline.running import Executor
from .pipeline.store import power_table, require_same_run, require_same_suite, settings_of
from .pipeline.suite import mock_configs, run_suite
from .pipeline.workspace import ProgressNote, disk_errors, holding
from .recipe import recipe_of

log = logging.getLogger(__name__)


def drive(config: Config, overwrite: bool, client: Any, display: Callable[[Report], None]) -> products.Result:
    output, began = config.output, time.monotonic()
    # What can be refused without a cluster is refused before any job is queued.
    power_table(config.covariance)
    mocks, sources = (len(mock_configs(config)), []) if config.suite else (0, sources_of(config))
    require_room(sizes_of(config, recipe_of(config), mocks), output)
    with disk_errors(output), holding(output) as mark, ExitStack() as stack:
        if not overwrite and config.suite:
            require_same_suite(output, mocks)
        elif not overwrite:
            require_same_run(output, settings_of(config))
        cluster = stack.enter_context(open_cluster(config.cluster, output)) if client is None else Cluster(client)
        notes = ProgressNote(output)

        def show(report: Report) -> None:
            notes.update(report.phase, note=report.note, threads=cluster.threads())
            cluster.shown[report.phase] = report
            display(report)

        executor = Executor(cluster, show, mark)
        if config.suite:
            result = run_suite(config, executor, overwrite)
        else:
            result = run_one(config, sources, executor, overwrite)
        notes.update("done", seconds=executor.seconds)
        hours = cluster.roster.thread_seconds / 3600
    cost = f"{hours:,.0f}" if hours >= 10 else np.format_float_positional(hours, 2, fractional=False, trim="-")
    log.info("finished in %s, with %s core-hours: %s", duration(time.monotonic() - began), cost, output / RESULT)
    return result
