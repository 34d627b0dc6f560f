"""One measurement, phase by phase. Every step skips what is already done.

catalogues -> scan -> plan -> stage [-> paint] -> count -> counts.zarr -> reduce -> result.fits
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .. import products
from ..catalogues import Source
from ..config import Config
from ..errors import RunError
from ..files import bytes_in
from ..logs import Log
from ..process import sharing_the_interpreter
from ..recipe import Mesh, Recipe, recipe_of
from .checking import check_together, warn_of_idle_cosmology
from .counting import count_tasks, count_unstored, unit_of
from .discarding import discard, tidy
from .folder import STAGED, STORE, SUITE
from .planning import choose_mesh, plan_run, weigh_catalogues
from .profiling import needs_profile, profile_of
from .reducing import make_result, require_room, sizes_of, write_products
from .running import Executor
from .scanning import Scanned, by_tracer, choose_splittings, fewest_splits, find_sources, scan, total_rows
from .staging import DamagedStage, Stager, stage_all
from .store import Store, Tally, clear, describe_run, resumed_store, sum_partials, with_reused_rrr

log = Log(__name__)

ATTEMPTS = 4  # at counting, where a tile or a partial count turns out to be damaged
MOST_HELD = 2_000_000  # rows that one process counts from its memory
SMALL_BYTES, _SMALL_SECONDS = 50e6, 3.0  # of files, and of counting on a nominal core, which are not worth a cluster


def sources_of(config: Config) -> list[list[Source]]:
    """The data and the randoms, from their headers alone."""
    sources = [find_sources(config, "data"), find_sources(config, "randoms")]
    warn_of_idle_cosmology(config, [*sources[0], *sources[1]])
    return sources


def run_one(
    config: Config, sources: list[list[Source]], executor: Executor, overwrite: bool, kept: bool
) -> products.Result:
    """The catalogues are lists throughout, with an entry for each part of each tracer.

    An executor that has yet to hire its workers does so only for a run that is not small. Without them, a run whose
    folder is not `kept` writes nothing.
    """
    size = bytes_in(path for each in sources for source in each for path in source.files)
    executor = executor.with_workers(size > SMALL_BYTES)
    data, others = scan(sources, executor, config.regions)
    randoms = randoms_stager(config, data, others)
    stagers, check = [Stager.unsplit(data), *filter(None, [randoms])], partial(check_together, config, data, others)
    if not (unstored := not (kept or executor.workers)):
        check()
    store, resumed = planned_store(config, data, randoms, executor, afresh=overwrite)
    require_room(sizes_of(config, store.recipe), config.output)  # a mesh adds to what was known before
    if (kept or config.gaussian) and needs_profile(store.recipe) and "profile" not in store.manifest:
        store = replace(store, manifest=store.manifest | {"profile": profile_of(store.recipe, data, others)})
    small = total_rows(data + others) <= MOST_HELD and store.plan.chunk_seconds.sum() <= _SMALL_SECONDS
    if unstored and small:
        return _measure_unstored(store, stagers, executor, check)
    if unstored:
        check()
    executor = executor.with_workers(not small)
    tidy(config.output, executor)
    summed = _stage_and_count(store, resumed, overwrite, stagers, executor, config.plots)
    with executor.timed("products"):
        result = make_result(store, summed, executor)
    write_products(result, config, executor)
    tidy(config.output, executor)  # after any worker that has died in this run
    return result


def _measure_unstored(
    store: Store, stagers: list[Stager], executor: Executor, check: Callable[[], None]
) -> products.Result:
    """The checks take about as long as so little counting, and the kernels leave them the interpreter."""
    with ThreadPoolExecutor(1) as beside, sharing_the_interpreter():
        checked = beside.submit(check)
        try:
            summed = count_unstored(store, stage_all(stagers, store.recipe, executor, None), executor)
        finally:
            checked.result()
    return executor.map("reduce", make_result, [(store, summed, executor)], 1)[0]


def randoms_stager(
    config: Config, data: list[Scanned], randoms: list[Scanned], mesh: Mesh | None = None
) -> Stager | None:
    """With `window: mesh`, one is chosen unless it is given."""
    if not randoms:
        return None
    if not config.window:
        splittings = choose_splittings(config, data, randoms)
        log.info("randoms: %d split%s", splittings[0].count, "s" * (splittings[0].count > 1))
        return Stager(randoms, splittings)
    if mesh is None:
        recipe, splits = recipe_of(config), fewest_splits("auto", data, randoms)
        mesh = choose_mesh(recipe, weigh_catalogues(recipe, data, randoms, splits), config.window)
    return Stager.unsplit(randoms, config.seed, mesh)


def described_run(config: Config, data: list[Scanned], randoms: Stager | None) -> tuple[Recipe, dict[str, Any]]:
    """The recipe, and the entries of `describe_run`."""
    others, splittings = (randoms.parts, randoms.splittings) if randoms else ([], [])
    recipe = recipe_of(config, randoms.mesh if randoms else None)
    recipe = recipe.thinned_for(total_rows(by_tracer(others)[0])) if others else recipe
    run = describe_run(config, recipe, data, others, splittings)
    unit_of(run["info"], recipe)
    return recipe, run


def new_store(
    config: Config, data: list[Scanned], randoms: Stager | None, recipe: Recipe, run: dict[str, Any]
) -> Store:
    if config.reuse_rrr:
        recipe, run = with_reused_rrr(config.reuse_rrr, recipe, run)
    plan = plan_run(config, recipe, data, randoms.parts if randoms else [], run["info"]["splits"])
    return Store.new(config.output, recipe, plan, **run)


def planned_store(
    config: Config, data: list[Scanned], randoms: Stager | None, executor: Executor, afresh: bool
) -> tuple[Store, bool]:
    """The store that holds the plan, and whether it was there already. It writes nothing."""
    recipe, run = described_run(config, data, randoms)
    with executor.timed("plan"):
        if not afresh and (store := resumed_store(config.output, run)):
            return store, True
        return new_store(config, data, randoms, recipe, run), False


def _stage_and_count(
    store: Store, resumed: bool, overwrite: bool, stagers: list[Stager], executor: Executor, plots: bool
) -> Tally:
    """Count the tasks that are not done, and again any that a damaged file has cost."""
    if resumed:
        store.save()
    if overwrite:
        discard([store.output / STAGED], executor)
    summed = sum_partials(store, executor, "verify") if resumed else None
    for _ in range(ATTEMPTS):
        missing = summed.missing if summed else list(range(store.plan.tasks))
        if not missing:
            break
        staged = stage_all(stagers, store.recipe, executor, store.output / STAGED)
        if not summed:  # a new store takes its place only now, since staging may still refuse the inputs
            if overwrite:
                clear(store.output, executor, (SUITE, STORE))
            store.save()
        log.info("%d of %d tasks to count", len(missing), store.plan.tasks)
        try:
            count_tasks(missing, store, staged, executor, meanwhile=lambda: products.preload(plots))
        except DamagedStage as damaged:
            log.warning("%s is damaged: staging it again", damaged)
        summed = sum_partials(store, executor)
    if summed and not summed.missing:
        return summed
    raise does_not_read_back(store.output)


def does_not_read_back(output: Path) -> RunError:
    return RunError(
        f"{output}: what the workers wrote does not read back. "
        "Check that they all share this folder with the driver, and that the disk is sound"
    )
