"""The batch jobs of a run: what is known of each, whether it will still be of use, and which are yet to cancel."""

import logging
import shlex
import time
from dataclasses import dataclass
from pathlib import Path

from .scripts import BEGAN, ENDED
from .slurm import State, job_states
from .systems import BatchSystem, Commands, JobId

log = logging.getLogger(__name__)

_SECONDS_TO_RETURN = 60.0  # for a job that has lost its workers; Dask restarts a worker that crashed
_SECONDS_COMPLETING = 20.0

_SECONDS_BETWEEN_CANCELS = 10.0
_TRIES_AT_THE_END = 3


def _lines(path: Path, *, last: bool) -> list[str]:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, 2) - 8000, 0) if last else 0)
            return file.read(8000).decode(errors="replace").splitlines()
    except OSError:
        return []


@dataclass
class Member:
    id: JobId
    log: Path
    round: int  # see `Backoff`
    state: State = State("PENDING")  # noqa: RUF009  (immutable)
    idle_since: float | None = None  # when it was first seen to run without a worker
    began_work: float | None = None
    working: bool = False
    silent: bool = False  # though it has workers
    avoiding: bool = False  # whether it was asked to keep off some nodes
    lasted: bool = False
    hopeless: bool = False
    node: str = ""

    @property
    def host(self) -> str:
        """Empty if it is not known."""
        if not self.node:
            told = [line.removeprefix(BEGAN) for line in _lines(self.log, last=False) if line.startswith(BEGAN)]
            self.node = told[-1].strip() if told else ""
        return self.node

    @property
    def title(self) -> str:
        return f"job {self.id} on {self.host}" if self.host else f"job {self.id}"

    @property
    def evidence(self) -> str:
        tail = "\n".join(f"    {line}" for line in _lines(self.log, last=True)[-15:])
        return f"The end of {self.log}:\n{tail}" if tail else f"{self.log} is empty. Do the nodes share it?"

    @property
    def doing(self) -> str:
        """While it has no worker."""
        if self.state.name != "PENDING":
            return "ending" if self.state.ended else "suspended" if self.state.halted else "starting"
        return f"queued ({self.state.reason})" if self.state.reason not in ("", "None") else "queued"

    def hear(self, state: State) -> None:
        self.hopeless = state.hopeless and state == self.state  # twice, since a new job's reason may be stale
        self.state, self.node = state, state.node or self.node

    def read_log(self) -> None:
        """Where the batch system is not asked, a job counts as queued until its log appears."""
        ended = any(line.startswith(ENDED) for line in _lines(self.log, last=True)[-15:])
        self.state = State("ENDED" if ended else "RUNNING" if self.log.exists() else "PENDING")

    def fate(self, start_timeout: float) -> str | None:
        """Why a job that has no worker will not get one, or None if it still may."""
        if self.state.held:
            return f"is held ({self.state.reason})"
        if self.state.name == "PENDING":
            self.idle_since = None
            return "was queued again" if self.began_work else None
        self.idle_since = self.idle_since or time.monotonic()
        waited = time.monotonic() - self.idle_since
        # COMPLETING hides how a job ended, so it gets a moment to say.
        if self.state.ended and (self.state.name != "COMPLETING" or self.began_work or waited > _SECONDS_COMPLETING):
            return f"ended ({self.state.name})"
        if self.began_work:
            return "has no worker" if waited > _SECONDS_TO_RETURN else None
        return f"ran for {start_timeout:g} s" if waited > start_timeout else None


class Ledger:
    """Every job that a run may have in the queue, until it is known to be cancelled."""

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
