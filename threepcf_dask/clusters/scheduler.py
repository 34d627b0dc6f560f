"""A scheduler in the driver's process, for workers on other machines, and its temporary TLS keys.

A Dask scheduler or worker runs any code that it is sent, so only the holder of the keys may connect.
"""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Scheduler, SpecCluster
from distributed.security import Security

from ..config.cluster import ClusterConfig
from ..errors import InputError
from .dashboard import scheduler_options
from .runtime import event_loop, release

log = logging.getLogger(__name__)


def security_of(certificate: str, key: str) -> Security:
    """One self-signed pair, as two file names, for every role."""
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": name for role in roles for part, name in (("cert", certificate), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=certificate, **files)


def key_files(folder: Path) -> tuple[str, str]:
    return str(folder / "certificate.pem"), str(folder / "key.pem")


@contextmanager
def temporary_keys(folder: Path) -> Iterator[Security]:
    """New keys in a folder that only its owner can read, and that goes afterwards, with any a killed run left."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.parent.mkdir(parents=True, exist_ok=True)
    folder.mkdir(mode=0o700)
    try:
        made = Security.temporary()
        for name, text in zip(key_files(folder), (made.tls_worker_cert, made.tls_worker_key), strict=True):
            with open(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text)
        yield security_of(*key_files(folder))
    finally:
        shutil.rmtree(folder, ignore_errors=True)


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
            cluster = SpecCluster(scheduler=scheduler, security=security, loop=loop)
        except RuntimeError as error:
            raise InputError(f"cluster: cannot start the scheduler: {error.__cause__ or error}") from None
        stack.callback(release, [cluster.scheduler])
        stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))
