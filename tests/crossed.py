"""Small surveys of several tracers, and their brute-force counts by the rows of a result."""

import json

import brute
import numpy as np
from surveys import COLUMNS, QUIET, shell_indices, split

EDGES = [0.0, 9.0, 17.0, 26.0]


def write_tracers(folder, tracers, vertices, **settings):
    """`tracers` has each name's data and randoms, which may be None. Returns the path of the configuration."""
    folder.mkdir(exist_ok=True, parents=True)
    sections = {name: {} for name in tracers}
    for name, catalogues in tracers.items():
        for role, points in zip(("data", "randoms"), catalogues, strict=True):
            if points is not None:
                np.save(folder / f"{name}_{role}.npy", points)
                sections[name][role] = {"path": f"{name}_{role}.npy", "columns": COLUMNS, "weight": 3}
    config = {"tracers": sections, "vertices": list(vertices), "triangles": {"r": EDGES}, "ell_max": 2, "output": "out"}
    (folder / "run.yaml").write_text(json.dumps(config | QUIET | settings))
    return folder / "run.yaml"


def stacked(catalogues):
    """One row for each position, with a weight for each of the catalogues. So a shared object is one row."""
    positions, row = np.unique(np.vstack(catalogues)[:, :3], axis=0, return_inverse=True)
    weights = np.zeros((len(positions), len(catalogues)))
    weights[row.ravel(), np.repeat(np.arange(len(catalogues)), list(map(len, catalogues)))] = np.vstack(catalogues)[
        :, 3
    ]
    return np.c_[positions, weights]


def over_splits(count, vertices, splits):
    """(NNN, RRR) or (NN, RR), for the (data, randoms) at three vertices."""
    nnn = rrr = 0
    for own in zip(*(split(randoms, splits) for _, randoms in vertices), strict=True):
        scaled = [
            each * [1, 1, 1, data[:, 3].sum() / each[:, 3].sum()] for (data, _), each in zip(vertices, own, strict=True)
        ]
        both = [np.vstack([data, each * [1, 1, 1, -1]]) for (data, _), each in zip(vertices, scaled, strict=True)]
        nnn, rrr = nnn + count(stacked(both)), rrr + count(stacked(scaled))
    return nnn, rrr


def label_indices(table):
    """For the rows of `anisotropic` or `multipoles`."""
    rows = table["L1", "L2", "L"].iterrows() if "L" in table.colnames else [(ell, ell, 0) for ell in table["ELL"]]
    return [brute.tripolar_labels(table.meta["ELL_MAX"]).index(tuple(row)) for row in rows]


def label_error(table, counts, shells):
    """The largest error of NNN and RRR against brute force [label, a, b], relative to each pair of shells' RRR_0."""
    (a, b), label = shell_indices(table, shells), label_indices(table)
    return max(
        abs((table[name] - want[label, a, b]) / counts[1][0, a, b]).max()
        for name, want in zip(("NNN", "RRR"), counts, strict=True)
    )


def same_tables(one, other):
    return one.tables.keys() == other.tables.keys() and all(
        table.as_array().tobytes() == other.tables[name].as_array().tobytes() for name, table in one.tables.items()
    )


def assert_close(found, wanted, tolerance):
    """Relative to the largest wanted value."""
    assert abs(np.ravel(found) - np.ravel(wanted)).max() <= tolerance * abs(np.ravel(wanted)).max()
