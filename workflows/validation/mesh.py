"""Study 7: the noise and the bias of `window: mesh`."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import cKDTree

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask.binning import Binning
from threepcf_dask.kernels.mesh.strata import thinned
from threepcf_dask.routes.mesh.layers import in_layers

from .campaign import Campaign, galaxy_power, main, summary
from .mesh_integral import STEPS, mean_bias, measured_xi

DENSITY, RATIO = 6e-4, 50
Mask = Callable[[np.ndarray], np.ndarray]


def holes(side: float, radii: list[float], masked: float = 0.05) -> Mask:
    """True outside holes that run along z. Those of each radius mask an equal share."""
    rng = np.random.default_rng(0)
    trees = {
        r: cKDTree(rng.random((max(round(-np.log(1 - masked) / len(radii) * side**2 / (np.pi * r * r)), 1), 2)) * side)
        for r in radii
    }
    return lambda points: np.all(
        [tree.query(points[:, :2], distance_upper_bound=r)[0] > r for r, tree in trees.items()], axis=0
    )


def _survey(folder: Path, data: np.ndarray, randoms: np.ndarray) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    keys = {}
    for name, points in {"data": data, "randoms": randoms}.items():
        np.save(folder / f"{name}.npy", points)
        keys[name] = {"path": f"{name}.npy", "columns": {"x": 0, "y": 1, "z": 2}, "weight": 3}
    (folder / "config.yaml").write_text(json.dumps(keys | {"keep_staged": False}))
    return folder / "config.yaml"


def _shot_variance(table: Any) -> np.ndarray:
    """Of zeta, for galaxies of unit weight and counts that have the scale of one split."""
    monopole = np.repeat(table["RRR"][table["ELL"] == 0], table["ELL"].max() + 1)
    return np.asarray((2 * table["ELL"] + 1) * (1 + (table["R12_MIN"] == table["R13_MIN"])) / monopole)


def _observed(size: dict[str, Any], model: Any, density: float, seed: int) -> np.ndarray:
    """Weighted points behind holes, whose density falls to a third along z."""
    side, rng = size["side"], np.random.default_rng(seed)
    points = model.sample(mocks.Box(side), 1.5 * density, rng)
    points = points[holes(side, size["holes"])(points) & (rng.random(len(points)) < 1 - 2 / 3 * points[:, 2] / side)]
    return np.c_[points, (0.8 + 0.4 * points[:, 2] / side) * rng.uniform(0.9, 1.1, len(points))]


def small_shells(campaign: Campaign, size: dict[str, Any], ell_max: int) -> dict[str, list[float]]:
    """The mesh's variance over that of 25 splits, with its error, where most bins have a side under 20 Mpc/h."""
    windows = {"splits": {"splits": 25}, "default": {"window": "mesh"}}
    windows["more primaries"] = {"window": {"kind": "mesh", "primaries": size["primaries"]}}
    data, zetas = _observed(size, mocks.Uniform(), DENSITY, 0), []
    keys = {"triangles": {"r": size["r"]}, "ell_max": ell_max}
    for seed in range(1, size["sets"] + 1):
        randoms = _observed(size, mocks.Uniform(), RATIO * DENSITY, seed)
        config = _survey(campaign.folder / f"small_{seed}", data, randoms)
        tables = [campaign.run(config, name, **keys, **own).multipoles for name, own in windows.items()]
        zetas.append([table["ZETA"] / np.sqrt(_shot_variance(tables[-1])) for table in tables])
    splits, *meshes = np.square(zetas - np.mean(zetas, axis=0)).mean(axis=2).T
    ratios = {name: (own.mean() / splits.mean(), own) for name, own in zip(list(windows)[1:], meshes, strict=True)}
    return {
        name: [ratio, np.std(own - ratio * splits) / splits.mean() / np.sqrt(len(own) - 1)]
        for name, (ratio, own) in ratios.items()
    }


