"""Keeping a number of batch jobs alive, and telling honest queueing from jobs that will never work.

dask-jobqueue's `scale` never replaces a job, and its `adapt` does not where a job has several processes.
So the scripts are its, and the keeping is ours.
"""

import logging
import os
import re
import time
from collections import Counter
from collections.abc import Collection, Mapping

from ...errors import RunError
from .backoff import Backoff
from .members import Ledger, Member
from .scripts import Scripts
from .slurm import Prospects, State, excluding
from .systems import BatchSystem, Commands, JobId, Reply

log = logging.getLogger(__name__)

_SECONDS_TO_LAST = 30.0  # of work, after which a job's end is no setback


class Fleet:
    """Call `tend` every so often, from one thread, and `ledger.cancel_all` at the end."""

    def __init__(self, scripts: Scripts, commands: Commands, scheduler: str, size: int) -> None:
        self._scripts, self._commands, self._scheduler, self._size = scripts, commands, scheduler, size
        self._system = BatchSystem(scripts.config.kind, scripts.example, commands)
        self._on_slurm, self._backoff = scripts.config.kind == "slurm", Backoff(size)
        self.members: dict[str, Member] = {}  # by our name for the job, which its workers bear too
        self._prefix, self._tries = time.strftime(f"job-%Y%m%d-%H%M%S-{os.urandom(2).hex()}"), 0
        self.ledger = Ledger(self._system, commands, self._on_slurm)
        self._prospects = Prospects(commands)
        self._bad_nodes: set[str] = set()
        self._changed, self._next_query = time.monotonic(), 0.0

    def job_of(self, worker: str) -> str:
        """A job with several processes numbers them."""
        return worker.rpartition("-")[0] if worker.count("-") > self._prefix.count("-") + 1 else worker

    @property
    def short(self) -> bool:
        return len(self.members) < self._size

    def tend(
        self, staffed: Collection[str], silent: Collection[str], frozen: Collection[str], unfit: Mapping[str, str]
    ) -> None:
        """Given the jobs that have workers, replace a job that is of no use. Raises RunError if no job will work.

        A job that has long been `silent` is frozen too if Slurm says so.
        """
        for name, member in self.members.items():
            self._note_work(member, name in staffed, name in silent, fit=name not in unfit)
        self._ask_after_idle_jobs()
        for name, member in list(self.members.items()):
            if name in unfit:
                self._strike(name, unfit[name])
            elif name in frozen or (member.silent and member.state.halted):
                log.warning("%s is frozen: cancelling it, and submitting another", member.title)
                self._drop(name, f"{member.title} froze")
            elif member.hopeless and (cause := self._prospects.why_never(member.id, member.state)):
                self._drop_hopeless(name, member, cause)
            elif not member.working and (fate := member.fate(self._scripts.config.start_timeout)):
                self._drop_idle(name, member, fate)
        self.ledger.cancel_unwanted()
        if self._backoff.exhausted and not self._has_hope():
            raise RunError(self._backoff.fault)
        if self.short and self._backoff.due and not self._commands.stopping.is_set():
            self._submit()

    def _note_work(self, member: Member, working: bool, silent: bool, fit: bool) -> None:
        now = time.monotonic()
        if (member.working, member.silent) != (working, silent):
            self._changed, self._next_query = now, 0.0
        member.working, member.silent = working, silent
        if working and not silent:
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
        idle, now = [each for each in self.members.values() if each.silent or not each.working], time.monotonic()
        if not (idle or self.ledger.unheard) or now < self._next_query:
            return
        self._next_query = now + min(max((now - self._changed) / 10, 1), 30)  # seldom in a long queue
        if not self._on_slurm:
            for member in idle:
                member.read_log()
        elif answer := self.ledger.ask_slurm():
            states, found = answer
            for member in idle:
                member.hear(states.get(member.id, State("GONE")))
            for name, job in found.items():
                if self.short:
                    self._enrol(name, job)
                else:
                    self.ledger.write_off(job)
        elif not self._commands.stopping.is_set():
            log.warning("squeue does not answer, so the state of the jobs is unknown")

    def _retire(self, name: str) -> Member:
        self.ledger.write_off(self.members[name].id)
        return self.members.pop(name)

    def _drop(self, name: str, fault: str) -> None:
        """A job that was taken from us."""
        if (member := self._retire(name)).lasted:
            self._backoff.lasted()
        else:
            self._backoff.failed(fault, member.round, strike=False, barren=not member.began_work)

    def _strike(self, name: str, fault: str) -> None:
        """A job that failed by itself. Its node would be free for the next, so it is avoided, and counts only once."""
        member = self._retire(name)
        known = member.host in self._bad_nodes and not member.avoiding
        self._backoff.failed(fault, member.round, strike=not known, barren=True)
        if (
            self._on_slurm
            and member.host
            and all(each.host != member.host for each in self.members.values() if each.lasted)
        ):
            self._bad_nodes.add(member.host)

    def _drop_hopeless(self, name: str, member: Member, cause: str) -> None:
        if member.avoiding:  # perhaps no other node suits it
            self._retire(name)
            self._bad_nodes.clear()
            return
        fault = (
            f"Slurm will never start job {member.id}: {cause}Check `walltime`, `cores`, `memory`, `queue` and `account`"
        )
        if all(other.state.name == "PENDING" for other in self.members.values()):
            raise RunError(fault)
        log.warning("%s", fault)
        self._strike(name, fault)

    def _drop_idle(self, name: str, member: Member, fate: str) -> None:
        if member.began_work or member.state.blameless:
            log.info("%s %s: replacing it", member.title, fate)
            advice = ". `sacct --jobs` may say who or what ended them" * self._on_slurm
            self._drop(name, f"job after job is lost before it does any work. The last, {member.title}, {fate}{advice}")
        else:
            fault = f"{member.title} {fate} without starting a worker"
            self._strike(name, f"{fault}. {member.evidence}")
            if self._has_hope() or not self._backoff.exhausted:
                log.warning("%s: see %s", fault, member.log)

    def _submit(self) -> None:
        name, first = f"{self._prefix}-{self._tries}", not self._tries
        job, self._tries = self._scripts.job(self._scheduler, name), self._tries + 1
        avoiding = excluding(self._bad_nodes, job.job_header or "")
        number, reply = self._system.submit(job, avoiding)
        if avoiding and not number and not _passing(reply):  # perhaps no other node suits it
            avoiding, (number, reply) = [], self._system.submit(job, [])
            if number:
                self._bad_nodes.clear()
        if number:
            self._enrol(name, number).avoiding = bool(avoiding)
            return
        what = {None: "did not answer in time", 0: "gave no job number"}.get(reply.status, "refused the job")
        fault = ": ".join(filter(None, [f"{self._system.submitter} {what}", reply.reason]))
        if _passing(reply):
            self.ledger.unheard.add(name)
            self._changed, self._next_query = time.monotonic(), 0.0
        if first and not (_passing(reply) and (self._on_slurm or reply.status != 0)):
            raise RunError(fault)
        if not self._commands.stopping.is_set():  # perhaps a limit on queued jobs: go on with those that we have
            log.warning("%s", fault)
            self._backoff.refused(fault)

    def _enrol(self, name: str, job: JobId) -> Member:
        log.info("submitted job %s", job)
        self.members[name] = Member(job, self._scripts.log(name), self._backoff.round)
        self.ledger.add(job)
        self._backoff.submitted()
        self._changed, self._next_query = time.monotonic(), 0.0
        return self.members[name]

    def news(self) -> str | None:
        idle = Counter(member.doing for member in self.members.values() if not member.working)
        return ", ".join(f"{count} job{'s' * (count > 1)} {what}" for what, count in sorted(idle.items())) or None


def _passing(reply: Reply) -> bool:
    """Whether a submission that gave no number may have gone through, or may next time."""
    return not reply.status or bool(re.search("timed out|temporarily|unable to contact", reply.reason, re.I))
