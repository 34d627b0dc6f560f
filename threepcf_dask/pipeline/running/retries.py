"""Where and when a task that has failed is tried again, and what the run ends with if it fails everywhere."""

import time
from dataclasses import dataclass, field

from ...errors import InputError, RunError
from .sight import Failure, Unfit

_WORKERS_IN_A_ROUND = 8
_PAUSES = (1.0, 3.0, 9.0)  # seconds between rounds, for a fault that all workers share to pass
_FEWEST_TRIES, _LONGEST = 3, 30.0  # seconds from the first failure, after which so many tries are enough
_LONGEST_WAIT = 45.0  # the same, while a worker that has not tried may come back


@dataclass
class Retries:
    """Of one task. In a round it goes to one worker after another. When none is left it waits, and starts again."""

    failures: list[Failure] = field(default_factory=list)
    earlier: int = 0  # how many of them are of earlier rounds
    rounds: int = 0
    began: float = field(default_factory=time.monotonic)

    @property
    def tried(self) -> set[str]:
        """The workers of this round."""
        return {failure.address for failure in self.failures[self.earlier :]}

    def pause(self, others_left: bool, others_away: bool) -> float | None:
        """The seconds until the next try, or None if there is to be none."""
        waited, tries, last = time.monotonic() - self.began, len(self.failures), self.failures[-1]
        patient = others_away and waited < _LONGEST_WAIT
        if tries >= _FEWEST_TRIES and waited > _LONGEST and not patient:
            return None
        if others_left and tries - self.earlier < _WORKERS_IN_A_ROUND:
            return 0.0
        # Waiting does not change a task's own verdict, such as that a tile is damaged.
        is_verdict = isinstance(last.error, RunError) and not isinstance(last, Unfit)
        if is_verdict or (self.rounds >= len(_PAUSES) and not patient):
            return None
        self.earlier, self.rounds = tries, self.rounds + 1
        return _PAUSES[(self.rounds - 1) % len(_PAUSES)]

    def last_error(self, task: str) -> Exception:
        failure, tries = self.failures[-1], len(self.failures)
        if isinstance(failure.error, InputError | RunError | OSError):  # each has its own message and mend
            return failure.error
        if isinstance(failure.error, MemoryError):
            return RunError(f"{task} ran out of memory: see `threepcf plan`")
        where = f", last on host {failure.host}" * bool(failure.host)
        error = RunError(f"{task} failed {tries} times{where}, with {failure.fault}. Finished work is kept")
        error.__cause__ = failure
        return error
