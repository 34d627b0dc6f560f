"""Many runs in one process, and several at once."""

import ast
import gc
import subprocess
import sys
import threading
import warnings

import pytest
from distributed.batched import BatchedSend

from threepcf_dask.clusters import open_cluster
from threepcf_dask.config.cluster import ClusterConfig
from threepcf_dask.process import ignoring_warnings, syntax_of

RUNS = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import threepcf_dask as tp

def one(_):
    columns = dict(zip("xyza", 100 * np.random.default_rng(0).random((4, 300))))
    keys = {"box": 100, "triangles": {"r": [5, 10]}, "ell_max": 0, "cluster": {"workers": 2, "dashboard": False}}
    return tp.measure({"path": columns, "weight": "1 + a / 100"}, **keys).xi["XI"][0]

with ThreadPoolExecutor(2) as pool:
    assert len(set(pool.map(one, range(8)))) == 1
"""


def test_runs_side_by_side_agree_and_print_nothing():
    done = subprocess.run([sys.executable, "-c", RUNS], capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout + done.stderr) == (0, ""), done.stderr


def test_a_finalizer_cannot_start_a_second_parse_inside_ours():
    """That is how another thread gets in. With `ast.parse` itself, Python 3.11.7 raises SystemError here."""

    class Garbage:
        def __init__(self):
            self.circle = self

        def __del__(self):
            ast.parse("1")

    text, before = " + ".join(["sqrt(a * b)"] * 30), gc.get_threshold()
    gc.set_threshold(50)
    try:
        for _ in range(20):
            Garbage()
            assert isinstance(syntax_of(text), ast.BinOp)
    finally:
        gc.set_threshold(*before)
    assert gc.isenabled()


def test_warnings_are_ignored_until_the_last_thread_has_left():
    before, inside, leave = list(warnings.filters), threading.Event(), threading.Event()

    def other():
        with ignoring_warnings():
            inside.set()
            leave.wait()

    with ignoring_warnings():
        (thread := threading.Thread(target=other)).start()
        inside.wait()
    still = warnings.filters[0][0]
    leave.set()
    thread.join()
    assert (still, warnings.filters) == ("ignore", before)


@pytest.mark.parametrize("attempt", range(3))
def test_no_timer_of_dasks_is_left_when_its_loop_ends(monkeypatch, attempt):
    """One that rings in the loop's last turn is printed as "Future exception was never retrieved"."""
    streams, start = [], BatchedSend.start
    monkeypatch.setattr(BatchedSend, "start", lambda self, comm: (streams.append(self), start(self, comm)))
    with open_cluster(ClusterConfig.model_validate({"workers": 2, "dashboard": False}), None) as cluster:
        assert cluster.client.submit(abs, -attempt).result() == attempt
        scheduler = cluster.client.cluster.scheduler
        for stream in scheduler.stream_comms.values():
            stream.interval = 0.015  # longer than closing takes
    assert len(streams) >= 6
    assert [each for each in streams if each.next_deadline and not each.please_stop] == []
