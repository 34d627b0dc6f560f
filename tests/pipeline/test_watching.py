"""What a person sees of a run, and the lock on its folder."""

import errno
import fcntl
import os
import re
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import zarr
from batch import once_counting
from support import running, threepcf, wait_for
from surveys import long_survey, partial_files, same_bits

import threepcf_dask as tp
from threepcf_dask import products
from threepcf_dask.pipeline.running import execute
from threepcf_dask.pipeline.store import Partials


def forecasts(monkeypatch, threads, tasks, start, spread, queued=0.0):
    """Tasks of about 2 s on a clock of our own. Gives each forecast over the time that was really left."""
    clock, rng, free, ends = SimpleNamespace(now=0.0), np.random.default_rng(0), [queued + start] * threads, []
    monkeypatch.setattr(execute, "time", SimpleNamespace(monotonic=lambda: clock.now))
    for seconds in 2 * rng.uniform(1 - spread, 1 + spread, tasks):
        free.sort()
        free[0] += seconds
        ends.append(free[0])
    estimate, ratios = execute.Pace(tasks), []
    for clock.now in sorted([*ends, *np.arange(0, max(ends), 0.25)]):
        estimate.update(int(np.less_equal(ends, clock.now).sum()), threads * (clock.now >= queued))
        if estimate.seconds_left and max(ends) - clock.now > 5:
            ratios.append(estimate.seconds_left / (max(ends) - clock.now))
    return ratios


@pytest.mark.parametrize("spread", [0, 0.2])
@pytest.mark.parametrize(("threads", "tasks", "queued"), [(1, 40, 0), (2, 100, 0), (64, 640, 100)])
def test_the_first_forecast_is_as_good_as_the_later_ones(monkeypatch, threads, tasks, queued, spread):
    """Starting takes as long as ten tasks."""
    ratios = forecasts(monkeypatch, threads, tasks, 20, spread, queued)
    assert len(ratios) > 40
    assert 0.7 < min(ratios) <= max(ratios) < 1.3


def test_a_run_that_has_stalled_promises_no_end(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(execute, "time", SimpleNamespace(monotonic=lambda: clock.now))
    estimate = execute.Pace(40)
    for clock.now in range(39):
        estimate.update(clock.now, 2)
    assert estimate.seconds_left == pytest.approx(2)
    clock.now += 10
    estimate.update(38, 2)
    assert estimate.seconds_left is None


def test_the_counter_does_not_wait_for_the_libraries_of_the_plot(tmp_path, client, monkeypatch):
    counted, waited = threading.Event(), []
    monkeypatch.setattr(products, "preload", lambda plots: waited.append(counted.wait(60)))
    tp.run(long_survey(tmp_path), client=client, progress=once_counting(counted.set, done=100))
    assert waited == [True]


def test_a_run_ends_with_its_time_its_cost_and_its_result(tmp_path):
    done = threepcf("run", long_survey(tmp_path, cluster={"workers": 2}))
    line = re.fullmatch(r"finished in (\S+) s, with (\S+) core-hours: (.*)", done.stderr.splitlines()[-1])
    assert line[3] == done.stdout.strip() == str(tmp_path / "out/result.fits")
    assert tp.status(tmp_path / "out")["core_seconds_done"] < 3600 * float(line[2]) < 2.2 * float(line[1])


def test_status_reads_many_partial_counts_at_once_and_without_zarr(tmp_path, client, monkeypatch):
    tp.run(long_survey(tmp_path), client=client)
    together, stored, turns = threading.Barrier(8), Partials.stored, iter(range(1000))

    def meeting(self, task):
        if next(turns) < 8:
            together.wait(60)
        return stored(self, task)

    monkeypatch.setattr(Partials, "stored", meeting)
    monkeypatch.delattr(zarr.Array, "__getitem__")
    assert tp.status(tmp_path / "out")["tasks_done"] == 100


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524])
@pytest.mark.slow
def test_a_folder_without_locks_warns_and_runs(tmp_path, client, undisturbed, monkeypatch, caplog, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    states = []
    monkeypatch.setattr(fcntl, "flock", refuse)
    look = once_counting(lambda: states.append(tp.status(tmp_path / "out")["state"]))
    assert same_bits(tp.run(long_survey(tmp_path), client=client, progress=look), undisturbed)
    assert "without locks" in caplog.text
    assert [*states, tp.status(tmp_path / "out")["state"]] == ["running", "finished"]
    assert not list(tmp_path.glob("out/.*"))


WITHOUT_LOCKS = """
import errno, fcntl
def refuse(*_): raise OSError(errno.ENOSYS, "no locks")
fcntl.flock = refuse
from threepcf_dask.cli import main
main()
"""


@pytest.mark.slow
def test_a_run_that_is_killed_there_leaves_no_lock(tmp_path, undisturbed):
    command, output = [sys.executable, "-c", WITHOUT_LOCKS, "run", long_survey(tmp_path)], tmp_path / "out"
    with running(command, tmp_path / "log"):
        wait_for(lambda: partial_files(output))
    assert tp.status(output)["state"] == "stopped"
    assert not (output / ".lock").exists()
    with running(command, tmp_path / "log") as driver:
        assert driver.wait(200) == 0
    assert same_bits(tp.Result.read(output), undisturbed)
    assert not list(output.glob(".*"))


def test_where_locks_hold_on_one_machine_only_a_second_run_does_not_end_the_first(tmp_path, client, undisturbed):
    config = long_survey(tmp_path)

    def second_run():
        (tmp_path / "out/.lock").unlink()
        with pytest.raises(tp.InputError, match="differs"):
            tp.run(config, overrides={"ell_max": 1}, client=client)

    assert same_bits(tp.run(config, client=client, progress=once_counting(second_run)), undisturbed)
