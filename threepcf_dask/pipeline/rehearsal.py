"""All that a run checks before it counts, without a cluster and without writing: the work of `plan`."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..config import Config, doubts
from ..config.cosmology import little_h
from ..config.loading import hubble, validate
from ..config.measurement import Measurement
from ..config.quantities import in_mpc_h
from ..config.refusals import reason_against
from ..errors import InputError
from ..logs import Log
from ..recipe import recipe_of
from .checking import check_together
from .folder import RESULT
from .forecast import described_survey, forecast, read_by_one_core
from .phases import new_store, planned_store, randoms_stager, sources_of
from .planning import weigh_catalogues
from .reducing import Sizes, require_room
from .running import Executor
from .scanning import Scanned, choose_splittings, find_sources, scan, total_rows
from .store import power_table, require_same_run
from .suite import Common, Holdings, failure, has_shared_randoms, mocks_of, of_suite, read_mock, require_a_sound_mock

log = Log(__name__)

_MOST_TRIED = 10  # mocks of a suite, in search of a sound one


@contextmanager
def _here_and_now() -> Iterator[None]:
    """For checks of this machine and its folders. A run may be planned for another day or place, so these only warn."""
    try:
        yield
    except InputError as error:
        log.warning("a run here would now be refused: %s", error)


def _warn_of_room(made: dict[str, Any], output: Path | None) -> None:
    with _here_and_now():
        require_room(Sizes(made["driver_memory_bytes"], made["result_bytes"]), output)


def _with_finished_rrr(config: Config) -> Config:
    if config.reuse_rrr and not (config.reuse_rrr / RESULT).exists():
        log.warning("reuse_rrr: %s holds no finished run yet, and this one needs it", config.reuse_rrr)
        return config.model_copy(update={"reuse_rrr": None})
    return config


def _forecast_of(config: Config, data: list[Scanned], others: list[Scanned], mocks: int = 0) -> dict[str, Any]:
    # A mesh ignores `splits`, so files that could not be splits must not stop its forecast.
    split = config.model_copy(update={"splits": "auto"}) if config.window and config.splits == "files" else config
    splits = choose_splittings(split, data, others)[0].count if others else 0
    return forecast(config, recipe_of(config), weigh_catalogues(recipe_of(config), data, others, splits), mocks=mocks)


def rehearse(config: Config) -> dict[str, Any]:
    made = _rehearse_suite(config) if config.suite else _rehearse_one(config)
    _warn_of_room(made, config.output)
    return made


def _rehearse_one(config: Config) -> dict[str, Any]:
    data, others = scan(sources_of(config), executor := Executor(), config.regions)
    checked = _with_finished_rrr(config)
    randoms = randoms_stager(checked, data, others)
    check_together(checked, data, others)
    store, _ = planned_store(checked, data, randoms, executor, afresh=True)
    if checked is config:
        with _here_and_now():
            require_same_run(config.output, store.manifest["settings"], store.manifest["fingerprints"])
    return _forecast_of(config, data, others) | read_by_one_core(data + others, executor.seconds["scan"])


def _rehearse_suite(config: Config) -> dict[str, Any]:
    """From its first sound mock."""
    power_table(config.covariance, little_h(config.cosmology))
    mocks, executor, checked, faults = mocks_of(config), Executor(), _with_finished_rrr(config), {}
    require_a_sound_mock(config, mocks)
    (shared,) = scan([find_sources(config, "randoms") if has_shared_randoms(config) else []], executor)
    for mock in mocks:
        try:
            if mock.fault:
                raise InputError(mock.fault)
            began = time.thread_time()
            read = read_mock(Common(checked, shared, None), mock, 0, executor)
            store = new_store(read.config, read.data, read.randoms, read.recipe, read.run)
            break
        except InputError as error:
            faults[mock.title] = error
            if len(faults) == min(len(mocks), _MOST_TRIED):
                raise failure(faults, len(mocks), None) from None
    overhead = time.thread_time() - began
    if faults := faults | {each.title: InputError(each.fault) for each in mocks if each.fault}:
        log.warning("%s", failure(faults, len(mocks), None))
    log.info("suite: only one of %d mocks is read. A run checks each of the others in its turn", len(mocks))
    with _here_and_now():
        holdings = Holdings(config)
        if shared:
            holdings.require_same_randoms(store.manifest["fingerprints"]["randoms"])
    one = _forecast_of(read.config, read.data, shared or read.own, len(mocks))
    one |= read_by_one_core(read.data + (shared or read.own), executor.seconds["scan"])
    return of_suite(one, store, len(mocks), total_rows(read.data + read.own), total_rows(shared), overhead)


def _names_randoms(section: Any) -> bool:
    if not isinstance(section, Mapping):
        return False
    tracers = section["tracers"].values() if isinstance(section.get("tracers"), Mapping) else []
    return bool(section.get("randoms") or section.get("parts")) or any(map(_names_randoms, tracers))


def rehearse_described(
    mapping: dict[str, Any], galaxies: float, randoms: float | None, volume: float | None
) -> dict[str, Any]:
    """The forecast for a uniform survey of this size. No catalogue is read, and the keys of a run are not checked."""
    unused = Config.model_fields.keys() - Measurement.model_fields.keys()
    wanted = validate(Measurement, {key: value for key, value in mapping.items() if key not in unused})
    lack = reason_against({wanted.statistic, "no randoms"})
    if randoms is None:
        randoms = 0 if wanted.box and not (_names_randoms(mapping) or lack) else 50 * galaxies
    if randoms < 1 and lack:
        raise InputError(lack)
    volume = (
        math.prod(wanted.box) if wanted.box else in_mpc_h(volume, "volume", 3, lambda: hubble(mapping.get("cosmology")))
    )
    if not (1 <= galaxies < 1e13 and (0 if wanted.box else 1) <= randoms < 1e13 and 0 < (volume or 0) < 1e18):
        raise InputError("a described survey needs a positive number of galaxies and randoms, and a volume or a box")
    doubts.warn(doubts.of_measurement(wanted, randoms >= 1))
    made = forecast(wanted, *described_survey(wanted, round(galaxies), round(randoms), volume or 0), volume)
    _warn_of_room(made, None)
    return made
