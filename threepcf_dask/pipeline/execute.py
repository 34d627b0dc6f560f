"""Running many tasks of one kind, on a Dask cluster or in this process."""

import pickle
import queue
import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Protocol

from ..errors import RunError
from ..version import __version__

# Called with the phase, tasks done, tasks in all, and what the cluster is waiting for, if anything.
Progress = Callable[[str, int, int, str | None], None]

_SENT_TOGETHER = 32  # tasks. Submitting them at once costs the driver and the scheduler far less
_SHORT_SWITCH_SECONDS = 2e-4
_MOST_DEATHS = 5  # Dask reports a death only once a task has lost four workers


class Workers(Protocol):
    """What the pipeline needs of a cluster."""

    @property
    def client(self) -> Any: ...

    def check(self) -> str | None: ...

    def threads(self) -> int: ...


@contextmanager
def _sharing_the_interpreter() -> Iterator[None]:
    """Workers that are threads of this process would otherwise wait 5 ms for the GIL after each call to NumPy."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, _SHORT_SWITCH_SECONDS))
    try:
        yield
    finally:
        if before > _SHORT_SWITCH_SECONDS:  # else another run in this process shortened it, and restores it
            sys.setswitchinterval(before)


@dataclass(frozen=True)
class Executor:
    """Runs tasks on `workers`, or one after another in this process if there are none."""

    workers: Workers | None = None
    progress: Progress | None = None
    stopped: threading.Event = field(default_factory=threading.Event)
    seconds: dict[str, float] = field(default_factory=dict)

    def map(
        self, phase: str, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], total: int, *,
        results: bool = True, done_before: int = 0, meanwhile: Callable[[], None] | None = None,
    ) -> list[Any]:  # fmt: skip
        """`function(*each)` for `total` tuples of arguments, in their order. Tasks must be safe to repeat.

        `meanwhile` is called once, when the workers are under way.
        """
        answers: list[Any] = [None] * total
        done = done_before

        def report(note: str | None) -> None:
            if self.progress:
                self.progress(phase, done, done_before + total, note)

        with self.timed(phase):
            report(None)
            if self.workers is None:
                finished: Iterator[tuple[int, Any]] = enumerate(function(*each) for each in arguments)
            else:
                finished = self._on_workers(self.workers, phase, function, enumerate(arguments), results, report)
            for index, answer in finished:
                answers[index], done = answer, done + 1
                report(None)
                if meanwhile and self.workers:
                    with _sharing_the_interpreter():
                        meanwhile()
                    meanwhile = None
        return answers

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[phase] = self.seconds.get(phase, 0.0) + time.perf_counter() - began

    def _on_workers(
        self, workers: Workers, phase: str, function: Callable[..., Any],
        waiting: Iterator[tuple[int, tuple[Any, ...]]], results: bool, report: Callable[[str | None], None],
    ) -> Iterator[tuple[int, Any]]:  # fmt: skip
        """Keep a few tasks a thread in flight, and let go of each as it ends so that none is computed twice."""
        from distributed import KilledWorker

        flying: dict[Any, tuple[int, tuple[Any, ...]]] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        deaths: Counter[int] = Counter()

        def submit(tasks: list[tuple[int, tuple[Any, ...]]]) -> None:
            keys = [f"{phase}-{index}-{uuid.uuid4().hex[:16]}" for index, _ in tasks]
            calls = [pickle.dumps(_Call(function, each)) for _, each in tasks]
            futures = workers.client.map(pickle.loads, calls, key=keys, priority=-tasks[0][0])
            for future, task in zip(futures, tasks, strict=True):
                flying[future] = task
                future.add_done_callback(ended.put)

        try:
            while True:
                if self.stopped.is_set():
                    raise RunError("the run was stopped")
                note, most = workers.check(), _SENT_TOGETHER + 3 * max(workers.threads(), 4)
                while len(flying) + _SENT_TOGETHER <= most and (tasks := list(islice(waiting, _SENT_TOGETHER))):
                    submit(tasks)
                if not flying:
                    return
                try:
                    future = ended.get(timeout=0.25)
                    index, each = flying[future]
                    answer = future.result(timeout=5) if results or future.status != "finished" else None
                except queue.Empty:
                    report(note)
                    continue
                except KilledWorker:
                    deaths[index] += 1
                    if deaths[index] >= _MOST_DEATHS:
                        raise RunError(
                            f"workers keep dying under {phase} task {index}. They may be short of memory or walltime: "
                            "see `threepcf plan`. Finished work is kept."
                        ) from None
                    submit([(index, each)])
                except TimeoutError:
                    if future.status == "error":
                        raise
                    future.add_done_callback(ended.put)  # its worker died with the answer: wait for it again
                    continue
                except ImportError as error:
                    raise RunError(
                        f"a worker cannot run our tasks: {error}. Give it the driver's environment"
                    ) from None
                except MemoryError:
                    raise RunError(f"{phase} task {index} ran out of memory: see `threepcf plan`") from None
                except CancelledError:
                    workers.check()
                    raise RunError("the scheduler dropped our tasks. Run the same command again to resume.") from None
                else:
                    yield index, answer
                del flying[future]
                future.release()
        finally:
            for future in flying:
                future.release()


@dataclass(frozen=True)
class _Call:
    """A call that is made by unpickling it.

    So the scheduler sees only bytes: it needs none of our code, and does not search the arguments for keys.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return _call, (__version__, self.function, self.arguments)


def _call(version: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    if version != __version__:
        raise ImportError(f"it has threepcf-dask {__version__}, and the driver has {version}")
    return function(*arguments)


def stop_if_worker_is_closing() -> None:
    """For long tasks to call now and then, so that an interrupted run does not leave them computing."""
    from distributed import Reschedule, get_worker

    try:
        status = get_worker().status.name
    except ValueError:
        return
    if status in ("closing", "closed"):
        raise Reschedule
