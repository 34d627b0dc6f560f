"""What many tests share: the public data, and running the command as a user does."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import stats

from threepcf_dask.cli import exit_status

ROOT = Path(__file__).resolve().parents[1]
PUBLIC_DATA = Path(os.environ.get("THREEPCF_TEST_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "threepcf_dask"]


def public_file(name):
    """A file of the public test data, which is not distributed. Skips the test where it is absent."""
    path = PUBLIC_DATA / name
    if not path.exists():
        pytest.skip(f"the public test file {name} is not here; set THREEPCF_TEST_DATA to its folder")
    return path


def program(*names):
    """The first of these programs that is installed. Without one the test is skipped, except in CI."""
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    if found := next(filter(None, (shutil.which(name, path=path) for name in names)), None):
        return found
    if os.environ.get("THREEPCF_TEST_EVERYTHING"):
        pytest.fail(f"{names[0]} is not installed")
    pytest.skip(f"{names[0]} is not installed: see .ci/run")


def wait_for(condition, seconds=120):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


@contextmanager
def running(command, log, **options):
    """A process that writes to the file `log`, and that is ended afterwards with its children."""
    with log.open("w") as stream:
        process = psutil.Popen(list(map(str, command)), stdout=stream, stderr=stream, **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for each in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()


def listening(processes):
    """The (host, port) of each socket that the processes listen on."""
    sockets = [each for process in processes for each in process.net_connections("tcp")]
    return {tuple(each.laddr) for each in sockets if each.status == psutil.CONN_LISTEN}


def refusal(capsys, *arguments):
    """The one message of a command that must end with status 2. An exception would fail the test."""
    capsys.readouterr()
    status = exit_status(list(map(str, arguments)))
    out, err = capsys.readouterr()
    assert (status, out) == (2, ""), err
    assert "Traceback" not in err
    assert err.count("error: ") == 1
    return err.partition("error: ")[2]


def threepcf(*arguments, timeout=240, **options):
    """Run the command in its own process."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)


def chance(samples, expected):
    """Of a mean of [mock, row] so far from the expected one, by Hotelling's test."""
    (count, rows), off = samples.shape, samples.mean(axis=0) - expected
    t_squared = count * off @ np.linalg.solve(np.cov(samples.T), off)
    return stats.f.sf(t_squared * (count - rows) / (rows * (count - 1)), rows, count - rows)
