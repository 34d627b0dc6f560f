"""Making the Result of a run, or of a suite."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from ... import products
from ..digests import digest
from ..running import Executor
from ..store import Store, Tally, all_fingerprints
from .estimating import measurement_of, reduce_sums

log = logging.getLogger(__name__)


def make_result(store: Store, summed: Tally, executor: Executor) -> products.Result:
    """The products that the manifest's configuration asks for. The executor only shows the progress."""
    manifest, wanted = store.manifest, measurement_of(store.manifest["config"]).covariance
    estimate, errors, keywords = reduce_sums(
        store, summed.sums, partial(replace(executor, workers=None).stream, "resample")
    )
    fingerprints = all_fingerprints(manifest["settings"], manifest["fingerprints"])
    result = products.build_result(
        estimate, config=manifest["config"], fingerprints=fingerprints, info=manifest["info"]
    )
    if wanted is None:
        return result
    if wanted.kind != "gaussian":
        return products.with_samples(result, wanted.kind, errors, regions=store.plan.regions)
    if not (wanted.volume and wanted.density):
        log.info("covariance: volume %(volume).4g (Mpc/h)^3, density %(density).4g (h/Mpc)^3", keywords)
    return products.with_covariance(result, wanted.kind, errors, keywords=keywords)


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
