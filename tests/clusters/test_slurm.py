"""Runs on a real Slurm with two nodes, on loopback."""

import os
import re
import signal
from pathlib import Path

import psutil
import pytest
from batch import SLURM, ask, jobs, stand_in, submit, workers_started
from mock_suites import all_bits, counted, write_suite
from support import COMMAND, listening, running, threepcf, wait_for
from surveys import long_survey, partial_files, same_bits

import threepcf_dask as tp
from threepcf_dask.clusters.batch.scripts import Scripts
from threepcf_dask.clusters.batch.systems import BatchSystem, Commands
from threepcf_dask.config.cluster import ClusterConfig

pytestmark = pytest.mark.usefixtures("slurm")


@pytest.mark.slow
def test_both_nodes_work_and_a_cancelled_job_is_replaced(tmp_path, undisturbed, caplog):
    """The folder's name would run a command, or move the logs, if it were pasted into a script."""
    output = tmp_path / "it's 100%j $(touch hacked) `x`; é"
    config = long_survey(tmp_path, cluster=SLURM | {"processes": 2, "job_name": "two words"}, output=output.name)
    caplog.set_level("INFO", "threepcf_dask")
    seen = {}

    def interfere(phase, done, total, note):
        if phase == "count" and "keys" not in seen:
            wait_for(lambda: workers_started(output) == 4)
            seen["keys"] = {path.stat().st_mode & 0o777 for path in [output / ".keys", *output.glob(".keys/*")]}
            workers = [p for p in psutil.process_iter(["cmdline"]) if str(output) in " ".join(p.info["cmdline"] or [])]
            family = [psutil.Process(), *workers, *(child for each in workers for child in each.children())]
            seen["hosts"], seen["workers"] = {host for host, _ in listening(family)}, len(workers)
            seen["variables"] = {name for each in family[1:] for name in each.environ()}
        if phase == "count" and done >= 30 and "cancelled" not in seen:
            seen["cancelled"] = jobs()[0]
            ask("scancel", seen["cancelled"])
            wait_for(lambda: workers_started(output) == 6)
            seen["after"] = jobs("running")

    result = tp.run(config, progress=interfere)
    assert same_bits(result, undisturbed)
    assert set(tp.status(output)["hosts"]) == {"n1", "n2"}
    assert seen["variables"] & {"OMP_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_"} == {"OMP_NUM_THREADS"}
    assert len(seen["after"]) == 2
    assert seen["cancelled"] not in seen["after"]
    assert (seen["keys"], seen["hosts"], seen["workers"]) == ({0o700, 0o600}, {"127.0.0.1"}, 2)
    assert not (output / ".keys").exists()
    assert "ssh -N -L" in caplog.text
    assert not [*tmp_path.rglob("hacked"), *Path().glob("hacked"), *Path().glob("slurm-*.out")]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"queue": "nowhere"}, "invalid partition specified: nowhere"),
        ({"queue": "short", "walltime": "02:00:00"}, "asks for 2:00:00 in partition short, whose limit is 10:00"),
        ({"job_script_prologue": ["export PYTHONHOME=/nowhere"]}, "No module named 'encodings'"),
        ({"python": "/nowhere/python", "jobs": 1}, "/nowhere/python: No such file"),
        ({"job_script_prologue": ["echo loading", "sleep 300"], "jobs": 1, "start_timeout": 2}, "    loading"),
    ],
    ids=["partition", "walltime", "environment", "interpreter", "hanging"],
)
@pytest.mark.slow
def test_a_hopeless_job_ends_the_run_with_the_cause(tmp_path, keys, cause):
    done = threepcf("run", long_survey(tmp_path, cluster=SLURM | keys), timeout=60)
    assert done.returncode == 1
    assert cause in done.stderr.partition("error: ")[2]
    assert "threepcf_dask/" not in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_queueing_is_shown_and_a_signal_cancels_the_jobs(tmp_path, number, monkeypatch):
    """The user's jobqueue.yaml holds the jobs back."""
    (tmp_path / "dask").mkdir()
    (tmp_path / "dask/jobqueue.yaml").write_text("jobqueue: {slurm: {job-extra-directives: [--begin=now+1hour]}}")
    monkeypatch.setenv("DASK_CONFIG", str(tmp_path / "dask"))
    log = tmp_path / "log"
    with running([*COMMAND, "run", long_survey(tmp_path, cluster=SLURM)], log) as driver:
        wait_for(lambda: "2 jobs queued (BeginTime)" in log.read_text())
        wait_for(lambda: "queued" in (tp.status(tmp_path / "out")["waiting_for"] or ""))
        driver.send_signal(number)
        assert driver.wait(60) == 130
    assert not (tmp_path / "out/.keys").exists()
    assert "Traceback" not in log.read_text()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "short|site|site|7:00|2G|site"),
        (
            {"queue": "main", "account": "mine", "walltime": "00:30:00", "job_name": "it's #1"}
            | {"job_extra_directives": ["--wckey 'my key'  # not the site's"]},
            "main|mine|it's #1|30:00|2G|my key",
        ),
    ],
    ids=["unset", "set"],
)
@pytest.mark.slow
def test_a_sites_variables_apply_only_where_the_configuration_is_silent(tmp_path, monkeypatch, keys, expected):
    site = {"PARTITION": "short", "TIMELIMIT": "7", "MEM_PER_CPU": "9G", "MEM_PER_NODE": "9G", "WAIT": "1"}
    for name, value in (site | dict.fromkeys(["ACCOUNT", "JOB_NAME", "WCKEY", "OUTPUT"], "site")).items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    given = {"kind": "slurm", "cores": 1, "memory": "2GB", "job_script_prologue": ["exit"]} | keys
    scripts = Scripts(ClusterConfig.model_validate(given), tmp_path)
    job, reply = BatchSystem("slurm", scripts.example, Commands(1)).submit(scripts.example, ["--hold"])
    assert job, reply
    shown = ask("squeue", "--noheader", f"--jobs={job}", "--format=%P|%a|%j|%l|%m|%w").strip()
    record = ask("scontrol", "show", "job", job)
    ask("scancel", job)
    assert shown == expected
    assert f"StdOut={scripts.log('example')}" in record


