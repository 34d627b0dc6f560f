"""A suite is its mocks, each measured as it would be alone, whichever way the work is cut."""

import json

import numpy as np
import pytest
from mock_suites import BINS, all_bits, catalogue, clumps, counted, write_suite
from support import threepcf
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask.pipeline.counting import tasks as counting
from threepcf_dask.pipeline.running import Executor
from threepcf_dask.pipeline.scanning import first_pass
from threepcf_dask.pipeline.staging import stage
from threepcf_dask.pipeline.suite import dispatch, tasks

SIZES = {0: 200, 1: 180, 2: 160, 3: 210, 4: 205, 5: 190}  # 700 randoms make two splits for most, and three for one
MESH = {"window": {"kind": "mesh", "cell": 6}, "triangles": {"r": [0, 12, 24, 36]}}


def jobs_of(monkeypatch):
    """The names of the functions that go to the cluster."""
    names, serve = [], Executor.serve

    def recording(self, phase, take, *rest, **options):
        def taken():
            priority, jobs = take()
            names.extend(job.function.__name__ for job in jobs if self.workers)
            return priority, jobs

        return serve(self, phase, taken, *rest, **options)

    monkeypatch.setattr(Executor, "serve", recording)
    return names


def separate(folder):
    for number in SIZES:
        np.save(folder / f"random_{number}.npy", scatter(100 + number, 700))
    return {"randoms": catalogue("random_*.npy"), "suite": {"randoms": "separate"}}


@pytest.mark.parametrize("randoms", ["shared", "separate", "none"])
def test_a_suite_is_the_mean_and_covariance_of_single_runs(tmp_path, client, caplog, randoms):
    config = write_suite(tmp_path, SIZES, None if randoms == "none" else 700, chunks=3)
    suite = tp.run(config, overrides=separate(tmp_path) if randoms == "separate" else {}, client=client)
    assert ("from 2 to 3 splits" in caplog.text) == (randoms != "none")
    keys = BINS | {"client": client, "chunks": 3, "box": 100 if randoms == "none" else None}
    others = {"shared": lambda _: scatter(999, 700), "separate": lambda at: scatter(100 + at, 700), "none": {}.get}
    singles = [tp.measure(clumps(at, rows), others[randoms](at), **keys) for at, rows in SIZES.items()]
    samples = np.array([each.multipoles["ZETA"] for each in singles])
    np.testing.assert_array_equal(suite.sample_multipoles, samples)
    np.testing.assert_allclose(suite.multipoles["ZETA"], samples.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(suite.cov_multipoles, np.cov(samples.T), rtol=1e-10)
    assert suite.covariance_info["hartlap_xi"] == pytest.approx((6 - 2 - 2) / (6 - 1))
    assert all_bits(tp.reduce(tmp_path / "out")) == all_bits(suite) == all_bits(tp.Result.read(tmp_path / "out"))
    assert len(list(tmp_path.glob("out/**/tile-0"))) == (2 if randoms == "shared" else 0)
    for row, single, number in zip(tp.Result.read(tmp_path / "out").mocks, singles, SIZES, strict=True):
        folder, data = tmp_path / "out" / row["FOLDER"], single.info["data"]
        assert (row["FILE"], row["ROWS"], row["WEIGHT"]) == (f"../mock_{number}.npy", data["rows"], data["weight"])
        assert all_bits(tp.Result.read(folder)) == all_bits(tp.reduce(folder)) == all_bits(single)
        assert len([folder, *folder.rglob("*")]) <= 10


def test_a_small_mock_is_one_task_and_shared_randoms_are_read_once(tmp_path, client, monkeypatch):
    names, read, scan = jobs_of(monkeypatch), [], first_pass.summarise
    monkeypatch.setattr(first_pass, "summarise", lambda source, scans: read.append(source.role) or scan(source, scans))
    reports = []
    tp.run(write_suite(tmp_path, range(5), 700), client=client, progress=lambda *report: reports.append(report[:3]))
    assert sorted(names) == ["_gather", "_scatter", *["begin"] * 6]  # the first comes back once, for the staging
    assert read.count("randoms") == 1
    assert reports[-1] == ("mocks", 5, 5)


@pytest.mark.parametrize("keys", [{}, pytest.param(MESH, marks=pytest.mark.slow)], ids=["splits", "mesh"])
@pytest.mark.parametrize("randoms", ["shared", "separate"])
@pytest.mark.parametrize("way", ["long", "many rows", "led by the driver"])
def test_a_large_mock_is_shared_out_and_has_the_same_bits(tmp_path, client, monkeypatch, keys, randoms, way):
    monkeypatch.setattr(stage, "LARGEST_TILE", 150)
    config = write_suite(tmp_path, range(2), 1200, chunks=6, **keys)
    own = separate(tmp_path) if randoms == "separate" else {}
    whole = tp.run(config, overrides=own | {"output": "whole"}, client=client)
    if way == "long":
        monkeypatch.setattr(dispatch, "LONGEST_WHOLE", 0)
    else:
        monkeypatch.setattr(*((tasks, "MOST_HELD") if way == "many rows" else (dispatch, "_LARGE_BYTES")), 100)
    monkeypatch.setattr(dispatch, "count_shares", lambda *_: 4)
    names = jobs_of(monkeypatch)
    assert all_bits(tp.run(config, overrides=own, client=client)) == all_bits(whole)
    assert (names.count("count_share"), names.count("finish"), "begin" in names) == (8, 2, way != "led by the driver")
    assert len(list(tmp_path.glob("out/mocks/0001/**/*"))) == 8
    assert {path.name for path in tmp_path.glob("out/.suite/*")} == {"ledger", "rows"}


@pytest.mark.parametrize(("chunks", "longest"), [(8, 120), (2, 120), (1, 120), (8, 0)])
def test_the_last_mocks_are_cut_in_three_with_nothing_counted_twice(tmp_path, client, monkeypatch, chunks, longest):
    config, counts, count = write_suite(tmp_path, range(2), 700, chunks=chunks), [], counting._counted
    whole = tp.run(config, overrides={"output": "whole"}, client=client)
    monkeypatch.setattr(dispatch, "is_cut_in_three", lambda *_: True)
    monkeypatch.setattr(dispatch, "LONGEST_WHOLE", longest)
    monkeypatch.setattr(counting, "_counted", lambda *given: counts.append(given[0].index) or count(*given))
    names = jobs_of(monkeypatch)
    assert all_bits(tp.run(config, client=client)) == all_bits(whole)
    assert sorted(counts) == sorted([*range(chunks)] * 2)
    assert (names.count("begin"), names.count("finish")) == (9, 0 if longest else 2)  # three come back for the staging


def test_a_large_mock_keeps_its_partial_counts_when_the_run_is_stopped(tmp_path, client, monkeypatch):
    config, tasks_counted, count = write_suite(tmp_path, range(2), chunks=6), [], tasks.count_tasks
    whole = tp.run(config, overrides={"output": "whole"}, client=client)
    monkeypatch.setattr(dispatch, "LONGEST_WHOLE", 0)
    monkeypatch.setattr(dispatch, "count_shares", lambda *_: 3)
    monkeypatch.setattr(tasks, "count_tasks", lambda some, *rest: tasks_counted.extend(some) or count(some, *rest))
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "_keep", lambda *_: (_ for _ in ()).throw(tp.InputError("stopped")))
        with pytest.raises(tp.InputError, match="stopped"):
            tp.run(config, client=client)
    assert len(tasks_counted) == 12
    (tmp_path / "out/.suite/work/0001/counts.zarr/partials/c.4.0").write_bytes(b"cut")
    assert all_bits(tp.run(config, client=client)) == all_bits(whole)
    assert tasks_counted[12:] == [4]


