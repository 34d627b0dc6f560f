"""Study 1: SHD against direct counts as ell_max grows."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, centres, galaxy_power, gaussian_errors, main, rms, summary

CASES = {(20, 20): (10, 20, 30), (20, 40): (4, 10, 20)}
SIDES, SIDE_ORDERS = {"r": {"min": 5, "max": 25, "bins": 4}}, (10, 20)


def _side_bins(campaign: Campaign, config: Path, axes: Axes) -> dict[str, Any]:
    """SHD over the direct count in all triangles, apart for the rows that have the flag CORNER."""
    direct = campaign.run(config, "direct_sides", method="direct", triangles=SIDES).triangles
    campaign.run(config, "shd_sides", ell_max=max(SIDE_ORDERS), triangles=SIDES)
    numbers, rows = {}, np.arange(len(direct))
    for ell_max in SIDE_ORDERS:
        shd = tp.reduce(config.parent / "shd_sides", overrides={"ell_max": ell_max}).triangles
        ratio, flagged = np.array(shd["ZETA"] / direct["ZETA"]), np.array(shd["CORNER"])
        numbers[f"ell_max {ell_max}"] = {
            name: {"rows": int(own.sum()), "least": ratio[own].min(), "largest": ratio[own].max()}
            for name, own in {"flagged": flagged, "others": ~flagged}.items()
        }
        axes.plot(rows, ratio, ".-", linewidth=0.6, label=f"ell_max {ell_max}")
    axes.plot(rows[flagged], ratio[flagged], "kx", label="CORNER")
    axes.axhspan(0.9, 1.1, color="0.85")
    axes.set(title="side bins", xlabel="row of TRIANGLES", ylabel="SHD / direct")
    axes.legend(frameon=False)
    return numbers


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Compare SHD with direct counts on one lognormal box: at sides of (20, 20) and (20, 40) Mpc/h, and by side."""
    model = mocks.Lognormal(*galaxy_power(), size["cell"])
    config = campaign.mock("lognormal", model, mocks.Box(size["box"]), density=size["density"], randoms=0)
    errors, numbers = gaussian_errors(config), {}
    of_angles, of_sides = figure.subfigures(1, 2, width_ratios=[2, 1.1])
    panels = of_angles.subplots(2, 2, sharex=True, height_ratios=[3, 2]).T
    for ((r12, r13), orders), (top, bottom) in zip(CASES.items(), panels, strict=True):
        bins = {"r12": [r12 - 2.5, r12 + 2.5], "r13": [r13 - 2.5, r13 + 2.5], "parametrisation": "costheta", "bins": 20}
        name = f"{r12}_{r13}"
        direct = campaign.run(config, f"direct_{name}", method="direct", triangles=bins, covariance=errors).triangles
        campaign.run(config, f"shd_{name}", ell_max=max(orders), triangles=bins)
        mu, zeta, sigma = centres(direct, "THIRD"), np.array(direct["ZETA"]), np.array(direct["ZETA_ERR"])
        top.fill_between(mu, zeta - sigma, zeta + sigma, color="0.85")
        top.plot(mu, zeta, "k--", label="direct")
        bottom.axhspan(-1, 1, color="0.85")
        for ell_max in orders:
            shd = tp.reduce(
                config.parent / f"shd_{name}", overrides={"ell_max": ell_max, "covariance": errors}
            ).triangles
            difference = (np.array(shd["ZETA"]) - zeta) / sigma
            # Direct counts keep the noise of the multipoles above ell_max, so even with no signal the two differ.
            from_noise = rms(np.sqrt(np.maximum(1 - (shd["ZETA_ERR"] / sigma) ** 2, 0)))
            numbers[f"({r12}, {r13}), ell_max {ell_max}"] = summary(difference) | {"rms_from_noise_alone": from_noise}
            top.plot(mu, shd["ZETA"], linewidth=1, label=f"ell_max {ell_max}")
            bottom.plot(mu, difference, linewidth=1)
        top.set(title=f"({r12}, {r13}) Mpc/h", ylabel="ζ")
        top.legend(frameon=False)
        bottom.set(xlabel="cos θ", ylabel="(SHD - direct) / error")
    return {"difference_over_error": numbers, "side_bins": _side_bins(campaign, config, of_sides.subplots())}


if __name__ == "__main__":
    main("convergence", study)
