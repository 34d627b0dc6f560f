"""Opening and watching the cluster that a run's tasks go to."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Client, LocalCluster

from ..config.cluster import ClusterConfig
from .base import Cluster, attach

__all__ = ["Cluster", "attach", "open_cluster", "serve_allocation"]


@contextmanager
def open_cluster(config: ClusterConfig, workdir: Path) -> Iterator[Cluster]:
    workers = config.workers or len(os.sched_getaffinity(0))
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.ERROR,
            memory_limit=0,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield Cluster(client)


def serve_allocation(config: ClusterConfig, workdir: Path) -> bool:
    return False
