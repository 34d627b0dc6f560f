"""Running many tasks of one kind, on a Dask cluster or in this process, and forecasting when they will end."""

import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from ...display import Report
from ...errors import InputError, RunError
from .flight import Flight, Workers
from .sight import pickled_task

SENT_TOGETHER = 32  # tasks. Submitting them at once costs the driver and the scheduler far less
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


class Job(NamedTuple):
    number: int
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


Take = Callable[[], tuple[int, list[Job]]]  # the next few, and their priority. The highest is run first.
Step = tuple[list[tuple[int, Any]], str | None]  # the answers that have just come, and what the cluster waits for


@dataclass(frozen=True)
class Executor:
    """Runs tasks on `workers`, or on so many `threads` of this process if there are none.

    A worker gets no task unless it sees the file `mark`. `hire` opens a cluster that has not been needed so far.
    """

    workers: Workers | None = None
    progress: Callable[[Report], None] | None = None
    mark: Path | None = None
    stopped: threading.Event = field(default_factory=threading.Event)
    seconds: dict[str, float] = field(default_factory=dict)
    threads: int = 1
    hire: Callable[[], "Executor"] | None = None

    def with_workers(self, needed: bool = True) -> "Executor":
        return self.hire() if needed and self.hire else self

    def width(self) -> int:
        """How many tasks can run at once."""
        return self.workers.threads() if self.workers else self.threads

    def map(
        self, phase: str, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], total: int, *,
        results: bool = True, sparing: bool = False,
    ) -> list[Any]:  # fmt: skip
        """`function(*each)` for `total` tuples of arguments, in their order.

        A task must be safe to repeat, even while it still runs elsewhere.
        """
        return list(self.stream(phase, function, arguments, total, results=results, sparing=sparing))

    def map_each(self, phase: str, function: Callable[..., Any], lists: list[list[Any]]) -> list[list[Any]]:
        """`map` for several lists of arguments, side by side."""
        answers = iter(self.map(phase, function, chain.from_iterable(lists), sum(map(len, lists))))
        return [list(islice(answers, len(each))) for each in lists]

    def stream(
        self, phase: str, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], total: int, *,
        results: bool = True, done_before: int = 0, sparing: bool = False,
    ) -> Generator[Any, None, None]:  # fmt: skip
        """Like `map`, but gives each answer once those before it are there. Close it if you leave early."""
        pace, done, given = Pace(total), 0, 0
        early: dict[int, Any] = {}
        jobs = (Job(index, function, each) for index, each in enumerate(arguments))

        def report(note: str | None) -> None:
            pace.update(done, self.width())
            if self.progress:
                self.progress(Report(phase, done_before + done, done_before + total, note, pace.seconds_left))

        def take() -> tuple[int, list[Job]]:
            some = list(islice(jobs, SENT_TOGETHER))
            return -some[0].number if some else 0, some

        if not total:
            return
        with self.timed(phase), closing(self.serve(phase, take, lambda: pace.longest_guess, results, sparing)) as steps:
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

    def serve(
        self, phase: str, take: Take, gauge: Callable[[], float | None], results: bool = True, sparing: bool = False
    ) -> Generator[Step, None, None]:
        """Run jobs until none is left, and report every so often. An answer may give `take` more to hand out.

        `gauge` gives the seconds that a job may take, if that is known. `sparing` is as for `Flight`.
        """
        if self.workers is None:
            yield from self._serve_here(take, sparing)
            return

        def pickled() -> tuple[int, list[tuple[int, bytes]]]:
            priority, jobs = take()
            return priority, [(job.number, pickled_task(job.function, job.arguments, self.mark)) for job in jobs]

        flight = Flight(self.workers, phase, pickled, results, self.mark, sparing)
        try:
            while not flight.landed():
                if self.stopped.is_set():
                    raise RunError("the run was stopped")
                note = self.workers.check()
                # Without a gauge, a long task may only be long.
                late = f"{flight.overdue} overdue" if flight.overdue and gauge() else None
                failed = f"{flight.resting} failed, to be tried again" if flight.resting else None
                yield flight.step(gauge()), note or failed or late
        finally:
            flight.release()

    def _serve_here(self, take: Take, sparing: bool) -> Generator[Step, None, None]:
        def answer(job: Job) -> tuple[int, Any]:
            try:
                return job.number, job.function(*job.arguments)
            except InputError as error:
                if not sparing:
                    raise
                return job.number, error

        pool = ThreadPoolExecutor(self.threads)
        try:
            while jobs := take()[1]:
                answers = pool.map(answer, jobs) if min(self.threads, len(jobs)) > 1 else map(answer, jobs)
                yield from (([each], None) for each in answers)
        finally:
            pool.shutdown(cancel_futures=True)


def stop_if_unwanted() -> None:
    """For long tasks to call now and then. They stop if their worker is closing, or if nobody waits for them."""
    if "distributed" not in sys.modules:  # so this is no worker, and need not wait for that import
        return
    from distributed import Reschedule, get_worker

    try:
        worker = get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    except (ValueError, KeyError):  # not in a task
        return
    if worker.status.name in ("closing", "closed") or task.state == "cancelled":
        raise Reschedule
