"""From summed counts to a Result, with its covariance."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ... import products
from ...config.covariance import Covariance
from ...config.loading import validate
from ...config.measurement import Measurement
from ...covariance.gaussian import GaussianModel
from ...covariance.resampling import resampled, stacked
from ...estimators.counts import Arrays, Counts
from ...statistics import statistic_of
from ...statistics.protocol import Statistic
from ...statistics.sampled import flags_of, sampled, sampled_in
from ..digests import digest
from ..running import Executor
from ..store import Store, Tally, all_fingerprints, to_counts

log = logging.getLogger(__name__)


def make_result(store: Store, summed: Tally, executor: Executor) -> products.Result:
    """The products that the manifest's configuration asks for."""
    manifest, config = store.manifest, measurement_of(store.manifest["config"])
    recipe = replace(store.recipe, binning=config.binning, ell_max=config.counted_ell_max)
    statistic, counts = statistic_of(recipe), to_counts(store, summed.sums.sum(axis=0), recipe)
    fingerprints = all_fingerprints(manifest["settings"], manifest["fingerprints"])
    result = products.build_result(
        statistic.estimate(counts), config=manifest["config"], fingerprints=fingerprints, info=manifest["info"]
    )
    if (wanted := config.covariance) is None:
        return result
    if wanted.kind == "gaussian":
        covariances, keywords = statistic.gaussian(counts, _gaussian_model(wanted, manifest))
        return products.with_covariance(result, wanted.kind, covariances, keywords=keywords)
    names = statistic.arrays(recipe)
    regions = (to_counts(store, values, recipe) for values in summed.sums)
    by_region = stacked(({name: own[name] for name in names} for own in regions), len(summed.sums))
    samples, flags = resampled_zetas(statistic, counts, by_region, wanted, config.seed, executor)
    del by_region  # the covariances may need its memory
    _note_unstable_samples(result, flags)
    return products.with_samples(result, wanted.kind, samples, regions=store.plan.regions)


def resampled_zetas(
    statistic: Statistic, whole: Counts, by_region: Arrays, wanted: Covariance, seed: int, executor: Executor
) -> tuple[Arrays, dict[str, Arrays]]:
    """The samples of each `Sampled` column, and by its name, the rows that each flag is set for in any sample.

    Every sample is estimated afresh, in this process. The executor only shows the progress.
    """
    flags: dict[str, Arrays] = defaultdict(dict)

    def zetas(sample: Arrays) -> Arrays:
        tables, found = statistic.estimate(replace(whole, arrays=sample), whole).tables, {}
        for name, each in sampled_in(tables).items():
            found[name] = tables[each.table][each.column]
            for flag in tables[each.table].keys() & flags_of(each.column):
                flags[name][flag] = tables[each.table][flag] | flags[name].get(flag, False)
        return found

    count = wanted.sample_count
    sums = zip(resampled(by_region, wanted.kind, count, seed))
    return stacked(replace(executor, workers=None).stream("resample", zetas, sums, count), count), flags


def _note_unstable_samples(result: products.Result, flags: dict[str, Arrays]) -> None:
    """One such sample can inflate an error many times over, though the whole survey is stable."""
    for name, own in flags.items():
        table, each = result.tables[sampled(name).table], sampled(name)
        for flag, in_any in sorted(own.items()):
            if more := np.count_nonzero(in_any & ~np.array(table[flag])):
                log.warning(
                    "covariance: for %d rows of %s, the edge correction is unstable only in some samples, so %s_ERR "
                    "may be too large or NaN.%s Use more randoms or regions, or a lower ell_max",
                    more, each.table.upper(), each.column, f" They are flagged {flag} too." * each.takes_flags,
                )  # fmt: skip
                table[flag] |= in_any & each.takes_flags


def _gaussian_model(wanted: Covariance, manifest: dict[str, Any]) -> GaussianModel:
    info, (k, power) = manifest["info"], np.array(manifest["power"])
    noise, splits, data = 0.0, info["splits"], info["data"]
    for part in info.get("parts", [info]):
        if randoms := part.get("randoms"):
            alpha = part["data"]["weight"] / randoms["weight"]
            noise += splits * alpha**2 * randoms["weight_squared"] / data["weight_squared"]
    return GaussianModel(k, power, wanted.volume, wanted.density, data["weight_squared"], splits, noise)


def measurement_of(mapping: dict[str, Any]) -> Measurement:
    return validate(Measurement, {key: mapping[key] for key in Measurement.model_fields if key in mapping})


def suite_result(results: Iterable[products.Result], config: dict[str, Any]) -> products.Result:
    """The mocks' results are taken one at a time, since thousands of them may not fit in memory."""
    seen: list[dict[str, str]] = []

    def noted(result: products.Result) -> products.Result:
        seen.append(result.fingerprints)
        return result

    mean = products.mean_result(map(noted, results), config=config, fingerprints={}, info=None)
    fingerprints = {name: digest([each[name] for each in seen]) for name in seen[0]}
    parts: dict[str, Any] = vars(mean) | {"fingerprints": fingerprints, "info": {"mocks": len(seen)}}
    return products.Result(**parts)
