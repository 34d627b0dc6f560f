"""Bad workers where there is no batch system: on this machine, and at a scheduler that is not ours."""

import os
import re
import socket
import time

import psutil
import pytest
from batch import hiding, once_counting
from support import wait_for
from surveys import long_survey, same_bits

import threepcf_dask as tp
from threepcf_dask.clusters import Cluster, base, roster
from threepcf_dask.pipeline.running import Executor, flight, retries, sight, stop_if_unwanted


@pytest.mark.parametrize(("hidden", "fault"), [("out", "cannot see the output folder"), ("in", "cannot read")])
@pytest.mark.slow
def test_a_worker_that_lacks_a_folder_is_named_and_left_running(
    tmp_path, theirs, join, undisturbed, caplog, hidden, fault
):
    config = long_survey(tmp_path / "in", output="../out")
    (tmp_path / "out").mkdir()
    worker = join(before=hiding(tmp_path / hidden))
    assert same_bits(tp.run(config, client=theirs), undisturbed)
    assert [fault in line for line in caplog.messages if line.startswith("on host bad")] == [True]
    assert worker.poll() is None


@pytest.mark.slow
def test_a_worker_with_a_broken_library_is_named(tmp_path, theirs, join, undisturbed, caplog):
    (tmp_path / "zarr.py").write_text("raise ImportError('libz.so.1: no such file')")
    join(PYTHONPATH=str(tmp_path))
    assert same_bits(tp.run(long_survey(tmp_path), client=theirs), undisturbed)
    assert re.search(r"on host bad, .* cannot run our tasks \(libz", caplog.text)


@pytest.mark.slow
def test_with_no_other_worker_that_is_the_error(tmp_path, theirs, join, monkeypatch):
    monkeypatch.setattr(base, "_SECONDS_FOR_A_FIT_WORKER", 0.5)
    (tmp_path / "out").mkdir()
    good = list(theirs.nthreads())
    join(before=hiding(tmp_path / "out"))
    theirs.retire_workers(good)
    with pytest.raises(tp.RunError, match=r"no worker can be used: on host bad, .* cannot see the output folder"):
        tp.run(long_survey(tmp_path), client=theirs)


def test_no_worker_is_blamed_for_what_the_driver_lacks_too(tmp_path, client, caplog, monkeypatch):
    monkeypatch.setattr(retries, "_PAUSES", (0.01, 0.01, 0.01))
    monkeypatch.setattr(sight, "_SECONDS_TO_PASS", 0.1)

    def remove(phase, done, total, note):
        if phase == "stage":
            (tmp_path / "randoms.npy").unlink(missing_ok=True)

    with pytest.raises(tp.InputError, match=r"randoms\.npy"):
        tp.run(long_survey(tmp_path), client=client, progress=remove)
    with pytest.raises(tp.RunError, match="the driver cannot see the output folder"):
        tp.run(
            long_survey(tmp_path),
            client=client,
            progress=once_counting(lambda: (tmp_path / "out").rename(tmp_path / "x")),
        )
    assert "on host" not in caplog.text


@pytest.mark.slow
def test_a_worker_behind_a_closed_port(tmp_path, theirs, join, undisturbed, caplog, monkeypatch):
    """It reaches the scheduler and takes tasks, but its answers cannot be fetched."""
    monkeypatch.setattr(flight, "_SECONDS_TO_FETCH", 1.0)
    monkeypatch.setattr(base, "_SECONDS_TO_ANSWER", 1.0)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # and does not listen
        join("--listen-address=tcp://127.0.0.1:0", f"--contact-address=tcp://127.0.0.1:{closed.getsockname()[1]}")
        assert same_bits(tp.run(long_survey(tmp_path), client=theirs), undisturbed)
    assert "cannot be reached at its port" in caplog.text


@pytest.mark.slow
def test_a_frozen_worker_is_set_aside_and_comes_back(tmp_path, theirs, join, undisturbed, caplog, monkeypatch):
    monkeypatch.setattr(roster, "SILENT", 3.0)
    worker, cluster = join(), Cluster(theirs)
    assert same_bits(tp.run(long_survey(tmp_path), client=theirs, progress=once_counting(worker.suspend)), undisturbed)
    assert "is silent" in caplog.text
    wait_for(lambda: cluster.check() == "1 worker silent")
    worker.resume()
    wait_for(lambda: cluster.threads() == 3)
    assert same_bits(tp.reduce(tmp_path / "out"), undisturbed)


def test_tasks_that_were_held_to_a_worker_that_has_gone_are_sent_again(theirs, monkeypatch):
    monkeypatch.setattr(flight, "_SECONDS_BETWEEN_LOOKS", 0.2)
    cluster = Cluster(theirs)
    lists = iter([["tcp://127.0.0.1:1"]])  # only a name: nothing connects to a worker that has not joined
    monkeypatch.setattr(cluster, "allowed", lambda: next(lists, None))
    assert Executor(cluster).map("count", abs, [(-1,), (-2,)], 2) == [1, 2]


@pytest.mark.slow
def test_a_frozen_local_process(tmp_path, undisturbed, monkeypatch):
    monkeypatch.setattr(roster, "SILENT", 3.0)
    frozen = []

    def freeze():
        frozen.append([each for each in psutil.Process().children() if "spawn_main" in " ".join(each.cmdline())][-1])
        frozen[0].suspend()

    config = long_survey(tmp_path, cluster={"workers": 2, "processes": True})
    assert same_bits(tp.run(config, progress=once_counting(freeze)), undisturbed)
    assert not frozen[0].is_running()


@pytest.mark.slow
def test_a_task_that_hangs_goes_to_an_idle_worker_and_its_own_gets_no_more(theirs, join, monkeypatch, caplog):
    """As on a mount that has stopped answering: the worker's heart beats, and its threads never return."""
    for module, name in ((flight, "_OVERDUE"), (flight, "_SECONDS_BETWEEN_LOOKS"), (roster, "_STUCK")):
        monkeypatch.setattr(module, name, 0.5)
    caplog.set_level("INFO", "threepcf_dask")
    join()
    cluster, hang = (
        Cluster(theirs),
        f"__import__('time').sleep(0.05 if __import__('os').getpid() == {os.getpid()} else 999)",
    )
    assert Executor(cluster).map("count", eval, [(f"{hang} or {index}",) for index in range(20)], 20) == list(range(20))
    assert "overdue" in caplog.text
    wait_for(lambda: cluster.check() == "1 worker stuck")
    assert "is stuck" in caplog.text
    caplog.clear()
    assert Executor(cluster).map("count", eval, [(hang,)] * 20, 20) == [None] * 20
    assert "overdue" not in caplog.text


def test_a_task_that_nobody_waits_for_stops(client, tmp_path):
    began, ended = tmp_path / "began", tmp_path / "ended"

    def task():
        began.touch()
        try:
            for _ in range(10_000):
                stop_if_unwanted()
                time.sleep(0.01)
        finally:
            ended.touch()

    future = client.submit(task)
    wait_for(began.exists)
    time.sleep(0.1)
    assert not ended.exists()
    future.release()
    wait_for(ended.exists, 30)
