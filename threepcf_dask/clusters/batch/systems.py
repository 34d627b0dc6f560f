"""Submitting and cancelling jobs.

dask-jobqueue writes the scripts, but its calls have no time limit, drop `bsub`'s reason, ignore a failed cancellation,
and take the first number that a site's banner prints for the job's.
"""

import os
import re
import shlex
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

_SLOW = 5.0  # seconds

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


class Reply(NamedTuple):
    status: int | None  # None if it was cut short
    out: str
    errors: str

    @property
    def reason(self) -> str:
        return " ".join((self.errors.strip() or self.out).split())[-600:]


class Commands:
    """Calls a batch system's commands. Any of them may block, so each call has a time limit and can be cut short.

    For one thread. Another may set `stopping`, and read `waiting_for`. Once we are stopping, a call has only `grace`
    seconds in all.
    """

    def __init__(self, grace: float) -> None:
        self.stopping, self._grace = threading.Event(), grace
        self.waiting_for: str | None = None  # a command that is slow to answer

    def call(self, command: list[str], seconds: float, given: str = "", *, urgent: bool = False) -> Reply:
        """An `urgent` call has its full time even when we are stopping."""
        # These variables filter what Slurm lists and cancels, and a job that was filtered out would seem to have ended.
        filters = ("SQUEUE_", "SCANCEL_")
        environment = {key: value for key, value in os.environ.items() if not key.startswith(filters)}
        for key in ("SBATCH_WAIT", "SBATCH_ARRAY_INX"):  # sbatch must submit one job, and return at once
            environment.pop(key, None)
        # Files and not pipes, which a site's wrapper may leave open in a child. Its own session keeps Ctrl-C from it.
        with tempfile.TemporaryFile() as text, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
            text.write(os.fsencode(given))
            text.seek(0)
            try:
                process = subprocess.Popen(
                    command, stdin=text, stdout=out, stderr=errors, env=environment, start_new_session=True
                )
            except OSError as error:
                return Reply(127, "", str(error))
            status = self._wait(process, command[0], seconds, urgent)
            out.seek(0)
            errors.seek(0)
            return Reply(status, out.read().decode(errors="replace"), errors.read().decode(errors="replace"))

    def _wait(self, process: subprocess.Popen[bytes], name: str, seconds: float, urgent: bool) -> int | None:
        began = time.monotonic()
        try:
            while (waited := time.monotonic() - began) < seconds:
                with suppress(subprocess.TimeoutExpired):
                    return process.wait(0.1)
                self.waiting_for = name if waited > _SLOW else None
                if self.stopping.is_set() and not urgent:
                    seconds = min(seconds, max(waited, self._grace))
            with suppress(OSError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGKILL)
                process.wait(1)
            return None
        finally:
            self.waiting_for = None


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
