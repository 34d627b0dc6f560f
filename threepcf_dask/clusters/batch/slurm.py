"""What Slurm says about our jobs, and whether a queued Slurm job can ever start.

Slurm keeps one reason for a job that has a choice of partitions, qualities of service or walltimes: that of the last
choice that it tried. So such a job is given up only if the limits of every partition shut it out.
"""

import logging
import math
import os
import re
import time
from collections.abc import Collection
from pathlib import PurePath
from typing import NamedTuple

from .systems import Commands, JobId, on_cluster

log = logging.getLogger(__name__)

_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "STOPPED", "RESIZING", "REQUEUE", "RESV_DEL", "SIGNALING")
_HOPELESS = re.compile(
    r"Partition(TimeLimit|Config)|(QOS|Assoc)Max\w*Per(Job|Node)\w*|QOSMin\w+|MaxMemPerLimit|Invalid(Account|QOS)"
    r"|(Account|QOS)NotAllowed|BadConstraints|DependencyNeverSatisfied"
)
_HELD_BY_A_FAULT = re.compile(r"requeued.*held|JobHoldMaxRequeue", re.I)

_OF_THE_WHOLE_JOB = ("InvalidAccount", "InvalidQOS", "DependencyNeverSatisfied")
_SECONDS_BETWEEN_LOOKS = 60.0
_MEGABYTES = {"": 1, "M": 1, "G": 2**10, "T": 2**20}
# What a job asks of a node, a partition's limit on that, and its unit
_SIZES = (
    ("MinMemoryNode", "MaxMemPerNode", "MB"),
    ("MinCPUsNode", "MaxCPUsPerNode", "cores"),
    ("MinCPUsNode", "TotalCPUs", "cores"),
)

Record = dict[str, str]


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


def _amount(text: str) -> float:
    """Seconds, megabytes or a count. NaN for words such as UNLIMITED, so that no comparison holds."""
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", text):
        return sum(int(part) * unit for part, unit in zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True))
    size = re.fullmatch(r"(\d+(?:\.\d+)?)([MGT]?)", text)
    return float(size[1]) * _MEGABYTES[size[2]] if size else math.nan


def _excess(job: Record, partition: Record) -> str:
    """A sentence on a limit of the partition that the job is over, if we see one."""
    least = job["TimeMin"] if _amount(job.get("TimeMin", "")) > 0 else job.get("TimeLimit", "")
    times = least, partition.get("MaxTime", "")
    over = [[re.sub("^(00:)?0?", "", each) for each in times]] if _amount(times[0]) > _amount(times[1]) else []
    for need, limit, unit in _SIZES:
        asked, allowed = _amount(job.get(need, "")), _amount(partition.get(limit, ""))
        if asked > allowed > 0:
            over.append([f"{asked:.0f} {unit}", f"{allowed:.0f} {unit}"])
    if not over:
        return ""
    return f"It asks for {over[0][0]} in partition {partition['PartitionName']}, whose limit is {over[0][1]}. "


class Prospects:
    """The jobs of a run are alike, so what is found for one holds for a while for all that have its reason."""

    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        self._hopeful_until: dict[str, float] = {}

    def _show(self, job: JobId, *what: str) -> list[Record]:
        reply = self._commands.call(["scontrol", *on_cluster(job.cluster), "--all", "--oneliner", "show", *what], 20)
        return [dict(re.findall(r"(?<!\S)(\w+)=(\S*)", line)) for line in reply.out.splitlines()]

    def why_never(self, job: JobId, state: State) -> str | None:
        """For a job whose reason is one that waiting will not remove. None if it may start all the same."""
        if time.monotonic() < self._hopeful_until.get(state.reason, 0.0):
            return None
        asked = next((each for each in self._show(job, "job", job.number) if "JobId" in each), {})
        partitions = {each.get("PartitionName"): each for each in self._show(job, "partition")}
        excesses = [_excess(asked, partitions.get(name, {})) for name in state.partitions.split(",")]
        has_choice = len(excesses) > 1 or "," in asked.get("QOS", "") or _amount(asked.get("TimeMin", "")) > 0
        held = asked.get("Priority") == "0"
        if all(excesses) or not has_choice or held or state.reason in _OF_THE_WHOLE_JOB:
            return f"{state.reason}. {''.join(excesses)}"
        if len(excesses) > 1 and not any(excesses) and state.reason not in self._hopeful_until:
            log.warning(
                "job %s is queued for %s, which may hold for only some of its partitions. "
                "If it does not start, try each of %s alone as `queue`",
                job,
                state.reason,
                state.partitions,
            )
        self._hopeful_until[state.reason] = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        return None
