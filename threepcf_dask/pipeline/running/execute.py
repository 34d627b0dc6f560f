"""Running many tasks of one kind, on a Dask cluster or in this process, and forecasting when they will end."""

import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ...display import Report
from ...errors import RunError
from .flight import Flight, Workers
from .sight import pickled_task

_LEAST_EVIDENCE = 1.0  # seconds
_STALLED = 5.0  # seconds, at least


class Pace:
    """The time left in a phase, from the moments when its tasks ended.

    Time is counted in thread-seconds, so a wait in a queue does not count, and new workers shorten the forecast.

    The first tasks include starting up, so the rate is taken from the first one's end. Equal tasks end in waves, one
    on each thread, so it is taken over whole waves.
    """

    def __init__(self, total: int) -> None:
        self._total, self._threads, self._spent = total, 0, 0.0
        self._ends: list[float] = []  # what was spent when each task ended
        self._now = self._last_end = time.monotonic()

    def update(self, done: int, threads: int) -> None:
        now = time.monotonic()
        self._spent += (now - self._now) * min(self._threads, self._total - len(self._ends))
        self._now, self._threads = now, threads
        if done > len(self._ends):
            self._ends += [self._spent] * (done - len(self._ends))
            self._last_end = now

    @property
    def longest_guess(self) -> float | None:
        """The seconds that a task takes, with all of the start counted in."""
        return self._ends[-1] / len(self._ends) if self._ends else None

    @property
    def seconds_left(self) -> float | None:
        """None while it is too early to say, and when no task has ended for much longer than one takes."""
        done, threads = len(self._ends), self._threads
        if not 0 < threads < done < self._total:
            return None
        waves = (done - 1) // threads
        tasks = threads * (waves - waves // 4)  # the earliest are the least typical
        spent = self._ends[-1] - self._ends[-1 - tasks]
        if spent < _LEAST_EVIDENCE * threads or self._now - self._last_end > max(3 * spent / tasks, _STALLED):
            return None
        return spent / tasks * max((self._total - done) / threads, 0.5)


@dataclass(frozen=True)
class Executor:
    """Runs tasks on `workers`, or one after another in this process if there are none.

    A worker gets no task unless it sees the file `mark`.
    """

    workers: Workers | None = None
    progress: Callable[[Report], None] | None = None
    mark: Path | None = None
    stopped: threading.Event = field(default_factory=threading.Event)
    seconds: dict[str, float] = field(default_factory=dict)

    def map(
        self, phase: str, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], total: int, *,
        results: bool = True, done_before: int = 0,
    ) -> list[Any]:  # fmt: skip
        """`function(*each)` for `total` tuples of arguments, in their order.

        A task must be safe to repeat, even while it still runs elsewhere.
        """
        return list(self.stream(phase, function, arguments, total, results=results, done_before=done_before))

    def map_each(self, phase: str, function: Callable[..., Any], lists: list[list[Any]]) -> list[list[Any]]:
        """`map` for several lists of arguments, side by side."""
        answers = iter(self.map(phase, function, chain.from_iterable(lists), sum(map(len, lists))))
        return [list(islice(answers, len(each))) for each in lists]

    def stream(
        self, phase: str, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], total: int, *,
        results: bool = True, done_before: int = 0,
    ) -> Generator[Any, None, None]:  # fmt: skip
        """Like `map`, but gives each answer once those before it are there. Close it if you leave early."""
        pace, done, given = Pace(total), 0, 0
        early: dict[int, Any] = {}

        def report(note: str | None) -> None:
            pace.update(done, self.workers.threads() if self.workers else 1)
            if self.progress:
                self.progress(Report(phase, done_before + done, done_before + total, note, pace.seconds_left))

        if not total:
            return
        with self.timed(phase), closing(self._steps(phase, function, arguments, results, pace)) as steps:
            report(None)
            for ended, note in steps:
                if not ended:
                    report(note)
                for index, answer in ended:
                    early[index], done = answer, done + 1
                    report(note)
                while given in early:
                    yield early.pop(given)
                    given += 1

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[phase] = self.seconds.get(phase, 0.0) + time.perf_counter() - began

    def _steps(
        self, phase: str, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], results: bool, pace: Pace
    ) -> Generator[tuple[list[tuple[int, Any]], str | None], None, None]:
        """Every so often: the tasks that have just ended, and what the cluster waits for."""
        if self.workers is None:
            yield from (([(index, function(*each))], None) for index, each in enumerate(arguments))
            return
        flight = Flight(
            self.workers, phase, (pickled_task(function, each, self.mark) for each in arguments), results, self.mark
        )
        try:
            while not flight.landed:
                if self.stopped.is_set():
                    raise RunError("the run was stopped")
                note = self.workers.check()
                # Without a gauge, a long task may only be long.
                late = f"{flight.overdue} overdue" if flight.overdue and pace.longest_guess else None
                failed = f"{flight.resting} failed, to be tried again" if flight.resting else None
                yield flight.step(pace.longest_guess), note or failed or late
        finally:
            flight.release()


def stop_if_unwanted() -> None:
    """For long tasks to call now and then. They stop if their worker is closing, or if nobody waits for them."""
    from distributed import Reschedule, get_worker

    try:
        worker = get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    except (ValueError, KeyError):  # not in a task
        return
    if worker.status.name in ("closing", "closed") or task.state == "cancelled":
        raise Reschedule
