"""Opening the store of a run: the one that its folder holds, or a new one."""

import math
from itertools import repeat
from pathlib import Path
from typing import Any

from ...config import Config
from ...config.cosmology import little_h
from ...config.covariance import Covariance
from ...recipe import Recipe
from ...routes.mesh.choosing import about_mesh
from ..digests import digest
from ..scanning import Scanned, Splitting, by_tracer, total_rows
from .identity import require_same_run, settings_of, stored_config
from .manifest import Store, read_manifest


def power_table(covariance: Covariance | None, h: float | None) -> list[list[float]] | None:
    """The P(k) of a Gaussian covariance, which the store keeps so that it needs no other file."""
    if covariance is None or covariance.power is None:
        return None
    from ...mocks import read_power

    return [column.tolist() for column in read_power(covariance.power, h=h)]


def _about(parts: list[Scanned]) -> dict[str, Any]:
    sums = {key: math.fsum(getattr(part.summary, key) for part in parts) for key in ("weight", "weight_squared")}
    return {"rows": total_rows(parts), **sums}


def _about_survey(data: list[Scanned], randoms: list[Scanned]) -> dict[str, Any]:
    """Of one tracer."""
    info: dict[str, Any] = {"data": _about(data)} | ({"randoms": _about(randoms)} if randoms else {})
    if data[1:]:
        info["parts"] = [
            {"name": galaxies.source.place.part, "data": _about([galaxies]), "randoms": _about([others])}
            for galaxies, others in zip(data, randoms, strict=True)
        ]
    return info


def fingerprint_of(parts: list[Scanned]) -> str:
    each = [part.summary.fingerprint for part in parts]
    return digest(each) if each[1:] else each[0]


def describe_run(
    config: Config, recipe: Recipe, data: list[Scanned], randoms: list[Scanned], splittings: list[Splitting]
) -> dict[str, Any]:
    """The entries of a manifest that come before the plan. `info` is of the primary's tracer, and lists any others."""
    roles = {"data": data, "randoms": randoms} if randoms else {"data": data}
    splits, files = splittings[0].count if randoms else 0, [size for each in splittings for size in each.files]
    tracers = list(zip(by_tracer(data), by_tracer(randoms) or repeat([]), strict=False))
    info = _about_survey(*tracers[0])
    if recipe.owners:
        info["tracers"] = {name: _about_survey(*own) for name, own in zip(recipe.tracers, tracers, strict=True)}
    if recipe.mesh:
        info["mesh"] = about_mesh(recipe, *map(total_rows, tracers[0]))
    return {
        "settings": settings_of(config) | {"splits": files or splits},
        "fingerprints": {role: fingerprint_of(parts) for role, parts in roles.items()},
        "info": {**info, "splits": splits, "precision": recipe.precision},
        "config": stored_config(config),
        "power": power_table(config.covariance, little_h(config.cosmology)),
    }


def resumed_store(output: Path, run: dict[str, Any]) -> Store | None:
    """The folder's store, with the products that are asked for now. Refuses if it is another run's."""
    require_same_run(output, run["settings"], run["fingerprints"])
    manifest = read_manifest(output)
    return Store(output, manifest | {key: run[key] for key in ("config", "power")}) if manifest else None
