"""Tasks in flight on a Dask cluster: sending them, fetching their answers, and repeating any that fail or are lost."""

import logging
import queue
import time
import uuid
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from pickle import loads
from typing import Any, Protocol

from ...errors import InputError, RunError
from .retries import Retries
from .sight import Failure, Unfit, failure_of, file_fault, folder_fault

log = logging.getLogger(__name__)

_FETCHED_TOGETHER = 256  # answers at most, which the driver holds at once
_MOST_DEATHS = 5  # Dask reports a death only once a task has lost four workers
_MOST_COPIES = 2  # of a task that is overdue
_SECONDS_BETWEEN_LOOKS = 2.0
_SECONDS_TO_FETCH, _MOST_FETCHES = 3.0, 7  # the time doubles with each
_OVERDUE, _OVERDUE_UNGAUGED = 15.0, 45.0  # seconds at least; and where no task of its kind has ended


class Workers(Protocol):
    """What the pipeline needs of a cluster. `clusters.Cluster` describes each."""

    @property
    def client(self) -> Any: ...

    def check(self) -> str | None: ...

    def threads(self) -> int: ...

    def aside(self) -> Collection[str]: ...

    def away(self) -> list[str]: ...

    def allowed(self) -> list[str] | None: ...

    def idle(self, held: Mapping[str, Collection[str]], besides: Collection[str]) -> list[str]: ...

    def title(self, address: str) -> str: ...

    def reject(self, address: str, host: str, fault: str) -> None: ...

    def unreachable(self, addresses: Collection[str]) -> set[str]: ...

    def failed(self, address: str, host: str, fault: str, sent: float) -> None: ...

    def succeeded(self, futures: list[Any]) -> None: ...

    def blame(self, address: str) -> None: ...

    def others(self, besides: Collection[str]) -> list[str]: ...


@dataclass(eq=False)
class _Errand:
    """A task, with a future for each copy of it. The first to end gives the answer."""

    index: int
    call: bytes
    priority: int
    futures: dict[Any, list[str] | None] = field(default_factory=dict)  # each with any workers that it is held to
    sent: float = 0.0  # when its newest copy was
    seen: float | None = None  # when its newest copy was first seen on a worker
    copies: int = 0
    deaths: int = 0
    failed_fetches: int = 0
    retries: Retries | None = None


