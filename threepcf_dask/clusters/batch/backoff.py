"""When to submit another job after one has failed, and when to give up."""

import time

_STRIKES = 3  # jobs in a row that ran and gave no usable worker
_ROUNDS = 5  # rounds in a row in which jobs were lost in any way before they gave a worker
_OUTAGE = 600.0  # seconds for which a batch system that has served us may refuse every job
_FIRST_WAIT, _LONGEST_WAIT, _LONGEST_AFTER_REFUSAL = 1.0, 300.0, 30.0  # seconds


class Backoff:
    """Jobs that were submitted in one round and fail together count as one setback."""

    def __init__(self, size: int) -> None:
        self.round = 0
        self.fault = ""  # the latest
        self.proven = False  # whether any job has ever worked
        self._size, self._strikes, self._barren, self._setbacks, self._next = size, 0, 0, 0, 0.0
        self._refusals: list[float] = []  # the times of those in a row

    @property
    def struck_out(self) -> bool:
        """Until a job has worked, one that fails is likelier our fault than a node's."""
        return self._strikes >= (_STRIKES if self.proven or self._size >= _STRIKES else _STRIKES - 1)

    @property
    def _failing(self) -> bool:
        return self.struck_out or self._barren >= _ROUNDS

    @property
    def exhausted(self) -> bool:
        times = self._refusals
        return self._failing or (len(times) >= _ROUNDS and (not self.proven or times[-1] - times[0] > _OUTAGE))

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def _wait(self, times: int, longest: float) -> None:
        doubled = _FIRST_WAIT * 2 ** min(times - 1, 20)
        self._next = time.monotonic() + (_LONGEST_WAIT if self._failing else min(doubled, longest))

    def submitted(self) -> None:
        """While jobs keep failing, one is tried at a time."""
        self._refusals = []
        if self._barren > 1 or self._failing:
            self._wait(self._setbacks, _LONGEST_WAIT)

    def refused(self, fault: str) -> None:
        self.fault = self.fault if self._failing else fault
        self._refusals.append(time.monotonic())
        self._wait(len(self._refusals), _LONGEST_AFTER_REFUSAL)

    def worked(self) -> None:
        """A new job has given a worker."""
        self.proven, self._barren = True, 0
        self._next = 0.0 if self._setbacks < 2 else min(self._next, time.monotonic() + 2**self._setbacks)

    def lasted(self) -> None:
        """A job has worked for some time, so all is well."""
        self._strikes, self._barren, self._setbacks, self._next, self._refusals = 0, 0, 0, 0.0, []

    def failed(self, fault: str, submitted_in: int, *, strike: bool, barren: bool) -> None:
        """A `strike` is a job's own failure. One that is not `barren` did some work, and only slows the next."""
        self.fault, self._strikes = fault, self._strikes + strike if barren else 0
        if submitted_in == self.round:
            self.round, self._setbacks, self._barren = self.round + 1, self._setbacks + 1, self._barren + barren
        if submitted_in + 1 == self.round or self._failing:
            self._wait(self._setbacks, _LONGEST_WAIT)
