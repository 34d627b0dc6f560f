"""One bad node costs only its own tasks: on the real Slurm, with jobs and inside an allocation."""

import os
import re
import shlex
import signal
import sys
import time

import psutil
import pytest
from batch import SLURM, ask, hiding, jobs, once_counting, stand_in, submit, workers_started
from support import wait_for
from surveys import long_survey, partial_files, same_bits

import threepcf_dask as tp
from threepcf_dask.clusters import open_cluster, roster
from threepcf_dask.clusters.batch import opening
from threepcf_dask.config.cluster import ClusterConfig
from threepcf_dask.pipeline.running import Executor

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("slurm")]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(roster, "SILENT", 3.0)
    monkeypatch.setattr(opening, "_FROZEN", 4.0)


def processes_of(job, task=None):
    """Those that Slurm lists for our job, but for its own."""
    rows = [
        line.split()
        for node in ask("scontrol", "show", "hostnames", node_of(job)).split()
        for line in ask("scontrol", "listpids", job, env=os.environ | {"SLURMD_NODENAME": node}).splitlines()[1:]
    ]
    found = {psutil.Process(int(row[0])) for row in rows if psutil.pid_exists(int(row[0]))}
    ours = [each for each in found if each.name() != "slurmstepd"]
    return [each for each in ours if task is None or each.environ().get("SLURM_PROCID") == str(task)]


def node_of(job):
    return ask("squeue", "--noheader", f"--jobs={job}", "--format=%N").strip()


def freeze_a_job(tmp_path, freeze):
    """Gives the result, the frozen job's title, and the seconds until counting ended and until it was replaced."""
    seen, began = {}, once_counting(lambda: interfere())

    def interfere():
        wait_for(lambda: workers_started(tmp_path / "out") == 2)
        seen["job"] = job = jobs()[0]
        seen["title"], seen["at"] = f"job {job} on {node_of(job)}", time.monotonic()
        freeze(job)

    def progress(phase, done, total, note):
        began(phase, done, total, note)
        if phase == "count" and done == total and "counted" not in seen:
            seen["counted"] = time.monotonic() - seen["at"]
            wait_for(lambda: workers_started(tmp_path / "out") == 3 and seen["job"] not in jobs("running,suspended"))
            seen["replaced"] = time.monotonic() - seen["at"]

    return tp.run(long_survey(tmp_path, cluster=SLURM), progress=progress), seen


def test_a_suspended_job_is_replaced_within_a_minute(tmp_path, undisturbed, caplog):
    result, seen = freeze_a_job(tmp_path, lambda job: ask("scontrol", "suspend", job))
    assert same_bits(result, undisturbed)
    assert seen["counted"] < seen["replaced"] < 60
    assert f"{seen['title']} is frozen" in caplog.text


def test_a_job_that_slurm_believes_to_run_is_replaced_too(tmp_path, undisturbed, caplog, impatient):
    result, seen = freeze_a_job(tmp_path, lambda job: ask("scancel", "--full", "--signal=STOP", job))
    assert same_bits(result, undisturbed)
    assert f"{seen['title']} is frozen" in caplog.text


@pytest.mark.parametrize("keys", [{"cores": 1}, {"jobs": 1, "nanny": False}], ids=["both", "without a nanny"])
def test_suspended_jobs_that_leave_no_worker_are_replaced(tmp_path, undisturbed, impatient, keys):
    cluster = SLURM | keys

    def suspend():
        wait_for(lambda: workers_started(tmp_path / "out") == cluster["jobs"])
        ask("scontrol", "suspend", ",".join(jobs()))

    assert same_bits(tp.run(long_survey(tmp_path, cluster=cluster), progress=once_counting(suspend)), undisturbed)


def test_a_job_that_stays_stuck_is_replaced(tmp_path, monkeypatch, caplog):
    for module, name in ((roster, "_STUCK"), (opening, "_BEYOND_DOUBT")):
        monkeypatch.setattr(module, name, 2.0)
    with open_cluster(ClusterConfig.model_validate(SLURM | {"jobs": 1, "cores": 1}), tmp_path) as cluster:
        hung = cluster.client.submit(time.sleep, 999)
        wait_for(lambda: any(cluster.client.call_stack().values()))
        hung.release()
        assert Executor(cluster).map("count", abs, [(-1,)], 1) == [1]
    assert re.search(r"job \d+ on n\d is stuck(.|\n)* is frozen", caplog.text)


@pytest.mark.parametrize("keys", [{"jobs": 1}, {"jobs": 2, "cores": 1}])
def test_a_node_that_fails_every_job_does_not_get_the_next(tmp_path, undisturbed, caplog, keys):
    """Slurm gives out n1 first, and it is always free."""
    cluster = SLURM | keys | {"job_script_prologue": ["[ $SLURMD_NODENAME != n1 ] || exit 1"]}
    assert same_bits(tp.run(long_survey(tmp_path, cluster=cluster)), undisturbed)
    assert "on n1 ended (FAILED) without starting a worker" in caplog.text


def test_long_but_healthy_tasks_keep_their_workers(tmp_path, impatient, caplog):
    """One is as a kernel is. The other holds the interpreter, so that its worker is silent for twice our limit."""
    tasks = [
        (f"__import__('ctypes').{kind}(None).sleep(9) or __import__('os').getpid()",) for kind in ("CDLL", "PyDLL")
    ]
    with open_cluster(ClusterConfig.model_validate(SLURM | {"cores": 1}), tmp_path) as cluster:
        wait_for(lambda: len(cluster.client.cluster.scheduler.idle) == 2)
        before, processes = jobs(), cluster.client.run(os.getpid)
        assert set(Executor(cluster).map("count", eval, tasks, 2)) <= set(processes.values())
        assert (jobs(), cluster.client.nthreads().keys()) == (before, processes.keys())
    assert "is silent" in caplog.text
    assert "frozen" not in caplog.text


