"""From a run's sums to its tables, errors and warnings. Nothing here reads, writes or logs, so any worker can do it."""

import json
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...config.covariance import Covariance
from ...config.loading import validate
from ...config.measurement import Measurement
from ...covariance.gaussian import GaussianModel
from ...covariance.resampling import stacked
from ...estimators.counts import Arrays
from ...process import one_blas_thread
from ...routes import route_of
from ...statistics import statistic_of
from ...statistics.protocol import Estimate
from ..store import PART_WEIGHTS, Store, to_counts
from .resampling import Regions, Stream, resampled_columns, unwatched


class Reduced(NamedTuple):
    estimate: Estimate
    errors: Arrays  # for each `Sampled` column: its Gaussian covariance, or its samples
    keywords: dict[str, float]  # of a Gaussian covariance


def measurement_of(mapping: dict[str, Any]) -> Measurement:
    return validate(Measurement, {key: mapping[key] for key in Measurement.model_fields if key in mapping})


def stored_measurement(store: Store) -> Measurement:
    config = store.manifest["config"]
    return _measurement_in(json.dumps({key: config[key] for key in Measurement.model_fields if key in config}))


@lru_cache(maxsize=1)
def _measurement_in(text: str) -> Measurement:
    """The mocks of a suite, or the calls of a fit, all have the same."""
    return measurement_of(json.loads(text))


def reduce_sums(store: Store, sums: np.ndarray, stream: Stream = unwatched) -> Reduced:
    """From `Tally.sums`, for the configuration in the store's manifest. `stream` may show the samples' progress."""
    config = stored_measurement(store)
    recipe = replace(store.recipe, binning=config.binning, ell_max=config.counted_ell_max)
    route, statistic, wanted = route_of(recipe), statistic_of(recipe), config.covariance
    whole = to_counts(store, store.partials.unpack(sums.sum(axis=0)), recipe)
    with one_blas_thread():
        counts, removed, warnings = route.finish(whole, whole)
        made = statistic.estimate(counts)
        made.warnings.extend(warnings)
        for column, nnn in removed.items():  # ZETA is linear in NNN
            for name, table in statistic.estimate(counts | {"nnn": nnn}).tables.items():
                made.tables[name] = made.tables[name] | ({column: table["ZETA"]} if "NNN" in table else {})
    if wanted is None:
        return Reduced(made, {}, {})
    if wanted.kind == "gaussian":
        assert statistic.gaussian
        model = _gaussian_model(wanted, store.manifest, float(counts.arrays.get("primary_noise", 0)))
        covariances, keywords = statistic.gaussian(counts, model)
        made.warnings.extend(model.doubts(counts.binning, keywords["density"]))
        return Reduced(made, covariances, keywords)

    by_region = stacked((to_counts(store, store.partials.unpack(each), recipe).arrays for each in sums), len(sums))
    weights = np.array([store.partials.unpack(each)[PART_WEIGHTS] for each in sums]) if recipe.thinning else None
    with one_blas_thread():
        regions = Regions(recipe, whole, by_region, weights)
    made.warnings.extend(regions.warnings())
    return Reduced(made, resampled_columns(made, regions.estimate, wanted, config.seed, stream), {})


def _gaussian_model(wanted: Covariance, manifest: dict[str, Any], primary_noise: float) -> GaussianModel:
    info, (k, power) = manifest["info"], np.array(manifest["power"])
    noise, splits, data = 0.0, info["splits"], info["data"]
    for part in info.get("parts", [info]):
        if randoms := part.get("randoms"):
            alpha = part["data"]["weight"] / randoms["weight"]
            noise += splits * alpha**2 * randoms["weight_squared"] / data["weight_squared"]
    return GaussianModel(k, power, wanted.volume, wanted.density, data["weight_squared"], splits, noise, primary_noise)
