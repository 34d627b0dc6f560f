"""Study 4: the two edge corrections in a survey footprint."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import eval_legendre

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, centres, galaxy_power, gaussian_errors, main, summary


def _cut_coupling(result: tp.Result) -> np.ndarray:
    """The leading term of ZETA_DS - ZETA_SE: the window's dipole takes zeta_10 to l = 11, which ZETA_DS lacks."""
    table, multipoles = result.triangles, result.multipoles
    pairs = list(multipoles["R12_MIN", "R13_MIN"][::11].iterrows())
    rows = [pairs.index(pair) for pair in table["R12_MIN", "R13_MIN"].iterrows()]
    rrr, zeta = (np.reshape(multipoles[name], (-1, 11))[rows] for name in ("RRR", "ZETA"))
    shares = np.random.default_rng(0).random((3, 4000, 1))
    r12, r13, r23 = (
        table[f"{side}_MIN"].value + share * (table[f"{side}_MAX"] - table[f"{side}_MIN"]).value
        for side, share in zip(("R12", "R13", "THIRD"), shares, strict=True)
    )
    mu = (r12**2 + r13**2 - r23**2) / (2 * r12 * r13)
    mean = np.average(eval_legendre(11, mu.clip(-1, 1)), weights=r12 * r13 * r23 * (abs(mu) < 1), axis=0)
    return -rrr[:, 1] / rrr[:, 0] * zeta[:, 10] * 11 / 21 * mean


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Compare ZETA_DS with ZETA_SE, at ell_max 10, in square lognormal surveys at 0.9 < z < 1.1."""
    model, numbers = mocks.Lognormal(*galaxy_power(), size["cell"]), {}
    panels = figure.subplots(1, len(size["surveys"]), squeeze=False, sharey=True)[0]
    for axes, (name, survey) in zip(panels, size["surveys"].items(), strict=True):
        extent = (-survey["degrees"] / 2, survey["degrees"] / 2)
        patch = mocks.SkyPatch(extent, extent, (0.9, 1.1))
        config = campaign.mock(name, model, patch, density=survey["density"], randoms=survey["randoms"])
        keys = {"triangles": {"r": size["r"]}, "ell_max": 10, "covariance": gaussian_errors(config)}
        result = campaign.run(config, "results", **keys)
        table = result.triangles
        difference = np.array((table["ZETA_DS"] - table["ZETA_SE"]) / table["ZETA_ERR"])
        shape = centres(table, "R13") / centres(table, "R12")
        numbers[name] = {
            "correlation_with_the_cut_coupling": np.corrcoef(difference, _cut_coupling(result) / table["ZETA_ERR"])[
                0, 1
            ],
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
