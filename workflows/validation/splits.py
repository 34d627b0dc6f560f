"""Study 3: split against unsplit randoms."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, galaxy_power, gaussian_errors, main, rms, summary


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Measure lognormal boxes with 50 randoms a galaxy, whole and in splits, and compare the values and the times."""
    *panels, timing = figure.subplots(1, len(size["samples"]) + 1)
    model, numbers = mocks.Lognormal(*galaxy_power(), size["cell"]), {}
    for axes, (name, sample) in zip(panels, size["samples"].items(), strict=True):
        config = campaign.mock(name, model, mocks.Box(sample["box"]), density=sample["density"], randoms=50)
        keys = {"triangles": {"r": sample["r"]}, "ell_max": 10, "covariance": gaussian_errors(config)}
        tables = {n: campaign.run(config, f"splits_{n}", splits=n, **keys).triangles for n in [1, *size["splits"]]}
        seconds = {n: tp.status(config.parent / f"splits_{n}")["core_seconds_done"] for n in tables}
        whole = tables.pop(1)
        scalene = (whole["R12_MIN"] < whole["R13_MIN"]) & (whole["R13_MIN"] < whole["THIRD_MIN"])
        sigma = whole["ZETA_ERR"][scalene]
        numbers[name] = {"triangles": int(scalene.sum()), "unsplit_core_seconds": seconds[1]}
        for splits, table in tables.items():
            difference = (table["ZETA"] - whole["ZETA"])[scalene] / sigma
            # The unsplit estimate is the mean of the split one over partitions, so the variances subtract.
            expected = rms(np.sqrt((table["ZETA_ERR"][scalene] / sigma) ** 2 - 1))
            gain = seconds[1] / seconds[splits]
            numbers[name][f"{splits} splits"] = summary(difference) | {"rms_expected": expected, "times_faster": gain}
            axes.plot(difference, ".", label=f"{splits} splits", zorder=2 + 1 / splits)
        axes.axhspan(-0.1, 0.1, color="0.85", zorder=0)
        axes.set(title=f"{name}: n = {sample['density']:g}", xlabel="triangle", ylabel="(split - unsplit) / error")
        timing.loglog(list(seconds), np.array(list(seconds.values())) / seconds[1], "o-", label=name)
    panels[0].legend()
    timing.set(xlabel="splits", ylabel="counting time / unsplit")
    timing.legend()
    return {"difference_over_error": numbers}


if __name__ == "__main__":
    main("splits", study)
