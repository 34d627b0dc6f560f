"""All that a run checks before it counts, without a cluster and without writing: the work of `plan`."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..config import Config, doubts
from ..config.loading import hubble, validate
from ..config.measurement import Measurement
from ..config.quantities import in_mpc_h
from ..config.refusals import reason_against
from ..errors import InputError
from ..logs import Log
from ..recipe import recipe_of
from .folder import RESULT
from .forecast import described_survey, forecast, read_by_one_core
from .phases import planned_store, randoms_stager, sources_of
from .planning import weigh_catalogues
from .reducing import Sizes, require_room
from .running import Executor
from .scanning import choose_splittings, scan
from .store import require_same_run, require_same_suite
from .suite import mock_configs

log = Log(__name__)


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


def rehearse(whole: Config) -> dict[str, Any]:
    """The forecast. For a suite it is that of the first mock, but for the driver's memory and the result's size."""
    mocks, executor = mock_configs(whole) if whole.suite else [], Executor()
    one = mocks[0] if mocks else whole
    data, others = scan(sources_of(one), executor, one.regions)
    if mocks:
        log.info("suite: only the first of %d mocks is read. A run checks each of the others in its turn", len(mocks))
    checked = one
    if one.reuse_rrr and not (one.reuse_rrr / RESULT).exists():
        log.warning("reuse_rrr: %s holds no finished run yet, and this one needs it", one.reuse_rrr)
        checked = one.model_copy(update={"reuse_rrr": None})
    store, _ = planned_store(checked, data, randoms_stager(checked, data, others), executor, afresh=True)
    with _here_and_now():
        if mocks:
            require_same_suite(whole.output, len(mocks))
        if checked is one:
            require_same_run(one.output, store.manifest["settings"], store.manifest["fingerprints"])

    # A mesh ignores `splits`, so files that could not be splits must not stop its forecast.
    split = one.model_copy(update={"splits": "auto"}) if one.window and one.splits == "files" else one
    splits = choose_splittings(split, data, others)[0].count if others else 0
    work = weigh_catalogues(recipe_of(one), data, others, splits)
    made = forecast(one, recipe_of(one), work, mocks=len(mocks))
    _warn_of_room(made, whole.output)
    return made | read_by_one_core(data + others, executor.seconds["scan"])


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
