"""The anisotropic 3PCF and cross-correlations, against the isotropic 3PCF of one tracer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .bench import Bench, Timing, uniform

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


def boss(bench: Bench) -> Iterator[str]:
    """19,200 weighted galaxies in 400 Mpc/h, four splits, 10 shells from 20 to 160, and ell_max 5."""
    tracers, sections = {name: _tracer(seed) for seed, name in enumerate("abc")}, {}
    for name, (data, *splits) in tracers.items():
        keys = bench.survey(data, splits, name)
        sections[name] = {role: keys[role] | {"weight": 3} for role in ("data", "randoms")}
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
        ratios = [(a.seconds / b.seconds, a.core_seconds / b.core_seconds) for a, b in zip(own, plain, strict=True)]
        whole, counting = np.median(ratios, axis=0)
        more = sum(pairs[side] for side in sides) / pairs["aa"]
        yield (
            f"{name}: {np.median([run.seconds for run in own]):.1f} s, {whole:.2f} times the isotropic run. Counting "
            f"takes {counting:.2f} times as long, for {more:.2f} times the pairs: {counting / more:.2f} for each"
        )
