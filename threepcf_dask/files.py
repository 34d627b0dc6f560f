"""Writing a file so that readers see all of it or none, telling why a read failed, and listing files."""

import errno
import os
import re
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_OF_THE_FILE = (None, errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EINVAL)  # the last for a place outside it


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
        with suppress(OSError):  # it is gone, or else the error that left it says more
            temporary.unlink()


def is_half_written(name: str) -> bool:
    """Whether this is a temporary name of `atomic_path` or of Zarr. A writer that is killed leaves its file."""
    return bool(re.fullmatch(r"\.[0-9a-f]{32}\..+|.+\.[0-9a-f]{32}\.partial", name))


def is_damage(error: Exception) -> bool:
    """Whether a failed read says that the file is bad, and not that this process or its node is in trouble."""
    return not isinstance(error, MemoryError) and getattr(error, "errno", None) in _OF_THE_FILE


def files_in(path: str | Path) -> Iterator[tuple[str, os.stat_result]]:
    """A file, or every file under a folder. What cannot be looked at is left out."""
    with suppress(OSError):
        if not stat.S_ISDIR((about := os.stat(path)).st_mode):
            yield str(path), about
            return
        for name in sorted(os.listdir(path)):
            yield from files_in(f"{path}/{name}")


def bytes_in(paths: Iterable[Path]) -> int:
    return sum(about.st_size for path in paths for _, about in files_in(path))
