"""What an output folder holds."""

import json
import os
from pathlib import Path
from typing import Any

from ..files import atomic_path
from ..statistics import PLOT_KINDS

STAGED, STORE, RESULT = "staged.zarr", "counts.zarr", "result.fits"
SUITE = ".suite"  # which holds a suite's ledger
WORK = f"{SUITE}/work"  # the mocks that are under way, and the parcels for their tasks
PLOTS = [f"{kind}.png" for kind in PLOT_KINDS]


def mock_folder(output: Path, number: int) -> Path:
    """Where a suite, whose manifest has the key `mocks`, keeps a finished mock."""
    return output / f"mocks/{number:04d}"


def work_folder(output: Path, number: int) -> Path:
    """Where it keeps the tiles and partial counts of a mock that several workers share."""
    return output / f"{WORK}/{number:04d}"


def numbers_in(folder: Path) -> list[int]:
    """Of the mocks' folders that are there."""
    names = os.listdir(folder) if folder.is_dir() else []
    return sorted(int(name) for name in names if name.isdecimal() and name == f"{int(name):04d}")


def mark_as_group(folder: Path, attributes: dict[str, Any] | None = None) -> None:
    """Write a Zarr group's metadata, whatever was there. Unlike Zarr's own write, this one is synced."""
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(folder / "zarr.json") as temporary:
        temporary.write_text(json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}))
