"""Keeping a number of batch jobs alive, and telling honest queueing from jobs that will never work.

dask-jobqueue's `scale` never replaces a job, and its `adapt` does not where a job has several processes.
So the scripts are its, and the keeping is ours.
"""

import logging
import os
import shlex
import time
from collections import Counter
from collections.abc import Collection, Mapping

from ...errors import RunError
from .backoff import Backoff
from .commands import Commands
from .members import Member
from .scripts import Scripts
from .slurm import State, excluding, job_states, time_limits
from .systems import BatchSystem, JobId

log = logging.getLogger(__name__)

_SECONDS_TO_LAST = 30.0  # of work, after which a job's end is no setback
_SECONDS_BETWEEN_CANCELS = 10.0
_TRIES_TO_CANCEL = 3


class Fleet:
    """Call `tend` every so often, from one thread, and `cancel` at the end."""

    def __init__(self, scripts: Scripts, commands: Commands, scheduler: str, size: int) -> None:
        self._scripts, self._commands, self._scheduler, self._size = scripts, commands, scheduler, size
        self._system = BatchSystem(scripts.config.kind, scripts.example, commands)
        self._on_slurm, self._backoff = scripts.config.kind == "slurm", Backoff(size)
        self.members: dict[str, Member] = {}  # by our name for the job, which its workers bear too
        self._prefix, self._tries = time.strftime(f"job-%Y%m%d-%H%M%S-{os.urandom(2).hex()}"), 0
        self._unwanted: set[JobId] = set()  # to be cancelled
        self._unheard: set[str] = set()  # names of jobs that may have been accepted though no number came back
        self._refusals: dict[JobId, str] = {}  # of the last try to cancel
        self._clusters: set[str] = set()
        self._bad_nodes: set[str] = set()
        self._next_query = self._next_cancel = 0.0
        self._changed = time.monotonic()

    def job_of(self, worker: str) -> str:
        """A job with several processes numbers them."""
        return worker.rpartition("-")[0] if worker.count("-") > self._prefix.count("-") + 1 else worker

    @property
    def short(self) -> bool:
        return len(self.members) < self._size

    def tend(self, staffed: Collection[str], frozen: Collection[str], unfit: Mapping[str, str]) -> None:
        """Given the jobs that have workers, replace a job that is of no use. Raises RunError if no job will work."""
        for name, member in self.members.items():
            self._note_work(member, name in staffed, fit=name not in unfit)
        self._ask_after_idle_jobs()
        for name, member in list(self.members.items()):
            if name in unfit:
                self._drop(name, f"{unfit[name]}. The nodes must share the driver's files", strike=True)
                self._avoid(member)
            elif name in frozen:
                log.warning("%s is frozen: cancelling it, and submitting another", member.title)
                self._drop(name, f"{member.title} froze")
            elif member.hopeless:
                self._drop_hopeless(name, member)
            elif not member.working and (fate := member.fate(self._scripts.config.start_timeout)):
                self._drop_idle(name, member, fate)
        if self._unwanted and time.monotonic() >= self._next_cancel:
            self._unwanted = set(self._system.cancel(self._unwanted))
            self._next_cancel = time.monotonic() + _SECONDS_BETWEEN_CANCELS * bool(self._unwanted)
        if self._backoff.exhausted and not self._has_hope():
            raise RunError(self._backoff.fault)
        if self.short and self._backoff.due and not self._commands.stopping.is_set():
            self._submit()

    def _note_work(self, member: Member, working: bool, fit: bool) -> None:
        now = time.monotonic()
        if member.working != working:
            self._changed, self._next_query = now, 0.0
        member.working = working
        if working:
            member.idle_since, member.state = None, State("RUNNING")
            if not member.began_work:
                member.began_work = now
                self._backoff.worked()
            if fit and not member.lasted and now - member.began_work > _SECONDS_TO_LAST:
                member.lasted = True
                self._backoff.lasted()

    def _has_hope(self) -> bool:
        """Queued jobs are no hope where their like have only ever failed by themselves."""
        doomed = self._backoff.struck_out and not self._backoff.proven
        return any(member.state.name != "PENDING" or not doomed for member in self.members.values())

    def _ask_after_idle_jobs(self) -> None:
        idle, now = [member for member in self.members.values() if not member.working], time.monotonic()
        if not (idle or self._unheard) or now < self._next_query:
            return
        self._next_query = now + min(max((now - self._changed) / 10, 1), 30)  # seldom in a long queue
        if not self._on_slurm:
            for member in idle:
                member.read_log()
        elif (states := job_states(self._commands, self._clusters or [""])) is not None:
            self._find_unheard(states)
            for member in idle:
                member.hear(states.get(member.id, State("GONE")))
        elif not self._commands.stopping.is_set():
            log.warning("squeue does not answer, so the state of the jobs is unknown")

    def _find_unheard(self, states: Mapping[JobId, State]) -> None:
        for job, state in states.items():
            if (name := state.job_name) in self._unheard:
                self._unheard.remove(name)
                if self.short:
                    self._enrol(name, job)
                else:
                    self._unwanted.add(job)

    def _drop(self, name: str, fault: str, *, strike: bool = False) -> None:
        """It is cancelled even if it seems to have ended, since a preempted job does and then comes back."""
        member = self.members.pop(name)
        self._unwanted.add(member.id)
        if member.lasted and not strike:
            self._backoff.lasted()
        else:
            self._backoff.failed(fault, member.round, strike=strike, barren=not member.began_work)

    def _avoid(self, member: Member) -> None:
        """Keep later jobs from its node, if other nodes are known to be better."""
        good = {other.host for other in self.members.values() if other.working}
        if self._on_slurm and member.host and good and member.host not in good:
            self._bad_nodes.add(member.host)

    def _drop_hopeless(self, name: str, member: Member) -> None:
        fault = (
            f"Slurm will never start job {member.id}: {member.state.reason}. {time_limits(self._commands, member.id)}"
            "Check `walltime`, `cores`, `memory`, `queue` and `account`"
        )
        if all(other.state.name == "PENDING" for other in self.members.values()):
            raise RunError(fault)
        log.warning("%s", fault)
        self._drop(name, fault, strike=True)

    def _drop_idle(self, name: str, member: Member, fate: str) -> None:
        if member.began_work or member.state.blameless:
            log.info("%s %s: replacing it", member.title, fate)
            advice = "Ask why: `sacct --jobs` may say who or what ended them"
            self._drop(
                name, f"job after job is lost before it does any work. The last, {member.title}, {fate}. {advice}"
            )
        else:
            fault = f"{member.title} {fate} without starting a worker"
            self._drop(name, f"{fault}. {member.evidence}", strike=True)
            self._avoid(member)
            if self._has_hope() or not self._backoff.exhausted:
                log.warning("%s: see %s", fault, member.log)

    def _submit(self) -> None:
        name, first = f"{self._prefix}-{self._tries}", not self._tries
        job, self._tries = self._scripts.job(self._scheduler, name), self._tries + 1
        number, reply = self._system.submit(job, excluding(self._bad_nodes, job.job_header or ""))
        if number:
            self._enrol(name, number)
            self._backoff.submitted()
            return
        if self._on_slurm:  # which can report a timeout for a job that it has taken
            self._unheard.add(name)
            self._changed, self._next_query = time.monotonic(), 0.0
        what = {None: "did not answer in time", 0: "gave no job number"}.get(reply.status, "refused the job")
        fault = ": ".join(filter(None, [f"{self._system.submitter} {what}", reply.reason]))
        if reply.status is not None and first and not (self._on_slurm and _passing(reply.status, reply.reason)):
            raise RunError(fault)
        if not self._commands.stopping.is_set():  # perhaps a limit on queued jobs: go on with those that we have
            log.warning("%s", fault)
            self._bad_nodes.clear()  # in case that left too few
            self._backoff.failed(fault, self._backoff.round)

    def _enrol(self, name: str, job: JobId) -> None:
        log.info("submitted job %s", job)
        self.members[name] = Member(job, self._scripts.log(name), self._backoff.round)
        self._clusters.add(job.cluster)
        self._changed, self._next_query = time.monotonic(), 0.0

    def news(self) -> str | None:
        idle = Counter(member.doing for member in self.members.values() if not member.working)
        return ", ".join(f"{count} job{'s' * (count > 1)} {what}" for what, count in sorted(idle.items())) or None

    def cancel(self) -> None:
        """Whatever cannot be cancelled is left for `warn_of_jobs_left`."""
        self._unwanted.update(member.id for member in self.members.values())
        self.members, self._size = {}, 0
        for attempt in range(_TRIES_TO_CANCEL):
            time.sleep(attempt * bool(self._unwanted))
            self._refusals = self._system.cancel(self._unwanted, urgent=True)
            self._unwanted = set(self._refusals)
            if self._unheard and not attempt:
                self._find_unheard(job_states(self._commands, self._clusters or [""], urgent=True) or {})

    def warn_of_jobs_left(self) -> None:
        """Another thread may call this."""
        if left := {*self._unwanted.copy(), *(member.id for member in list(self.members.values()))}:
            reason = next((f" ({reason})" for reason in self._refusals.values()), "")
            line = "; ".join(shlex.join(command) for command, _ in self._system.cancel_lines(left))
            log.warning("some jobs could not be cancelled%s. To end them, run: %s", reason, line)


def _passing(status: int, reason: str) -> bool:
    """Whether a submission that gave no number may have gone through, or may next time."""
    return status == 0 or any(words in reason.lower() for words in ("timed out", "temporarily", "unable to contact"))
