"""Logs on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager


class _Log(logging.Handler):
    """Looks up standard error for each line, since a progress bar stands in for it. Says each warning once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno < logging.WARNING:
            print(message, file=sys.stderr, flush=True)
        elif message not in self._said:
            self._said.add(message)
            print(f"warning: {message}", file=sys.stderr, flush=True)


@contextmanager
def logging_to_standard_error() -> Iterator[None]:
    logger, handler = logging.getLogger("threepcf_dask"), _Log()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
