"""Handing out a suite's work, and entering each answer in the ledger."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from ...display import Report
from ...errors import InputError
from ...files import bytes_in
from ..phases import ATTEMPTS, does_not_read_back
from ..running import SENT_TOGETHER, Executor, Job, Pace, Parcel
from .choices import Common
from .doubts import Relay
from .ledger import SuiteLedger
from .placing import Standing
from .sharing import SharedRandoms
from .tasks import Damaged, Done, Errand, Prepared, Underway, Unstaged, begin, count_share, finish

log = logging.getLogger(__name__)

# Seconds on a nominal core. A mock that is one task keeps nothing until it ends, and a share keeps each partial count.
LONGEST_WHOLE, _LONGEST_SHARE, _SHORTEST_SHARE = 120.0, 300.0, 2.0
_SECONDS_A_THREAD = 0.005  # that the driver takes to give every thread a task. No share should be shorter.
_FEW_MOCKS, _LARGE_BYTES = 32, 200e6  # so few and so large ones are scanned and staged by all the workers together
_MOST_FAILURES = 5  # in a row, that are not of bad input
_PRIORITY = -(10**7)  # below that of staging, which mocks wait for


def _shortest(threads: int) -> float:
    return max(_SHORTEST_SHARE, _SECONDS_A_THREAD * threads)


def longest_whole(waiting: int, threads: int) -> float:
    """The seconds above which a mock is shared out, while none has been timed: fewer where threads would be idle."""
    return LONGEST_WHOLE if waiting >= threads else min(2 * _shortest(threads), LONGEST_WHOLE)


def is_cut_in_three(seconds: float, waiting: int, threads: int) -> bool:
    """Whether a mock that fits one task is among the last, for which idle threads would wait.

    Each third reads the mock itself, so that none waits for the driver, which has most to do just then.
    """
    return waiting < 0.75 * threads and seconds > 3 * max(_SHORTEST_SHARE, _SECONDS_A_THREAD * threads / 5)


def count_shares(seconds: float, waiting: int, threads: int) -> int:
    """Into how many a mock is cut, given the mocks that wait to be counted. They shorten towards the suite's end."""
    return math.ceil(seconds / min(max(seconds * waiting / (4 * max(threads, 1)), _shortest(threads)), _LONGEST_SHARE))


@dataclass(eq=False)
class _Course:
    """Of one mock."""

    member: Standing
    begun: float = 0.0
    attempts: int = 0
    work: Parcel[Underway] | None = None
    jobs: int = 0  # that have yet to end
    answer: Any = None  # the one of theirs that tells most