@pytest.mark.parametrize("longest", [120, 0], ids=["whole", "shared out"])
def test_shared_randoms_that_are_damaged_meanwhile_are_staged_again(tmp_path, client, monkeypatch, longest):
    config = write_suite(tmp_path, range(3), 700)
    sound, stage_all, damaged = tp.run(config, overrides={"output": "sound"}, client=client), tasks.stage_all, []

    def damaging(*arguments):
        if not damaged:
            damaged.append((tmp_path / "out/staged.zarr/randoms/tile-0/c.0.0").write_bytes(b"lost"))
        return stage_all(*arguments)

    monkeypatch.setattr(dispatch, "LONGEST_WHOLE", longest)
    monkeypatch.setattr(tasks, "stage_all", damaging)
    assert all_bits(tp.run(config, client=client)) == all_bits(sound)
    assert damaged


@pytest.mark.slow
def test_the_bits_do_not_depend_on_the_workers(tmp_path):
    """Workers in their own processes have one thread for NumPy, and a large edge correction shows that."""
    config = write_suite(tmp_path, range(4), 700, triangles={"r": [8, 16, 24]}, statistic="anisotropic", ell_max=8)
    for output, cluster in {"a": {"workers": 1}, "b": {"workers": 2, "processes": True}}.items():
        done = threepcf("run", config, "--set", f"output={output}", "--set", f"cluster={json.dumps(cluster)}")
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "a/result.fits").read_bytes() == (tmp_path / "b/result.fits").read_bytes()


def test_plan_forecasts_the_whole_suite(tmp_path, client):
    config = write_suite(tmp_path, range(12), 700, chunks=5)
    made = tp.plan(config)
    tp.run(config, client=client)
    paths = list((tmp_path / "out").rglob("*"))
    assert (made["mocks"], made["tasks"], len(counted(tmp_path / "out"))) == (12, 12, 12)
    assert made["core_hours"] == pytest.approx(12 * made["each_mock"]["core_hours"])
    assert made["files"] == pytest.approx(len(paths), rel=0.05)
    assert made["disk_bytes"] == pytest.approx(sum(path.stat().st_size for path in paths if path.is_file()), rel=0.3)


def test_mocks_take_the_splits_of_the_run_whose_rrr_they_reuse(tmp_path, client):
    config = write_suite(tmp_path, SIZES, 700)
    counted_anew = tp.run(config, overrides={"splits": 2}, client=client)
    reused = tp.run(config, overrides={"reuse_rrr": "out/mocks/0000", "output": "reused"}, client=client)
    np.testing.assert_allclose(reused.sample_multipoles, counted_anew.sample_multipoles, rtol=1e-10)
