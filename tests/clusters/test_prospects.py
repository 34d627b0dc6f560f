"""Which queued jobs are given up. A stand-in prints the records of `scontrol`."""

import pytest
from batch import stand_in

from threepcf_dask.clusters.batch.slurm import Prospects, State
from threepcf_dask.clusters.batch.systems import Commands, JobId

JOB = "JobId=7 Priority=9 QOS=normal TimeLimit=1-02:00:00 TimeMin=N/A MinCPUsNode=8 MinMemoryNode=1.50G"
OPEN = "MaxTime=UNLIMITED MaxCPUsPerNode=UNLIMITED TotalCPUs=64 MaxMemPerNode=UNLIMITED"
PARTITIONS = {
    "long": "",
    "exact": "MaxTime=1-02:00:00 MaxCPUsPerNode=8 MaxMemPerNode=1536",
    "day": "MaxTime=1-00:00:00",
    "short": "MaxTime=00:10:00",
    "lean": "MaxMemPerNode=1000",
    "narrow": "MaxCPUsPerNode=4",
}


@pytest.fixture
def why_never(tmp_path, monkeypatch):
    prospects = Prospects(Commands(1))
    listed = "\n".join(f"PartitionName={name} {OPEN} {limits}" for name, limits in PARTITIONS.items())

    def ask(reason, partitions, job=""):
        records = f"[[ $* == *partition ]] && echo '{listed}' || echo '{JOB} {job}'"
        stand_in(monkeypatch, tmp_path, "scontrol", f"echo >> $here/calls; echo Welcome; {records}")
        return prospects.why_never(JobId("7"), State("PENDING", reason, partitions=partitions))

    return ask


@pytest.mark.parametrize(
    ("reason", "partitions", "job"),
    [
        ("PartitionTimeLimit", "long,short", ""),
        ("PartitionConfig", "short,exact,lean", ""),
        ("MaxMemPerLimit", "unlisted,lean", ""),
        ("PartitionTimeLimit", "day", "TimeMin=12:00:00"),
        ("QOSMaxWallDurationPerJobLimit", "long", "QOS=normal,debug"),
    ],
)
def test_a_job_with_a_choice_that_may_suit_it_waits_quietly(why_never, caplog, reason, partitions, job):
    assert why_never(reason, partitions, job) is None
    assert not caplog.text


@pytest.mark.parametrize(
    ("reason", "partitions", "job", "cause"),
    [
        ("PartitionTimeLimit", "day,short", "", "1-02:00:00 in partition short, whose limit is 10:00"),
        ("PartitionTimeLimit", "lean,short", "", "1536 MB in partition lean, whose limit is 1000 MB"),
        ("PartitionConfig", "short,narrow", "", "8 cores in partition narrow, whose limit is 4 cores"),
        ("PartitionTimeLimit", "short", "TimeMin=01:00:00", "asks for 1:00:00 in partition short"),
        ("AccountNotAllowed", "long", "", "AccountNotAllowed"),
        ("InvalidAccount", "long,exact", "", "InvalidAccount"),
        ("BadConstraints", "long,exact", "Priority=0", "BadConstraints"),
    ],
)
def test_a_job_that_no_choice_suits_is_given_up(why_never, reason, partitions, job, cause):
    assert cause in why_never(reason, partitions, job)


def test_a_reason_that_no_limit_explains_is_told_once_and_slurm_is_spared(why_never, caplog, tmp_path):
    assert [why_never("AccountNotAllowed", "long,exact") for _ in range(3)] == [None] * 3
    assert caplog.text.count("try each of long,exact alone") == 1
    assert (tmp_path / "bin/calls").read_text() == "\n\n"


@pytest.mark.parametrize(("partitions", "cause"), [("short", "PartitionTimeLimit. "), ("long,short", None)])
def test_without_the_limits_only_a_lone_partition_is_believed(tmp_path, monkeypatch, partitions, cause):
    stand_in(monkeypatch, tmp_path, "scontrol", "exit 1")
    state = State("PENDING", "PartitionTimeLimit", partitions=partitions)
    assert Prospects(Commands(1)).why_never(JobId("7"), state) == cause