class Dispatch:
    """Mocks that have begun go first, so that few are open at once."""

    def __init__(
        self, common: Parcel[Common], shared: SharedRandoms, ledger: SuiteLedger, relay: Relay, executor: Executor
    ) -> None:
        self._common, self._shared, self._ledger, self._relay = common, shared, ledger, relay
        self._executor, self._numbers = executor, count()
        self._waiting: deque[_Course] = deque()
        self._prepared: deque[tuple[_Course, Prepared]] = deque()
        self._following: deque[Job] = deque()
        self._sent: dict[int, _Course] = {}
        self._heard = not common.open().randoms  # until one mock has said how it takes them, no other can count
        self._told = False
        self._ended = self._failures = 0
        self._shares, self._unshared = 1, 0  # of the last mock to be shared out; mocks that have yet to be, or to end
        self._gauge = self._whole_seconds = 0.0  # of the longest job, and of the last mock that fitted one

    def run(self, members: list[Standing], total: int) -> None:
        """Each of these is then `done`, or has a `fault`. The suite has `total` mocks."""
        executor, pace = self._executor, Pace(len(members))
        self._waiting.extend(map(_Course, members))
        self._unshared = len(members)
        if len(members) <= _FEW_MOCKS:
            self._lead()
        steps = executor.serve("mocks", self._take, lambda: self._gauge or None, sparing=True)
        with executor.timed("mocks"), closing(steps):
            for answers, note in steps:
                for number, answer in answers:
                    self._collect(self._sent.pop(number), answer)
                pace.update(self._ended, -(-executor.width() // self._shares))
                if executor.progress:
                    ended = total - len(members) + self._ended
                    executor.progress(Report("mocks", ended, total, note, pace.seconds_left))

    def _lead(self) -> None:
        """One worker would take long over a large mock's files, while the others had nothing to do."""
        lent = replace(self._executor, progress=None, seconds={})

        def prepare(course: _Course) -> Any:
            try:
                return begin(self._errand(course), self._shared.parcels(), 0.0, None, lent)
            except InputError as error:
                return error

        while large := [each for each in self._waiting if bytes_in(each.member.mock.paths) > _LARGE_BYTES]:
            large = large if self._heard else large[:1]
            self._waiting = deque(each for each in self._waiting if each not in large)
            with ThreadPoolExecutor(len(large)) as pool:
                try:
                    answers = list(pool.map(prepare, large))
                except BaseException:
                    lent.stopped.set()
                    raise
            for course, answer in zip(large, answers, strict=True):
                self._hear(course, answer)

    def _errand(self, course: _Course) -> Errand:
        course.begun = time.monotonic()
        return Errand(self._common, course.member.mock, course.member.number)

    def _job(self, course: _Course, function: Callable[..., Any], *arguments: Any) -> Job:
        course.jobs += 1
        self._sent[number := next(self._numbers)] = course
        return Job(number, function, arguments)

    def _take(self) -> tuple[int, list[Job]]:
        threads = self._executor.width()
        while self._prepared and len(self._following) < SENT_TOGETHER:
            self._share_out(*self._prepared.popleft(), threads)
        if self._following:
            jobs = [self._following.popleft() for _ in range(min(len(self._following), SENT_TOGETHER))]
            return _PRIORITY - jobs[0].number, jobs
        jobs, most = [], SENT_TOGETHER if self._heard else not self._sent
        while self._waiting and len(jobs) < most:
            waiting, course = len(self._waiting), self._waiting.popleft()
            cut = not course.attempts and is_cut_in_three(self._whole_seconds, waiting, threads)
            longest = LONGEST_WHOLE if self._whole_seconds else longest_whole(waiting, threads)
            given, files = (self._errand(course), self._shared.parcels(), longest), course.member.mock.paths
            jobs += [self._job(course, begin, *given, third, None, *files) for third in (range(3) if cut else [None])]
        return 100 * _PRIORITY - (jobs[0].number if jobs else 0), jobs

    def _share_out(self, course: _Course, prepared: Prepared, threads: int) -> None:
        shares = max(min(count_shares(prepared.seconds, self._unshared, threads), len(prepared.missing)), 1)
        course.work, self._shares, self._unshared = prepared.work, shares, self._unshared - 1
        self._gauge = max(self._gauge, prepared.seconds / shares)
        for tasks in np.array_split(prepared.missing, shares):
            self._following.append(self._job(course, count_share, prepared.work, tasks.tolist()))

    def _collect(self, course: _Course, answer: Any) -> None:
        """The driver acts once all of a mock's jobs have ended."""
        if isinstance(answer, Done) or course.answer is None:
            course.answer = answer
        course.jobs -= 1
        if not course.jobs:
            answer, course.answer = course.answer, None
            self._hear(course, answer)

    def _hear(self, course: _Course, answer: Any) -> None:
        self._heard = True
        match answer:
            case Done():
                self._enter(course, answer)
            case Unstaged():
                self._shared.stage(answer, self._executor)
                self._waiting.appendleft(course)
            case Prepared():
                self._prepared.append((course, answer))
            case None if course.work:
                self._following.appendleft(self._job(course, finish, course.work))
            case Damaged() | None if course.attempts + 1 < ATTEMPTS:
                self._unshared += course.work is not None
                course.attempts, course.work = course.attempts + 1, None
                self._shared.distrust(course.begun)
                self._waiting.appendleft(course)
            case _:
                self._fail(course, answer)

    def _end(self, course: _Course) -> None:
        self._ended, self._unshared = self._ended + 1, self._unshared - (course.work is None)

    def _enter(self, course: _Course, done: Done) -> None:
        member = course.member
        inputs = member.inputs if done.seen.self_contained else None
        self._ledger.enter(member.number, done.entry._replace(inputs=inputs), done.row)
        for level, message in () if self._told else done.seen.lines:  # the first mock tells how it was read
            if level < logging.WARNING:
                log.log(level, "%s", message)
        self._relay.say(member.mock.title, done.entry.facts["warnings"])
        if not course.work and done.entry.seconds < 3 * LONGEST_WHOLE:  # and not a large one that was found finished
            self._gauge, self._whole_seconds = max(self._gauge, done.entry.seconds), done.entry.seconds
        member.done, self._told, self._failures = True, True, 0
        self._end(course)

    def _fail(self, course: _Course, answer: Exception | Damaged | None) -> None:
        error = answer if isinstance(answer, Exception) else does_not_read_back(self._common.open().config.output)
        course.member.fault = error
        self._end(course)
        self._ledger.note_fault(course.member.number, str(error))
        self._failures += not isinstance(error, InputError)
        if self._failures >= _MOST_FAILURES:
            raise error
