"""Reducing a finished run again, perhaps with other settings."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import products
from ...binning import Binning
from ...config import doubts
from ...config.loading import hubble, with_overrides
from ...errors import InputError
from ...logs import Log
from ...statistics import statistic_of
from ..running import Executor
from ..store import Store, complete_tally, differences, power_table
from .estimating import measurement_of
from .results import make_result
from .sizes import require_room, sizes_of

log = Log(__name__)

_CHANGEABLE = ("ell_max", "triangles", "covariance")


def reduce_stored(store: Store, overrides: Mapping[str, Any], executor: Executor) -> products.Result:
    """Rebuild the result of a finished run from its store alone."""
    store = changed_store(store, overrides)
    return make_result(store, complete_tally(store), executor)


def _bins(binning: Binning) -> dict[str, Any]:
    return {"triangles": "a single configuration" if binning.single else "all configurations", "shells": binning.shells}


def changed_store(store: Store, overrides: Mapping[str, Any]) -> Store:
    """The store with another configuration, if its counts can serve that one."""
    manifest, recipe = changed_manifest(store.manifest, overrides), store.recipe
    config = measurement_of(manifest["config"])
    now, counted = _bins(config.binning), _bins(recipe.binning)
    if statistic_of(recipe).counter:
        now["third bins"], counted["third bins"] = config.binning, recipe.binning
    if config.counted_ell_max > recipe.ell_max:
        now["ell_max"], counted["ell_max"] = config.ell_max, recipe.ell_max
    if config.regions > 1:
        now["covariance.regions"], counted["covariance.regions"] = config.regions, recipe.regions
    if changed := differences(counted, now):
        raise InputError(f"the counts in {store.output} differ in {', '.join(changed)}. That needs a new run")
    for doubt in doubts.of_measurement(config, recipe.has_randoms):
        if doubt.partition(":")[0] in overrides:
            log.warning("%s", doubt)
    require_room(sizes_of(config, recipe), None)
    return Store(store.output, manifest)


def changed_manifest(manifest: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Of a run or a suite, with the spectrum of any file that the overrides name."""
    for key in overrides:
        if key.split(".")[0] not in _CHANGEABLE:
            raise InputError(f"{key}: without counting again, only {', '.join(_CHANGEABLE)} can change")
    mapping = with_overrides(manifest["config"], overrides)
    for given, other in (("bins", "edges"), ("edges", "bins")):
        if f"triangles.{given}" in overrides and f"triangles.{other}" not in overrides:
            mapping["triangles"].pop(other, None)
    power, wanted = manifest.get("power"), measurement_of(mapping).covariance
    if wanted and wanted.power and {"covariance", "covariance.power"} & set(overrides):
        power = power_table(wanted, hubble(mapping.get("cosmology")))
        mapping["covariance"]["power"] = str(mapping["covariance"]["power"])
    return {**manifest, "config": json_ready(mapping), "power": power}


def json_ready(mapping: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(mapping, default=lambda value: np.asarray(value).tolist()))
