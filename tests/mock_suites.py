"""Small suites of clustered, weighted mocks, and what has been counted of them."""

import json

import numpy as np
from surveys import COLUMNS, scatter, write_survey

BINS = {"triangles": {"r": [8, 20, 35]}, "ell_max": 1}


def clumps(seed, rows=200):
    rng = np.random.default_rng(seed)
    middles = rng.random((rows, 3))[np.arange(rows) // 5] * 100
    return np.c_[(middles + rng.normal(0, 4, (rows, 3))) % 100, 0.5 + rng.random(rows)]


def catalogue(path):
    return {"path": path, "columns": COLUMNS, "weight": 3}


def write_suite(folder, mocks, randoms=None, **keys):
    """`mocks` are numbers, or their rows by number. `randoms` are the rows of shared ones, or else it is a box."""
    config = write_survey(
        folder, None, scatter(999, randoms) if randoms else None, suite={}, **BINS | ({} if randoms else {"box": 100})
    )
    for number in mocks:
        np.save(folder / f"mock_{number}.npy", clumps(number, mocks[number] if isinstance(mocks, dict) else 200))
    config.write_text(json.dumps(json.loads(config.read_text()) | {"data": catalogue("mock_*.npy")} | keys))
    return config


def counted(output):
    """For each mock's folder, what changes if its counts are written again."""
    files = output.glob("mocks/*/counts.zarr/partials/c.0.0")
    return {file.parents[2].name: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def all_bits(result):
    """Of all but the table of mocks, which names their folders."""
    tables = {name: table.as_array().tobytes() for name, table in result.tables.items() if name != "mocks"}
    images = {name: part.tobytes() for name, part in vars(result).items() if isinstance(part, np.ndarray)}
    return tables | images | result.fingerprints
