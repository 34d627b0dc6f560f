"""Opening the store of a run: the one that its folder holds, or a new one."""

from typing import Any

from ...catalogues import Summary
from ...config import Config
from ...config.covariance import Covariance
from ...statistics.recipe import Recipe
from ..planning import Plan, about_mesh
from ..scanning import Splitting
from .identity import clear, require_same_run, settings_of, stored_config
from .manifest import Store, read_manifest
from .reuse import reused_rrr


def power_table(covariance: Covariance | None) -> list[list[float]] | None:
    """The P(k) of a Gaussian covariance, which the store keeps so that it needs no other file."""
    if covariance is None or covariance.power is None:
        return None
    from ...mocks import read_power

    return [column.tolist() for column in read_power(covariance.power)]


def _about(summary: Summary) -> dict[str, Any]:
    return {"rows": int(summary.rows), "weight": float(summary.weight), "weight_squared": float(summary.weight_squared)}


def describe_run(
    config: Config, recipe: Recipe, data: Summary, randoms: Summary | None, splitting: Splitting | None
) -> dict[str, Any]:
    """The parts of a manifest that come before the plan."""
    summaries = {"data": data, "randoms": randoms} if randoms else {"data": data}
    splits, files = (splitting.count, list(splitting.files)) if splitting else (0, [])
    info = {role: _about(summary) for role, summary in summaries.items()}
    if recipe.mesh and randoms:
        info["mesh"] = about_mesh(recipe, data.rows, randoms.rows)
    return {
        "settings": settings_of(config) | {"splits": files or splits},
        "fingerprints": {role: summary.fingerprint for role, summary in summaries.items()},
        "info": {**info, "splits": splits, "precision": recipe.precision},
        "config": stored_config(config),
        "power": power_table(config.covariance),
    }


def resumed_store(config: Config, run: dict[str, Any]) -> Store | None:
    """The folder's store, with the products that are asked for now. Refuses if it is another run's."""
    require_same_run(config.output, run["settings"], run["fingerprints"])
    manifest = read_manifest(config.output)
    return Store(config.output, manifest | {key: run[key] for key in ("config", "power")}) if manifest else None


def new_store(config: Config, recipe: Recipe, run: dict[str, Any], plan: Plan, overwrite: bool) -> Store:
    """A store that is not yet saved. Nothing is removed until the inputs have passed every check."""
    if config.reuse_rrr:
        randoms, weight = run["fingerprints"]["randoms"], run["info"]["data"]["weight"]
        run = run | {"reused_rrr": reused_rrr(config.reuse_rrr, recipe, run["settings"], randoms, weight).tolist()}
    if overwrite:
        clear(config.output)
    return Store.new(config.output, recipe, plan, **run)
