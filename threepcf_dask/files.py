"""Writing a file so that readers see all of it or none, and telling why a read failed."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PASSING_FAULTS = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EACCES, errno.ENOSPC, errno.EDQUOT)


@contextmanager
def atomic_path(path: Path, *, sync: bool = True) -> Iterator[Path]:
    """Yield a temporary name with the same suffix, and move that file to `path` once it is whole."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.{path.name}")
    try:
        yield temporary
        if sync:
            with temporary.open("rb") as written:
                os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def is_damage(error: Exception) -> bool:
    """Whether a failed read says that the file is bad, and not that this process is in trouble."""
    return not isinstance(error, MemoryError) and getattr(error, "errno", None) not in _PASSING_FAULTS