def noise(campaign: Campaign, size: dict[str, Any], keys: dict[str, Any], axes: Any) -> dict[str, Any]:
    """The variance over independent sets of randoms, for fixed galaxies."""
    observed, numbers = partial(_observed, size), {}
    for colour, (name, model) in enumerate(
        {"unclustered": mocks.Uniform(), "lognormal": mocks.Lognormal(*galaxy_power(), 4)}.items()
    ):
        data, tables = observed(model, DENSITY, 0), {"splits": [], "mesh": []}
        for seed in range(1, size["sets"] + 1):
            config = _survey(campaign.folder / f"{name}_{seed}", data, observed(mocks.Uniform(), RATIO * DENSITY, seed))
            tables["splits"].append(campaign.run(config, "splits", splits=25, **keys).multipoles)
            result = campaign.run(config, "mesh", window="mesh", **keys)
            tables["mesh"].append(result.multipoles)
        table = result.multipoles
        used = ~np.any([each["UNSTABLE"] for route in tables.values() for each in route], axis=0)
        added = {
            route: np.var([each["ZETA"] for each in found], axis=0, ddof=1) / _shot_variance(table)
            for route, found in tables.items()
        }
        # What the mesh misses of the footprint is the same for every set of randoms, and counts as noise too.
        apart = np.array([m["ZETA"] - s["ZETA"] for m, s in zip(tables["mesh"], tables["splits"], strict=True)])
        fixed = (apart.mean(axis=0) ** 2 - apart.var(axis=0, ddof=1) / len(apart)) / _shot_variance(table)
        added |= {"mesh": added["mesh"] + fixed, "of which fixed": fixed}
        parts = {"all": used, "monopoles": used & (table["ELL"] == 0), "sides under 20": used & (table["R12_MIN"] < 20)}
        numbers[name] = {
            "mesh": result.info["mesh"],
            **{part: {route: each[rows].mean() for route, each in added.items()} for part, rows in parts.items()},
        }
        for route, style in (("splits", "o--"), ("mesh", "o-")):
            by_ell = [added[route][used & (table["ELL"] == ell)].mean() for ell in np.unique(table["ELL"])]
            axes.semilogy(by_ell, style, color=f"C{colour}", markersize=3, label=f"{name}, {route}")
    axes.set(title="Noise from the randoms", xlabel="multipole", ylabel="variance / galaxies' shot noise")
    axes.legend(frameon=False)
    return numbers


def bias(size: dict[str, Any], keys: dict[str, Any], axes: Any) -> dict[str, Any]:
    """In a slab with no sides, over the Gaussian error of 1e10 (Mpc/h)^3, for the mesh that a run would choose."""
    r, ell_max, rng = keys["triangles"]["r"], keys["ell_max"], np.random.default_rng(1)
    binning = Binning.all_configurations(tuple(np.linspace(0, r["max"], r["bins"] + 1).tolist()))
    cell = tp.plan(keys | {"window": "mesh"}, galaxies=DENSITY * 1e9, volume=1e9)["cell"]
    layers = in_layers(np.array(binning.shells), cell)
    ends = np.repeat(np.array(binning.shells)[binning.shell_pairs()].reshape(-1, 4), ell_max + 1, axis=0)
    rows = dict(zip(("R12_MIN", "R12_MAX", "R13_MIN", "R13_MAX"), ends.T, strict=True))
    rows["ELL"] = np.arange(len(ends)) % (ell_max + 1)
    variances = tp.theory.gaussian_covariance(rows, *galaxy_power(), 1e10, DENSITY).diagonal()
    errors = np.sqrt(variances).reshape(-1, ell_max + 1)
    edges = np.linspace(0, r["max"], STEPS * r["bins"] + 1)
    xis = {"real space": measured_xi(size["xi"], edges, False), "redshift space": measured_xi(size["xi"], edges, True)}
    shortest, side = layers.shells[binning.shell_pairs()[:, 0], 0], size["probed"] + 2 * r["max"]
    numbers: dict[str, Any] = {"cell": cell}
    for radii in size["holes"]:
        mask, slab = holes(side, radii), mocks.Box([side, side, size["thickness"]])
        sets = [
            points[mask(points)] for points in (mocks.Uniform().sample(slab, RATIO * DENSITY, rng) for _ in range(3))
        ]
        *sets, inner = (np.c_[points, np.ones(len(points))] for points in sets)
        inner = inner[(abs(inner[:, :2] - side / 2) < size["probed"] / 2).all(axis=1)]
        found = mean_bias(sets, thinned(inner, len(inner) / size["probes"], rng), layers, ell_max, xis)
        numbers[f"holes of {radii} Mpc/h"] = {
            space: {
                kind: {
                    "sides above 20": summary((each / errors)[shortest >= 20]),
                    "others": summary((each / errors)[shortest < 20]),
                }
                for kind, each in kinds.items()
            }
            for space, kinds in found.items()
        }
        if radii == size["holes"][0]:
            for kind, each in found["redshift space"].items():
                axes.semilogy(
                    layers.shells.mean(axis=1),
                    [abs(each / errors)[shortest == low].max() for low in layers.shells[:, 0]],
                    ".-",
                    label=kind,
                )
    axes.axhline(0.1, color="0.6", linewidth=0.8)
    axes.set(title="Mean bias in redshift space", xlabel="shorter side (Mpc/h)", ylabel="largest bias / error")
    axes.legend(frameon=False)
    return numbers


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Compare the mesh with 25 splits for its noise, and with exact randoms for its bias."""
    figure.set_size_inches(9, 4)
    keys, panels = {"triangles": {"r": size["r"]}, "ell_max": size["ell_max"]}, figure.subplots(1, 2)
    return {
        "noise": noise(campaign, size["noise"], keys, panels[0]),
        "small shells": small_shells(campaign, size["noise"] | size["small"], size["ell_max"]),
        "bias": bias(size["bias"], keys, panels[1]),
    }


if __name__ == "__main__":
    main("mesh", study)
