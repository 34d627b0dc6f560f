"""A mock is known by its files. Suites gain, lose and change mocks, and nothing else is counted twice."""

import os
import shutil
import sys

import numpy as np
import pytest
from mock_suites import BINS, all_bits, catalogue, clumps, counted, write_suite
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask import driver
from threepcf_dask.catalogues import source
from threepcf_dask.pipeline.suite import dispatch

MESH = {"window": "mesh", "triangles": {"r": [0, 12, 24, 36]}}


@pytest.fixture
def finished(tmp_path, client):
    """The configuration, the result, and the counts of four mocks."""
    config = write_suite(tmp_path, range(4), 700)
    return config, tp.run(config, client=client), counted(tmp_path / "out")


def afresh(config, client):
    return all_bits(tp.run(config, overrides={"output": "afresh"}, overwrite=True, client=client))


@pytest.mark.parametrize(
    ("randoms", "keys"), [(None, {}), (700, {}), pytest.param(5000, MESH, marks=pytest.mark.slow)], ids=str
)
def test_the_bits_do_not_depend_on_how_it_grew(tmp_path, client, randoms, keys):
    """The new first mock is of a size that takes other splits, or another mesh."""
    config, out = write_suite(tmp_path, [8, 9], randoms, **keys), tmp_path / "out"
    tp.run(config, client=client)
    before = counted(out)
    write_suite(tmp_path, {10: 120, 85: 210}, randoms, **keys)
    grown = tp.run(config, client=client)
    assert all_bits(grown) == afresh(config, client) == all_bits(tp.reduce(out))
    assert list(grown.mocks["FOLDER"]) == [f"mocks/000{number}" for number in (2, 0, 3, 1)]
    (tmp_path / "mock_8.npy").rename(tmp_path / "aside.npy")
    assert all_bits(tp.run(config, client=client)) == afresh(config, client) == all_bits(tp.reduce(out))
    (tmp_path / "aside.npy").rename(tmp_path / "mock_8.npy")
    assert all_bits(tp.run(config, client=client)) == all_bits(grown)
    assert counted(out).items() > before.items()


def test_a_finished_suite_opens_no_cluster_and_reads_no_rows(finished, monkeypatch, tmp_path, caplog):
    config, first, before = finished
    monkeypatch.setattr(driver, "open_cluster", None)
    monkeypatch.setattr(source.FileTable, "read_and_sum", None)
    assert all_bits(tp.run(config)) == all_bits(first)
    (tmp_path / "mock_0.npy").unlink()
    np.testing.assert_array_equal(tp.run(config).sample_xi, first.sample_xi[1:])
    assert "no longer among the mocks': ../mock_0.npy\n" in caplog.text
    assert counted(tmp_path / "out") == before
    assert [tp.status(tmp_path / "out")[key] for key in ("state", "mocks_done", "mocks_total")] == ["finished", 3, 3]


def test_a_changed_mock_is_named_and_measured_again_though_its_size_and_time_are_the_same(finished, client, caplog):
    config, _, before = finished
    file = config.with_name("mock_2.npy")
    times = file.stat()
    np.save(file, clumps(77))
    os.utime(file, ns=(times.st_atime_ns, times.st_mtime_ns))
    again = tp.run(config, client=client)
    assert f"measuring again what has changed: {file}\n" in caplog.text
    assert {name for name, _ in counted(config.with_name("out")).items() - before.items()} == {"0002"}
    assert all_bits(again) == afresh(config, client)


def test_so_is_one_whose_values_lie_in_another_file(tmp_path, client):
    h5py = pytest.importorskip("h5py")

    def write(number, seed):
        with h5py.File(tmp_path / f"values_{number}.h5", "w") as file:
            file["position"] = clumps(seed)[:, :3]

    config = write_suite(tmp_path, [], data={"path": "mock_*.h5"})
    for number in range(2):
        write(number, number)
        with h5py.File(tmp_path / f"mock_{number}.h5", "w") as file:
            layout = h5py.VirtualLayout((200, 3), float)
            layout[:] = h5py.VirtualSource(f"values_{number}.h5", "position", (200, 3))
            file.create_virtual_dataset("position", layout)
    first = tp.run(config, client=client)
    write(1, 5)
    assert all_bits(first) != all_bits(tp.run(config, client=client)) == afresh(config, client)


