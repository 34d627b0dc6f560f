"""Opening the store of a run: the one that its folder holds, or a new one."""

import math
from typing import Any

from ...config import Config
from ...config.covariance import Covariance
from ...statistics.recipe import Recipe
from ..digests import digest
from ..planning import about_mesh
from ..scanning import Scanned, Splitting, total_rows
from .identity import require_same_run, settings_of, stored_config
from .manifest import Store, read_manifest


def power_table(covariance: Covariance | None) -> list[list[float]] | None:
    """The P(k) of a Gaussian covariance, which the store keeps so that it needs no other file."""
    if covariance is None or covariance.power is None:
        return None
    from ...mocks import read_power

    return [column.tolist() for column in read_power(covariance.power)]


def _about(parts: list[Scanned]) -> dict[str, Any]:
    sums = {key: math.fsum(getattr(part.summary, key) for part in parts) for key in ("weight", "weight_squared")}
    return {"rows": total_rows(parts), **sums}


def _fingerprint(parts: list[Scanned]) -> str:
    each = [part.summary.fingerprint for part in parts]
    return digest(each) if each[1:] else each[0]


def describe_run(
    config: Config, recipe: Recipe, data: list[Scanned], randoms: list[Scanned], splittings: list[Splitting]
) -> dict[str, Any]:
    """The entries of a manifest that come before the plan."""
    roles = {"data": data, "randoms": randoms} if randoms else {"data": data}
    splits, files = splittings[0].count if randoms else 0, [size for each in splittings for size in each.files]
    info: dict[str, Any] = {role: _about(parts) for role, parts in roles.items()}
    if config.parts:
        info["parts"] = [
            {"name": galaxies.source.part, "data": _about([galaxies]), "randoms": _about([others])}
            for galaxies, others in zip(data, randoms, strict=True)
        ]
    if recipe.mesh:
        info["mesh"] = about_mesh(recipe, total_rows(data), total_rows(randoms))
    return {
        "settings": settings_of(config) | {"splits": files or splits},
        "fingerprints": {role: _fingerprint(parts) for role, parts in roles.items()},
        "info": {**info, "splits": splits, "precision": recipe.precision},
        "config": stored_config(config),
        "power": power_table(config.covariance),
    }


def resumed_store(config: Config, run: dict[str, Any]) -> Store | None:
    """The folder's store, with the products that are asked for now. Refuses if it is another run's."""
    require_same_run(config.output, run["settings"], run["fingerprints"])
    manifest = read_manifest(config.output)
    return Store(config.output, manifest | {key: run[key] for key in ("config", "power")}) if manifest else None
