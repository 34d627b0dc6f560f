"""Logs and progress on standard error: a bar in a terminal, and occasional plain lines in a file."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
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


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


class _Pace:
    """The time left in a phase, from the rate since its work began. Time in a queue does not count."""

    def __init__(self) -> None:
        self._phase, self._done, self._began = ("", 0), 0, 0.0

    def left(self, phase: str, done: int, total: int, note: str | None) -> str:
        now = time.monotonic()
        if (phase, total) != self._phase or done < self._done or (note and done == self._done):
            self._phase, self._done, self._began = (phase, total), done, now
        known = self._done < done < total
        left = f"about {duration((now - self._began) * (total - done) / (done - self._done))} left" if known else None
        return "; ".join(filter(None, [left, note]))


class PlainLines:
    """A line after a few seconds, then ever more seldom, and at once when the cluster's news changes."""

    def __init__(self) -> None:
        self._pace, self._last, self._gap = _Pace(), time.monotonic(), 5.0
        self._note: str | None = None

    def __call__(self, phase: str, done: int, total: int, note: str | None) -> None:
        left, now = self._pace.left(phase, done, total, note), time.monotonic()
        if now - self._last >= self._gap or (note and note != self._note):
            self._last, self._gap, self._note = now, min(1.5 * self._gap, 300), note or self._note
            print(f"{phase}: {done} of {total} done{'; ' if left else ''}{left}", file=sys.stderr, flush=True)


@contextmanager
def progress_display() -> Iterator[Callable[[str, int, int, str | None], None]]:
    if not sys.stderr.isatty():
        yield PlainLines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TextColumn("{task.fields[left]}", markup=False)
    with Progress(*columns, console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=False) as bar:
        task, pace = bar.add_task("start", total=None, left=""), _Pace()

        def show(phase: str, done: int, total: int, note: str | None) -> None:
            bar.update(task, description=phase, completed=done, total=total, left=pace.left(phase, done, total, note))

        yield show
