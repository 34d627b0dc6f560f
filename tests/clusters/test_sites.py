"""A site's own Slurm: wrappers around the real commands, and jobs that are taken away."""

import re
import signal
import subprocess
import time

import numpy as np
import pytest
from batch import SLURM, ask, jobs, once_counting, stand_in, workers_started
from support import COMMAND, ROOT, running, wait_for
from surveys import long_survey, same_bits

import threepcf_dask as tp
from threepcf_dask.clusters.batch import backoff, systems

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("slurm")]

BANNER = 'echo "Welcome to Cluster 3"; echo 2026; echo "sbatch: 90% of quota 7 is used" >&2\n'
# A real --clusters needs Slurm's database. As there, a job on the other cluster is seen only with -M.
ONLY_WITH_M = """
if [[ $1 == -M && $2 == far ]]; then shift 2; echo "CLUSTER: far"; exec $real "$@"; fi
[[ $* != *--format=%i ]] || exec $real "$@"  # the tests' own question
"""


def test_a_banner_and_another_cluster(tmp_path, undisturbed, monkeypatch, caplog):
    """One job stays queued, so it must be both seen and cancelled."""
    stand_in(monkeypatch, tmp_path, "sbatch", BANNER + 'echo "$($real "$@") on cluster far"; echo "Jobs: 1"')
    for name in ("squeue", "scancel"):
        stand_in(monkeypatch, tmp_path, name, ONLY_WITH_M)
    caplog.set_level("INFO", "threepcf_dask")
    notes = set()

    def progress(phase, done, total, note):
        notes.add(note)
        if phase == "reduce":
            wait_for(lambda: len(jobs()) == 3)

    assert same_bits(tp.run(long_survey(tmp_path, cluster=SLURM | {"jobs": 3}), progress=progress), undisturbed)
    assert len(re.findall(r"submitted job \d+ of cluster far", caplog.text)) == 3
    assert any("queued (Resources)" in note for note in notes if note)


def test_the_reason_of_one_partition_does_not_end_a_job_that_another_can_run(tmp_path, undisturbed):
    """The job is too long for `short`, and Slurm shows that reason while `later` is down."""
    ask("scontrol", "create", "PartitionName=later", "Nodes=n1", "State=DOWN", "MaxTime=180")
    cluster, seen = SLURM | {"jobs": 1, "queue": "later,short", "walltime": "02:00:00"}, []

    def progress(phase, done, total, note):
        if note and "queued (PartitionTimeLimit)" in note:
            seen.append(time.monotonic())
            if seen[-1] - seen[0] > 3:
                ask("scontrol", "update", "PartitionName=later", "State=UP")

    assert same_bits(tp.run(long_survey(tmp_path, cluster=cluster), progress=progress), undisturbed)
    assert seen
    with pytest.raises(tp.RunError, match=r"(?=.*later, whose limit is 3:00:00).*short, whose limit is 10:00"):
        tp.run(long_survey(tmp_path, cluster=cluster | {"walltime": "04:00:00"}, output="other"))


def test_a_job_that_is_preempted_and_requeued_is_not_left_in_the_queue(tmp_path, undisturbed):
    def preempt():
        wait_for(lambda: workers_started(tmp_path / "out") == 2)
        ask("scontrol", "requeue", preempted := jobs()[0])
        wait_for(lambda: workers_started(tmp_path / "out") == 3)
        assert len(jobs()) == 2
        assert preempted not in jobs()

    assert same_bits(tp.run(long_survey(tmp_path, cluster=SLURM), progress=once_counting(preempt)), undisturbed)


def test_jobs_that_are_cancelled_at_once_are_tried_ever_more_seldom(tmp_path, monkeypatch):
    monkeypatch.setattr(backoff, "_FIRST_WAIT", 0.5)
    body = 'said=$($real --hold "$@"); scancel ${said##* }; date +%s.%N >> $here/times; echo $said'
    folder = stand_in(monkeypatch, tmp_path, "sbatch", body)
    with pytest.raises(tp.RunError, match=r"job after job is lost .* job \d+, ended \(CANCELLED\)"):
        tp.run(long_survey(tmp_path, cluster=SLURM | {"jobs": 4}))
    times = np.loadtxt(folder / "times")
    assert 5 <= len(times) <= 12
    assert (np.diff(times)[-2:] >= [2, 4]).all()


FIRST_ONLY = '[[ -e $here/once ]] || { touch $here/once; exec $real "$@"; }\n'
RETRYING = 'echo "sbatch: error: Slurm temporarily unable to accept job, sleeping and retrying" >&2\n'
BLOCKED = RETRYING + "touch $here/blocked; sleep 50; touch $here/woke"


def test_a_blocked_sbatch_does_not_keep_a_finished_run(tmp_path, undisturbed, monkeypatch):
    """Slurm has taken the second job, though sbatch never says so."""
    folder = stand_in(monkeypatch, tmp_path, "sbatch", FIRST_ONLY + '$real --hold "$@" > /dev/null\n' + BLOCKED)
    assert same_bits(tp.run(long_survey(tmp_path, cluster=SLURM)), undisturbed)
    assert [(folder / name).exists() for name in ("blocked", "woke")] == [True, False]


