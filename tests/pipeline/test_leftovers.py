"""What killed runs leave on the disk is removed, and nothing else is."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from surveys import QUIET, same_bits, scatter, write_survey

import threepcf_dask as tp
from threepcf_dask.pipeline import discarding, workspace
from threepcf_dask.pipeline.workspace import holding

SMALL = {"box": 100, "triangles": {"r": [5, 10]}, "ell_max": 0}


def killed_while(statement, *arguments):
    """Run Python that is killed inside this `with` statement, which gives it `path`."""
    code = f"import os, sys\nfrom pathlib import Path\n{statement}\n        os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", code, *map(str, arguments)]).returncode == -9


def half_write(*paths):
    killed_while(
        "from contextlib import ExitStack\nfrom threepcf_dask.files import atomic_path\n"
        "with ExitStack() as stack:\n    for name in sys.argv[1:]:\n"
        "        stack.enter_context(atomic_path(Path(name))).write_text('half')\n    else:",
        *paths,
    )


def listing(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*")}


@pytest.mark.parametrize("few", [64, 1], ids=["by the driver", "by the workers"])
def test_half_written_files_go_from_every_folder_of_a_suite(tmp_path, client, monkeypatch, few):
    monkeypatch.setattr(discarding, "_FEW", few)
    config, out = write_survey(tmp_path, None, scatter(9, 900), suite={}), tmp_path / "out"
    for number in range(2):
        np.save(tmp_path / f"mock{number}.npy", scatter(number, 300))
    mocks = {"data": {"path": "mock?.npy", "columns": {"x": 0, "y": 1, "z": 2}}}
    first = tp.run(config, overrides=mocks, client=client)
    (out / "notes").mkdir()
    half_write(out / "notes/mine.txt")
    (out / "fit.partial").touch()
    before, ours = listing(out), [path for path in out.rglob("*") if path.is_file() and "notes" not in path.parts]
    half_write(*ours)
    (out / f"mocks/0001/counts.zarr/partials/c.0.{'a' * 32}.partial").touch()
    assert len(listing(out)) == len(before) + len(ours) + 1 > len(before) + 20
    assert same_bits(tp.run(config, overrides=mocks, client=client), first)
    assert listing(out) == before


def test_so_do_those_of_a_worker_that_dies_during_the_run(tmp_path, client):
    def die(phase, done, total, note):
        if phase == "reduce" and not done:
            half_write(tmp_path / "out/staged.zarr/data/tile-0/c.0.0")
            assert len(listing(tmp_path / "out/staged.zarr/data/tile-0")) == 3

    tp.run(write_survey(tmp_path, scatter(1, 300), **SMALL), client=client, progress=die)
    assert listing(tmp_path / "out/staged.zarr/data/tile-0") == {"c.0.0", "zarr.json"}


def test_the_copies_that_a_killed_measure_has_made_go_and_those_in_use_stay(tmp_path, client):
    opening = "from threepcf_dask.pipeline.workspace import scratch_folder\n"
    with workspace.scratch_folder(tmp_path / "other") as in_use:
        killed_while(opening + "if True:\n    with scratch_folder(Path(sys.argv[1])):", tmp_path / "old")
        (tmp_path / "threepcf-results").mkdir()
        for name in ("out", "far"):  # as from another machine
            (tmp_path / f"threepcf-{name}").mkdir()
            (tmp_path / f"threepcf-{name}/.owner.json").write_text(json.dumps(["elsewhere", str(tmp_path / name)]))
        assert len(list(tmp_path.iterdir())) == 5
        tp.measure(scatter(1, 300), output=tmp_path / "out", client=client, **SMALL, **QUIET)
        assert {path.name for path in tmp_path.iterdir()} == {in_use.name, "threepcf-results", "threepcf-far", "out"}


@pytest.mark.parametrize("stubborn", [False, True])
def test_a_refusal_on_nfs_keeps_its_cause(tmp_path, monkeypatch, stubborn):
    """NFS renames a file that is removed while it is open, perhaps by another process."""
    real = os.unlink

    def unlink(path, **options):
        held = {os.path.realpath(each) for each in Path("/proc/self/fd").glob("*")}
        if Path(path).name == ".lock" and (stubborn or str(path) in held):
            return os.rename(path, Path(path).with_name(".nfs01"))
        return real(path, **options)

    monkeypatch.setattr(os, "unlink", unlink)
    with pytest.raises(tp.InputError, match="the cause"), holding(tmp_path / "new"):
        raise tp.InputError("the cause")
    assert (tmp_path / "new").exists() == stubborn