@pytest.mark.slow
def test_a_run_inside_one_allocation(tmp_path, undisturbed):
    config = long_survey(tmp_path)
    state, log = submit("allocation.sbatch", config, "--set", "cluster.interface=lo", options=["--ntasks=3"])
    assert state == "COMPLETED", log
    assert same_bits(tp.Result.read(tmp_path / "out"), undisturbed)
    assert set(tp.status(tmp_path / "out")["hosts"]) <= {"n1", "n2"}
    assert not (tmp_path / "out/.keys").exists()


@pytest.mark.slow
def test_the_tasks_of_an_allocation_get_their_cores(tmp_path, monkeypatch):
    """This Slurm binds no task to its cores, but an exact step shows how many each would be bound to."""
    stand_in(monkeypatch, tmp_path, "threepcf", "scontrol show step $SLURM_JOB_ID.$SLURM_STEP_ID")
    monkeypatch.setenv("SLURM_EXACT", "1")
    state, log = submit("allocation.sbatch", tmp_path / "unread.yaml", options=["-n2", "-c2"])
    assert state == "COMPLETED", log
    assert "CPUs=4 Tasks=2" in log


@pytest.mark.slow
def test_bad_input_frees_the_allocation(tmp_path):
    state, log = submit("allocation.sbatch", long_survey(tmp_path), "--set", "data.path=no.fits", options=["-n2"])
    assert state == "FAILED"
    assert log.count("no.fits: there is no such file") == 1


@pytest.mark.slow
def test_the_driver_as_a_job_resumes_a_local_run(tmp_path, undisturbed, client):
    config = long_survey(tmp_path, cluster=SLURM | {"jobs": 1})
    tp.run(config, client=client)
    for task in (3, 50):
        (tmp_path / f"out/counts.zarr/partials/c.{task}.0").unlink()
    before = partial_files(tmp_path / "out")
    state, log = submit("driver.sbatch", config)
    assert state == "COMPLETED", log
    assert "2 of 100 tasks to count" in log
    assert before.items() < partial_files(tmp_path / "out").items()
    assert same_bits(tp.Result.read(tmp_path / "out"), undisturbed)


@pytest.mark.slow
def test_a_driver_that_cannot_start_leaves_one_message(tmp_path):
    state, log = submit("allocation.sbatch", long_survey(tmp_path), "--set", "cluster.interface=no", options=["-n3"])
    assert (state, log.count("cannot start the scheduler"), log.count("Traceback")) == ("FAILED", 1, 0), log


@pytest.mark.slow
def test_a_suite_outlives_a_killed_driver_a_cancelled_job_and_a_bad_file(tmp_path, client):
    count, out, log = int(os.environ.get("THREEPCF_TEST_MOCKS", 400)), tmp_path / "out", tmp_path / "log"
    config = write_suite(tmp_path, range(count), 900, cluster=SLURM | {"cores": 1, "walltime": "30:00"})
    sound = tp.run(config, overrides={"output": "sound"}, client=client)
    (tmp_path / "mock_7.npy").write_bytes(b"\x93NUMPY cut short")
    with running([*COMMAND, "run", config], log) as driver:
        wait_for(lambda: len(counted(out)) > count // 4, 600)
        driver.kill()
    before = {name: mark for name, mark in counted(out).items() if (out / "mocks" / name / "result.fits").exists()}
    with running([*COMMAND, "run", config], log) as driver:
        wait_for(lambda: len(counted(out)) > count // 2 and workers_started(out) >= 4, 600)
        ask("scancel", max(jobs("running"), key=int))
        assert len(counted(out)) < count - 1
        assert driver.wait(1200) == 2
    assert re.search(rf"error: suite: 1 of {count:,} mocks.*\n.*mock_7.npy", log.read_text())
    assert tp.status(out)["mocks_done"] == count - 1
    write_suite(tmp_path, [7], 900, cluster=SLURM | {"jobs": 1})
    assert threepcf("run", config).returncode == 0
    assert all_bits(tp.Result.read(out)) == all_bits(sound)
    assert counted(out).items() > before.items()
