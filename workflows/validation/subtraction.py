"""Study 11: the true bias of `window: mesh`, against what it subtracts."""

import json
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from threepcf_dask import mocks

from .campaign import Campaign, main, summary

CELL, DENSITY, RANDOMS, PARENTS = 10, 0.01, 10, 5e-5
WIDTHS, STRETCHES = {"a": 5, "b": 7}, {"real space": 1, "redshift space": 2.5}
# Both repeat every 13 Mpc/h, so they meet the cells at every offset. They hide most, so the bias is large.
WINDOWS = {
    "bars in a box": lambda points: points[:, 2] % 13 < 4,
    "gaps in a survey": lambda points: (points[:, 0] % 13 < 6) & (points[:, 1] % 13 < 9),
}
RUNS: dict[str, dict[str, Any]] = {
    "isotropic": {"vertices": ["a", "a", "a"], "ell_max": 8},
    "anisotropic": {"vertices": ["a", "a", "a"], "ell_max": 4, "statistic": "anisotropic", "line_of_sight": "z"},
    "cross": {"vertices": ["a", "a", "b"], "ell_max": 8, "line_of_sight": "z"},
}


def _mock(folder: Path, side: float, window: str, space: str, seed: int) -> Path:
    """Two tracers of the same clumps, each with its own randoms."""
    box, rng, tracers = mocks.Box(side), np.random.default_rng([seed, *f"{window} {space}".encode()]), {}
    models = {name: mocks.Thomas(PARENTS, width, STRETCHES[space]) for name, width in WIDTHS.items()}
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in mocks.sample_tracers(models, box, DENSITY, rng).items():
        both = {"data": data, "randoms": box.scatter(RANDOMS * len(data), rng)}
        for role, points in both.items():
            np.save(folder / f"{name}_{role}.npy", points[WINDOWS[window](points)])
        tracers[name] = {role: {"path": f"{name}_{role}.npy", "columns": {"x": 0, "y": 1, "z": 2}} for role in both}
    keys = {"tracers": tracers, "triangles": {"r": [0, 10, 20, 30]}, "keep_staged": False, "chunks": 2}
    (folder / "config.yaml").write_text(json.dumps(keys | ({"box": side} if window.endswith("box") else {})))
    return folder / "config.yaml"


def _left_and_removed(campaign: Campaign, config: Path, run: str) -> np.ndarray:
    """The mesh's ZETA less that of exact randoms on the same primaries, and MESH_BIAS. Rows to leave out are NaN."""
    tables = []
    for name, cell in {"mesh": CELL, "exact": 1000}.items():
        window = {"kind": "mesh", "cell": cell, "primaries": 2}
        result = campaign.run(config, f"{run}_{name}", window=window, **RUNS[run])
        tables.append(result.multipoles if result.anisotropic is None else result.anisotropic)
    mesh, exact = tables
    used = (np.maximum(mesh["R12_MIN"], mesh["R13_MIN"]) >= 2 * CELL) & ~exact["UNSTABLE"]
    return np.where(used, [mesh["ZETA"] - exact["ZETA"], mesh["MESH_BIAS"]], np.nan)


def true_over_subtracted(left: np.ndarray, removed: np.ndarray) -> list[float]:
    """A least-squares ratio over the rows of [mock, row], and its error.

    Each mock is weighted by what the others show, so that no noise is on both sides.
    """
    others = ~np.eye(len(left), dtype=bool)
    weights = np.array([removed[each].mean(axis=0) / left[each].var(axis=0) for each in others])
    shares = (left * weights).sum(axis=1) / (removed * weights).sum(axis=1).mean()
    return [1 + shares.mean(), shares.std(ddof=1) / np.sqrt(len(shares))]


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Measure strong clumps by a coarse mesh and with exact randoms, behind windows that the mesh cannot resolve."""
    figure.set_size_inches(12, 4)
    panels, numbers = dict(zip(RUNS, figure.subplots(1, len(RUNS)), strict=True)), {}
    for case, (window, space) in enumerate(product(WINDOWS, STRETCHES)):
        folders = [campaign.folder / f"case_{case}_{seed}" for seed in range(size["mocks"])]
        configs = [_mock(folder, size["side"], window, space, seed) for seed, folder in enumerate(folders)]
        for run, axes in panels.items():
            both = np.stack([_left_and_removed(campaign, config, run) for config in configs], axis=1)
            left, removed = both[..., np.isfinite(both).all(axis=(0, 1))]
            error = left.std(axis=0, ddof=1) / np.sqrt(len(left))
            subtracted, true = removed.mean(axis=0) / error, (left + removed).mean(axis=0) / error
            numbers[f"{window}, {space}, {run}"] = {
                "true over subtracted": true_over_subtracted(left, removed),
                "mean over its own error": {"before": summary(true), "after": summary(true - subtracted)},
            }
            axes.plot(subtracted, true, ".", label=f"{window}, {space}")
    for run, axes in panels.items():
        axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
        axes.set(title=run, xlabel="mean MESH_BIAS / error", ylabel="mean of mesh - exact, before subtracting / error")
    panels["isotropic"].legend(frameon=False, fontsize="small")
    return numbers


if __name__ == "__main__":
    main("subtraction", study)
