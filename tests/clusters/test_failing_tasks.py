"""Tasks that fail, once or on some workers or everywhere, and workers that lack our code or are paused."""

import errno
import os
import re
import shutil
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import pytest
from distributed import Client, LocalCluster, Status, get_worker
from support import ROOT, wait_for
from surveys import long_survey, same_bits

import threepcf_dask as tp
from threepcf_dask.clusters import Cluster, base, open_cluster
from threepcf_dask.config.cluster import ClusterConfig
from threepcf_dask.pipeline.running import Executor, flight, retries, sight
from threepcf_dask.pipeline.store import Partials

FAULTS = Path(__file__).with_name("faults.py")


@pytest.fixture
def brisk(monkeypatch):
    monkeypatch.setattr(retries, "_PAUSES", (0.01, 0.01, 0.01))


@pytest.fixture(params=["ours", "theirs"])
def four(request):
    """A cluster of the workers 0 to 3."""
    if request.param == "ours":
        with open_cluster(ClusterConfig.model_validate({"workers": 4, "dashboard": False}), None) as cluster:
            yield cluster
        return
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=4, threads_per_worker=1, **options) as own, Client(own, set_as_default=False) as client:
        yield Cluster(client)


@pytest.fixture
def task(monkeypatch):
    """Makes a function of this test one that workers in this process can unpickle."""

    def named(function):
        function.__module__, function.__qualname__ = "support", "task"
        monkeypatch.setattr("support.task", function, raising=False)
        return function

    return named


def map_over(cluster, function, count):
    return Executor(cluster).map("count", function, [(index,) for index in range(count)], count)


class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


ERRORS = [OSError(errno.EIO, "bad block"), SystemError("depth mismatch"), MemoryError(), Unpicklable("odd", "one")]


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: type(error).__name__)
def test_one_failed_write_changes_no_bit(tmp_path, client, undisturbed, monkeypatch, caplog, brisk, error):
    real, left = Partials.write, [error]

    def write(self, *arguments):
        if left:
            raise left.pop()
        real(self, *arguments)

    monkeypatch.setattr(Partials, "write", write)
    assert same_bits(tp.run(long_survey(tmp_path), client=client), undisturbed)
    assert re.search(rf"count task \d+ failed on host .* with {type(error).__name__}.*Another try", caplog.text)
    assert "no more tasks" not in caplog.text


def test_a_catalogue_that_fails_to_be_read_once_is_not_called_bad(tmp_path, client, undisturbed, monkeypatch, brisk):
    config, real, left = long_survey(tmp_path), Path.open, [OSError(errno.ESTALE, "Stale file handle")]

    def open_(path, *arguments, **options):
        if left and path.name == "randoms.npy" and "Dask" in threading.current_thread().name:
            raise left.pop()
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", open_)
    assert same_bits(tp.run(config, client=client), undisturbed)
    assert not left


@pytest.mark.parametrize(("threads", "patience"), [("Dask", 3.0), ("", 0.1)], ids=["the worker's", "the driver's too"])
def test_a_folder_that_is_out_for_a_moment_costs_no_worker(
    tmp_path, client, undisturbed, monkeypatch, caplog, threads, patience
):
    monkeypatch.setattr(sight, "_SECONDS_TO_PASS", patience)
    began, ends = [], []

    def out_for_a_moment(real, starts):
        def call(*arguments, **options):
            began.extend([True] * starts)
            name, now = threading.current_thread().name, time.monotonic()
            if began and threads in name and not (ends and now > ends[0]):
                if threads or "Dask" not in name:  # where the driver shares it, the clock starts when it has looked
                    ends.append(now + 0.7)
                raise OSError(errno.EIO, "Input/output error")
            return real(*arguments, **options)

        return call

    monkeypatch.setattr(Partials, "write", out_for_a_moment(Partials.write, True))
    monkeypatch.setattr(tempfile, "TemporaryFile", out_for_a_moment(tempfile.TemporaryFile, False))
    assert same_bits(tp.run(long_survey(tmp_path), client=client), undisturbed)
    assert ("Another try succeeded" in caplog.text, "no more tasks" in caplog.text) == (True, False)


@pytest.mark.parametrize("tasks", [1, 60])
def test_one_sound_worker_among_four_is_enough(four, task, caplog, tasks):
    tries = Counter()

    @task
    def work(index):
        tries[index, name := get_worker().name] += 1
        time.sleep(0.01)
        return index if name == 2 else 1 / 0

    assert map_over(four, work, tasks) == list(range(tasks))
    assert max(tries.values()) == 1 or tasks > 1
    named = re.findall(r"worker (\d) at \S+ keeps failing tasks that other workers finish \(ZeroDivision", caplog.text)
    assert sorted(named) == (["0", "1", "3"] if tasks > 1 else [])
    tries.clear()
    assert map_over(four, work, 8) == list(range(8))
    assert tasks == 1 or {name for _, name in tries} == {2}


def test_rare_failures_set_no_worker_aside(four, task):
    done = Counter()

    @task
    def work(index):
        done[name := get_worker().name] += 1
        time.sleep(0.01)
        return index if done[name] % 10 else 1 / 0

    assert map_over(four, work, 200) == list(range(200))
    assert (four.threads(), sum(done.values()) > 215) == (4, True)


def test_a_fault_that_all_share_for_a_moment_passes(four, task):
    until = time.monotonic() + 0.5
    assert map_over(four, task(lambda index: index if time.monotonic() > until else 1 / 0), 6) == list(range(6))
    assert four.threads() == 4


