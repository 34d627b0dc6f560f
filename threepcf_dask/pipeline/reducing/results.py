"""Making the Result of a run or of a suite, and putting it in the output folder."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path

from ... import products
from ...config import Config
from ...covariance.gaussian.doubts import of_amplitude
from ...covariance.gaussian.pairings import Watcher, unwatched
from ...display import Report
from ...estimators.counts import Arrays
from ...logs import Log
from ...statistics import maker_of
from ..discarding import discard
from ..folder import PLOTS, RESULT, STAGED
from ..running import Executor
from ..store import Store, Tally, all_fingerprints
from .estimating import Reduced, reduce_sums, stored_measurement
from .gaussian import Modelled

log = Log(__name__)


def make_result(store: Store, summed: Tally, executor: Executor) -> products.Result:
    """The products that the manifest's configuration asks for. The executor only shows the progress."""
    shown = partial(replace(executor, workers=None, threads=1).stream, "resample")

    def watch(done: int, total: int) -> None:
        if executor.progress:
            executor.progress(Report("covariance", done, total))

    return result_of(store, reduce_sums(store, summed.sums, shown), watch)


def result_of(store: Store, reduced: Reduced, watch: Watcher = unwatched) -> products.Result:
    manifest, wanted = store.manifest, stored_measurement(store).covariance
    estimate, samples, gaussian = reduced
    fingerprints = all_fingerprints(manifest["settings"], manifest["fingerprints"])
    result = products.build_result(
        estimate, config=manifest["config"], fingerprints=fingerprints, info=manifest["info"]
    )
    if wanted is None:
        return result
    if gaussian is None:
        return products.with_samples(result, wanted.kind, samples, regions=store.plan.regions)
    tell_of_model(gaussian, estimate.tables["xi"])
    return products.with_gaussian_errors(result, gaussian.model, gaussian.keywords, watch)


def tell_of_model(gaussian: Modelled, xi: Arrays) -> None:
    model, keywords, warnings = gaussian
    log.info("covariance: volume %.4g (Mpc/h)^3, density %.4g (h/Mpc)^3", keywords["volume"], keywords["density"])
    for warning in warnings + of_amplitude(model, xi):
        log.warning("%s", warning)


def _content(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def replace_products(result: products.Result, output: Path, plot: bool) -> None:
    """Write result.fits, and the first plot if it is asked for or was there. Plots of an earlier result go."""
    kind = maker_of(result.tables).main_table
    plot = plot or (output / f"{kind}.png").exists()
    before = _content(output / RESULT) if (output / RESULT).exists() else None
    result.write(output / RESULT)
    if before is not None and before != _content(output / RESULT):
        for name in PLOTS:
            (output / name).unlink(missing_ok=True)
    if plot:
        products.save_plots(result, output, [kind])


def write_products(result: products.Result, config: Config, executor: Executor) -> None:
    with executor.timed("products"):
        replace_products(result, config.output, config.plots)
    if not config.keep_staged:
        discard([config.output / STAGED], executor)
