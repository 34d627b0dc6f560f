"""Staging at scale: what it writes, reads and sends, and who does the work."""

import gzip
import os
import pickle
import shutil
import threading
from collections import Counter

import numpy as np
import pytest
from support import threepcf
from surveys import same_bits, scatter, write_survey

import threepcf_dask as tp
from threepcf_dask.catalogues import table
from threepcf_dask.pipeline import discarding
from threepcf_dask.pipeline.running import Executor
from threepcf_dask.pipeline.staging import segments, shuffle, stage

DATA, RANDOMS = scatter(1, 2000, 300), scatter(2, 200_000, 300)


@pytest.fixture
def survey(tmp_path, monkeypatch):
    """Ten pieces of four pages, and a hundred tiles."""
    monkeypatch.setattr(stage, "LARGEST_TILE", 2000)
    monkeypatch.setattr(table, "PIECE_ROWS", 20_000)
    monkeypatch.setattr(table, "PAGE_ROWS", 5000)
    return write_survey(tmp_path, DATA, RANDOMS, triangles={"r": [2, 4, 6]}, splits=2, chunks=2)


def tiles_of(output):
    return {str(path.relative_to(output)): path.read_bytes() for path in output.glob("staged.zarr/*/tile-*/*")}


@pytest.fixture
def written(monkeypatch):
    """The size of each file that is put in `staged.zarr`."""
    sizes, replace = [], os.replace

    def measuring(source, target):
        if "staged.zarr" in str(target):
            sizes.append(os.path.getsize(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", measuring)
    return sizes


@pytest.mark.parametrize("window", ["splits", "mesh"])
@pytest.mark.slow
def test_mending_one_tile_of_a_hundred_writes_under_three_tiles(survey, client, tmp_path, written, window):
    output, keys = tmp_path / "out", {"window": "mesh", "splits": "auto"} if window == "mesh" else {}
    expected, before = tp.run(survey, overrides=keys, client=client), tiles_of(output)
    tile = 32 * len(RANDOMS) / 100
    assert sum(written) > 200 * tile
    shutil.rmtree(output / "staged.zarr/randoms/tile-37")
    (output / "counts.zarr/partials/c.1.0").unlink()
    written.clear()
    assert same_bits(tp.run(survey, overrides=keys, client=client), expected)
    assert 2 * 0.7 * tile < sum(written) < 3 * tile
    assert tiles_of(output) == before


@pytest.mark.slow
def test_tiles_do_not_depend_on_the_way_to_them(survey, client, tmp_path, monkeypatch):
    """Merged or not, in sheets of any size, and all at once or as scattered repairs."""
    output = tmp_path / "out"
    tp.run(survey, client=client)
    expected = tiles_of(output)
    for name, value in {"_MOST_UNBUNDLED": 4, "_MERGED_ROWS": 7000, "_SCATTERED_ROWS": 8000}.items():
        monkeypatch.setattr(shuffle, name, value)
    for lost in (range(100), range(1, 100, 7), [99, 0]):
        for tile in lost:
            shutil.rmtree(output / f"staged.zarr/randoms/tile-{tile}")
        (output / "counts.zarr/partials/c.1.0").unlink()
        tp.run(survey, client=client)
        assert tiles_of(output) == expected
        assert len(os.listdir(output / "staged.zarr/randoms")) == 101


@pytest.mark.parametrize("victim", ["scattered/tree*/c.0.0", "scattered/[0-9]*", "merged/[0-9]*"])
@pytest.mark.slow
def test_a_file_that_is_damaged_on_the_way_is_made_again(survey, client, tmp_path, monkeypatch, victim):
    expected, each, damaged = tp.run(survey, overrides={"output": "other"}, client=client), Executor.map_each, []

    def damaging(*arguments):
        if not damaged and (found := sorted(tmp_path.glob(f"out/staged.zarr/randoms/{victim}"))):
            damaged.append(found[0].write_bytes(found[0].read_bytes()[::-1]))
        return each(*arguments)

    monkeypatch.setattr(shuffle, "_MOST_UNBUNDLED", 4)
    monkeypatch.setattr(Executor, "map_each", damaging)
    assert same_bits(tp.run(survey, client=client), expected)
    assert damaged
    assert tiles_of(tmp_path / "out") == tiles_of(tmp_path / "other")


def test_the_work_is_wide_and_the_tasks_are_small(survey, client, tmp_path, monkeypatch):
    """With merging. The data and the randoms share each step, and only the tree is described in JSON."""
    steps, stream, read, removers = [], Executor.stream, segments.read_segments, Counter()
    described, unlink = [], os.unlink

    def recording(self, phase, function, arguments, total, **options):
        arguments = list(arguments)
        steps.extend([(function.__name__, total, max(len(pickle.dumps(each)) for each in arguments))] if total else [])
        return stream(self, phase, function, arguments, total, **options)

    def removing(path, **options):
        unlink(path, **options)
        removers[threading.current_thread() is threading.main_thread()] += 1

    monkeypatch.setattr(shuffle, "_MOST_UNBUNDLED", 4)
    monkeypatch.setattr(shuffle, "_MERGED_ROWS", 2500)
    monkeypatch.setattr(Executor, "stream", recording)
    monkeypatch.setattr(shuffle, "read_segments", lambda path, *rest: described.append(path) or read(path, *rest))
    monkeypatch.setattr(os, "unlink", removing)
    tp.run(survey, overrides={"keep_staged": False}, client=client)
    tasks = {name: total for name, total, _ in steps}
    assert [name for name, *_ in steps[:4]] == ["scan_piece", "_scatter", "_merge", "_gather"]
    assert (tasks["scan_piece"], tasks["_scatter"], tasks["_gather"]) == (11, 11, 101)
    assert max(size for _, _, size in steps[:4]) < 4000  # the tree of a hundred tiles has 8,000 bytes
    assert {path.name[:4] for path in described} == {"tree"}
    assert removers[True] < 40
    assert removers[False] > 2 * 100 + 80  # the files of the tiles, and the merged sheets
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        ".lock",
        "counts.zarr",
        "progress.json",
        "result.fits",
    }


def test_discarding_takes_what_a_killed_run_left_and_follows_no_link(tmp_path):
    for name in ("kept", "a[1]/deep", f".b.{32 * '0'}.gone"):
        (tmp_path / name).mkdir(parents=True)
        for index in range(70):
            (tmp_path / name / str(index)).touch()
    for link in ("link", "a[1]/link", "a[1]/deep/link"):
        (tmp_path / link).symlink_to(tmp_path / "kept")
    discarding.discard([tmp_path / "a[1]", tmp_path / "link", tmp_path / "absent"], Executor())
    assert sorted(os.listdir(tmp_path)) == ["kept", "link"]
    assert len(os.listdir(tmp_path / "kept")) == 70


def test_plan_names_a_file_that_one_core_must_read(tmp_path):
    config = write_survey(tmp_path, DATA[:100], RANDOMS[:1000])
    assert tp.plan(config)["one_core_files"] == []
    with gzip.open(tmp_path / "randoms.txt.gz", "wt") as file:
        np.savetxt(file, RANDOMS[:1000])
    said = threepcf("plan", config, "--set", "randoms.path=randoms.txt.gz").stdout
    assert "randoms.txt.gz is compressed or cannot be cut, so one core reads it twice" in said


def test_what_a_stopped_run_has_left_is_no_obstacle_and_goes(tmp_path, client):
    """Release 0.2 kept each page as a folder."""
    config = write_survey(tmp_path, DATA[:100], RANDOMS[:1000])
    expected = tp.run(config, overrides={"output": "other"}, client=client)
    left = ["staged.zarr/randoms/pages/0", "staged.zarr/data/merged/0-0-3", f".counts.zarr.{32 * 'a'}.gone/partials"]
    for name in left:
        (tmp_path / "out" / name).mkdir(parents=True)
    assert same_bits(tp.run(config, client=client), expected)
    assert not any((tmp_path / "out" / name).parent.exists() for name in left)
