"""Taking RRR from an earlier run with the same randoms."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...estimators.counts import Arrays
from ...logs import Log
from ...recipe import Recipe
from ...statistics import statistic_of
from .arrays import RRR_BY_PART, TOUCHING
from .identity import differences, with_defaults
from .manifest import Store, require_manifest
from .tally import complete_tally, to_counts

log = Log(__name__)


def _matching_store(earlier: Path, recipe: Recipe, run: dict[str, Any]) -> Store:
    manifest = require_manifest(earlier)
    if "mocks" in manifest:
        raise InputError(f"reuse_rrr: {earlier} is a suite. Name the folder of one of its mocks")
    stored, settings = with_defaults(manifest["settings"]), with_defaults(run["settings"])
    keys = [
        "method",
        "window",
        "shells",
        "box",
        "precision",
        "splits",
        "parts",
        "statistic",
        "line_of_sight",
        "vertices",
    ]
    keys += ["third bins"] if statistic_of(recipe).counter else []
    keys += ["seed"] if isinstance(settings["splits"], int) and settings["splits"] > 1 else []
    keys += ["ell_max"] if stored["ell_max"] < settings["ell_max"] else []
    changed = differences(stored, {key: settings[key] for key in keys})
    if manifest["fingerprints"].get("randoms") != run["fingerprints"]["randoms"]:
        changed.append("the content of randoms")
    if changed:
        raise InputError(
            f"reuse_rrr: the run in {earlier} differs in {', '.join(changed)}. Match it, or remove reuse_rrr"
        )
    return Store(earlier, manifest)


def _data_weights(info: dict[str, Any]) -> np.ndarray:
    return np.array([part["data"]["weight"] for part in info.get("parts", [info])])


@lru_cache(maxsize=1)
def _sums_of(earlier: Path, run: str) -> Arrays:
    """Every mock of a suite wants the same. `run` tells them from those of another run in that folder."""
    store = Store(earlier, require_manifest(earlier))
    return store.partials.unpack(complete_tally(store).sums.sum(axis=0))


def _rescaled(store: Store, recipe: Recipe, info: dict[str, Any]) -> np.ndarray | None:
    """RRR goes as the cube of the data's weight, and that of a part as the cube of its own."""
    sums = _sums_of(store.output, store.manifest["run"])
    factors = _data_weights(info) / _data_weights(store.manifest["info"])
    if np.ptp(factors) <= 1e-13 * factors[0]:
        counts = to_counts(store, sums, recipe)
        return counts["rrr"] * (info["data"]["weight"] / counts.data_weight) ** 3
    if RRR_BY_PART not in sums or sums[TOUCHING]:
        return None
    return to_counts(store, sums | {"rrr": np.tensordot(factors**3, sums[RRR_BY_PART], 1)}, recipe)["rrr"]


def with_reused_rrr(earlier: Path, recipe: Recipe, run: dict[str, Any]) -> tuple[Recipe, dict[str, Any]]:
    """The run with the earlier one's RRR; or, where no scaling can give it, the recipe that counts it."""
    rrr = _rescaled(_matching_store(earlier, recipe, run), recipe, run["info"])
    if rrr is not None:
        return recipe, run | {"reused_rrr": rrr.tolist()}
    log.warning(
        "reuse_rrr: the parts have other shares of the data than in %s, which does not hold each part's RRR apart, "
        "as where parts touch. RRR is counted again",
        earlier,
    )
    return replace(recipe, reuses_rrr=False), run
