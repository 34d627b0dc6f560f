"""The anisotropic 3PCF, cross-correlations and the 4PCF, against the isotropic 3PCF of one tracer."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

import threepcf_dask as tp

from .bench import Bench, Timing, median, uniform
from .encore import run_encore

_GALAXIES, _SIDE, _SPLITS, _REPEATS = 19_200, 400, 4, 5
_KEYS = {"triangles": {"r": {"min": 20, "max": 160, "bins": 10}}, "ell_max": 5}


def _tracer(seed: int) -> list[np.ndarray]:
    """The data and the splits, with uneven weights, in a cube that lies away from the observer."""
    sizes = [_GALAXIES] + [2 * _GALAXIES] * _SPLITS
    points = [uniform(size, _SIDE, 10 * seed + index) for index, size in enumerate(sizes)]
    return [np.c_[each + np.array([1000, 0, 0]), 0.5 + 1e3 * each[:, 0] % 1] for each in points]


def _pairs(primaries: list[np.ndarray], neighbours: list[np.ndarray]) -> int:
    """The ordered pairs in the shells that the passes over the data and the splits visit."""
    one, other = ([cKDTree(each[:, :3]) for each in tracer] for tracer in (primaries, neighbours))
    passes = {(0, 0), *(each for i in range(1, _SPLITS + 1) for each in ((0, i), (i, 0), (i, i)))}
    return sum(int(np.diff(one[i].count_neighbors(other[j], [20, 160]))[0]) for i, j in passes)


def _weighted(bench: Bench, tracer: list[np.ndarray], name: str) -> dict[str, Any]:
    keys = bench.survey(tracer[0], tracer[1:], name)
    return {role: keys[role] | {"weight": 3} for role in ("data", "randoms")}


def _ratios(own: list[Timing], plain: list[Timing]) -> np.ndarray:
    """The medians, over runs that were made in turn: of the whole time, and of the counting."""
    ratios = [(a.seconds / b.seconds, a.core_seconds / b.core_seconds) for a, b in zip(own, plain, strict=True)]
    return np.median(ratios, axis=0)


def boss(bench: Bench) -> Iterator[str]:
    """19,200 weighted galaxies in 400 Mpc/h, four splits, 10 shells from 20 to 160, and ell_max 5."""
    tracers = {name: _tracer(seed) for seed, name in enumerate("abc")}
    sections = {name: _weighted(bench, tracer, name) for name, tracer in tracers.items()}
    jobs: dict[str, tuple[str, dict[str, Any]]] = {
        "isotropic": ("aaa", {}),
        "anisotropic": ("aaa", {"statistic": "anisotropic"}),
        "isotropic, mixed": ("aaa", {"precision": "mixed"}),
        "anisotropic, mixed": ("aaa", {"statistic": "anisotropic", "precision": "mixed"}),
        "a, b, b": ("abb", {}),
        "a, a, b": ("aab", {}),
        "a, b, c": ("abc", {}),
    }
    runs: dict[str, list[Timing]] = {name: [] for name in jobs}
    for _ in range(_REPEATS):  # in turn, so that a drift touches all. The median leaves out a run that compiles.
        for name, (vertices, keys) in jobs.items():
            common = {"tracers": sections, "vertices": list(vertices), "splits": "files", **_KEYS}
            runs[name].append(bench.run(common | keys))
    pairs = {ends: _pairs(*map(tracers.__getitem__, ends)) for ends in ("aa", "ab", "ac", "bb", "bc")}
    for name, (vertices, keys) in jobs.items():
        sides = {vertices[:2], vertices[::2], vertices[1:]}  # the third has its own pass only if it is new
        own, plain = runs[name], runs["isotropic, mixed" if "precision" in keys else "isotropic"]
        whole, counting = _ratios(own, plain)
        more = sum(pairs[side] for side in sides) / pairs["aa"]
        yield (
            f"{name}: {np.median([run.seconds for run in own]):.1f} s, {whole:.2f} times the isotropic run. Counting "
            f"takes {counting:.2f} times as long, for {more:.2f} times the pairs: {counting / more:.2f} for each"
        )


def fourpoint(bench: Bench) -> Iterator[str]:
    """The same job's 4PCF, against its 3PCF and against ENCORE."""
    data, *splits = tracer = _tracer(0)
    keys = _weighted(bench, tracer, "a") | {"splits": "files", **_KEYS}
    runs: dict[tuple[str, str], list[Timing]] = {
        job: [] for job in product(("double", "mixed"), ("isotropic", "fourpoint"))
    }

    def each_in_turn(repeats: int = 1) -> None:
        for (precision, statistic), own in list(runs.items()) * repeats:
            own.append(bench.run(keys | {"precision": precision, "statistic": statistic}))

    each_in_turn(2)
    theirs = None
    if binary := bench.encore_4pcf:
        theirs = run_encore(binary, bench.folder, data, splits, _SIDE, each_in_turn, radii=(20, 160), order=4)
    each_in_turn(_REPEATS - len(runs["double", "fourpoint"]))
    for precision in ("double", "mixed"):
        own = runs[precision, "fourpoint"]
        seconds, (whole, counting) = median(own).seconds, _ratios(own, runs[precision, "isotropic"])
        line = f"{precision}: {seconds:.1f} s, {whole:.2f} times the 3PCF. Counting takes {counting:.2f} times as long"
        if theirs:
            table = tp.Result.read(own[0].output).fourpoint
            ours, scale = (np.reshape(table[name], theirs[2].shape) for name in ("NNNN", "RRRR"))
            line += (
                f". ENCORE takes {theirs[0]:.0f} s with a grid of {theirs[1]}: {theirs[0] / seconds:.1f} times "
                f"as long. NNNN differs by {abs((ours - theirs[2]) / scale[:, :1]).max():.0e} of RRRR_000"
            )
        yield line
