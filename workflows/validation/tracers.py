"""Study 9: cross-correlations of tracers that share their Thomas parents, and of tracers that do not."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, main
from .clumps import PARENTS, SHELLS, against, suite, write

MODELS = {name: mocks.Thomas(PARENTS, width) for name, width in {"a": 5, "b": 3.5, "c": 7}.items()}
_ELL_MAX, _COMPARED = 6, 3  # behind a window, the top multipoles lack their coupling to higher ones


def _compared(result: tp.Result, expected: np.ndarray, axes: Any, label: str) -> dict[str, Any]:
    low, samples = result.multipoles["ELL"] <= _COMPARED, result.sample_multipoles
    errors = result.multipoles["ZETA_ERR"] / len(samples) ** 0.5
    axes.plot(((result.multipoles["ZETA"] - expected) / errors)[low], ".", label=label)
    groups = {"l = 0": result.multipoles["ELL"] == 0, "l > 0": low & (result.multipoles["ELL"] > 0)}
    return {name: against(expected[rows], samples[:, rows]) for name, rows in groups.items()}


def _independent(campaign: Campaign, size: dict[str, Any], in_box: bool) -> tp.Result:
    """Tracers a and b of the shared mocks, with a third that has other parents."""
    name, count = "box" if in_box else "survey", size["independent"]
    folder, fewer = campaign.folder / name, size | {"boxes": count, "surveys": count}
    other = write(campaign, f"other_{name}", MODELS["c"], fewer, in_box, seed=1).parent
    keys: dict[str, Any] = {
        f"tracers.{tracer}.{role}.path": sorted(folder.glob(f"{role}_{tracer}_*.fits"))[:count]
        for tracer in MODELS
        for role in ("data", "randoms")[: 1 if in_box else 2]
    }
    keys |= {"tracers.c.data.path": other / "data_*.fits", "triangles": SHELLS, "ell_max": _ELL_MAX}
    return campaign.run(folder / "config.yaml", "independent", keep_staged=False, chunks=1, **keys)


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Recover three tracers of one Thomas process, and find zero where one has other parents."""
    figure.set_size_inches(8, 4)
    panels, numbers = figure.subplots(1, 2), {}
    for name, in_box in {"box": True, "survey": False}.items():
        shared = tp.Result.read(suite(campaign, name, MODELS, size, in_box, ell_max=_ELL_MAX))
        apart = _independent(campaign, size, in_box)
        numbers[name] = {
            "shared parents": _compared(shared, mocks.thomas_expectation(shared.multipoles, MODELS), panels[0], name),
            "independent": _compared(apart, np.zeros(len(apart.multipoles)), panels[1], name),
        }
    for axes, title in zip(panels, ("Shared parents", "An independent third tracer"), strict=True):
        axes.set(title=title, xlabel="row", ylabel="(mean - closed form) / its error")
        axes.legend(frameon=False)
    return numbers


if __name__ == "__main__":
    main("tracers", study)
