"""What Slurm says about our jobs."""

import os
import re
import subprocess
from typing import NamedTuple

_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "STOPPED", "RESIZING", "REQUEUE", "RESV_DEL", "SIGNALING")
_HOPELESS = re.compile(
    r"Partition(TimeLimit|Config)|(QOS|Assoc)Max\w*Per(Job|Node)\w*|QOSMin\w+|MaxMemPerLimit|Invalid(Account|QOS)"
    r"|(Account|QOS)NotAllowed|BadConstraints|DependencyNeverSatisfied|launch.failed.requeued.held"
)


class State(NamedTuple):
    name: str
    reason: str = ""

    @property
    def ended(self) -> bool:
        return not self.name.startswith(_ALIVE)

    @property
    def hopeless(self) -> bool:
        """Whether the job is queued for a reason that waiting will not remove."""
        return self.name == "PENDING" and bool(_HOPELESS.fullmatch(self.reason))

    @property
    def blameless(self) -> bool:
        """Whether it was ended from outside, which says nothing about the jobs that follow."""
        return self.name in ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL")


def _ask(*command: str) -> str | None:
    # These variables filter the list, and a job that was filtered out would seem to have ended.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("SQUEUE_", "SINFO_"))}
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=30, check=True, env=environment).stdout
    except (OSError, subprocess.SubprocessError):
        return None


def job_states(job_ids: list[str]) -> dict[str, State] | None:
    """The state of each job, or None if Slurm does not answer. A job that it has forgotten is GONE."""
    listing = _ask("squeue", "--noheader", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%r")
    if listing is None:
        return None
    rows = [line.strip().split("|", 2) for line in listing.splitlines()]
    known = {row[0]: State(*row[1:]) for row in rows if len(row) == 3}
    return {job_id: known.get(job_id, State("GONE")) for job_id in job_ids}


def time_limits(job_id: str) -> str:
    """A sentence on the job's walltime and its partition's limit. Slurm's reason may be just PartitionConfig."""
    job = (_ask("squeue", "--noheader", f"--jobs={job_id}", "--format=%l %P") or "").split()
    limits = (_ask("sinfo", "--noheader", f"--partition={job[1]}", "--format=%l") or "").split() if job[1:] else []
    return f"It asks for {job[0]} in partition {job[1]}, whose limit is {limits[0]}. " if limits else ""
