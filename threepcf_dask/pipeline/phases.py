"""One measurement, phase by phase. Every step skips what is already done.

catalogues -> scan -> plan -> stage [-> paint] -> count -> counts.zarr -> reduce -> result.fits
"""

from __future__ import annotations

from .. import products
from ..catalogues import Source
from ..config import Config
from ..errors import RunError
from ..logs import Log
from ..recipe import Mesh, recipe_of
from .checking import check_together, warn_of_idle_cosmology
from .counting import count_tasks
from .discarding import tidy
from .planning import choose_mesh, plan_run, weigh_catalogues
from .reducing import make_result, require_room, sizes_of, write_products
from .running import Executor
from .scanning import Scanned, choose_splittings, fewest_splits, find_sources, scan
from .staging import DamagedStage, Stager, stage_all
from .store import Store, Tally, clear, describe_run, resumed_store, sum_partials, with_reused_rrr

log = Log(__name__)

_ATTEMPTS = 4


def sources_of(config: Config) -> list[list[Source]]:
    """The data and the randoms, from their headers alone."""
    sources = [find_sources(config, "data"), find_sources(config, "randoms")]
    warn_of_idle_cosmology(config, [*sources[0], *sources[1]])
    return sources


def run_one(config: Config, sources: list[list[Source]], executor: Executor, overwrite: bool) -> products.Result:
    """The catalogues are lists throughout, with an entry for each part of each tracer."""
    galaxies, others = scan(sources, executor, config.regions)
    return measure_scanned(config, galaxies, randoms_stager(config, galaxies, others), executor, overwrite)


def measure_scanned(
    config: Config, data: list[Scanned], randoms: Stager | None, executor: Executor, overwrite: bool
) -> products.Result:
    """The phases after the scan. A suite enters here, so that its mocks can share their randoms."""
    store, resumed = planned_store(config, data, randoms, executor, afresh=overwrite)
    require_room(sizes_of(config, store.recipe), config.output)  # a mesh adds to what was known before
    if overwrite:  # only now that the inputs have passed their checks
        clear(config.output, executor)
    tidy(config.output, executor)
    galaxies = Stager.unsplit(data, config.output)
    summed = _stage_and_count(store, resumed, [galaxies, randoms] if randoms else [galaxies], executor, config.plots)
    with executor.timed("products"):
        result = make_result(store, summed, executor)
    write_products(result, config, executor)
    tidy(config.output, executor)  # after any worker that has died in this run
    return result


def randoms_stager(
    config: Config, data: list[Scanned], randoms: list[Scanned], mesh: Mesh | None = None
) -> Stager | None:
    """With `window: mesh`, one is chosen unless it is given."""
    if not randoms:
        return None
    if not config.window:
        splittings = choose_splittings(config, data, randoms)
        log.info("randoms: %d split%s", splittings[0].count, "s" * (splittings[0].count > 1))
        return Stager(randoms, splittings, config.output)
    if mesh is None:
        recipe, splits = recipe_of(config), fewest_splits("auto", data, randoms)
        mesh = choose_mesh(recipe, weigh_catalogues(recipe, data, randoms, splits), config.window)
    return Stager.unsplit(randoms, config.output, config.seed, mesh)


def planned_store(
    config: Config, data: list[Scanned], randoms: Stager | None, executor: Executor, afresh: bool
) -> tuple[Store, bool]:
    """The store that holds the plan, and whether it was there already. It writes nothing."""
    others, splittings = (randoms.parts, randoms.splittings) if randoms else ([], [])
    check_together(config, data, others)
    with executor.timed("plan"):
        recipe = recipe_of(config, randoms.mesh if randoms else None)
        run = describe_run(config, recipe, data, others, splittings)
        if not afresh and (store := resumed_store(config, run)):
            return store, True
        if config.reuse_rrr:
            recipe, run = with_reused_rrr(config.reuse_rrr, recipe, run)
        plan = plan_run(config, recipe, data, others, run["info"]["splits"])
    return Store.new(config.output, recipe, plan, **run), False


def _stage_and_count(store: Store, resumed: bool, stagers: list[Stager], executor: Executor, plots: bool) -> Tally:
    """Count the tasks that are not done, and again any that a damaged file has cost."""
    if resumed:
        store.save()
    summed = sum_partials(store, executor, "verify") if resumed else None
    for _ in range(_ATTEMPTS):
        missing = summed.missing if summed else list(range(store.plan.tasks))
        if not missing:
            break
        staged = stage_all(stagers, store.recipe, executor)
        if not summed:  # a new store is saved only now, since staging may still refuse the inputs
            store.save()
        log.info("%d of %d tasks to count", len(missing), store.plan.tasks)
        try:
            count_tasks(missing, store, staged, executor, meanwhile=lambda: products.preload(plots))
        except DamagedStage as damaged:
            log.warning("%s is damaged: staging it again", damaged)
            for stager in stagers:
                stager.distrust()
        summed = sum_partials(store, executor)
    if summed and not summed.missing:
        return summed
    raise RunError(
        f"{store.output}: what the workers wrote does not read back. "
        "Check that they all share this folder with the driver, and that the disk is sound"
    )