def test_files_that_are_renamed_swapped_or_moved_are_not_counted_again(finished, client, tmp_path, caplog):
    config, first, before = finished
    for old, new in [(0, 7), (1, "x"), (2, 1), ("x", 2)]:
        (tmp_path / f"mock_{old}.npy").rename(tmp_path / f"mock_{new}.npy")
    np.testing.assert_array_equal(tp.run(config, client=client).sample_xi, first.sample_xi[[2, 1, 3, 0]])
    assert counted(tmp_path / "out") == before
    copy = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-copy"))
    before = counted(copy / "out")
    np.testing.assert_array_equal(tp.run(copy / "run.yaml", client=client).sample_xi, first.sample_xi[[2, 1, 3, 0]])
    assert counted(copy / "out") == before
    assert "has changed" not in caplog.text


def test_tables_in_memory_are_known_by_their_content(tmp_path, client):
    keys = BINS | {"box": 100, "suite": {}, "output": tmp_path / "out", "plots": False, "client": client}
    first, before = tp.measure([clumps(0), clumps(1)], **keys), counted(tmp_path / "out")
    grown = tp.measure([clumps(2), clumps(0), clumps(1)], **keys)
    np.testing.assert_array_equal(grown.sample_xi[1:], first.sample_xi)
    assert counted(tmp_path / "out").items() > before.items()


@pytest.mark.parametrize(
    ("lost", "counted_again"),
    [
        ("mocks/0001/counts.zarr/partials/c.0.0", {"0001"}),
        ("mocks/0001/counts.zarr/zarr.json", set()),
        ("mocks/0001/result.fits", set()),
        (".suite/ledger", set()),
        (".suite/rows", set()),
        ("result.fits", set()),
    ],
)
@pytest.mark.parametrize("how", ["removed", "changed"])
def test_any_damaged_file_is_made_again(finished, client, lost, counted_again, how):
    config, first, before = finished
    file = (out := config.with_name("out")) / lost
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content) if how == "changed" else file.unlink()
    assert tp.status(out)["mocks_done"] == 4 - len(counted_again)
    if lost.startswith(".suite"):
        (out / "result.fits").unlink()
    assert all_bits(tp.run(config, client=client)) == all_bits(first) == all_bits(tp.Result.read(out))
    assert {name for name, _ in counted(out).items() - before.items()} == counted_again
    assert tp.Result.read(out / "mocks/0001").info["data"]["rows"] == 200


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"ell_max": 2}, r"ell_max \(1 there, 2 here\)"),
        ({"splits": 3}, "differs in splits"),
        ({"data.weight": "none"}, "differs in data"),
        ({"data.weight": "absent"}, "absent"),
        ({"randoms": catalogue("other.npy")}, "the content of randoms"),
        ({"suite": None, "data.path": "mock_0.npy"}, "holds a suite"),
    ],
    ids=str,
)
def test_other_settings_are_refused_before_anything_is_counted(finished, client, tmp_path, keys, cause):
    config, first, before = finished
    np.save(tmp_path / "other.npy", scatter(5, 700))
    np.save(tmp_path / "mock_9.npy", clumps(9))
    with pytest.raises(tp.InputError, match=cause):
        tp.run(config, overrides=keys, client=client)
    assert counted(tmp_path / "out") == before
    assert all_bits(tp.reduce(tmp_path / "out")) == all_bits(first)


def test_a_key_that_changes_no_point_is_no_change(finished, client, tmp_path):
    config, first, before = finished
    assert all_bits(tp.run(config, overrides={"splits": 2}, client=client)) == all_bits(first)
    assert counted(tmp_path / "out") == before


def test_a_changed_mock_is_not_used_until_it_has_been_measured_again(finished, client, tmp_path, monkeypatch):
    config, first, _ = finished
    np.save(tmp_path / "mock_2.npy", clumps(77))
    monkeypatch.setattr(dispatch.Dispatch, "run", lambda *_: sys.exit())
    with pytest.raises(SystemExit):
        tp.run(config, client=client)
    assert [tp.status(tmp_path / "out")[key] for key in ("state", "mocks_done", "bad_mocks")] == ["stopped", 3, {}]
    np.testing.assert_array_equal(tp.reduce(tmp_path / "out", partial=True).sample_xi, first.sample_xi[[0, 1, 3]])
