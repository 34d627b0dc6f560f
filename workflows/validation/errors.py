"""Study 6: the Gaussian and resampled errors against the scatter of mocks."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, galaxy_power, gaussian_errors, main

TABLES = ("multipoles", "triangles")


def _one_mock(config: Path, number: int = 0) -> dict[str, Any]:
    """The keys that turn a suite's configuration into that of one of its mocks."""
    own_randoms = config.with_name(f"randoms_{number:05d}.fits")
    return {"suite": None, "data.path": f"data_{number:05d}.fits"} | (
        {"randoms.path": own_randoms.name} if own_randoms.exists() else {}
    )


def _ratios(estimates: list[tp.Result], suite: tp.Result) -> dict[str, np.ndarray]:
    """Estimated errors over the suite's scatter, as [estimate, row]."""
    return {
        name: np.array([getattr(each, name)["ZETA_ERR"] / getattr(suite, name)["ZETA_ERR"] for each in estimates])
        for name in TABLES
    }


def _gaussian_box(campaign: Campaign, name: str, case: dict[str, Any]) -> tuple[dict[str, np.ndarray], float]:
    """The ratios, and the median share of the multipoles' variance that is pure shot noise."""
    k = np.geomspace(1e-4, 10, 1000)
    # xi is a Gaussian of this width, and the field's rms is 0.3: as much as a density allows.
    power = 0.09 * (4 * np.pi * case["width"] ** 2) ** 1.5 * np.exp(-((k * case["width"]) ** 2))
    options = {"density": case["density"], "randoms": 0, "realisations": case["mocks"]}
    config = campaign.mock(name, mocks.Gaussian(k, power, case["cell"]), mocks.Box(case["box"]), **options)
    keys = {"triangles": {"r": case["r"]}, "ell_max": case["ell_max"]}
    suite = campaign.run(config, "suite", keep_staged=False, **keys)
    errors = gaussian_errors(config, density=case["density"])
    one = campaign.run(config, "one", covariance=errors, **keys, **_one_mock(config))
    mocks.write_power(config.with_name("zero.txt"), k, 0 * k)
    shot = tp.reduce(config.parent / "one", overrides={"covariance.power": str(config.with_name("zero.txt"))})
    return _ratios([one], suite), float(np.median(np.diag(shot.cov_multipoles) / np.diag(one.cov_multipoles)))


def _lognormal_survey(campaign: Campaign, case: dict[str, Any]) -> dict[str, dict[str, np.ndarray]]:
    extent = (-case["degrees"] / 2, case["degrees"] / 2)
    model, patch = mocks.Lognormal(*galaxy_power(), case["cell"]), mocks.SkyPatch(extent, extent, (0.9, 1.1))
    options = {"density": case["density"], "randoms": case["randoms"], "realisations": case["mocks"]}
    config = campaign.mock("lognormal", model, patch, separate_randoms=True, **options)
    keys = {"triangles": {"r": case["r"]}, "ell_max": case["ell_max"], "splits": round(case["randoms"] / 2)}
    suite = campaign.run(config, "suite", keep_staged=False, **keys)
    jackknife = {"kind": "jackknife", "regions": case["regions"]}
    names = [f"one_{number}" for number in range(case["resampled_mocks"])]
    results = {
        "jackknife": [
            campaign.run(config, name, covariance=jackknife, **keys, **_one_mock(config, number))
            for number, name in enumerate(names)
        ]
    }
    for kind, section in {"bootstrap": jackknife | {"kind": "bootstrap"}, "Gaussian": gaussian_errors(config)}.items():
        results[kind] = [tp.reduce(config.parent / name, overrides={"covariance": section}) for name in names]
    return {f"lognormal survey, {kind}": _ratios(each, suite) for kind, each in results.items()}


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Compare Gaussian errors with Gaussian mocks in two regimes, and resampled errors with lognormal surveys."""
    ratios, shot_shares = {}, {}
    for name, case in size["gaussian"].items():
        ratios[f"Gaussian box, {name}"], shot_shares[name] = _gaussian_box(campaign, name, case)
    ratios |= _lognormal_survey(campaign, size["lognormal"])

    boxes, surveys = figure.subplots(1, 2)
    for name, ratio in ratios.items():
        axes = boxes if name.startswith("Gaussian") else surveys
        axes.plot(np.median(ratio["multipoles"], axis=0), ".", label=name)
    for axes, tolerance in ((boxes, 0.1), (surveys, 0.3)):
        axes.axhspan(1 - tolerance, 1 + tolerance, color="0.9", zorder=0)
        axes.set(xlabel="row of MULTIPOLES", ylabel="error / scatter of the mocks", ylim=(0.2, 1.6))
        axes.legend(loc="lower right")
    numbers = {
        name: {
            table: {
                "median": np.median(values),
                "median_distance_from_1": np.median(np.abs(values - 1)),
                "median_of_rms": np.median(np.sqrt(np.mean(values**2, axis=0))),
            }
            for table, values in ratio.items()
        }
        for name, ratio in ratios.items()
    }
    return {"error_over_scatter": numbers, "shot_noise_share_of_variance": shot_shares}


if __name__ == "__main__":
    main("errors", study)
