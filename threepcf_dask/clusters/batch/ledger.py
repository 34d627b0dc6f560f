"""Every job that a run may have in the queue, until it is known to be cancelled."""

import logging
import shlex
import time

from .commands import Commands
from .slurm import State, job_states
from .systems import BatchSystem, JobId

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_CANCELS = 10.0
_TRIES_AT_THE_END = 3


class Ledger:
    def __init__(self, system: BatchSystem, commands: Commands, on_slurm: bool) -> None:
        self._system, self._commands, self._on_slurm = system, commands, on_slurm
        self.unheard: set[str] = set()  # names of jobs that may have been accepted though no number came back
        self._wanted: set[JobId] = set()
        self._unwanted: dict[JobId, str] = {}  # with the reason why the last try to cancel failed
        self._clusters: set[str] = set()
        self._next_cancel = 0.0

    def add(self, job: JobId) -> None:
        self._wanted.add(job)
        self._clusters.add(job.cluster)

    def write_off(self, job: JobId) -> None:
        """It will be cancelled even if it seems to have ended, since a preempted job does and then comes back."""
        self._unwanted[job] = ""
        self._wanted.discard(job)

    def ask_slurm(self, *, urgent: bool = False) -> tuple[dict[JobId, State], dict[str, JobId]] | None:
        """The states of jobs, and the unheard ones that have turned up, by name. None if Slurm does not answer."""
        if (states := job_states(self._commands, self._clusters or [""], urgent=urgent)) is None:
            return None
        found = {state.job_name: job for job, state in states.items() if state.job_name in self.unheard}
        for job in found.values():
            self.add(job)
        self.unheard -= found.keys()
        return states, found

    def cancel_unwanted(self) -> None:
        if self._unwanted and time.monotonic() >= self._next_cancel:
            self._unwanted = self._system.cancel(self._unwanted)
            self._next_cancel = time.monotonic() + _SECONDS_BETWEEN_CANCELS * bool(self._unwanted)

    def cancel_all(self) -> None:
        for attempt in range(_TRIES_AT_THE_END):
            for job in list(self._wanted):
                self.write_off(job)
            time.sleep(attempt * any(self._unwanted.values()))
            self._unwanted = self._system.cancel(self._unwanted, urgent=True)
            if self.unheard and self._on_slurm and not attempt and self.ask_slurm(urgent=True):
                self.unheard.clear()

    def warn_of_jobs_left(self) -> None:
        """Another thread may call this."""
        if left := dict.fromkeys(self._wanted.copy(), "") | self._unwanted.copy():
            reason = next((f" ({reason})" for reason in left.values() if reason), "")
            line = "; ".join(shlex.join(command) for command, _ in self._system.cancel_lines(left))
            log.warning("some jobs could not be cancelled%s. To end them, run: %s", reason, line)
        if self.unheard:
            log.warning("%s may have taken a job without saying so. Look for it in the queue", self._system.submitter)
