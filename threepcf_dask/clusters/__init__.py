"""Opening and watching the cluster that a run's tasks go to."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from ..config.cluster import BATCH_SYSTEMS, ClusterConfig
from .base import Cluster
from .silence import import_distributed

__all__ = ["Cluster", "check_cluster", "open_cluster", "taking_part"]


def open_cluster(config: ClusterConfig, folder: Path) -> AbstractContextManager[Cluster]:
    """A cluster for the length of a `with` block. Keys and logs go in `folder`, which the workers must share."""
    import_distributed()
    if config.kind == "local":
        from .local import open_local

        return open_local(config)
    if config.kind == "scheduler":
        from .existing import open_existing

        return open_existing(config)
    if config.kind == "allocation":
        from .allocation import open_allocation

        return open_allocation(config, folder)
    from .batch.opening import open_batch

    return open_batch(config, folder)


def check_cluster(config: ClusterConfig, folder: Path) -> None:
    """Refuse keys that would be refused when the cluster is opened, on whatever machine."""
    if config.kind in BATCH_SYSTEMS:
        import_distributed()
        from .batch.scripts import Scripts

        Scripts(config, folder)


def taking_part(config: ClusterConfig, folder: Path) -> AbstractContextManager[None]:
    """Wraps a whole run. In an allocation only the first process enters: the others serve it as workers, and exit."""
    if config.kind != "allocation":
        return nullcontext()
    import_distributed()
    from .allocation import driver_or_worker

    return driver_or_worker(config, folder)
