"""Submitting and cancelling jobs.

dask-jobqueue writes the scripts, but its calls have no time limit, drop `bsub`'s reason, ignore a failed cancellation,
and take the first number that a site's banner prints for the job's.
"""

import re
import shlex
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from .commands import Commands, Reply

_SECONDS_TO_SUBMIT, _SECONDS_TO_CANCEL = 60.0, 10.0
_CANCELLED_TOGETHER = 500
# How each system names a new job, in a sentence or alone on a line. The first form that is found counts.
_ACCEPTED = {
    "slurm": (r"Submitted batch job (\d+)(?: on cluster (\S+))?", r"^(\d+)(?:;(\S+))?$"),
    "pbs": (r"^(\d+\.[A-Za-z_][\w.:@-]*)$", r"^(\d+(?:\.\S+)?)$"),
    "sge": (r"Your job (\d+) ", r"^(\d+)$"),
    "lsf": (r"Job <(\d+)> is submitted",),
    "htcondor": (r"submitted to cluster (\d+)", r"^(\d+)\.\d+ - \d+\.\d+$"),
}
_ALREADY_GONE = re.compile(
    r"already|has finished|unknown job|invalid job id|does not exist|no matching job|couldn't find|job.* not found",
    re.I,
)


class JobId(NamedTuple):
    number: str
    cluster: str = ""  # of a Slurm job that was sent with --clusters

    def __str__(self) -> str:
        return f"{self.number} of cluster {self.cluster}" if self.cluster else self.number


def on_cluster(cluster: str) -> list[str]:
    return ["-M", cluster] if cluster else []


def accepted(kind: str, printed: str) -> JobId | None:
    lines = "\n".join(line.strip() for line in printed.splitlines())
    for pattern in _ACCEPTED[kind]:
        if found := list(re.finditer(pattern, lines, re.M)):
            return JobId(*found[-1].groups(""))
    return None


class BatchSystem:
    def __init__(self, kind: str, example: Any, commands: Commands) -> None:
        self._kind, self._commands = kind, commands
        self.submitter, self._canceller = example.submit_command.split()[0], shlex.split(example.cancel_command)

    def submit(self, job: Any, options: list[str]) -> tuple[JobId | None, Reply]:
        """The script's file has the job's name, by which Slurm can show a job whose number we never heard."""
        command = [*shlex.split(job.submit_command), *options]
        if getattr(job, "use_stdin", False):
            reply = self._commands.call(command, _SECONDS_TO_SUBMIT, job.job_script())
        else:
            with tempfile.TemporaryDirectory() as folder:
                (script := Path(folder) / f"{job.name}.sh").write_text(job.job_script())
                reply = self._commands.call([*command, str(script)], _SECONDS_TO_SUBMIT)
        if reply.status:  # a bare number in a refusal is no job
            return None, reply
        return accepted(self._kind, reply.out), reply

    def cancel_lines(self, jobs: Collection[JobId]) -> list[tuple[list[str], list[JobId]]]:
        """Commands, each with the jobs that it cancels."""
        lines = []
        for cluster in sorted({job.cluster for job in jobs}):
            own = sorted(job for job in jobs if job.cluster == cluster)
            for first in range(0, len(own), _CANCELLED_TOGETHER):
                some = own[first : first + _CANCELLED_TOGETHER]
                lines.append(([*self._canceller, *on_cluster(cluster), *(job.number for job in some)], some))
        return lines

    def cancel(self, jobs: Collection[JobId], *, urgent: bool = False) -> dict[JobId, str]:
        """Those that may be left, with the reason. A job that has already ended is no failure."""
        left: dict[JobId, str] = {}
        for command, some in self.cancel_lines(jobs):
            reply = self._commands.call(command, _SECONDS_TO_CANCEL, urgent=urgent)
            complaints = (reply.errors.strip() or reply.out.strip()).splitlines()
            if reply.status is None:
                left |= dict.fromkeys(some, "it does not answer")
            elif reply.status and not (complaints and all(map(_ALREADY_GONE.search, complaints))):
                left |= dict.fromkeys(some, reply.reason or f"status {reply.status}")
        return left
