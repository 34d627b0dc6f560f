"""Study 2: the mean 3PCF of Gaussian mocks, which is zero."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from threepcf_dask import mocks

from .campaign import Campaign, centres, main, summary

TRIANGLES = {"r12": [37.5, 42.5], "r13": [77.5, 82.5], "parametrisation": "costheta", "bins": 20}


def _against_zero(samples: np.ndarray) -> dict[str, Any]:
    """The mean in units of one mock's scatter, and the chance of so large a mean by Hotelling's test."""
    count, bins = samples.shape
    mean = samples.mean(axis=0)
    numbers = {"mocks": count, **summary(mean / samples.std(axis=0, ddof=1)), "rms_from_noise_alone": count**-0.5}
    if count > bins + 1:
        t_squared = count * mean @ np.linalg.solve(np.cov(samples.T), mean)
        numbers["p_value"] = stats.f.sf(t_squared * (count - bins) / (bins * (count - 1)), bins, count - bins)
    return numbers


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Average Gaussian mocks at (40, 80) Mpc/h and ell_max 20, in a box without randoms and then with them."""

    def measure(name: str, grid: dict[str, float], seed: int, **options: Any) -> Any:
        model = mocks.Gaussian(*mocks.linear_power(sigma8=grid["sigma8"]), grid["cell"])
        config = campaign.mock(name, model, mocks.Box(size["box"]), density=size["density"], seed=seed, **options)
        return campaign.run(config, "results", triangles=TRIANGLES, ell_max=20, reduced=False, keep_staged=False)

    by_grid = {
        f"cells of {grid['cell']} Mpc/h": measure(
            f"cell_{grid['cell']}", grid, seed, randoms=0, realisations=size["mocks_per_grid"]
        ).sample_triangles
        for seed, grid in enumerate(size["grids"])
    }
    # Shared randoms would put the same noise in every mock, and it would not average away.
    options = {"randoms": size["randoms"], "realisations": size["mocks_with_randoms"], "separate_randoms": True}
    with_randoms = measure("with_randoms", size["grids"][0], len(by_grid), **options)
    routes = {"without randoms": np.vstack(list(by_grid.values())), "with randoms": with_randoms.sample_triangles}

    mu, panels = centres(with_randoms.triangles, "THIRD"), figure.subplots(1, 2, sharey=True)
    for axes, (name, samples) in zip(panels, routes.items(), strict=True):
        axes.axhspan(-0.1, 0.1, color="0.8", label="10% of the error")
        axes.errorbar(mu, samples.mean(axis=0) / samples.std(axis=0, ddof=1), len(samples) ** -0.5, fmt="k.-")
        axes.set(title=f"{len(samples)} mocks {name}", xlabel="cos θ")
    for name, samples in by_grid.items():
        panels[0].plot(mu, samples.mean(axis=0) / samples.std(axis=0, ddof=1), "--", linewidth=0.8, label=name)
    panels[0].set(ylabel="mean ζ / error of one mock")
    panels[0].legend(frameon=False)
    return {"mean_over_error": {name: _against_zero(samples) for name, samples in (routes | by_grid).items()}}


if __name__ == "__main__":
    main("null", study)
