"""Logs whose lines a task can keep, and bring back to the driver."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Line = tuple[int, str]  # a level and a message

_kept: ContextVar[list[Line] | None] = ContextVar("kept", default=None)


class Log(logging.LoggerAdapter[logging.Logger]):
    """For any module that a mock of a suite passes through."""

    def __init__(self, name: str) -> None:
        super().__init__(logging.getLogger(name))

    def log(self, level: int, msg: object, *args: object, **options: Any) -> None:
        if (lines := _kept.get()) is None:
            super().log(level, msg, *args, stacklevel=2, **options)
        else:
            lines.append((level, logging.makeLogRecord({"msg": msg, "args": args}).getMessage()))


@contextmanager
def keeping() -> Iterator[list[Line]]:
    """What this thread logs meanwhile goes into the list, at any level, and nowhere else."""
    lines: list[Line] = []
    token = _kept.set(lines)
    try:
        yield lines
    finally:
        _kept.reset(token)
