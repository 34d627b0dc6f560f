"""The time left in a phase, from the moments when its tasks ended."""

import time

_LEAST_EVIDENCE = 1.0  # seconds
_STALLED = 5.0  # seconds, at least


class Pace:
    """Time is counted in thread-seconds, so a wait in a queue does not count, and new workers shorten the forecast.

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
