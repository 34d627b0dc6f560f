"""From a run's sums to its tables, errors and warnings. Nothing here reads, writes or logs, so any worker can do it."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...config.loading import validate
from ...config.measurement import Measurement
from ...covariance.resampling import stacked
from ...estimators.counts import Arrays
from ...process import one_blas_thread
from ...routes import route_of
from ...statistics import statistic_of
from ...statistics.protocol import Estimate
from ..store import PART_WEIGHTS, Store, to_counts
from .gaussian import Info, Modelled, gaussian_model
from .resampling import Regions, Stream, resampled_columns, unwatched


class Reduced(NamedTuple):
    estimate: Estimate
    samples: Arrays  # of each `Sampled` column
    gaussian: Modelled | None = None


def measurement_of(mapping: dict[str, Any]) -> Measurement:
    return validate(Measurement, {key: mapping[key] for key in Measurement.model_fields if key in mapping})


def stored_measurement(store: Store) -> Measurement:
    config = store.manifest["config"]
    return _measurement_in(json.dumps({key: config[key] for key in Measurement.model_fields if key in config}))


@lru_cache(maxsize=1)
def _measurement_in(text: str) -> Measurement:
    """The mocks of a suite, or the calls of a fit, all have the same."""
    return measurement_of(json.loads(text))


def reduce_sums(store: Store, sums: np.ndarray, stream: Stream = unwatched, like: Sequence[Info] = ()) -> Reduced:
    """From `Tally.sums`, for the configuration in the store's manifest. `stream` may show the samples' progress.

    `like` is as for `gaussian_model`.
    """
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
        return Reduced(made, {})
    if wanted.kind == "gaussian":
        return Reduced(made, {}, gaussian_model(wanted, store.manifest, counts, made.tables, like))

    by_region = stacked((to_counts(store, store.partials.unpack(each), recipe).arrays for each in sums), len(sums))
    weights = np.array([store.partials.unpack(each)[PART_WEIGHTS] for each in sums]) if recipe.thinning else None
    with one_blas_thread():
        regions = Regions(recipe, whole, by_region, weights)
    made.warnings.extend(regions.warnings())
    return Reduced(made, resampled_columns(made, regions.estimate, wanted, config.seed, stream))
