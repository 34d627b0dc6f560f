"""A scheduler that someone else started. It and its workers are left running."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client

from ..config.cluster import ClusterConfig
from ..errors import RunError
from .base import Cluster
from .runtime import event_loop

log = logging.getLogger(__name__)

_PATIENCE = 20  # seconds, for a scheduler that the same script has only just started


@contextmanager
def open_existing(config: ClusterConfig) -> Iterator[Cluster]:
    file, where = config.scheduler_file, config.address or config.scheduler_file
    log.info("connecting to the scheduler at %s", where)
    deadline = time.monotonic() + _PATIENCE
    while file and not (file.is_file() and file.stat().st_size):  # Dask would wait for ever
        if time.monotonic() > deadline:
            raise RunError(f"cluster.scheduler_file: {file} did not appear within {_PATIENCE} s. Start the scheduler")
        time.sleep(0.2)
    with event_loop() as loop:
        try:
            options = {"scheduler_file": file and str(file), "timeout": _PATIENCE, "set_as_default": False}
            client = Client(config.address, loop=loop, **options)
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise RunError(
                f"cluster: cannot connect to the scheduler at {where}: {error}. "
                "Check that it runs, and that Dask's configuration has any TLS keys that it needs"
            ) from None
        with client:
            log.info("dashboard: %s", client.dashboard_link)
            yield Cluster(client)
