"""Writing a product where the user asked for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, RunError
from ..files import atomic_path

BAD_PLACE = (PermissionError, FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError)


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """`atomic_path`, with the directory made first and the system's refusals turned into messages."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            yield temporary
    except BAD_PLACE as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give a directory that you can write to") from None
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}. Check the disk, then try again") from None
