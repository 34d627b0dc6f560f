"""Whatever happens to a run, the same command ends in the same bits, and repeats no finished task."""

import resource
import shutil
import signal
import time

import numpy as np
import psutil
import pytest
from support import COMMAND, running, threepcf, wait_for
from surveys import long_survey, partial_files, same_bits, scatter, write_survey

import threepcf_dask as tp
from threepcf_dask.pipeline.staging import stage


@pytest.fixture
def finished(tmp_path, client, monkeypatch):
    """A small finished run with several tiles: its configuration, folder and result."""
    monkeypatch.setattr(stage, "LARGEST_TILE", 300)
    config = write_survey(tmp_path, scatter(1, 200), scatter(2, 800), chunks=4)
    return config, tmp_path / "out", tp.run(config, client=client)


@pytest.mark.slow
def test_killing_a_worker(tmp_path, undisturbed):
    killed = []

    def kill(phase, done, total, note):
        if phase == "count" and done >= 10 and not killed:
            workers = [each for each in psutil.Process().children() if "spawn_main" in " ".join(each.cmdline())]
            killed.append(workers[-1])
            killed[0].kill()

    result = tp.run(long_survey(tmp_path, cluster={"workers": 2, "processes": True}), progress=kill)
    assert killed
    assert same_bits(result, undisturbed)


@pytest.mark.slow
def test_killing_the_driver_at_ten_random_moments(tmp_path, undisturbed):
    """Three times while it starts, scans or stages, six times while it counts, and once as it ends."""
    config, output, rng, kept = long_survey(tmp_path), tmp_path / "out", np.random.default_rng(0), {}
    moments = [lambda: (output / ".lock").exists(), *[lambda: (output / "staged.zarr").exists()] * 2]
    moments += [lambda n=n: len(partial_files(output)) > n for n in [*sorted(rng.integers(0, 90, 6)), 99]]
    for reached in moments:
        with running([*COMMAND, "run", config], tmp_path / "log") as driver:
            wait_for(lambda d=driver: "randoms: " in (tmp_path / "log").read_text() or d.poll() is not None)
            wait_for(reached)
            time.sleep(0.05 * rng.random())
            assert driver.poll() in (None, 0), (tmp_path / "log").read_text()
        assert kept.items() <= partial_files(output).items()
        kept = partial_files(output)
    assert threepcf("run", config).returncode == 0
    assert kept == partial_files(output)
    assert same_bits(tp.Result.read(output), undisturbed)


def test_an_interrupt_keeps_finished_work_and_a_second_driver_is_turned_away(tmp_path, undisturbed, client):
    config, output = long_survey(tmp_path), tmp_path / "out"
    with running([*COMMAND, "run", config], tmp_path / "log") as driver:
        wait_for(lambda: partial_files(output))
        driver.suspend()
        assert tp.status(output)["state"] == "running"
        with pytest.raises(tp.RunError, match="another run is using"):
            tp.run(config, overwrite=True, client=client)
        driver.send_signal(signal.SIGINT)
        driver.resume()
        assert driver.wait(60) == 130
    assert "Traceback" not in (tmp_path / "log").read_text()
    status, kept = tp.status(output), partial_files(output)
    assert (status["state"], status["tasks_total"], status["tasks_done"]) == ("stopped", 100, len(kept))
    with pytest.raises(tp.RunError, match="missing or damaged"):
        tp.reduce(output)
    assert same_bits(tp.run(config, client=client), undisturbed)
    assert kept.items() < partial_files(output).items()


def flip(path, where):
    content = bytearray(path.read_bytes())
    content[int(where * len(content))] ^= 4
    path.write_bytes(content)


