"""What the driver of a suite remembers, so that it need not open a finished mock again.

All of it can be made again from the mocks' folders. Whatever fails its checksum counts as never written.
"""

import io
import json
import os
import time
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ...files import atomic_path, files_in, is_half_written
from ..digests import digest
from ..folder import RESULT, STORE, SUITE

_LOOKERS = 16  # threads, since on a network file system most of the time is spent waiting
_TICK, _COARSE_TICK = 0.02, 2.0  # seconds, of a file's times


class Entry(NamedTuple):
    """Of a finished mock. Its folder's number is its key."""

    inputs: str | None  # the stamp of its catalogues, where that can vouch for them
    kept: str  # the stamp of its folder
    code: str  # that made its row
    checksum: int  # of its row
    facts: dict[str, Any]  # see `tasks.Seen`
    seconds: float
    host: str


def stamp_of(paths: Iterable[str | Path]) -> tuple[str, int]:
    """What any writing to these files or folders changes, and when the last was, in nanoseconds."""
    found = [(name.removeprefix(str(path)), about) for path in paths for name, about in files_in(path)]
    marks = [(name, each.st_size, each.st_mtime_ns, each.st_ctime_ns, each.st_ino) for name, each in found]
    return digest(marks)[:24], max((each.st_ctime_ns for _, each in found), default=0)


def kept_stamp(folder: Path) -> str:
    """Of what a finished mock's folder holds, leaving out a user's own files."""
    names = []
    with suppress(OSError):
        names = [name for name in sorted(os.listdir(folder)) if name in (STORE, RESULT) or is_half_written(name)]
    return stamp_of(f"{folder}/{name}" for name in names)[0]


def side_by_side(function: Any, arguments: list[Any]) -> list[Any]:
    """`map`, for a function that mostly waits for the file system."""
    size = len(arguments) // _LOOKERS + 8
    shares = [arguments[first : first + size] for first in range(0, len(arguments), size)]
    with ThreadPoolExecutor(_LOOKERS) as pool:
        return list(chain.from_iterable(pool.map(lambda share: list(map(function, share)), shares)))


def stamps_before_reading(catalogues: list[list[Path]]) -> list[str]:
    """It returns once the files' clock has moved on, or a change in the same tick would leave a stamp as it was."""
    stamps = side_by_side(stamp_of, catalogues)
    latest = max(written for _, written in stamps)
    tick = _TICK if latest % 10**9 else _COARSE_TICK
    time.sleep(min(max(latest / 1e9 + tick - time.time(), 0), tick))
    return [stamp for stamp, _ in stamps]


def _line(key: str, value: Any) -> bytes:
    """It begins with the newline, which ends any line that a killed driver left."""
    text = json.dumps([key, value]).encode()
    return b"\n%08x %s" % (zlib.crc32(text), text)


class SuiteLedger:
    """Notes by name, in a file that only grows; and in a second file, the measured values of each mock as a row.

    Close it after writing. The files stay open meanwhile, since opening one is slow on a network file system.
    """

    def __init__(self, output: Path) -> None:
        self._notes_file, self._rows_file = output / SUITE / "ledger", output / SUITE / "rows"
        self._notes: dict[str, Any] = {}
        self._written: dict[Path, BinaryIO] = {}
        lines = []
        with suppress(FileNotFoundError, NotADirectoryError):
            lines = self._notes_file.read_bytes().split(b"\n")
        for line in lines:
            if line[:8] == b"%08x" % zlib.crc32(line[9:]) and line[9:]:
                self._notes.update([json.loads(line[9:])])
        self._bloated = len(lines) > 2 * len(self._notes) + 100

    def __getitem__(self, key: str) -> Any:
        return self._notes.get(key)

    def __setitem__(self, key: str, value: Any) -> None:
        if value == self[key]:
            return
        self._notes[key] = value
        if self._bloated:
            with atomic_path(self._notes_file) as temporary:
                temporary.write_bytes(b"".join(_line(*each) for each in self._notes.items()))
            self._bloated = False
        else:
            self._write(self._notes_file, _line(key, value), 0, os.SEEK_END)

    def _write(self, path: Path, content: bytes, *place: int) -> None:
        if path not in self._written:
            path.parent.mkdir(exist_ok=True)
            path.touch()
            self._written[path] = path.open("r+b")
        self._written[path].seek(*place)
        self._written[path].write(content)
        self._written[path].flush()

    def close(self) -> None:
        while self._written:
            with suppress(OSError):  # what is lost can be made again
                self._written.popitem()[1].close()

    def entry(self, number: int) -> Entry | None:
        values = self[f"mock {number}"]
        return Entry(*values) if values and len(values) == len(Entry._fields) else None

    def fault(self, number: int) -> str | None:
        """Why the mock that has this folder could not be measured, when that was last tried."""
        return self[f"fault {number}"]

    def objection(self, number: int) -> str | None:
        """Why whatever this folder holds must not stand for its mock."""
        return self.fault(number) or (self[f"changed {number}"] and "Its files have changed since it was measured")

    def note_change(self, number: int) -> None:
        self[f"changed {number}"] = True

    def note_fault(self, number: int, fault: str | None) -> None:
        self[f"fault {number}"] = fault

    def enter(self, number: int, entry: Entry, row: bytes | None = None) -> None:
        self[f"mock {number}"] = list(entry)
        self[f"fault {number}"] = self[f"changed {number}"] = None
        if row is not None:
            self._write(self._rows_file, row, number * len(row))

    def rows(self, numbers: Iterable[int], size: int) -> Iterator[bytes]:
        """The caller checks each against its entry."""
        with self._rows_file.open("rb") if self._rows_file.exists() else io.BytesIO() as file:
            for number in numbers:
                file.seek(number * size)
                yield file.read(size)
