"""Study 13: the whole Gaussian matrix of each statistic, against fresh mocks."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import threepcf_dask as tp
from threepcf_dask import mocks

from .campaign import Campaign, main

_K = np.geomspace(1e-3, 4, 400)
_POWER = 0.09 * (4 * np.pi * 3**2) ** 1.5 * np.exp(-((3 * _K) ** 2))  # an rms of 0.3: as much as a density allows
_BOX, _DENSE, _GROWTH = mocks.Box(72), 0.025, 0.7
_FIELD = mocks.Gaussian(_K, _POWER, cell=2)
_ODD = "(L1 + L2 + L3) % 2 == 1"
# Corner and sides in Mpc/h, the share of the points that is kept at the near end, and a weight
_PARTS = {"north": ((0, 0, 0), (120, 100, 90), 1.0, 1.0), "south": ((160, 0, 0), (110, 60, 60), 0.3, 3.0)}

Catalogues = dict[str, np.ndarray]  # by a dotted key


def _weighted(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.c_[points, rng.uniform(0.5, 1.5, len(points))]


def _in_a_box(model: Any, density: float, randoms: int = 0) -> Callable[[np.random.Generator], Catalogues]:
    def draw(rng: np.random.Generator) -> Catalogues:
        found = {"data": _weighted(model.sample(_BOX, density, rng), rng)}
        return found | ({"randoms": _weighted(_BOX.scatter(randoms * len(found["data"]), rng), rng)} if randoms else {})

    return draw


def _two_tracers(rng: np.random.Generator) -> Catalogues:
    models = {"a": _FIELD, "b": mocks.Gaussian(_K, 0.6**2 * _POWER, cell=2)}
    found = mocks.sample_tracers(models, _BOX, {"a": _DENSE / 2, "b": _DENSE}, rng)
    return {f"tracers.{name}.data": _weighted(points, rng) for name, points in found.items()}


def _in_parts(model: Any, density: float) -> Callable[[np.random.Generator], Catalogues]:
    """In each part the density falls to an eighth along x, and the weights make up for some of that."""

    def draw(rng: np.random.Generator) -> Catalogues:
        found = {}
        for name, (corner, sides, share, weight) in _PARTS.items():
            whole = mocks.Box([side + 20 for side in sides])
            for role, points in (
                ("data", model.sample(whole, share * density, rng)),
                ("randoms", mocks.Uniform().sample(whole, 4 * share * density, rng)),
            ):
                fall = 8.0 ** (-points[:, 0] / sides[0])
                kept = (points < sides).all(axis=1) & (rng.random(len(points)) < fall)
                found[f"parts.{name}.{role}"] = np.c_[points + corner, weight / (0.3 + fall)][kept]
        return found

    return draw


def _suite(
    campaign: Campaign, name: str, draw: Callable[[np.random.Generator], Catalogues], count: int, **keys: Any
) -> Path:
    """The configuration of a suite. It is written last, so where it exists the mocks are complete."""
    folder, config = campaign.folder / name, {"suite": {}, "keep_staged": False, "chunks": 1}
    if (path := folder / "config.yaml").exists():
        return path
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(count):
        for key, points in (found := draw(np.random.default_rng([number, *name.encode()]))).items():
            np.save(folder / f"{key}_{number:05d}.npy", points)
    for key in found:
        section = config
        for word in key.split("."):
            section = section.setdefault(word, {})
        section |= {"path": f"{key}_*.npy", "columns": {"x": 0, "y": 1, "z": 2}, "weight": 3}
    config["suite"] = {"randoms": "separate"} if any(key.endswith("randoms") for key in found) else {}
    path.write_text(json.dumps(config | keys))
    return path


def _chi2(chosen: tp.Selection) -> np.ndarray:
    """Of each mock about the mean of them all, for each value. Rows that follow from others are not counted."""
    errors = np.sqrt(chosen.gaussian.diagonal())
    variances, modes = np.linalg.eigh(chosen.gaussian / np.outer(errors, errors))
    kept, count = variances > 1e-8, len(chosen.samples)
    white = (chosen.samples - chosen.values) / errors @ modes[:, kept] / np.sqrt(variances[kept])
    return (white**2).mean(axis=1) * count / (count - 1)


def _cases(size: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """`wrong` is a covariance that leaves out what the case is to test."""
    four = {"statistic": "fourpoint", "box": 72, "triangles": {"r": [5, 8, 11, 14, 17]}, "ell_max": 2, "splits": 1}
    three = {"box": 72, "triangles": {"r": [5, 9, 13, 17]}, "ell_max": 2}
    parts = {"triangles": {"r": [6, 10, 14, 18]}, "ell_max": 4, "splits": 2}
    parities = {"odd": {"fourpoint_connected": _ODD}, "even": {"fourpoint_connected": f"not ({_ODD})"}}
    isotropic, flowing = (
        {"zeta": {"multipoles": True}, "xi": {"xi": True}},
        mocks.Gaussian(_K, 0.5 * _POWER, 2, beta=_GROWTH),
    )
    cases = {
        "4PCF, unclustered": {
            "draw": _in_a_box(mocks.Uniform(), 0.01, 2), "keys": four | {"splits": 2}, "errors": {"bias": 0},
            "rows": parities,
        },
        "4PCF, Gaussian field": {
            "draw": _in_a_box(_FIELD, _DENSE, 2), "keys": four, "wrong": {"bias": 0},
            "rows": parities | {"even, with the disconnected piece": {"fourpoint": f"not ({_ODD})"}},
        },
        "tripolar, redshift space": {
            "draw": _in_a_box(flowing, _DENSE), "keys": three | {"statistic": "anisotropic"},
            "errors": {"bias": 0.5**0.5, "growth_rate": _GROWTH * 0.5**0.5}, "wrong": {"growth_rate": 0},
            "rows": {"zeta": {"anisotropic": True}, "xi": {"xi_multipoles": "ELL % 2 == 0"}},
        },
        "two tracers": {
            "draw": _two_tracers, "keys": three | {"vertices": ["a", "a", "b"], "ell_max": 4},
            "errors": {"bias": {"a": 1, "b": 0.6}}, "wrong": {"bias": 1}, "rows": isotropic,
        },
        "unlike parts, unclustered": {
            "draw": _in_parts(mocks.Uniform(), 0.01), "keys": parts, "errors": {"bias": 0}, "rows": isotropic,
        },
        "unlike parts, Gaussian field": {
            "draw": _in_parts(_FIELD, _DENSE), "keys": parts, "wrong": {"bias": 0}, "rows": isotropic,
        },
    }  # fmt: skip
    return {name: case for name, case in cases.items() if name in size}


def study(campaign: Campaign, size: dict[str, Any], figure: Figure) -> dict[str, Any]:
    """Find the mean chi-square for each value, which is one where the Gaussian matrix is right."""
    numbers, axes, power = {}, figure.subplots(), campaign.folder / "power.txt"
    campaign.folder.mkdir(parents=True, exist_ok=True)
    mocks.write_power(power, *_FIELD.spectrum(_BOX))
    for name, case in _cases(size).items():
        config = _suite(campaign, "_".join(name.replace(",", "").split()), case["draw"], size[name], **case["keys"])
        errors = {"kind": "gaussian", "power": str(power)} | case.get("errors", {})
        suite = campaign.run(config, "results", covariance=errors)
        wrong = "wrong" in case and tp.reduce(
            config.parent / "results", overrides={"covariance": errors | case["wrong"]}
        )
        for rows, conditions in case["rows"].items():
            each = _chi2(chosen := suite.select(**conditions))
            mean, error = each.mean(), each.std(ddof=1) / np.sqrt(len(each))
            numbers[f"{name}: {rows}"] = {"values": len(chosen.values), "chi2": [mean, error]}
            if wrong:
                numbers[f"{name}: {rows}"][f"with {case['wrong']}"] = _chi2(wrong.select(**conditions)).mean()
            axes.errorbar(mean, f"{name}: {rows}", xerr=error, fmt="o", color="C0")
    axes.axvspan(0.9, 1.1, color="0.9", zorder=0)
    axes.set(xlabel="mean χ² for each value", xlim=(0.7, 1.3))
    axes.invert_yaxis()
    return numbers


if __name__ == "__main__":
    main("gaussian", study)
