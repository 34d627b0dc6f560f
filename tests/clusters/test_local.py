"""Local clusters, schedulers that are already running, and the dashboard."""

import gc
import logging
import re
import resource
import socket
import subprocess
import sys
import threading
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import dask
import psutil
import pytest
from batch import once_counting, stand_in
from distributed import Client, LocalCluster
from distributed.core import Server
from support import listening, program, threepcf
from surveys import long_survey, same_bits, scatter, write_survey

import threepcf_dask as tp
from threepcf_dask.clusters import base, dashboard, existing, open_cluster
from threepcf_dask.config.cluster import ClusterConfig
from threepcf_dask.pipeline.running import sight

QUIET = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@pytest.mark.parametrize("processes", [False, True])
def test_a_local_cluster_listens_on_loopback_only_and_is_stopped(tmp_path, processes):
    me = psutil.Process()
    before = listening([me])
    with open_cluster(ClusterConfig(workers=1, processes=processes), tmp_path) as cluster:
        worker = psutil.Process(cluster.client.submit(lambda: psutil.Process().pid).result())
        assert {host for host, _ in listening([me, worker]) - before} == {"127.0.0.1"}
    assert (worker != me) == processes
    assert listening([me]) <= before
    assert worker == me or not worker.is_running()


def test_a_local_cluster_profiles_less_often_unless_the_user_has_chosen(tmp_path):
    def interval():
        with open_cluster(ClusterConfig(workers=1), tmp_path) as cluster:
            found = cluster.client.run(lambda dask_worker: dask_worker.periodic_callbacks["profile"].callback_time)
        return [*found.values()]

    with dask.config.set({"distributed.worker.profile.enabled": True}):
        assert interval() == [200]
        with dask.config.set({"distributed.worker.profile.interval": "30ms"}):
            assert interval() == [30]


@pytest.mark.parametrize("chosen", [None, "1024"])
def test_local_workers_keep_their_freed_memory_unless_the_user_has_chosen(tmp_path, chosen):
    settings = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": chosen} if chosen else {}
    with dask.config.set(settings), open_cluster(ClusterConfig(workers=1, processes=True), tmp_path) as cluster:
        environment = cluster.client.submit(lambda: psutil.Process().environ()).result()
    assert environment.get("MALLOC_TRIM_THRESHOLD_") == chosen
    assert environment["OMP_NUM_THREADS"] == "1"


def test_an_existing_scheduler_by_address_or_file_is_left_running(tmp_path, client):
    config = write_survey(tmp_path, scatter(1, 100), scatter(2, 200))
    expected = tp.run(config, client=client)
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **QUIET) as cluster, cluster.get_client() as other:
        other.write_scheduler_file(tmp_path / "scheduler.json")
        for section in (cluster.scheduler_address, {"scheduler_file": "scheduler.json"}):
            assert same_bits(tp.run(config, overrides={"cluster": section}, overwrite=True), expected)
        assert other.submit(abs, -1).result() == 1


def test_a_scheduler_that_is_not_there(tmp_path, monkeypatch):
    monkeypatch.setattr(existing, "_PATIENCE", 0.5)
    config = write_survey(tmp_path, scatter(1, 100), scatter(2, 200))
    with pytest.raises(tp.RunError, match="did not appear"):
        tp.run(config, overrides={"cluster": {"scheduler_file": "none.json"}})
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # and does not listen
        with pytest.raises(tp.RunError, match="cannot connect"):
            tp.run(config, overrides={"cluster": f"tcp://127.0.0.1:{ours.getsockname()[1]}"})


def test_a_worker_with_another_version_counts_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(base, "_SECONDS_FOR_A_FIT_WORKER", 0)
    monkeypatch.setattr(sight, "__version__", "0.0.0")
    config = write_survey(tmp_path, scatter(1, 100), scatter(2, 200), cluster={"workers": 1, "processes": True})
    with pytest.raises(tp.RunError, match=r"the driver has 0\.0\.0"):
        tp.run(config)


