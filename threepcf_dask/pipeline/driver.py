"""One measurement, from scanned catalogues to result.fits. Every step skips what is already done."""

from __future__ import annotations

import logging
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from .. import products
from ..catalogues import Source, Summary, compare
from ..config import Config
from ..errors import RunError
from .count import count, describe_tasks
from .execute import Executor
from .identity import PLOTS, RESULT, clear, require_same_run, settings_of, stored_config
from .plan import Plan, Workload, make_plan, weigh_catalogues
from .recipe import Recipe
from .reduce import make_result, power_table
from .reuse import reused_rrr
from .scan import Scanned, choose_splitting, scan
from .segments import DamagedStage
from .space import inside
from .splits import Splitting
from .stage import STAGED, Stager
from .store import Store, read_manifest
from .tally import Tally, tally

log = logging.getLogger(__name__)

_ATTEMPTS = 4


def recipe_of(config: Config) -> Recipe:
    return Recipe.of(config, config.randoms is not None, config.reuse_rrr is not None)


def _warn_about_regions(config: Config, plan: Plan, work: Workload) -> None:
    if config.regions <= config.output_rows + 1:
        log.warning(
            "covariance: %d regions are too few to invert the covariance of %d values. Its diagonal is still usable",
            config.regions, config.output_rows,
        )  # fmt: skip
    randoms = work.points[~work.is_data]
    # The side of a uniform slab is sqrt(12) standard deviations. A thin survey is not the regions' fault.
    parts = [part for box in plan.regions if len(part := inside(randoms, box)) > 1]
    side = np.median([np.sort(part[:, :3].std(axis=0))[1] for part in parts] or [0]) * 12**0.5
    if side < 2 * config.binning.r_max:
        log.warning(
            "covariance: the regions are about %.3g Mpc/h across, less than twice the largest shell (%g), so they are "
            "not independent and the errors are rough. Use fewer regions or smaller shells",
            side, config.binning.r_max,
        )  # fmt: skip


def _about(summary: Summary) -> dict[str, Any]:
    return {"rows": int(summary.rows), "weight": float(summary.weight), "weight_squared": float(summary.weight_squared)}


def _open_store(config: Config, data: Scanned, randoms: Stager | None, overwrite: bool) -> tuple[Store, bool]:
    """The store of this run, and whether it is new. Nothing is removed until the inputs have passed every check."""
    recipe, summaries, splits = recipe_of(config), {"data": data.summary}, 0
    settings = settings_of(config, recipe) | {"splits": 0}
    if randoms:
        summaries["randoms"], splits = randoms.catalogue.summary, randoms.splitting.count
        settings["splits"] = list(randoms.splitting.files) or splits
    fingerprints = {role: summary.fingerprint for role, summary in summaries.items()}
    asked = {"config": stored_config(config), "power": power_table(config.covariance)}
    if not overwrite:
        require_same_run(config.output, settings, fingerprints)
        if manifest := read_manifest(config.output):
            return Store(config.output, manifest | asked), False

    if config.reuse_rrr:
        rrr = reused_rrr(config.reuse_rrr, settings, fingerprints["randoms"], data.summary.weight)
        asked["reused_rrr"] = rrr.tolist()
    work = weigh_catalogues(recipe, data.summary, summaries.get("randoms"), splits)
    plan = make_plan(recipe, work, config.chunks)
    if config.regions > 1:
        _warn_about_regions(config, plan, work)
    if overwrite:
        clear(config.output)
    info = {role: _about(summary) for role, summary in summaries.items()}
    about = {
        "settings": settings,
        "fingerprints": fingerprints,
        "info": {**info, "splits": splits, "precision": recipe.precision},
    }
    return Store.new(config.output, recipe, plan, **about, **asked), True


def _count_what_is_missing(
    store: Store, new: bool, data: Stager, randoms: Stager | None, executor: Executor, plots: bool
) -> Tally:
    plan, summary = store.plan, data.catalogue.summary
    typical_weight = (summary.weight_squared / summary.rows) ** 0.5
    if not new:
        store.save()
    summed = None if new else tally(store, executor, "verify")
    for _ in range(_ATTEMPTS):
        missing = summed.missing if summed else list(range(plan.tasks))
        if summed and not missing:
            return summed
        staged = data.staged(executor), randoms.staged(executor) if randoms else None
        if not summed:
            store.save()
        log.info("%d of %d tasks to count", len(missing), plan.tasks)
        tasks = describe_tasks(missing, plan, store.recipe, *staged, typical_weight)
        arguments = ((task, store.recipe, store.partials) for task in tasks)
        try:
            executor.map(
                "count", count, arguments, len(missing), results=False,
                done_before=plan.tasks - len(missing), meanwhile=lambda: products.preload(plots),
            )  # fmt: skip
        except DamagedStage as damaged:
            log.warning("%s is damaged: staging it again", damaged)
            for stager in filter(None, (data, randoms)):
                stager.distrust()
        summed = tally(store, executor)
    if summed and not summed.missing:
        return summed
    raise RunError(
        f"{store.output}: what the workers wrote does not read back. "
        "Check that they all share this folder with the driver, and that the disk is sound"
    )


def replace_products(result: products.Result, output: Path, plot: bool) -> None:
    """Write result.fits, and the first plot if it is asked for or was there. Plots of an earlier result go."""
    kind = "triangles" if result.multipoles is None else "multipoles"
    plot = plot or (output / f"{kind}.png").exists()
    before = (output / RESULT).read_bytes() if (output / RESULT).exists() else None
    result.write(output / RESULT)
    if before is not None and before != (output / RESULT).read_bytes():
        for name in PLOTS:
            (output / name).unlink(missing_ok=True)
    if plot:
        products.save_plots(result, output, [kind])


def write_products(result: products.Result, config: Config) -> None:
    replace_products(result, config.output, config.plots)
    if not config.keep_staged:
        shutil.rmtree(config.output / STAGED, ignore_errors=True)


def measure_scanned(
    config: Config, data: Scanned, randoms: Stager | None, executor: Executor, overwrite: bool
) -> products.Result:
    compare(data.summary, randoms.catalogue.summary if randoms else None, config.box)
    with executor.timed("plan"):
        store, new = _open_store(config, data, randoms, overwrite)
    stager = Stager(data, Splitting(1, data.summary.rows), config.box, config.output)
    summed = _count_what_is_missing(store, new, stager, randoms, executor, config.plots)
    with executor.timed("products"):
        result = make_result(store, summed)
        write_products(result, config)
    return result


def prepare_randoms(config: Config, data: Scanned, source: Source | None, executor: Executor) -> Stager | None:
    if source is None:
        return None
    randoms = scan(source, executor, config.regions)
    splitting = choose_splitting(config, data, randoms)
    log.info("randoms: %d split%s", splitting.count, "s" * (splitting.count > 1))
    return Stager(randoms, splitting, config.box, config.output)


def run_one(
    config: Config, data: Source, randoms: Source | None, executor: Executor, overwrite: bool
) -> products.Result:
    scanned = scan(data, executor, config.regions)
    return measure_scanned(config, scanned, prepare_randoms(config, scanned, randoms, executor), executor, overwrite)
