"""What many tests share: the public data, and running the command as a user does."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PUBLIC_DATA = Path(os.environ.get("THREEPCF_TEST_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "threepcf_dask"]


def public_file(name):
    """A file of the public test data, which is not distributed. Skips the test where it is absent."""
    path = PUBLIC_DATA / name
    if not path.exists():
        pytest.skip(f"the public test file {name} is not here; set THREEPCF_TEST_DATA to its folder")
    return path


def threepcf(*arguments, timeout=240, **options):
    """Run the command in its own process."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)
