"""Values that many tasks need. They go by way of a shared folder, and each worker reads them once."""

import hashlib
import pickle
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from ...errors import RunError
from ...files import atomic_path, is_damage

Value = TypeVar("Value")


class LostParcel(RunError):
    """Its file is missing, or is not what was packed."""


@dataclass(frozen=True)
class Parcel(Generic[Value]):
    """The task brings the digest, so that a worker unpickles nothing that someone else has put in the folder."""

    folder: Path
    digest: str

    def open(self) -> Value:
        """The value, which other tasks may share, so that none may change it."""
        return _opened(self.folder, self.digest)


def pack(value: Value, folder: Path) -> Parcel[Value]:
    content = pickle.dumps(value)
    digest = hashlib.sha256(content).hexdigest()
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(folder / digest, sync=False) as temporary:
        temporary.write_bytes(content)
    return Parcel(folder, digest)


@lru_cache(maxsize=8)
def _opened(folder: Path, digest: str) -> Any:
    try:
        if hashlib.sha256(content := (folder / digest).read_bytes()).hexdigest() == digest:
            return pickle.loads(content)
    except OSError as error:
        if not is_damage(error):
            raise
    raise LostParcel(f"{folder / digest} is missing or damaged. Run the same command again")
