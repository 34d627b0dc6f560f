"""A run's progress as a bar in a terminal or a notebook, and as occasional plain lines in a file."""

import html
import math
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

# A user's own display. It is called with the first four values of a `Report`.
Progress = Callable[[str, int, int, str | None], None]


class Report(NamedTuple):
    phase: str
    done: int
    total: int
    note: str | None = None  # what the cluster is waiting for
    seconds_left: float | None = None  # in this phase

    @property
    def outlook(self) -> str:
        left = f"about {duration(self.seconds_left)} left" if self.seconds_left else None
        return "; ".join(filter(None, [left, self.note]))

    @property
    def line(self) -> str:
        return "; ".join(filter(None, [f"{self.phase}: {self.done} of {self.total} done", self.outlook]))


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def size_in_words(count: float) -> str:
    """Of so many bytes."""
    unit, size = next((pair for pair in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if count >= pair[1]), ("kB", 1e3))
    return f"{count / size:.3g} {unit}"


class Display(ABC):
    @abstractmethod
    def show(self, report: Report) -> None: ...


class PlainLines(Display):
    """A line after a few seconds, then ever more seldom, and soon when the cluster's news changes."""

    def __init__(self, at_once: bool = False) -> None:
        self._last, self._gap = -math.inf if at_once else time.monotonic(), 5.0
        self._note: str | None = None

    def show(self, report: Report) -> None:
        now, news = time.monotonic(), report.note and report.note != self._note
        if now - self._last >= (1 if news else self._gap):
            self._last, self._note = now, report.note or self._note
            self._gap = self._gap if news else min(1.5 * self._gap, 300)
            print(report.line, file=sys.stderr, flush=True)


class _Bar(Display):
    def __init__(self, bar: Any) -> None:
        self._bar, self._task = bar, bar.add_task("start", total=None, left="")

    def show(self, report: Report) -> None:
        phase, done, total, *_ = report
        self._bar.update(self._task, description=phase, completed=done, total=total, left=report.outlook)


class _NotebookBar(Display):
    """Plain HTML, which needs no widgets."""

    _SECONDS_BETWEEN = 0.2  # a notebook's server drops messages that come too fast

    def __init__(self) -> None:
        from IPython.display import display

        self._handle, self._last = display({"text/plain": "starting"}, raw=True, display_id=True), -math.inf

    def show(self, report: Report) -> None:
        if time.monotonic() - self._last >= self._SECONDS_BETWEEN or report.done == report.total:
            self._last, bar = time.monotonic(), f'<progress value="{report.done}" max="{report.total}"></progress>'
            self._handle.update({"text/plain": report.line, "text/html": f"{bar} {html.escape(report.line)}"}, raw=True)


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def progress_display(at_once: bool = False) -> Iterator[Display]:
    """In a file, a short run shows nothing, unless a first line is wanted `at_once`."""
    if _in_notebook() or not sys.stderr.isatty():
        yield _NotebookBar() if _in_notebook() else PlainLines(at_once)
        return
    from rich import progress
    from rich.console import Console

    left = progress.TextColumn("{task.fields[left]}", markup=False)
    columns = "{task.description}", progress.BarColumn(), progress.MofNCompleteColumn(), left
    console = Console(stderr=True, soft_wrap=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        yield _Bar(bar)


@contextmanager
def showing(progress: bool | Progress | Display | None) -> Iterator[Callable[[Report], None]]:
    """What to do with each report, for a user's `progress` argument."""
    if isinstance(progress, Display):
        yield progress.show
    elif callable(progress):
        yield lambda report: progress(*report[:4])
    elif progress:
        with progress_display(at_once=True) as display:
            yield display.show
    else:
        yield lambda report: None
