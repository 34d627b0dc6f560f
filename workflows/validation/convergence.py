"""Study 1: SHD against direct counts as ell_max grows."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, centres, galaxy_power, gaussian_errors, main, rms, summary

CASES = {(20, 20): (10, 20, 30), (20, 40): (4, 10, 20)}


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Compare SHD with direct counts on one lognormal box, for sides of (20, 20) and (20, 40) Mpc/h."""
    model = mocks.Lognormal(*galaxy_power(), size["cell"])
    config = campaign.mock("lognormal", model, mocks.Box(size["box"]), density=size["density"], randoms=0)
    errors, numbers = gaussian_errors(config), {}
    panels = figure.subplots(2, 2, sharex=True, height_ratios=[3, 2]).T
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
    return {"difference_over_error": numbers}


if __name__ == "__main__":
    main("convergence", study)
