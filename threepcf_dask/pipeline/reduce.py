"""From summed counts to a Result, with its covariance."""

from __future__ import annotations

import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import products
from ..config.covariance import Covariance
from ..config.loading import validate, with_overrides
from ..config.run import Measurement
from ..errors import InputError
from ..estimators.counts import Counts
from .digests import digest
from .identity import all_fingerprints, differences
from .store import Store, mock_folder, require_manifest
from .tally import Tally, complete_tally, to_counts

log = logging.getLogger(__name__)

_CHANGEABLE = ("ell_max", "triangles", "covariance")


def power_table(covariance: Covariance | None) -> list[list[float]] | None:
    """The P(k) of a Gaussian covariance, which the store keeps so that it needs no other file."""
    if covariance is None or covariance.power is None:
        return None
    from ..mocks import read_power

    return [column.tolist() for column in read_power(covariance.power)]


def _gaussian(result: products.Result, counts: Counts, wanted: Covariance, manifest: dict[str, Any]) -> products.Result:
    from ..estimators.gaussian import effective_survey, gaussian_covariances

    volume, density, info = wanted.volume, wanted.density, manifest["info"]
    if volume is None or density is None:
        found = effective_survey(counts, splits=info["splits"], data_weight_squared=info["data"]["weight_squared"])
        volume, density = volume or found[0], density or found[1]
        log.info("covariance: volume %.4g (Mpc/h)^3, density %.4g (h/Mpc)^3", volume, density)
    k, power = np.array(manifest["power"])
    noise, data, randoms = 0.0, info["data"], info.get("randoms")
    if randoms:  # one split's shot noise over the data's
        noise = (
            info["splits"]
            * (data["weight"] / randoms["weight"]) ** 2
            * randoms["weight_squared"]
            / data["weight_squared"]
        )
    multipoles, triangles = gaussian_covariances(
        counts, k, power, volume, density, splits=info["splits"], random_noise=noise
    )
    keywords = {"VOLUME": volume, "DENSITY": density}
    return products.with_covariance(
        result, kind="gaussian", multipoles=multipoles, triangles=triangles, keywords=keywords
    )


def _resampled(
    result: products.Result, by_region: list[Counts], config: Measurement, wanted: Covariance, store: Store
) -> products.Result:
    from ..estimators.resampling import resample

    kind: Any = wanted.kind
    made = resample(
        [replace(each, pairs=None) for each in by_region], kind=kind, samples=wanted.samples, seed=config.seed
    )
    return products.with_covariance(
        result, kind=kind, multipoles=made.multipoles, triangles=made.triangles,
        sample_multipoles=made.sample_multipoles, sample_triangles=made.sample_triangles, regions=store.plan.regions,
    )  # fmt: skip


def make_result(store: Store, summed: Tally) -> products.Result:
    """The products that the manifest's configuration asks for."""
    manifest = store.manifest
    config = _measurement(manifest["config"])

    def counts_of(values: np.ndarray) -> Counts:
        counts = to_counts(store, values)
        if counts.method != "shd":
            return counts
        rrr = None if counts.rrr is None else counts.rrr[: config.ell_max + 1]
        binning = counts.binning if config.triangles.r else config.binning
        return replace(counts, binning=binning, nnn=counts.nnn[: config.ell_max + 1], rrr=rrr)

    counts = counts_of(summed.sums.sum(axis=0))
    fingerprints = all_fingerprints(manifest["settings"], manifest["fingerprints"])
    result = products.build_result(counts, config=manifest["config"], fingerprints=fingerprints, info=manifest["info"])
    if config.covariance is None:
        return result
    if config.covariance.kind == "gaussian":
        return _gaussian(result, counts, config.covariance, manifest)
    return _resampled(result, [counts_of(row) for row in summed.sums], config, config.covariance, store)


def _measurement(mapping: dict[str, Any]) -> Measurement:
    return validate(Measurement, {key: mapping[key] for key in Measurement.model_fields if key in mapping})


def _changed(store: Store, overrides: Mapping[str, Any]) -> Store:
    """The store with another configuration, if its counts can serve that one."""
    for key in overrides:
        if key.split(".")[0] not in _CHANGEABLE:
            raise InputError(f"{key}: without counting again, only {', '.join(_CHANGEABLE)} can change")
    mapping, recipe = with_overrides(store.manifest["config"], overrides), store.recipe
    for given, other in (("bins", "edges"), ("edges", "bins")):
        if f"triangles.{given}" in overrides and f"triangles.{other}" not in overrides:
            mapping["triangles"].pop(other, None)
    config = _measurement(mapping)
    now: dict[str, Any] = {"shells": config.binning.shells, "kind of configuration": config.binning.single}
    counted: dict[str, Any] = {"shells": recipe.binning.shells, "kind of configuration": recipe.binning.single}
    if recipe.method == "direct":
        now["third bins"], counted["third bins"] = config.binning, recipe.binning
    elif config.ell_max > recipe.ell_max:
        now["ell_max"], counted["ell_max"] = config.ell_max, recipe.ell_max
    if config.regions > 1:
        now["covariance.regions"], counted["covariance.regions"] = config.regions, recipe.regions
    if changed := differences(counted, now):
        raise InputError(f"the counts in {store.output} differ in {', '.join(changed)}. That needs a new run")
    power = store.manifest["power"]
    if config.covariance and config.covariance.power and {"covariance", "covariance.power"} & set(overrides):
        power, mapping["covariance"]["power"] = power_table(config.covariance), str(mapping["covariance"]["power"])
    return Store(store.output, {**store.manifest, "config": json_ready(mapping), "power": power})


def json_ready(mapping: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(mapping, default=lambda value: np.asarray(value).tolist()))


def suite_result(results: list[products.Result], config: dict[str, Any]) -> products.Result:
    names = results[0].fingerprints
    fingerprints = {name: digest([result.fingerprints[name] for result in results]) for name in names}
    return products.mean_result(results, config=config, fingerprints=fingerprints, info={"mocks": len(results)})


def reduce_stored(output: Path, overrides: Mapping[str, Any]) -> products.Result:
    """Rebuild the result of a finished run, or suite, from its store alone."""
    manifest = require_manifest(output)
    if "mocks" in manifest:
        if any(key.startswith("covariance") for key in overrides):
            raise InputError("covariance: a suite gives the covariance of its mocks. Reduce one mock's folder instead")
        results = [reduce_stored(mock_folder(output, index), overrides) for index in range(manifest["mocks"])]
        return suite_result(results, json_ready(with_overrides(manifest["config"], overrides)))
    store = _changed(Store(output, manifest), overrides)
    return make_result(store, complete_tally(store))