def test_a_blocked_sbatch_does_not_delay_ctrl_c(tmp_path, monkeypatch):
    folder = stand_in(monkeypatch, tmp_path, "sbatch", BLOCKED)
    with running([*COMMAND, "run", long_survey(tmp_path, cluster=SLURM)], tmp_path / "log") as driver:
        wait_for((folder / "blocked").exists)
        children = driver.children(recursive=True)
        driver.send_signal(signal.SIGINT)
        assert driver.wait(40) == 130
    assert not (folder / "woke").exists()
    wait_for(lambda: not any(child.is_running() and child.status() != "zombie" for child in children), 5)


def test_an_sbatch_that_always_blocks_ends_the_run_with_its_words(tmp_path, monkeypatch):
    monkeypatch.setattr(systems, "_SECONDS_TO_SUBMIT", 0.3)
    monkeypatch.setattr(backoff, "_FIRST_WAIT", 0.01)
    stand_in(monkeypatch, tmp_path, "sbatch", BLOCKED)
    with pytest.raises(tp.RunError, match=r"sbatch did not answer in time: .*unable to accept job"):
        tp.run(long_survey(tmp_path, cluster=SLURM))


def test_a_job_that_slurm_took_while_reporting_a_timeout_is_found(tmp_path, undisturbed, monkeypatch):
    refusal = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
    stand_in(monkeypatch, tmp_path, "sbatch", f'$real "$@" > /dev/null; echo "{refusal}" >&2; exit 1')
    assert same_bits(tp.run(long_survey(tmp_path, cluster=SLURM | {"jobs": 1})), undisturbed)
    assert workers_started(tmp_path / "out") == 1


def test_a_run_that_has_worked_outlasts_an_outage_of_the_controller(tmp_path, undisturbed, monkeypatch):
    monkeypatch.setattr(backoff, "_FIRST_WAIT", 0.002)
    refusal = 'echo "sbatch: error: Unable to contact slurm controller" >&2; exit 1'
    body = f'echo >> $here/calls; (($(wc -l < $here/calls) > 9)) && exec $real "$@"; {refusal}'
    stand_in(monkeypatch, tmp_path, "sbatch", FIRST_ONLY + body)
    cancel = once_counting(lambda: ask("scancel", *jobs()))
    assert same_bits(tp.run(long_survey(tmp_path, cluster=SLURM | {"jobs": 1}), progress=cancel), undisturbed)
    assert workers_started(tmp_path / "out") == 2


def interrupted_while_queued(tmp_path):
    def interrupt(phase, done, total, note):
        if note and "2 jobs queued" in note:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tp.run(long_survey(tmp_path, cluster=SLURM | {"job_extra_directives": ["--hold"]}), progress=interrupt)


FAILS = 'echo "scancel: error: Unable to contact slurm controller" >&2; exit 1'


def test_cancelling_is_tried_again(tmp_path, monkeypatch, caplog):
    stand_in(monkeypatch, tmp_path, "scancel", f'[[ ! -e $here/once ]] || exec $real "$@"; touch $here/once; {FAILS}')
    interrupted_while_queued(tmp_path)
    assert "could not be cancelled" not in caplog.text


@pytest.mark.parametrize(("body", "reason"), [(FAILS, "Unable to contact"), ("sleep 50", "it does not answer")])
def test_the_line_to_run_is_given_if_cancelling_fails(tmp_path, monkeypatch, caplog, body, reason):
    monkeypatch.setattr(systems, "_SECONDS_TO_CANCEL", 0.3)
    folder = stand_in(monkeypatch, tmp_path, "scancel", body)
    interrupted_while_queued(tmp_path)
    (folder / "scancel").unlink()
    assert len(jobs()) == 2
    subprocess.run(re.search(f"{reason}.* run: (.*)", caplog.text)[1], shell=True, check=True)


@pytest.mark.parametrize(
    ("daemon", "body"),
    [
        ("munged", 'echo "Error: a bad socket" >&2; exit 1'),
        ("slurmd", 'echo "Error: a bad socket" >&2; exit 1'),
        ("slurmctld", 'echo "Error: a bad socket" > $here/../slurm/slurmctld.log'),
    ],
)
def test_the_local_slurm_says_why_a_daemon_did_not_start(tmp_path, monkeypatch, daemon, body):
    stand_in(monkeypatch, tmp_path, daemon, body)
    (tmp_path / "slurm").mkdir()
    (tmp_path / "slurm/mine.log").touch()
    done = subprocess.run([ROOT / "deploy/local-slurm.sh", "start", tmp_path / "slurm"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert re.match(f"{daemon}.* did not start.*\n +Error: a bad socket", done.stderr)
    assert not list(tmp_path.glob("slurm/*.pid"))
    assert (tmp_path / "slurm/mine.log").exists()
