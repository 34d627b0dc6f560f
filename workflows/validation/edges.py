"""Study 4: the two edge corrections in a survey footprint."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from threepcf_dask import mocks

from .campaign import Campaign, centres, galaxy_power, gaussian_errors, main, summary


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Compare ZETA_DS with ZETA_SE, at ell_max 10, in square lognormal surveys at 0.9 < z < 1.1."""
    model, numbers = mocks.Lognormal(*galaxy_power(), size["cell"]), {}
    panels = figure.subplots(1, len(size["surveys"]), squeeze=False, sharey=True)[0]
    for axes, (name, survey) in zip(panels, size["surveys"].items(), strict=True):
        extent = (-survey["degrees"] / 2, survey["degrees"] / 2)
        patch = mocks.SkyPatch(extent, extent, (0.9, 1.1))
        config = campaign.mock(name, model, patch, density=survey["density"], randoms=survey["randoms"])
        keys = {"triangles": {"r": size["r"]}, "ell_max": 10, "covariance": gaussian_errors(config)}
        table = campaign.run(config, "results", **keys).triangles
        difference = np.array((table["ZETA_DS"] - table["ZETA_SE"]) / table["ZETA_ERR"])
        shape = centres(table, "R13") / centres(table, "R12")
        numbers[name] = {
            "square_degrees": patch.area,
            "all": summary(difference),
            "r12 = r13": summary(difference[shape == 1]),
            "r12 < r13": summary(difference[shape > 1]),
            "share_within_3_percent": float(np.mean(np.abs(difference) < 0.03)),
        }
        axes.axhspan(-0.03, 0.03, color="0.85")
        points = axes.scatter(np.arange(len(table)), difference, c=shape, s=8, cmap="turbo_r", norm="log")
        axes.set(title=f"{patch.area:.0f} deg², n = {survey['density']:g}", xlabel="triangle")
    panels[0].set(ylabel="(ZETA_DS - ZETA_SE) / error")
    figure.colorbar(points, label="r₁₃ / r₁₂")
    return {"difference_over_error": numbers}


if __name__ == "__main__":
    main("edges", study)
