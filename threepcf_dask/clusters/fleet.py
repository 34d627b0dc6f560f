"""Keeping a number of batch jobs alive, and telling honest queueing from jobs that will never work.

dask-jobqueue's `scale` never replaces a job, and its `adapt` does not where a job has several processes.
So the jobs are its, and the keeping is ours.
"""

import asyncio
import logging
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import RunError
from .scripts import ENDED, Scripts
from .slurm import State, job_states, time_limits

log = logging.getLogger(__name__)

_STRIKES = 3  # jobs in a row that give no worker
_SECONDS_AFTER_REFUSAL = 30.0
_SECONDS_TO_RETURN = 60.0  # for a job that has lost its workers; Dask restarts a worker that crashed


@dataclass
class _Member:
    job: Any
    log: Path
    state: State = State("PENDING")  # noqa: RUF009  (immutable)
    idle_since: float | None = None  # when it was first seen to run without a worker
    has_worked: bool = False
    working: bool = False


def _tail(path: Path, lines: int = 15) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, 2) - 8000, 0))
            return "\n".join(f"    {line}" for line in file.read().decode(errors="replace").splitlines()[-lines:])
    except OSError:
        return ""


class Fleet:
    """Call `tend` every so often, from one thread, and `cancel` at the end."""

    def __init__(self, scripts: Scripts, scheduler: str, size: int) -> None:
        self._scripts, self._scheduler, self._size = scripts, scheduler, size
        self._members: dict[str, _Member] = {}
        self._prefix, self._submitted = time.strftime("job-%Y%m%d-%H%M%S"), 0
        # Until a job has worked, one that fails is likelier our fault than a node's.
        self._strikes, self._allowed, self._last_fault = 0, min(size, _STRIKES), ""
        self._next_submission = self._next_query = 0.0
        self._changed = time.monotonic()

    def tend(self, worker_names: list[str]) -> str | None:
        """Replace a job if one is missing, and say what we wait for. Raises RunError if no job will work."""
        staffed = {*worker_names, *(name.rpartition("-")[0] for name in worker_names)}  # a job numbers its processes
        for name, member in self._members.items():
            if member.working != (name in staffed):
                self._changed, self._next_query = time.monotonic(), 0.0
            member.working = name in staffed
            if member.working:
                if not member.has_worked:
                    self._strikes, self._allowed = 0, _STRIKES
                member.has_worked, member.idle_since, member.state = True, None, State("RUNNING")
        self._ask_after_idle_jobs()
        for name, member in list(self._members.items()):
            if not member.working and (fate := self._fate(member)):
                self._retire(name, fate)
        if self._strikes >= self._allowed:
            if all(member.state.name == "PENDING" for member in self._members.values()):
                raise RunError(self._last_fault)
        elif self.short and time.monotonic() >= self._next_submission:
            self._submit()
        return self._news()

    @property
    def short(self) -> bool:
        return len(self._members) < self._size

    def _ask_after_idle_jobs(self) -> None:
        idle, now = [member for member in self._members.values() if not member.working], time.monotonic()
        if not idle or now < self._next_query:
            return
        self._next_query = now + min(max((now - self._changed) / 10, 1), 30)  # seldom in a long queue
        if self._scripts.config.kind != "slurm":
            for member in idle:
                member.state = State("ENDED" if ENDED in _tail(member.log) else "RUNNING")
                member.state = member.state if member.log.exists() else State("PENDING")
        elif (states := job_states([member.job.job_id for member in idle])) is None:
            log.warning("squeue does not answer, so the state of the jobs is unknown")
        else:
            for member in idle:
                before, member.state = member.state, states[member.job.job_id]
                if member.state.hopeless and before == member.state:  # twice, since a new job's reason may be stale
                    raise RunError(
                        f"Slurm will never start job {member.job.job_id}: {member.state.reason}. "
                        f"{time_limits(member.job.job_id)}Check `walltime`, `cores`, `memory`, `queue` and `account`"
                    )

    def _fate(self, member: _Member) -> str | None:
        """Why a job that has no worker will not get one, or None if it still may."""
        if member.state.name == "PENDING":
            member.idle_since = None
            return None
        member.idle_since = member.idle_since or time.monotonic()
        waited = time.monotonic() - member.idle_since
        # COMPLETING hides how a job ended, so it gets a moment to say.
        if member.state.ended and (member.state.name != "COMPLETING" or member.has_worked or waited > 20):
            return f"ended ({member.state.name})"
        patience = _SECONDS_TO_RETURN if member.has_worked else self._scripts.config.start_timeout
        return f"ran for {patience:g} s" if waited > patience else None

    def _retire(self, name: str, fate: str) -> None:
        member = self._members.pop(name)
        if not member.state.ended:
            asyncio.run(member.job.close())
        if member.has_worked:
            self._strikes = 0
        if member.has_worked or member.state.blameless:
            log.info(
                "job %s %s: submitting another", member.job.job_id, fate if member.state.ended else "has no worker"
            )
            return
        tail = _tail(member.log)
        evidence = f"The end of {member.log}:\n{tail}" if tail else f"{member.log} is empty. Do the nodes share it?"
        self._strike(f"job {member.job.job_id} {fate} without starting a worker. {evidence}")

    def _strike(self, fault: str) -> None:
        self._strikes, self._last_fault = self._strikes + 1, fault
        if self._strikes == 1 and self._allowed > 1:
            log.warning("%s", fault.partition(". The end of")[0])

    def _submit(self) -> None:
        name = f"{self._prefix}-{self._submitted}"
        job = self._scripts.job(self._scheduler, name)
        try:
            asyncio.run(job.start())
        except (RuntimeError, ValueError, OSError) as error:
            cause = " ".join(str(error).rpartition("stderr:")[2].split()) or " ".join(str(error).split())
            fault = f"{job.submit_command.split()[0]} refused the job: {cause}"
            if not self._submitted:
                raise RunError(fault) from None
            self._next_submission = time.monotonic() + _SECONDS_AFTER_REFUSAL
            if self._members:  # perhaps a limit on queued jobs: go on with those that we have
                log.warning("%s", fault)
            else:
                self._strike(fault)
            return
        log.info("submitted job %s", job.job_id)
        self._members[name] = _Member(job, self._scripts.log(name))
        self._submitted, self._changed, self._next_query = self._submitted + 1, time.monotonic(), 0.0

    def _news(self) -> str | None:
        def doing(state: State) -> str:
            if state.name != "PENDING":
                return "ending" if state.ended else "starting"
            return f"queued ({state.reason})" if state.reason not in ("", "None") else "queued"

        idle = Counter(doing(member.state) for member in self._members.values() if not member.working)
        return ", ".join(f"{count} job{'s' * (count > 1)} {what}" for what, count in sorted(idle.items())) or None

    def cancel(self) -> None:
        async def close_all() -> None:
            jobs = [member.job for member in self._members.values()]
            for first in range(0, len(jobs), 16):
                await asyncio.gather(*(job.close() for job in jobs[first : first + 16]))

        asyncio.run(close_all())
        self._members.clear()
