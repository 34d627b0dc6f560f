"""What an output folder holds."""

import json
from pathlib import Path
from typing import Any

from ..files import atomic_path
from ..statistics import PLOT_KINDS

STAGED, STORE, RESULT = "staged.zarr", "counts.zarr", "result.fits"
PLOTS = [f"{kind}.png" for kind in PLOT_KINDS]


def mock_folder(output: Path, index: int) -> Path:
    """Where a suite, whose manifest has the key `mocks`, keeps the run of one mock."""
    return output / "mocks" / f"{index:04d}"


def mark_as_group(folder: Path, attributes: dict[str, Any] | None = None) -> None:
    """Write a Zarr group's metadata, whatever was there. Unlike Zarr's own write, this one is synced."""
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(folder / "zarr.json") as temporary:
        temporary.write_text(json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}))