def blind_python(tmp_path, folder, condition):
    script = tmp_path / "python"
    python = f'{shlex.quote(sys.executable)} "$@"'
    script.write_text(
        f"#!/bin/bash\nif {condition}; then exec {shlex.join(hiding(folder))} {python}; fi\nexec {python}"
    )
    script.chmod(0o755)
    elsewhere = {"log_directory": str(tmp_path / "logs"), "shared_temp_directory": str(tmp_path)}
    return SLURM | elsewhere | {"python": str(script)}


def test_a_node_that_cannot_see_the_output_is_named_and_avoided(tmp_path, undisturbed, caplog):
    cluster = blind_python(tmp_path, tmp_path / "out", "[[ $SLURMD_NODENAME == n2 ]]")
    caplog.set_level("INFO", "threepcf_dask")
    excluded = []

    def progress(phase, done, total, note):
        if not excluded:
            wait_for(lambda: workers_started(tmp_path) == 2)
            excluded.append(None)
        if phase == "count" and done == total and not excluded[0]:
            excluded[0] = wait_for(lambda: ask("squeue", "--noheader", "--states=pending", "--format=%x").strip())

    assert same_bits(tp.run(long_survey(tmp_path, cluster=cluster), progress=progress), undisturbed)
    assert re.search(r"on host n2, job \d+ on n2 cannot see the output folder", caplog.text)
    assert "damaged" not in caplog.text
    assert (excluded, set(tp.status(tmp_path / "out")["hosts"])) == (["n2"], {"n1"})


def test_if_no_node_sees_the_output_the_run_ends_with_that(tmp_path):
    cluster = blind_python(tmp_path, tmp_path / "out", "true")
    with pytest.raises(tp.RunError, match=r"on host n\d, job \d+ on n\d cannot see the output folder"):
        tp.run(long_survey(tmp_path, cluster=cluster))


@pytest.fixture
def failing_prolog(tmp_path, slurm_conf):
    """While the file that this yields exists, the next job to start loses its node and is held."""
    prolog, before = tmp_path / "prolog", slurm_conf.read_text()
    prolog.write_text(f"#!/bin/sh\n! /bin/rm {tmp_path}/fail\n")
    prolog.chmod(0o755)
    slurm_conf.write_text(f"{before}Prolog={prolog}\n")
    ask("scontrol", "reconfigure")
    yield tmp_path / "fail"
    slurm_conf.write_text(before)
    ask("scontrol", "reconfigure")
    for node in set(ask("sinfo", "--noheader", "--Node", "--states=drain", "--format=%N").split()):
        ask("scontrol", "update", f"NodeName={node}", "State=resume")


def test_a_job_that_is_held_after_a_failed_launch_leaves_the_others_alone(
    tmp_path, undisturbed, caplog, failing_prolog
):
    caplog.set_level("INFO", "threepcf_dask")

    def interfere():
        wait_for(lambda: workers_started(tmp_path / "out") == 2)
        cancelled, kept = jobs()
        failing_prolog.touch()
        ask("scancel", cancelled)
        held = wait_for(lambda: re.search(r"job (\d+).* is held \(launch failed requeued held\)", caplog.text))[1]
        wait_for(lambda: len(set(jobs()) - {held}) == 2)
        assert kept in jobs("running")
        assert held not in jobs()

    assert same_bits(tp.run(long_survey(tmp_path, cluster=SLURM), progress=once_counting(interfere)), undisturbed)
    assert "is held" in caplog.text


def in_an_allocation(tmp_path, task, number):
    """Signal one task's processes once counting has begun."""

    def interfere(job):
        wait_for(lambda: partial_files(tmp_path / "out"))
        (process,) = [each for each in processes_of(job, task) if each.name() not in ("bash", "srun", "slurm_script")]
        process.send_signal(number)

    arguments = long_survey(tmp_path), "--set", "cluster.interface=lo"
    return submit("allocation.sbatch", *arguments, options=["--ntasks=3"], meanwhile=interfere)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_an_allocation_completes_without_one_of_its_workers(tmp_path, undisturbed, number):
    state, log = in_an_allocation(tmp_path, 1, number)
    assert state == "COMPLETED", log
    assert ("task 1: Killed" if number == signal.SIGKILL else "task 1 on n1 is silent") in log
    assert same_bits(tp.Result.read(tmp_path / "out"), undisturbed)


def test_an_allocation_fails_if_its_driver_is_killed(tmp_path):
    assert in_an_allocation(tmp_path, 0, signal.SIGKILL)[0] == "FAILED"


def test_a_task_that_cannot_see_the_output_is_named_and_does_not_keep_the_nodes(tmp_path, undisturbed, monkeypatch):
    (tmp_path / "out").mkdir()
    blind = shlex.join(hiding(tmp_path / "out"))
    stand_in(monkeypatch, tmp_path, "threepcf", f'[[ $SLURM_PROCID != 2 ]] || exec {blind} $real "$@"; exec $real "$@"')
    state, log = submit("allocation.sbatch", long_survey(tmp_path), "--set", "cluster.interface=lo", options=["-n3"])
    assert state == "COMPLETED", log
    assert "task 2 on n2 does no work: it has not found the driver's files" in log
    assert same_bits(tp.Result.read(tmp_path / "out"), undisturbed)
