"""The errors of a jackknife and a bootstrap, against the scatter of weighted, ragged surveys of clumps."""

import logging
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, main

CLUMPS, WIDER = mocks.Thomas(parent_density=1e-3, width=4), mocks.Thomas(parent_density=1e-3, width=5)
DENSITY, RANDOMS = 5e-3, 4
SINGLE = {"r12": [4, 8], "r13": [10, 14], "parametrisation": "side", "edges": [3, 9, 15, 21]}
SHELLS = {"r": [3, 7, 11, 15]}
CASES: dict[str, dict[str, Any]] = {
    "jackknife": {"triangles": SINGLE, "ell_max": 4},
    "bootstrap": {"triangles": SINGLE, "ell_max": 4, "covariance": {"kind": "bootstrap", "samples": 50}},
    "parts": {"triangles": SINGLE, "ell_max": 4},
    "tracers": {"triangles": SINGLE, "ell_max": 4, "vertices": ["a", "b", "b"]},
    "fourpoint": {"triangles": SHELLS, "ell_max": 2, "statistic": "fourpoint"},
}
COLUMNS = [
    ("xi", "XI"), ("triangles", "Q"), ("triangles", "ZETA"), ("multipoles", "ZETA"),
    ("fourpoint", "ZETA"), ("fourpoint", "ZETA_CONNECTED"),
]  # fmt: skip
_CLEAR = 3  # times its scatter, for Q's denominator. A ratio to noise has no variance, but it has quantiles.
_DRAWS = 300  # of the surveys, for the uncertainty of a ratio


def _patch(start: float, stop: float, degrees: float) -> mocks.SkyPatch:
    """Between these shares of its width."""

    def observed(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        return np.sin(ra / 2) + np.cos(dec / 2) > -1.2

    return mocks.SkyPatch((1.2 * degrees * start, 1.2 * degrees * stop), (0, degrees), (0.06, 0.1), mask=observed)


def _catalogues(case: str, degrees: float, rng: np.random.Generator) -> dict[str, Any]:
    """Each survey has its own randoms. The second part is half the size, half as dense, and twice as heavy."""

    def field(points: np.ndarray, patch: mocks.SkyPatch, density: float = DENSITY) -> dict[str, np.ndarray]:
        weights = rng.uniform(0.5, 1.5, len(points)) * DENSITY / density
        return {"data": np.c_[points, weights], "randoms": patch.scatter(round(RANDOMS * density * patch.volume), rng)}

    if case == "parts":
        parts = {"north": (_patch(0, 2 / 3, degrees), DENSITY), "south": (_patch(1, 4 / 3, degrees), DENSITY / 2)}
        return {"parts": {name: field(CLUMPS.sample(*each, rng), *each) for name, each in parts.items()}}
    patch = _patch(0, 1, degrees)
    if case == "tracers":
        tracers = mocks.sample_tracers({"a": CLUMPS, "b": WIDER}, patch, DENSITY, rng)
        return {"tracers": {name: field(points, patch) for name, points in tracers.items()}}
    return field(CLUMPS.sample(patch, DENSITY, rng), patch)


def _measured(campaign: Campaign, case: str, size: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each column's [value | error, survey, row]. A case that is finished is kept, so that the study resumes."""
    surveys, degrees, regions = size["surveys"][case], size["degrees"], size["regions"]
    if not (path := campaign.folder / f"{case}_{surveys}_{degrees}_{regions}.npz").exists():
        errors = {"kind": "jackknife", "regions": regions} | CASES[case].get("covariance", {})
        keys = CASES[case] | {"covariance": errors, "cluster": {"workers": 1}}  # which so small a survey never opens
        each = [
            tp.measure(**_catalogues(case, degrees, np.random.default_rng(seed)), **keys, seed=seed).tables
            for seed in range(surveys)
        ]
        found: dict[str, Any] = {
            f"{table} {column}": [[tables[table][name] for tables in each] for name in (column, f"{column}_ERR")]
            for table, column in COLUMNS
            if table in each[0]
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **found)
    return dict(np.load(path))


def _by_variance(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The rms error over the standard deviation."""
    return np.sqrt(np.mean(errors**2, axis=0) / values.var(axis=0, ddof=1))


def _by_quantiles(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The median error over half the range that holds 68% of the surveys."""
    return 2 * np.median(errors, axis=0) / np.ptp(np.quantile(values, [0.1587, 0.8413], axis=0), axis=0)


def _ratios(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Error over scatter as [draw, row], for draws of the surveys. The first draw is the surveys themselves."""
    q, surveys = columns["triangles Q"], columns["xi XI"].shape[1]
    below = columns["triangles ZETA"][0] / q[0]
    clear = q[..., below.mean(axis=0) > _CLEAR * below.std(axis=0)]
    wanted = {name: (_by_variance, each) for name, each in (columns | {"triangles Q": clear}).items()}
    wanted["triangles Q, by quantiles"] = _by_quantiles, q
    draws = [np.arange(surveys), *np.random.default_rng(0).integers(surveys, size=(_DRAWS, surveys))]
    return {name: np.array([ratio(*each[:, draw]) for draw in draws]) for name, (ratio, each) in wanted.items()}


def _numbers(ratios: np.ndarray) -> dict[str, Any]:
    """Each value stands with its uncertainty."""

    def with_error(draws: np.ndarray) -> list[float]:
        return [round(float(draws[0]), 3), round(float(draws[1:].std()), 3)]

    rows = [with_error(each) for each in ratios.T]
    extremes = {"least": min(rows), "most": max(rows)} if len(rows) > 6 else {"rows": rows}
    return {"median": with_error(np.median(ratios, axis=1)), **extremes}


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Compare the errors that each survey gives itself with the scatter of many, for several kinds of run."""
    logging.getLogger("threepcf_dask").setLevel(logging.ERROR)  # or each survey repeats the same warnings
    axes, numbers = figure.subplots(), dict[str, Any]()
    for place, case in enumerate(size["surveys"]):
        for index, (name, ratios) in enumerate(_ratios(_measured(campaign, case, size)).items()):
            axes.plot(
                np.full(ratios.shape[1], place + 0.1 * index),
                ratios[0],
                ".",
                color=f"C{1 if 'Q' in name else min(index, 2)}",
            )
            numbers.setdefault(case, {})[name] = _numbers(ratios) if ratios.size else {}
    axes.axhspan(0.8, 1.2, color="0.9", zorder=0)
    axes.legend(axes.lines[:3], ["xi", "Q", "other tables"], loc="best")
    axes.set_xticks(np.arange(len(numbers)) + 0.2, list(numbers))
    axes.set(ylabel="error / scatter of the surveys")
    return {"error_over_scatter": numbers}


if __name__ == "__main__":
    main("resampling", study)