DAMAGE = {
    "a flipped bit": lambda path: flip(path, 0.6),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "empty": lambda path: path.write_bytes(b""),
    "missing": lambda path: path.unlink(),
    "another task's": lambda path: shutil.copy(path.with_name("c.0.0"), path),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_partial_alone_is_counted_again(finished, client, damage):
    config, output, expected = finished
    damage(output / "counts.zarr/partials/c.2.0")
    before = partial_files(output)
    assert tp.status(output)["tasks_done"] == 3
    with pytest.raises(tp.RunError, match="the first is task 2"):
        tp.reduce(output)
    assert same_bits(tp.run(config, client=client), expected)
    assert [name for name, _ in partial_files(output).items() - before.items()] == ["c.2.0"]


@pytest.mark.slow
def test_a_flipped_bit_in_any_file_changes_no_result(finished, client):
    """Each time a task is missing too, so that the staged files are needed."""
    config, output, expected = finished
    files, rng = sorted(path for path in output.rglob("*") if path.is_file()), np.random.default_rng(0)
    assert len(files) > 20
    for path in files:
        if path.stat().st_size:
            flip(path, rng.random())
            (output / "counts.zarr/partials/c.1.0").unlink()
            assert same_bits(tp.run(config, client=client), expected), path
            assert same_bits(tp.Result.read(output), expected)


def test_a_tile_damaged_during_the_run_is_staged_again(tmp_path, undisturbed, client, caplog):
    damaged = []

    def damage(phase, done, total, note):
        if phase == "count" and not damaged:
            damaged.append(next(tmp_path.glob("out/staged.zarr/randoms/tile-0/c*")))
            flip(damaged[0], 0.3)

    assert same_bits(tp.run(long_survey(tmp_path), client=client, progress=damage), undisturbed)
    assert "staging it again" in caplog.text


@pytest.mark.parametrize("room", [2000, 100_000], ids=["in the manifest", "while staging"])
@pytest.mark.slow
def test_a_full_disk_is_explained_and_the_run_resumes(tmp_path, undisturbed, client, room):
    """A limit on the size of files makes writes fail part of the way, as a full disk does."""
    config = long_survey(tmp_path)
    done = threepcf("run", config, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    assert done.returncode == 1
    assert "The disk or your quota is full" in done.stderr
    assert "Traceback" not in done.stderr
    assert same_bits(tp.run(config, client=client), undisturbed)


def test_a_moved_project_with_renamed_files_is_the_same_run(finished, client, tmp_path):
    config, _, expected = finished
    moved = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name} moved"), copy_function=shutil.copy)
    (moved / "data.npy").rename(moved / "renamed.npy")
    before = partial_files(moved / "out")
    assert same_bits(tp.run(moved / config.name, overrides={"data.path": "renamed.npy"}, client=client), expected)
    assert partial_files(moved / "out") == before


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"ell_max": 4}, "ell_max"),
        ({"triangles.r.max": 41}, "shells"),
        ({"seed": 1}, "seed"),
        ({"splits": 3}, "splits"),
        ({"method": "direct"}, "method"),
        ({"precision": "mixed"}, "precision"),
        ({"box": 100}, "box"),
        ({"data.weight": "none"}, "the content of data"),
        ({"randoms.select": "x < 99"}, "the content of randoms"),
    ],
)
def test_other_settings_are_refused_unless_overwriting(finished, client, overrides, named):
    config, output, expected = finished
    with pytest.raises(tp.InputError, match=f"differs in .*{named}.*--overwrite"):
        tp.run(config, overrides=overrides, client=client)
    assert same_bits(tp.reduce(output), expected)
    fresh = tp.run(config, overrides=overrides | {"output": "fresh"}, client=client)
    assert same_bits(tp.run(config, overrides=overrides, overwrite=True, client=client), fresh)


def test_one_changed_value_is_refused_even_with_only_the_result_left(finished, client, tmp_path):
    config, output, expected = finished
    data = np.load(tmp_path / "data.npy")
    data[7, 1] = np.nextafter(data[7, 1], 0)
    np.save(tmp_path / "data.npy", data)
    with pytest.raises(tp.InputError, match="the content of data"):
        tp.run(config, client=client)
    shutil.rmtree(output / "counts.zarr")
    with pytest.raises(tp.InputError, match="of another run"):
        tp.run(config, client=client)
    assert same_bits(tp.Result.read(output), expected)


def test_bad_input_with_overwrite_destroys_nothing(finished, client):
    config, output, expected = finished
    with pytest.raises(tp.InputError, match="empty"):
        tp.run(config, overrides={"randoms.select": "x < 0"}, overwrite=True, client=client)
    assert same_bits(tp.reduce(output), expected)


def test_the_staged_copy_can_be_dropped(finished, client):
    config, output, expected = finished
    assert same_bits(tp.run(config, overrides={"keep_staged": False}, client=client), expected)
    assert not (output / "staged.zarr").exists()
    (output / "counts.zarr/partials/c.1.0").unlink()
    assert same_bits(tp.run(config, client=client), expected)
