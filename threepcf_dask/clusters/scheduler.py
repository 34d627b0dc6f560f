"""A scheduler in the driver's process, for workers on other machines."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Scheduler, SpecCluster

from ..config.cluster import ClusterConfig
from ..errors import InputError
from .dashboard import scheduler_options
from .keys import temporary_keys
from .loop import event_loop

log = logging.getLogger(__name__)


@contextmanager
def open_scheduler(config: ClusterConfig, keys: Path, interface: str | None, options: dict[str, Any]) -> Iterator[Any]:
    """Yields a client. The scheduler is `client.cluster.scheduler`, and takes Dask's `options`."""
    with ExitStack() as stack:
        security = stack.enter_context(temporary_keys(keys)) if config.security else None
        if not security:
            log.warning("security: false lets anyone who can reach the scheduler's port run code as you")
        ours = {"port": 0, **scheduler_options(config), **({} if "host" in options else {"interface": interface})}
        spec = ours | options | {"protocol": "tls://" if security else "tcp://", "security": security}
        loop = stack.enter_context(event_loop())
        try:
            scheduler = {"cls": Scheduler, "options": spec}
            cluster = SpecCluster(scheduler=scheduler, security=security, loop=loop, silence_logs=logging.CRITICAL)
        except RuntimeError as error:
            raise InputError(f"cluster: cannot start the scheduler: {error.__cause__ or error}") from None
        stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))
