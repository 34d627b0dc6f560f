"""Study 8: the anisotropic 3PCF of stretched clumps, and how it depends on ell_max behind a window."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, centres, main, summary
from .clumps import PARENTS, against, ragged_patch, suite

MODEL = mocks.Thomas(PARENTS, 5, stretch=2)
DRAWN = ((0, 0, 0), (1, 1, 0), (2, 0, 2), (1, 1, 2))


def _up_to(table: Any, ell_max: int) -> np.ndarray:
    return np.asarray(np.maximum(table["L1"], table["L2"]) <= ell_max)


def _recovered(output: Path, ell_max: int) -> dict[str, Any]:
    result = tp.Result.read(output)
    table, pairs = result.anisotropic, result.xi_multipoles
    expected, low, ell = mocks.thomas_expectation(table, MODEL), _up_to(table, ell_max), np.array(table["L"])
    groups = {"L = 0": ell == 0, "even L > 0": (ell > 0) & (ell % 2 == 0), "odd L": ell % 2 == 1}
    expected[groups["odd L"]] = 0  # but for rounding
    numbers = {
        name: against(expected[low & rows], result.sample_anisotropic[:, low & rows]) for name, rows in groups.items()
    }
    each = [tp.Result.read(mock).xi_multipoles["XI"] for mock in sorted(output.glob("mocks/*"))]
    even = np.isin(pairs["ELL"], (0, 2, 4))
    numbers["xi_0, xi_2 and xi_4"] = against(mocks.thomas_expectation(pairs, MODEL)[even], np.array(each)[:, even])
    return numbers | {"unstable rows": int(table["UNSTABLE"].sum())}


def _draw_diagonals(result: tp.Result, axes: Any, title: str) -> None:
    table, count = result.anisotropic, result.info["mocks"]
    diagonal = table[table["R12_MIN"] == table["R13_MIN"]]
    for colour, ells in enumerate(DRAWN):
        rows = diagonal[[row == ells for row in diagonal["L1", "L2", "L"].iterrows()]]
        r, name = centres(rows, "R12"), "".join(map(str, ells))
        axes.plot(r, r**2 * mocks.thomas_expectation(rows, MODEL), color=f"C{colour}", linewidth=0.8)
        axes.errorbar(
            r, r**2 * rows["ZETA"], r**2 * rows["ZETA_ERR"] / count**0.5, fmt=".", color=f"C{colour}", label=name
        )
    axes.set(title=title, xlabel="r₁₂ = r₁₃ (Mpc/h)", ylabel="r² ζ, and the closed form")
    axes.legend(frameon=False)


def _by_ell_max(output: Path, ells: list[int], axes: Any) -> dict[str, Any]:
    """The mean of the labels up to 2, less that at the highest ell_max, over the scatter of one mock there."""
    tables = {ell: tp.reduce(output, overrides={"ell_max": ell}).anisotropic for ell in ells}
    low = {ell: table[_up_to(table, 2)] for ell, table in tables.items()}
    best, labels = low[ells[-1]], np.count_nonzero(_up_to(low[2], 2)) // np.count_nonzero(_up_to(low[2], 0))
    zetas = {str(ell): table["ZETA"] for ell, table in low.items() if ell != ells[-1]}
    zetas = {"none": best["NNN"] / np.repeat(best["RRR"][::labels], labels)} | zetas
    errors = {name: summary((zeta - best["ZETA"]) / best["ZETA_ERR"]) for name, zeta in zetas.items()}
    for kind in ("largest", "rms"):
        axes.semilogy(list(errors), [each[kind] for each in errors.values()], "o-", label=kind)
    axes.set(
        title=f"Labels up to 2, against ell_max {ells[-1]}",
        xlabel="ell_max of the edge correction",
        ylabel="shift / scatter of one mock",
    )
    axes.legend(frameon=False)
    top = {
        str(ell): summary(
            ((table["ZETA"] - tables[ells[-1]]["ZETA"][_up_to(tables[ells[-1]], ell)]) / table["ZETA_ERR"])[
                ~_up_to(table, ell - 1)
            ]
        )
        for ell, table in tables.items()
        if ell != ells[-1]
    }
    scatter = {str(ell): float(np.median(table["ZETA_ERR"] / best["ZETA_ERR"])) for ell, table in low.items()}
    return {"labels up to 2": errors, "the top labels": top, "their scatter": scatter}


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Recover stretched Thomas clumps in a box without randoms and in a ragged survey."""
    figure.set_size_inches(15, 3.75)
    panels, ells, patch = figure.subplots(1, 3), size["ell_max"], ragged_patch(size["degrees"])
    box = suite(campaign, "box", MODEL, size, True, ell_max=4)
    survey = suite(campaign, "survey", MODEL, size, False, ell_max=ells[-1])
    for axes, (title, output) in zip(
        panels, {"A box without randoms": box, "A ragged survey": survey}.items(), strict=False
    ):
        _draw_diagonals(tp.Result.read(output), axes, title)
    return {
        "box": _recovered(box, 4),
        "survey": {"square degrees": patch.area, "volume": patch.volume} | _recovered(survey, 4),
        "by ell_max": _by_ell_max(survey, ells, panels[2]),
    }


if __name__ == "__main__":
    main("anisotropy", study)