class Flight:
    """Keeps a few tasks a thread in flight, and lets go of each as it ends, so that Dask never computes it again.

    `take` gives a priority and some numbered calls, which are made by unpickling them. It may have none now, and more
    after an answer. Call `step` until `landed`, and `release` in any case.

    With `sparing`, the InputError or RunError of a task that cannot succeed is its answer, and the others go on.
    """

    def __init__(
        self, workers: Workers, phase: str, take: Callable[[], tuple[int, list[tuple[int, bytes]]]], results: bool,
        mark: Path | None, sparing: bool = False,
    ) -> None:  # fmt: skip
        self._workers, self._phase, self._results, self._mark = workers, phase, results, mark
        self._take, self._all_sent, self._sparing = take, False, sparing
        self._spared: dict[_Errand, Exception] = {}
        self._errands: set[_Errand] = set()
        self._errand_of: dict[Any, _Errand] = {}
        self._resting: dict[_Errand, float] = {}  # those that have failed, with the time of the next try
        self._shared: dict[Path, str] = {}  # the faults that the driver has met too
        self._told: set[type] = set()  # the kinds of error that have been warned of
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._last_end = self._last_look = time.monotonic()
        self.overdue = 0  # tasks, at the last look

    def landed(self) -> bool:
        """Send what there is room for, and tell whether that leaves nothing to wait for."""
        self._all_sent = False
        while not self._all_sent and len(self._errands) <= 3 * max(self._workers.threads(), 4):
            priority, calls = self._take()
            errands, self._all_sent = [_Errand(*each, priority) for each in calls], not calls
            self._errands.update(errands)
            self._send(errands)
        return not self._errands

    @property
    def resting(self) -> int:
        return len(self._resting)

    def step(self, task_seconds: float | None) -> list[tuple[int, Any]]:
        """Wait for a moment, and give the tasks that have ended, with their answers."""
        for errand in [errand for errand, due in self._resting.items() if due <= time.monotonic()]:
            del self._resting[errand]
            self._send([errand], self._workers.others(()))
        ended: list[Any] = []
        # While the workers have plenty queued, a few answers are left to gather, since each fetch costs the same.
        enough = len(self._errands) // 4 if self._results and not self._all_sent else 1
        deadline = time.monotonic() + 0.25
        with suppress(queue.Empty):
            while self._errands and len(ended) < _FETCHED_TOGETHER:
                ended.append(self._ended.get(len(ended) < enough, max(deadline - time.monotonic(), 0)))
        finished = {self._errand_of[each]: each for each in ended if each in self._errand_of and self._succeeded(each)}
        answers = self._fetch(finished) if self._results and finished else dict.fromkeys(finished)
        self._workers.succeeded([finished[errand] for errand in answers])
        for errand in answers:
            self._tell_of_failures(errand)
        answers, self._spared = self._spared | answers, {}
        for errand in answers:
            self._errands.remove(errand)
            self._resting.pop(errand, None)
            self._forget(*errand.futures)
            self._last_end = time.monotonic()
        if self._errands and time.monotonic() - self._last_look > _SECONDS_BETWEEN_LOOKS:
            self._rescue(_OVERDUE_UNGAUGED if task_seconds is None else max(_OVERDUE, 3 * task_seconds))
        return [(errand.index, answer) for errand, answer in answers.items()]

    def release(self) -> None:
        self._forget(*self._errand_of)

    def _send(self, errands: list[_Errand], where: list[str] | None = None) -> None:
        if not errands:
            return
        keys = [f"{self._phase}-{errand.index}-{uuid.uuid4().hex[:16]}" for errand in errands]
        calls, where = [errand.call for errand in errands], where or self._workers.allowed()
        futures = self._workers.client.map(loads, calls, key=keys, priority=errands[0].priority, workers=where)
        for future, errand in zip(futures, errands, strict=True):
            errand.futures[future] = where
            errand.sent, errand.seen, self._errand_of[future] = time.monotonic(), None, errand
            future.add_done_callback(self._ended.put)

    def _forget(self, *futures: Any) -> None:
        for future in futures:
            del self._errand_of.pop(future).futures[future]
            future.release()

    def _replace(self, future: Any) -> None:
        errand = self._errand_of[future]
        self._forget(future)
        self._send([errand])

    def _succeeded(self, future: Any) -> bool:
        """Of a future that has ended. One that has failed is sent again, unless its input is bad or nothing helps."""
        from distributed import KilledWorker

        if future.status == "finished":
            return True
        if future.status not in ("error", "cancelled"):  # its worker died with the answer, so Dask repeats it
            future.add_done_callback(self._ended.put)
            return False
        errand, failure = self._errand_of[future], None
        try:
            future.result()
        except InputError as error:
            return self._give_up(errand, error)
        except KilledWorker:
            errand.deaths += 1
            if errand.deaths >= _MOST_DEATHS:
                cause = "They may be short of memory or walltime: see `threepcf plan`. Finished work is kept."
                dying = RunError(f"workers keep dying under {self._phase} task {errand.index}. {cause}")
                return self._give_up(errand, dying)
        except CancelledError:
            self._workers.check()
            raise RunError("the scheduler dropped our tasks. Run the same command again to resume.") from None
        except Exception as error:
            failure = failure_of(error)
        if isinstance(failure, Unfit) and not self._is_shared(failure):
            self._workers.reject(failure.address, failure.host, failure.fault)
        elif failure:
            self._forget(future)
            self._retry(errand, failure)
            return False
        self._replace(future)
        return False

    def _give_up(self, errand: _Errand, error: Exception) -> bool:
        if not (self._sparing and isinstance(error, InputError | RunError)) or self._mark in self._shared:
            raise error from error.__cause__
        self._spared[errand] = error
        return False

    def _retry(self, errand: _Errand, failure: Failure) -> None:
        self._workers.failed(failure.address, failure.host, failure.fault, errand.sent)
        if errand in self._resting:  # another copy has just failed too
            return
        errand.retries = errand.retries or Retries()
        errand.retries.failures.append(failure)
        others = self._workers.others(errand.retries.tried)
        awaited = not errand.retries.tried.issuperset(self._workers.away())
        if (pause := errand.retries.pause(bool(others), awaited)) is None:
            self._give_up(errand, errand.retries.last_error(f"{self._phase} task {errand.index}"))
        elif pause:
            self._resting[errand] = time.monotonic() + pause
        else:
            self._send([errand], others)

    def _tell_of_failures(self, errand: _Errand) -> None:
        """It has succeeded, so the fault was with the workers that it has just left, or else one that has passed."""
        if not errand.retries:
            return
        last = errand.retries.failures[-1]
        if type(last.error) not in self._told:
            self._told.add(type(last.error))
            where = f" on host {last.host}, in {self._workers.title(last.address)}," * bool(last.address)
            log.warning(
                "%s task %d failed%s with %s. Another try succeeded", self._phase, errand.index, where, last.fault
            )
        for address in errand.retries.tried:
            self._workers.blame(address)

    def _is_shared(self, unfit: Unfit) -> bool:
        """The worker is at fault only if the driver can do what it cannot. Else the task has failed like any other.

        A fault that the driver has once shared is remembered, since news of it may come after it has passed.
        """
        if unfit.path is None:
            return False
        if fault := (folder_fault if unfit.path == self._mark else file_fault)(unfit.path):
            self._shared[unfit.path] = fault
        if unfit.path in self._shared:
            unfit.error = unfit.error or RunError(f"the driver {self._shared[unfit.path]}. Was it moved or removed?")
        return unfit.path in self._shared

    def _fetch(self, finished: dict[_Errand, Any]) -> dict[_Errand, Any]:
        """The answers, in one request. That never returns if a worker cannot be reached, so its own are made anew."""
        client, futures = self._workers.client, list(finished.values())
        patience = _SECONDS_TO_FETCH * 2 ** max(errand.failed_fetches for errand in finished)
        try:
            answers = client.sync(lambda: client.gather(futures, asynchronous=True), callback_timeout=patience)
            return dict(zip(finished, answers, strict=True))
        except Exception as error:
            self._workers.check()
            holders = client.who_has(futures)
            mute = self._workers.unreachable({address for own in holders.values() for address in own})
            lost = [future for future in futures if mute.issuperset(holders.get(future.key, ()))]
            for errand, future in finished.items():
                if future in lost or not lost:  # one that only waited behind a lost answer has not failed
                    errand.failed_fetches += 1
                if errand.failed_fetches >= _MOST_FETCHES:
                    raise RunError(
                        f"the answer of {self._phase} task {errand.index} cannot be fetched ({error!r}). Check that "
                        "the driver can reach the workers' ports, and `cluster.interface`"
                    ) from None
                if future in lost:
                    self._replace(future)
                else:
                    self._ended.put(future)
            return {}

    def _rescue(self, patience: float) -> None:
        """Send again the tasks that no good worker has or can get, and give overdue tasks to idle workers too."""
        now = self._last_look = time.monotonic()
        aside, self.overdue = self._workers.aside(), 0
        if not (aside or self._all_sent or now - self._last_end > _SECONDS_BETWEEN_LOOKS):
            return
        held = self._workers.client.processing()
        holder, good = {key: address for address, keys in held.items() for key in keys}, held.keys() - aside
        if not good:
            return
        stranded, overdue, slow = [], [], set[str]()
        for errand in sorted(self._errands - self._resting.keys(), key=lambda errand: errand.index):
            for future, where in list(errand.futures.items()):
                if where and future.status == "pending" and future.key not in holder and good.isdisjoint(where):
                    self._forget(future)
                    errand.copies = max(errand.copies - 1, 0)
            holders = [holder.get(future.key) for future in errand.futures]
            if all(address in aside for address in holders):
                stranded.append(errand)
            elif holders[-1]:
                errand.seen = errand.seen or now
                if now - errand.seen > patience * 2**errand.copies:
                    overdue.append(errand)
                    slow.update(filter(None, holders))
        self._send(stranded)
        self.overdue = len(overdue)
        self._copy([errand for errand in overdue if errand.copies < _MOST_COPIES], slow, held)

    def _copy(self, overdue: list[_Errand], slow: set[str], held: Mapping[str, Collection[str]]) -> None:
        if overdue and (idle := self._workers.idle(held, besides=slow)):
            names = sorted({self._workers.title(address) for address in slow})
            log.info(
                "%s: %d overdue, on %s%s. Idle workers get a copy",
                self._phase, len(overdue), ", ".join(names[:3]), " and more" * (len(names) > 3),
            )  # fmt: skip
            for errand in overdue:
                errand.copies += 1
            self._send(overdue, idle)