def test_late_news_of_a_shared_fault_sets_no_worker_aside(four):
    four.refresh(now=True)
    address, sent = next(iter(four.roster.hands)), time.monotonic()
    for _ in range(3):
        four.failed(address, "host", "outage", sent)
    four.blame(address)
    four.failed(address, "host", "outage", sent)
    assert four.threads() == 4
    four.failed(address, "host", "its own", time.monotonic())
    assert four.threads() == 3


def test_a_task_that_fails_everywhere_ends_the_run_with_its_cause_and_blames_no_worker(four, task, brisk):
    with pytest.raises(tp.RunError, match=r"count task 7 failed 16 times, last on host .*ZeroDivisionError: division"):
        map_over(four, task(lambda index: 1 / (index - 7)), 20)
    assert four.threads() == 4


def test_slow_failures_get_three_tries(four, task, monkeypatch):
    monkeypatch.setattr(retries, "_LONGEST", 0.0)
    with pytest.raises(tp.RunError, match="failed 3 times"):
        map_over(four, task(lambda index: 1 / 0), 1)


def test_bad_input_is_tried_once(four, task):
    tries = []

    @task
    def work(index):
        tries.append(index)
        raise tp.InputError("row 3 is NaN")

    with pytest.raises(tp.InputError, match="row 3 is NaN"):
        map_over(four, work, 1)
    assert tries == [0]


@pytest.mark.parametrize("fault", ["write partials/c", "read staged.zarr", "read partials/c"])
@pytest.mark.slow
def test_a_node_with_a_bad_mount(tmp_path, theirs, join, undisturbed, caplog, fault):
    join("--host=127.0.0.1", f"--preload={FAULTS}", FAULT=fault)
    assert same_bits(tp.run(long_survey(tmp_path), client=theirs), undisturbed)
    assert re.search(r"on host bad, .* keeps failing .*Input/output error", caplog.text)


def _other_code(folder, change):
    shutil.copytree(ROOT / "threepcf_dask", package := folder / "threepcf_dask", ignore=lambda *_: ["__pycache__"])
    if change == "missing":
        (package / "__init__.py").write_text("raise ModuleNotFoundError('No module named threepcf_dask')")
    elif change == "older":
        (package / "version.py").write_text("__version__ = '0.2.0'")
        (package / "pipeline/running/sight.py").unlink()
    else:
        with (package / "space.py").open("a") as file:
            file.write("CHANGED = True\n")


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ("older", "it has threepcf-dask 0.2.0, and the driver has"),
        pytest.param("missing", "No module named", marks=pytest.mark.slow),
        pytest.param("edited", "other source files", marks=pytest.mark.slow),
    ],
)
def test_a_worker_without_our_code_is_named(tmp_path, theirs, join, undisturbed, caplog, change, fault):
    _other_code(tmp_path / "lib", change)
    join(PYTHONPATH=str(tmp_path / "lib"))
    assert same_bits(tp.run(long_survey(tmp_path), client=theirs), undisturbed)
    assert [fault in line for line in caplog.messages if line.startswith("on host bad")] == [True]
    assert "bad" not in tp.status(tmp_path / "out")["hosts"]


def pause(cluster, names, status=Status.paused):
    def change(dask_worker):
        if dask_worker.name in names:
            dask_worker.memory_manager.memory_pause_fraction = False  # or Dask would wake it
            dask_worker.status = status

    cluster.client.run(change)


def test_the_tasks_of_a_paused_worker_go_to_others_and_it_comes_back(four, task, caplog, monkeypatch):
    monkeypatch.setattr(flight, "_SECONDS_BETWEEN_LOOKS", 0.2)
    paused = []

    @task
    def work(index):
        if get_worker().name == 1 and not paused:
            paused.append(index)
            get_worker().memory_manager.memory_pause_fraction = False
            get_worker().loop.add_callback(setattr, get_worker(), "status", Status.paused)
        time.sleep(0.05)
        return index

    assert map_over(four, work, 24) == list(range(24))
    wait_for(lambda: four.check() == "1 worker paused", 30)
    assert re.search(r"worker 1 at \S+ is paused.* memory limit", caplog.text)
    pause(four, [1], Status.running)
    wait_for(lambda: four.threads() == 4, 30)


def test_a_task_that_fails_on_all_others_waits_for_a_paused_worker(four, task, brisk):
    pause(four, [1])
    wait_for(lambda: four.check() == "1 worker paused", 30)
    tries = []

    @task
    def work(index):
        tries.append(name := get_worker().name)
        return index if name == 1 else 1 / 0

    def wake(report):
        if len(tries) > 20:  # more than all the rounds give
            pause(four, [1], Status.running)

    assert Executor(four, wake).map("count", work, [(5,)], 1) == [5]


def test_if_every_worker_stays_paused_the_run_says_so_and_ends(theirs, monkeypatch):
    monkeypatch.setattr(base, "_LONGEST_STALL", 0.5)
    monkeypatch.setattr(base, "_SECONDS_FOR_A_FIT_WORKER", 0.2)
    pause(cluster := Cluster(theirs), [0])
    notes = []
    with pytest.raises(tp.RunError, match=r"has been paused for .* memory limit \(.* GB of"):
        Executor(cluster, lambda report: notes.append(report.note)).map("count", os.getpid, [()], 1)
    assert "1 worker paused" in notes
