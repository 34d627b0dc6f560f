"""Study 10: the four-point function of Gaussian mocks, whose connected part is zero, and of handed tetrahedra."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, main, summary
from .clumps import against, ragged_patch

_K = np.geomspace(1e-3, 3, 200)
FIELD = mocks.Gaussian(_K, 450 * np.exp(-((5 * _K) ** 2)), cell=5)  # about as strong as a Gaussian density can be
TETRAHEDRA, _OF_TETRAHEDRA = mocks.Tetrahedra((6, 8, 10)), 2e-3
_COMPARED = 2  # the highest l. Behind a window, the top multipoles lack their coupling to higher ones.


def _suite(
    campaign: Campaign, name: str, model: Any, region: Any, edges: list[float], ell_max: int, **options: Any
) -> Path:
    config = campaign.mock(name, model, region, separate_randoms=True, **options)
    keys = {"statistic": "fourpoint", "triangles": {"r": edges}, "ell_max": ell_max}
    campaign.run(config, "results", keep_staged=False, chunks=1, **keys)
    return config.parent / "results"


def _by_parity(table: Any) -> dict[str, np.ndarray]:
    ells = np.array([table["L1"], table["L2"], table["L3"]])
    return {
        name: (ells.sum(axis=0) % 2 == odd) & (ells.max(axis=0) <= _COMPARED)
        for odd, name in enumerate(["even", "odd"])
    }


def _gaussian(campaign: Campaign, size: dict[str, Any], axes: Any) -> dict[str, Any]:
    options = {"density": 1e-2, "randoms": 4, "realisations": size["gaussian"]}
    patch, edges = ragged_patch(size["degrees"]), [2, 7, 11, 15, 19]
    result = tp.Result.read(_suite(campaign, "gaussian", FIELD, patch, edges, max(size["ell_max"]), **options))
    numbers: dict[str, Any] = {
        "flagged rows": int(np.sum(result.fourpoint["UNSTABLE"] | result.fourpoint["UNSTABLE_DISC"]))
    }
    groups = _by_parity(result.fourpoint)
    for name, samples in {"full": result.sample_fourpoint, "connected": result.sample_fourpoint_connected}.items():
        shifts = samples.mean(axis=0) / samples.std(axis=0, ddof=1)
        axes.plot(shifts[groups["even"]], ".", label=name)
        for parity, rows in (groups | {"all rows": np.isfinite(shifts)}).items():
            numbers[f"{name}, {parity}"] = against(0 * shifts[rows], samples[:, rows]) | {
                "over the scatter": summary(shifts[rows])
            }
    axes.set(title="Gaussian mocks in a ragged survey", xlabel="even row", ylabel="mean / scatter of one mock")
    return numbers


def _handed(result: tp.Result) -> dict[str, Any]:
    expected, samples = (
        TETRAHEDRA.expected_fourpoint(result.fourpoint, _OF_TETRAHEDRA),
        result.sample_fourpoint_connected,
    )
    return {name: against(expected[rows], samples[:, rows]) for name, rows in _by_parity(result.fourpoint).items()}


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Find only the disconnected piece in Gaussian mocks, and the predicted odd parity in tetrahedra."""
    left, right = figure.subplots(1, 2)
    numbers = {"gaussian": _gaussian(campaign, size, left)}
    regions = {
        "box": (mocks.Box(size["box"]), size["boxes"], [_COMPARED]),
        "survey": (ragged_patch(size["degrees"]), size["surveys"], size["ell_max"]),
    }
    for name, (region, count, ell_maxes) in regions.items():
        options = {"density": _OF_TETRAHEDRA, "randoms": 6, "realisations": count}
        output = _suite(campaign, name, TETRAHEDRA, region, [5, 7, 9, 11, 13], max(ell_maxes), **options)
        for ell_max in ell_maxes:
            result = tp.reduce(output, overrides={"ell_max": ell_max})
            numbers[f"tetrahedra in a {name}, ell_max {ell_max}"] = _handed(result)
        table = result.fourpoint[_by_parity(result.fourpoint)["odd"]]
        errors = table["ZETA_CONNECTED_ERR"] / count**0.5
        right.errorbar(np.arange(len(table)), table["ZETA_CONNECTED"], errors, fmt=".", label=name)
    right.plot(TETRAHEDRA.expected_fourpoint(table, _OF_TETRAHEDRA), "k_", markersize=12, label="predicted")
    right.set(title="Right-handed tetrahedra", xlabel="odd row", ylabel="mean connected ζ")
    for axes in (left, right):
        axes.axhline(0, color="0.75", linewidth=0.8, zorder=0)
        axes.legend()
    return numbers


if __name__ == "__main__":
    main("fourpoint", study)
