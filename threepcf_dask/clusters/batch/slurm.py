"""What Slurm says about our jobs."""

import os
import re
from collections.abc import Collection
from pathlib import PurePath
from typing import NamedTuple

from .commands import Commands
from .systems import JobId, on_cluster

_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "STOPPED", "RESIZING", "REQUEUE", "RESV_DEL", "SIGNALING")
_HOPELESS = re.compile(
    r"Partition(TimeLimit|Config)|(QOS|Assoc)Max\w*Per(Job|Node)\w*|QOSMin\w+|MaxMemPerLimit|Invalid(Account|QOS)"
    r"|(Account|QOS)NotAllowed|BadConstraints|DependencyNeverSatisfied"
)
_HELD_BY_A_FAULT = re.compile(r"requeued.*held|JobHoldMaxRequeue", re.I)


class State(NamedTuple):
    name: str
    reason: str = ""
    node: str = ""
    partitions: str = ""
    script: str = ""

    @property
    def ended(self) -> bool:
        return not self.name.startswith(_ALIVE)

    @property
    def hopeless(self) -> bool:
        """Whether the job is queued for a reason that waiting will not remove. `Prospects` says if that is final."""
        return self.name == "PENDING" and bool(_HOPELESS.fullmatch(self.reason))

    @property
    def held(self) -> bool:
        """Whether Slurm holds it back after a node failed to start it. A hold by a person is theirs to release."""
        return self.name == "REQUEUE_HOLD" or (self.name == "PENDING" and bool(_HELD_BY_A_FAULT.search(self.reason)))

    @property
    def halted(self) -> bool:
        return self.name in ("SUSPENDED", "STOPPED")

    @property
    def blameless(self) -> bool:
        """Whether it was ended from outside, which says little about the jobs that follow."""
        return self.held or self.name in ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL")

    @property
    def job_name(self) -> str:
        """Our own name for it."""
        return PurePath(self.script).stem


def job_states(commands: Commands, clusters: Collection[str], *, urgent: bool = False) -> dict[JobId, State] | None:
    """All the user's jobs that Slurm remembers, or None if it does not answer."""
    options = ["--noheader", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%r|%N|%P|%o"]
    states: dict[JobId, State] = {}
    for cluster in clusters:
        reply = commands.call(["squeue", *on_cluster(cluster), *options], 3 if urgent else 20, urgent=urgent)
        if reply.status != 0:
            return None
        rows = [line.strip().split("|", 5) for line in reply.out.splitlines()]
        states |= {JobId(row[0], cluster): State(*row[1:]) for row in rows if len(row) >= 3}
    return states


def excluding(nodes: Collection[str], header: str) -> list[str]:
    """An option for `sbatch`. It replaces the one in the script's header, so it repeats those nodes."""
    chosen = re.findall(r"^#SBATCH.*?\s(?:-x\s*|--exclude[=\s]+)(\S+)", header, re.M)[-1:]
    if not nodes or any("/" in each for each in chosen):  # a file of names cannot be added to
        return []
    return ["--exclude=" + ",".join([*(each.strip("\"'") for each in chosen), *sorted(nodes)])]
