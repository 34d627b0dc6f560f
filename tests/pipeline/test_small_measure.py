"""A small `measure` opens no cluster, and is otherwise like any run."""

import gc
import threading

import numpy as np
import pytest
from mock_suites import BINS, all_bits, clumps
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask import driver
from threepcf_dask.pipeline import phases
from threepcf_dask.pipeline.staging import stage

MESH = {"window": {"kind": "mesh", "cell": 6}, "triangles": {"r": [0, 12, 24, 36]}}
KEYS = {
    "box": {"box": 100},
    "jackknife": {"randoms": scatter(1, 900), "covariance": {"kind": "jackknife", "regions": 4}},
    "many tasks": {"randoms": scatter(1, 900), "splits": 12, "chunks": 130},
    "mesh": {"randoms": scatter(1, 3000), **MESH},
}


@pytest.mark.parametrize(
    "name", ["box", "jackknife", *(pytest.param(n, marks=pytest.mark.slow) for n in list(KEYS)[2:])]
)
def test_it_has_the_bits_of_a_run_on_a_cluster(tmp_path, client, monkeypatch, name):
    monkeypatch.setattr(stage, "LARGEST_TILE", 150)
    monkeypatch.setattr(driver, "open_cluster", None)
    keys = BINS | KEYS[name]
    wanted = all_bits(tp.measure(clumps(0), client=client, **keys))
    assert all_bits(tp.measure(clumps(0), **keys)) == wanted
    assert all_bits(tp.measure(clumps(0), output=tmp_path, plots=False, **keys)) == wanted
    assert all_bits(tp.reduce(tmp_path)) == wanted


@pytest.mark.parametrize("limit", ["_SMALL_SECONDS", "SMALL_BYTES", "MOST_HELD"])
def test_a_larger_one_opens_a_cluster_and_is_checked_once(monkeypatch, caplog, limit):
    opened, open_cluster = [], driver.open_cluster
    monkeypatch.setattr(driver, "open_cluster", lambda *given: opened.append(1) or open_cluster(*given))
    monkeypatch.setattr(phases, limit, 0)
    tp.measure(scatter(0, 600) * [0.4, 1, 1, 1], box=100, cluster={"workers": 1}, **BINS)
    assert (opened, caplog.text.count("fill only part of the box")) == ([1], 1)


def test_it_is_checked_like_any_other(caplog):
    tp.measure(scatter(0, 600) * [0.4, 1, 1, 1], box=100, **BINS)
    assert "fill only part of the box" in caplog.text
    with pytest.raises(tp.InputError, match="outside the volume"):
        tp.measure(clumps(0), scatter(1, 2000) + np.array([900, 0, 0, 0]), **BINS)


def test_calls_leave_nothing_in_the_process():
    def held_after(seeds):
        for seed in seeds:
            tp.measure(clumps(seed, 200 + seed), box=100, triangles={"r": [10, 20]}, ell_max=0)
        gc.collect()
        return np.array([len(gc.get_objects()), threading.active_count()])

    before = held_after(range(10))
    assert (held_after(range(10, 50)) - before <= [400, 0]).all()  # a scheduler that stayed would be 2,000 a call