def with_open_files(soft, hard):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))}


@pytest.mark.slow
def test_six_processes_under_a_soft_limit_of_64_open_files(tmp_path, undisturbed):
    done = threepcf("run", long_survey(tmp_path, cluster={"workers": 6}), **with_open_files(64, 1024))
    assert done.returncode == 0, done.stderr
    assert same_bits(tp.Result.read(tmp_path / "out"), undisturbed)


@pytest.mark.parametrize("kind", ["local", "slurm", "allocation"])
@pytest.mark.slow
def test_a_hard_limit_that_is_too_low_is_refused_before_any_worker_starts(tmp_path, monkeypatch, kind):
    folder = stand_in(monkeypatch, tmp_path, "sbatch", "touch $here/called")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "513")
    monkeypatch.setenv("SLURM_PROCID", "0")
    keys = {"local": {"workers": 512}, "slurm": {"jobs": 16, "cores": 32, "processes": 32, "memory": "9GB"}}
    cluster = {"kind": kind, **keys.get(kind, {}), **({} if kind == "local" else {"interface": "lo"})}
    done = threepcf("run", long_survey(tmp_path, cluster=cluster), **with_open_files(256, 1024))
    assert done.returncode == 2
    assert "open files for 512 workers, and the hard limit allows 1,024" in done.stderr
    assert not (folder / "called").exists()


def column(name):
    return f"""[...(window.Bokeh?.documents[0]?._all_models.values() ?? [])]
        .filter(model => model.type == 'ColumnDataSource').flatMap(model => [...(model.data.{name} ?? [])])"""


@pytest.mark.slow
def test_a_browser_finds_our_tasks_and_the_real_progress_on_the_dashboard(tmp_path, caplog):
    """Under half of the 100 tasks are known to Dask at that moment."""
    from playwright.sync_api import sync_playwright

    chromium, shown = program("chromium", "chromium-browser", "google-chrome"), set()
    caplog.set_level("INFO", "threepcf_dask")

    def look():
        only_loopback = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        with sync_playwright() as tools, tools.chromium.launch(executable_path=chromium, args=only_loopback) as browser:
            page = browser.new_page()
            page.goto(re.search(r"dashboard: (http://127.0.0.1:\S+)", caplog.text)[1], timeout=120_000)
            page.wait_for_function(f"() => {column('done')}.includes('20 / 100')", timeout=120_000)
            shown.update(page.evaluate(column("name")))

    tp.run(long_survey(tmp_path, cluster={"workers": 1}), progress=once_counting(look, done=20))
    assert "count" in shown
    assert not [name for name in shown if "loads" in name]


def test_tasks_go_on_during_the_first_visit_to_the_dashboard(tmp_path, monkeypatch):
    loading, loaded, load = threading.Event(), threading.Event(), dashboard._load
    monkeypatch.setattr(dashboard, "_load", lambda: (loading.set(), loaded.wait(60), load())[-1])
    with open_cluster(ClusterConfig(workers=1), tmp_path) as cluster, ThreadPoolExecutor() as visitor:
        port = cluster.client.cluster.scheduler.http_server.port
        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        visit = visitor.submit(browser.open, f"http://127.0.0.1:{port}/status")
        assert loading.wait(60)
        assert cluster.client.submit(abs, -1).result(timeout=30) == 1
        assert not visit.done()
        loaded.set()
        assert b"status-progress" in visit.result().read()


def servers():
    """The ids of all that are in memory. A finalizer may free more, for a second collection to find."""
    gc.collect()
    gc.collect()
    return {each.id for each in gc.get_objects() if issubclass(type(each), Server | Client)}


