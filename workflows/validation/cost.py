"""Study 5: the cost against density, volume, ell_max and workers, and the forecast for Euclid."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, main

SINGLE = {"r12": [17.5, 22.5], "r13": [37.5, 42.5]}
ALL = {"r": {"min": 0, "max": 150, "bins": 15}}
UNITS = {"density": " [(h/Mpc)³]", "volume": " [(Mpc/h)³]"}
METHODS = {"direct": {"method": "direct"}, "SHD, ell_max 5": {"ell_max": 5}, "SHD, ell_max 10": {"ell_max": 10}}

# Euclid's forecast (Euclid Collaboration: Blanchard et al. 2020): galaxies in a square degree and unit redshift,
# and the volume in (Mpc/h)^3 of 15,000 square degrees. DR2 is taken as half of that area.
REDSHIFT_BINS = {
    (0.9, 1.1): (1815.0, 7.94e9),
    (1.1, 1.3): (1701.5, 9.15e9),
    (1.3, 1.5): (1410.0, 10.05e9),
    (1.5, 1.8): (940.97, 16.22e9),
}
RELEASES = {"DR1": 2500, "DR2": 7500, "DR3": 15000}


def _uniform(campaign: Campaign, density: float, box: float) -> Path:
    return campaign.mock(f"uniform_{density:g}_{box:g}", mocks.Uniform(), mocks.Box(box), density=density, randoms=2)


def _status(campaign: Campaign, config: Path, name: str, **keys: Any) -> dict[str, Any]:
    campaign.run(config, name, **{"triangles": SINGLE, "splits": 1, "reduced": False} | keys)
    return tp.status(config.parent / name)


def _scalings(campaign: Campaign, size: dict[str, Any]) -> dict[str, dict[str, list[tuple[float, float]]]]:
    """For each variable and method, (value, core-seconds of counting) in one configuration, with one split."""

    def seconds(density: float, box: float, keys: dict[str, Any]) -> float:
        name = "_".join(f"{key}_{value}" for key, value in keys.items())
        return _status(campaign, _uniform(campaign, density, box), name, **keys)["core_seconds_done"]

    density, box = size["density"], size["box"]
    for number, keys in enumerate(METHODS.values()):  # so that no timed task compiles or loads a kernel
        _status(campaign, _uniform(campaign, density, 200), f"warm_{number}", **keys)
    return {
        "density": {name: [(n, seconds(n, box, keys)) for n in size["densities"]] for name, keys in METHODS.items()},
        "volume": {name: [(s**3, seconds(density, s, keys)) for s in size["boxes"]] for name, keys in METHODS.items()},
        "ell_max": {"SHD": [(ell, seconds(density, box, {"ell_max": ell})) for ell in size["ell_max"]]},
    }


def _by_workers(campaign: Campaign, size: dict[str, Any]) -> list[tuple[float, float]]:
    """(workers, wall seconds of the counting phase), for all configurations to 150 Mpc/h."""
    config, keys = _uniform(campaign, size["density"], size["workers_box"]), {"triangles": ALL, "ell_max": 10}
    path = config.with_name("seconds.npy")  # a finished run that is run again counts nothing, so its time is kept
    seconds = dict(np.load(path).tolist()) if path.exists() else {}
    for workers in size["workers"]:
        if workers not in seconds:
            status = _status(campaign, config, f"workers_{workers}", workers=workers, **keys)
            seconds[workers] = status["phase_seconds"]["count"]
            np.save(path, list(seconds.items()))
    return [(workers, seconds[workers]) for workers in size["workers"]]


def _forecast(releases: list[str]) -> dict[str, dict[str, dict[str, float]]]:
    """Projected core-hours for all configurations to 150 Mpc/h, 50 randoms a galaxy and 25 splits, over the 4 bins."""
    hours: dict[str, dict[str, dict[str, float]]] = {}
    for release in releases:
        area, hours[release] = RELEASES[release], {}
        for method in ("shd", "direct"):
            config = {"triangles": ALL, "method": method, "ell_max": 10, "splits": 25}
            plans = [
                tp.plan(config, galaxies=counts * area * (high - low), volume=volume * area / 15000)
                for (low, high), (counts, volume) in REDSHIFT_BINS.items()
            ]
            hours[release][method] = {
                key: sum(plan[key] for plan in plans) for key in ("core_hours", "paper_core_hours")
            }
            if meshes := [plan["windows"]["mesh"] for plan in plans if "mesh" in plan["windows"]]:
                hours[release][method]["with_mesh"] = sum(mesh["core_hours"] for mesh in meshes)
    return hours


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Time uniform boxes and project the cost of Euclid's releases. Run it on a quiet machine."""
    curves = _scalings(campaign, size) | {"workers": {"SHD, all configurations": _by_workers(campaign, size)}}
    forecast = _forecast(size["releases"])

    figure.set_size_inches(11, 6)
    *panels, future, spare = figure.subplots(2, 3).ravel()
    spare.remove()
    slopes: dict[str, dict[str, float]] = {}
    for axes, (variable, by_method) in zip(panels, curves.items(), strict=True):
        for name, points in by_method.items():
            axes.loglog(*np.transpose(points), "o-", label=name)
            x, y = np.log(points[-2:]).T  # the last two, where fixed costs matter least
            slopes.setdefault(variable, {})[name] = (y[1] - y[0]) / (x[1] - x[0])
        axes.set(
            xlabel=variable + UNITS.get(variable, ""), ylabel="seconds" if variable == "workers" else "core-seconds"
        )
        values = [value for value, _ in points]
        axes.set_xticks(values, [f"{value:.2g}" for value in values])
        axes.set_xticks([], minor=True)
        axes.legend(frameon=False)
    for colour, method in (("C3", "shd"), ("C0", "direct")):
        for key, style, who in (("core_hours", "o-", "projected"), ("paper_core_hours", "x--", "the paper's model")):
            hours = [each[method][key] for each in forecast.values()]
            future.semilogy(list(forecast), hours, style, color=colour, label=f"{method}, {who}")
    future.semilogy(
        list(forecast), [each["shd"]["with_mesh"] for each in forecast.values()], "s-C2", label="shd, mesh, projected"
    )
    future.set(ylabel="core-hours, four redshift bins")
    future.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)).set_in_layout(False)
    return {"seconds": curves, "logarithmic_slopes": slopes, "forecast": forecast}


if __name__ == "__main__":
    main("cost", study)
