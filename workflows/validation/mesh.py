"""Study 7: the noise and the bias of `window: mesh`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import cKDTree

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask.binning import Binning
from threepcf_dask.covariance.gaussian import gaussian_covariance
from threepcf_dask.kernels.mesh.strata import thinned
from threepcf_dask.recipe import Mesh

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


def noise(campaign: Campaign, size: dict[str, Any], keys: dict[str, Any], axes: Any) -> dict[str, Any]:
    """The variance over independent sets of randoms, for fixed galaxies whose density falls to a third along z."""
    side, numbers = size["side"], {}
    box, mask = mocks.Box(side), holes(side, size["holes"])

    def observed(model: Any, density: float, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        points = model.sample(box, 1.5 * density, rng)
        points = points[mask(points) & (rng.random(len(points)) < 1 - 2 / 3 * points[:, 2] / side)]
        return np.c_[points, (0.8 + 0.4 * points[:, 2] / side) * rng.uniform(0.9, 1.1, len(points))]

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
    layers = Mesh(cell, 1, 1, 1).layers(np.array(binning.shells))
    errors = np.sqrt(np.diag(gaussian_covariance(binning, ell_max, *galaxy_power(), 1e10, DENSITY))).reshape(
        -1, ell_max + 1
    )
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


def subtraction(campaign: Campaign, size: dict[str, Any], axes: Any) -> dict[str, Any]:
    """Whole runs with coarse cells, less runs with exact randoms on the same galaxies and primaries.

    The galaxies are strong clumps, stretched along z as in redshift space.
    """
    size = {"mocks": size["mocks"], **size["survey"], **size["clumps"], **size["run"]}
    side, keys = size["side"], {"triangles": {"r": size["r"]}, "ell_max": size["ell_max"]}
    box, mask, stretch, rows = (
        mocks.Box(side),
        holes(side, size["holes"], size["masked"]),
        np.array([1, 1, size["stretch"]]),
        [],
    )
    for seed in range(size["mocks"]):
        clumps = mocks.Thomas(size["parents"] * size["stretch"], size["width"])
        data = clumps.sample(mocks.Box(side / stretch), size["density"] * size["stretch"], seed) * stretch
        randoms = mocks.Uniform().sample(box, size["randoms"] * size["density"], size["mocks"] + seed)
        config = _survey(
            campaign.folder / f"clumps_{seed}",
            *(np.c_[each, np.ones(len(each))][mask(each)] for each in (data, randoms)),
        )
        mesh, exact = (
            campaign.run(
                config, name, window={"kind": "mesh", "cell": cell, "primaries": size["primaries"]}, **keys
            ).multipoles
            for name, cell in (("mesh", size["cell"]), ("exact", size["r"]["max"]))
        )
        rows.append([mesh["ZETA"] - exact["ZETA"], mesh["MESH_BIAS"]] / np.sqrt(_shot_variance(mesh)))
    left, removed = np.array(rows).transpose(1, 0, 2)[..., mesh["R13_MIN"] >= 2 * size["cell"]]
    return what_is_left(left, removed, axes)


def what_is_left(left: np.ndarray, removed: np.ndarray, axes: Any, unit: str = "shot noise") -> dict[str, Any]:
    """From [mock, row] of the mesh's ZETA less the exact one, and of MESH_BIAS."""
    error = left.std(axis=0, ddof=1) / np.sqrt(len(left))
    # Each mock is held against the mean of the others, so that no noise is on both sides.
    others = (removed.sum(axis=0) - removed) / (len(left) - 1) / error**2
    shares = (left * others).sum(axis=1) / (removed * others).sum(axis=1).mean()
    axes.errorbar(removed.mean(axis=0), (left + removed).mean(axis=0), error, fmt=".", linewidth=0.5)
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    axes.set(
        title="Coarse cells, stretched clumps",
        xlabel=f"MESH_BIAS / {unit}",
        ylabel="mesh - exact, before subtracting",
    )
    return {
        "share of the bias that is left": [shares.mean(), shares.std(ddof=1) / np.sqrt(len(shares))],
        "mean over its own error": {
            "before": summary((left + removed).mean(axis=0) / error),
            "after": summary(left.mean(axis=0) / error),
        },
    }


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Compare the mesh with 25 splits for its noise, and with exact randoms for its bias."""
    figure.set_size_inches(12, 4)
    keys, panels = {"triangles": {"r": size["r"]}, "ell_max": size["ell_max"]}, figure.subplots(1, 3)
    return {
        "noise": noise(campaign, size["noise"], keys, panels[0]),
        "bias": bias(size["bias"], keys, panels[1]),
        "subtraction": subtraction(campaign, size["subtraction"], panels[2]),
    }


if __name__ == "__main__":
    main("mesh", study)