@pytest.mark.parametrize(
    "cluster",
    [{"workers": 2}, {"workers": 2, "dashboard": False}, {"workers": 1, "processes": True}],
    ids=["dashboard", "none", "processes"],
)
def test_a_run_leaves_nothing_of_its_cluster_in_the_process(tmp_path, cluster):
    config = write_survey(tmp_path, scatter(1, 100), scatter(2, 200), cluster=cluster)
    before, paths, finders = servers(), set(sys.path), set(sys.path_importer_cache)
    tp.run(config)
    assert servers() <= before
    assert set(sys.path) <= paths
    assert not [path for path in sys.path_importer_cache.keys() - finders if "dask-scratch-space" in path]


def test_a_line_in_dasks_log_does_not_keep_a_cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(logging.getLogger("distributed.scheduler"), "handlers", [])  # other tests' schedulers log too
    monkeypatch.setattr(logging.getLogger("distributed.scheduler"), "propagate", False)  # pytest keeps what it sees
    before = servers()
    with open_cluster(ClusterConfig(workers=1), tmp_path) as cluster:
        assert isinstance(cluster.client.submit(divmod, 1, 0).exception(), ZeroDivisionError)
        logging.getLogger("distributed.scheduler").error("%s", cluster.client.cluster.scheduler)
    del cluster
    assert servers() <= before


def test_a_visit_to_the_dashboard_does_not_keep_a_cluster(tmp_path):
    before, browser = servers(), urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with open_cluster(ClusterConfig(workers=1), tmp_path) as cluster:
        port = cluster.client.cluster.scheduler.http_server.port
        with browser.open(f"http://127.0.0.1:{port}/status") as page:
            assert b"status-progress" in page.read()
    del cluster
    assert servers() <= before


LOGGED_RUNS = """
import gc, logging, sys
from concurrent.futures import ThreadPoolExecutor

def set_up():
    logging.basicConfig(level=logging.DEBUG, stream=sys.stdout, format="%(name)s")
    logging.getLogger("tornado").setLevel(logging.INFO)
    logging.getLogger("distributed").handlers = logging.root.handlers[:]

def state():
    return [
        (each.level, each.propagate, [(one, one.level, one.filters[:]) for one in each.handlers])
        for each in map(logging.getLogger, names)
    ]

names = ["", "asyncio", "dask", "tornado", "distributed", "distributed.scheduler", "distributed.worker"]
config, first, processes = sys.argv[1:]
if first == "dask":
    import distributed
set_up()
import threepcf_dask as tp

def run(number):
    cluster = {"workers": 1, "processes": processes == "True"}
    tp.run(config, overrides={"output": f"{config}.{number}", "cluster": cluster}, progress=False)

if __name__ == "__main__":
    before = state()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, range(2)))
    gc.collect()
    assert state() == before, (state(), before)
"""


@pytest.mark.parametrize(("first", "processes"), [("logging", False), ("dask", False), ("logging", True)])
def test_dasks_log_stays_out_of_the_root_logger_which_is_left_as_it_was(tmp_path, first, processes):
    config = write_survey(tmp_path, scatter(1, 100), scatter(2, 200))
    (script := tmp_path / "script.py").write_text(LOGGED_RUNS)
    command = [sys.executable, script, config, first, str(processes)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert (done.returncode, done.stderr) == (0, "")
    names = done.stdout.split()
    assert names.count("threepcf_dask.driver") == 2
    assert [name for name in names if name.startswith(("distributed", "tornado", "bokeh", "asyncio", "dask"))] == []


def test_a_run_on_the_users_client_leaves_dasks_log_alone(tmp_path, theirs):
    def state(*_):
        loggers = map(logging.getLogger, ("distributed", "tornado", "asyncio"))
        states.append([(each.level, each.propagate, each.handlers[:]) for each in loggers])

    states = []
    state()
    tp.run(write_survey(tmp_path, scatter(1, 100), scatter(2, 200)), client=theirs, progress=state)
    assert states[1:]
    assert all(each == states[0] for each in states)
