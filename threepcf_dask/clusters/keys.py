"""Temporary TLS keys. A Dask scheduler or worker runs any code that it is sent, so only their holder may connect."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed.security import Security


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
