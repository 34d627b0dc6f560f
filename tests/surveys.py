"""Small catalogues for end-to-end tests, and comparing a Result with brute force."""

import json

import brute
import numpy as np

from threepcf_dask.pipeline.scanning import Splitting

COLUMNS = {"x": 0, "y": 1, "z": 2}
QUIET = {"cluster": {"workers": 1, "dashboard": False}, "plots": False}


def scatter(seed, rows, side=100.0):
    """Uniform points with uneven weights."""
    rng = np.random.default_rng(seed)
    return np.c_[rng.random((rows, 3)) * side, 0.5 + rng.random(rows)]


def split(randoms, count, seed=0):
    which = Splitting(count, len(randoms), seed).assign(0, len(randoms))
    return [randoms[which == index] for index in range(count)]


def within(region):
    """From positions to a mask of those in this row of `Result.regions`."""
    low, high = ([region[f"{axis}_{end}"] for axis in "XYZ"] for end in ("MIN", "MAX"))
    return lambda positions: ((low <= positions) & (positions < high)).all(axis=1)


def write_survey(folder, data, randoms=None, **settings):
    """Write catalogues and a configuration, and return the configuration's path."""
    folder.mkdir(exist_ok=True, parents=True)
    config = {"triangles": {"r": {"min": 10, "max": 40, "bins": 3}}, "ell_max": 3, "output": "out", **QUIET}
    for name, points in {"data": data, "randoms": randoms}.items():
        if points is not None:
            np.save(folder / f"{name}.npy", points)
            config[name] = {"path": f"{name}.npy", "columns": COLUMNS, "weight": 3}
    (folder / "run.yaml").write_text(json.dumps(config | settings))
    return folder / "run.yaml"


def long_survey(folder, **settings):
    """A run of many short tasks, more than a driver keeps in flight, for tests that interfere with it."""
    triangles = {"r": {"min": 5, "max": 50, "bins": 3}}
    return write_survey(
        folder, scatter(1, 4000, 200), scatter(2, 16_000, 200), triangles=triangles, chunks=100, **settings
    )


def partial_files(output):
    """Each finished task's file, with what changes if it is written again."""
    files = (output / "counts.zarr/partials").glob("c.*.0")
    return {file.name: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def same_bits(one, other):
    tables = [(getattr(one, name), getattr(other, name)) for name in ("multipoles", "triangles", "xi")]
    return all(a.as_array().tobytes() == b.as_array().tobytes() for a, b in tables if a is not None)


def shell_indices(table, shells):
    known = [tuple(shell) for shell in np.asarray(shells, float)]
    return [[known.index(shell) for shell in table[f"{side}_MIN", f"{side}_MAX"].iterrows()] for side in ("R12", "R13")]


def multipole_error(result, data, splits, shells, box=None):
    """The largest error of NNN and RRR against brute force, relative to each pair of shells' RRR_0."""
    table = result.multipoles
    nnn, rrr = brute.over_splits(lambda p: brute.multipoles(p, shells, table["ELL"].max(), box), data, splits)
    a, b = shell_indices(table, shells)
    scale = np.where(rrr[0] > 0, rrr[0], np.abs(nnn[0]).max())[a, b]
    return max(
        np.abs((table[name] - want[table["ELL"], a, b]) / scale).max() for name, want in [("NNN", nnn), ("RRR", rrr)]
    )


def triangle_error(result, data, splits, shells, third_edges, box=None):
    """The same for direct counts, relative to each bin's RRR. Also checks that no bin with a triplet lacks a row."""
    table, edges = result.triangles, list(third_edges)
    kind = table.meta["PARAM"].lower()
    nnn, rrr = brute.over_splits(lambda p: brute.triangles(p, shells, third_edges, kind, box), data, splits)
    a, b = shell_indices(table, shells)
    c = [np.abs(np.array(edges) - low).argmin() for low in table["THIRD_MIN"]]
    assert set(np.flatnonzero(rrr[a[0], b[0]])) <= set(c)
    scale = np.where(rrr > 0, rrr, np.abs(nnn).max())[a, b, c]
    return max(np.abs((table[name] - want[a, b, c]) / scale).max() for name, want in [("NNN", nnn), ("RRR", rrr)])


def difference(one, other, table="multipoles"):
    """The largest difference of two results' counts, relative to RRR_0, or for direct counts to the largest RRR."""
    one, other = getattr(one, table), getattr(other, table)
    scale = one["RRR"].max()
    if table == "multipoles":
        scale = np.repeat(one["RRR"][one["ELL"] == 0], one["ELL"].max() + 1)
    return max(np.abs((one[name] - other[name]) / scale).max() for name in ("NNN", "RRR"))
