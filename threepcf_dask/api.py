"""The Python interface. The commands are thin fronts on these functions."""

from __future__ import annotations

import logging
import math
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from . import products
from .catalogues import with_files
from .clusters import Cluster, open_cluster, taking_part
from .config import Config, load_config, parse_config
from .config.loading import hubble, read_mapping, validate, with_overrides
from .config.measurement import Measurement
from .config.quantities import in_mpc_h
from .display import Display, Progress, Report, duration
from .errors import InputError
from .pipeline.execute import Executor
from .pipeline.folder import RESULT
from .pipeline.forecast import described_survey, forecast, read_by_one_core
from .pipeline.phases import run_one
from .pipeline.planning import weigh_catalogues
from .pipeline.reducing import reduce_stored
from .pipeline.scanning import choose_splittings, find_sources, scan
from .pipeline.status import run_status
from .pipeline.store import power_table, require_same_run, require_same_suite, settings_of
from .pipeline.suite import mock_configs, run_suite
from .pipeline.workspace import ProgressNote, disk_errors, holding
from .statistics.recipe import recipe_of

log = logging.getLogger(__name__)

Location = str | PathLike[str]
Settings = Mapping[str, Any]


def _configuration(config: Location | Settings, overrides: Settings | None) -> Config:
    return parse_config(config, overrides) if isinstance(config, Mapping) else load_config(Path(config), overrides)


def run(
    config: Location | Settings,
    *,
    overrides: Settings | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: Progress | Display | None = None,
) -> products.Result:
    """Measure what a YAML file, or a mapping with the same keys, describes. Run again, it finishes what is missing.

    `overrides` replaces keys, as in `{"triangles.r.bins": 5}`. With a Dask `client`, the `cluster` section is
    not used. `progress(phase, done, total, note)` is called as tasks finish; `note` says what a cluster waits for.
    Raises InputError for bad input, before any counting, and RunError if the run cannot finish.
    """
    settings = _configuration(config, overrides)
    with taking_part(settings.cluster, settings.output) if client is None else nullcontext():
        return _drive(settings, overwrite, client, progress)


def _drive(settings: Config, overwrite: bool, client: Any, progress: Progress | Display | None) -> products.Result:
    output, began = settings.output, time.monotonic()
    for doubt in settings.doubts():
        log.warning("%s", doubt)
    # What can be refused without a cluster is refused before any job is queued.
    power_table(settings.covariance)
    if settings.suite:
        mocks = len(mock_configs(settings))
    else:
        sources = find_sources(settings, "data"), find_sources(settings, "randoms")
    with disk_errors(output), holding(output) as mark, ExitStack() as stack:
        if not overwrite and settings.suite:
            require_same_suite(output, mocks)
        elif not overwrite:
            require_same_run(output, settings_of(settings))
        cluster = stack.enter_context(open_cluster(settings.cluster, output)) if client is None else Cluster(client)
        notes = ProgressNote(output)

        def show(report: Report) -> None:
            notes.update(report.phase, note=report.note, threads=cluster.threads())
            cluster.shown[report.phase] = report
            if isinstance(progress, Display):
                progress.show(report)
            elif progress:
                progress(*report[:4])

        executor = Executor(cluster, show, mark)
        if settings.suite:
            result = run_suite(settings, executor, overwrite)
        else:
            result = run_one(settings, *sources, executor, overwrite)
        notes.update("done", seconds=executor.seconds)
        hours = cluster.roster.thread_seconds / 3600
    cost = f"{hours:,.0f}" if hours >= 10 else np.format_float_positional(hours, 2, fractional=False, trim="-")
    log.info("finished in %s, with %s core-hours: %s", duration(time.monotonic() - began), cost, output / RESULT)
    return result


def measure(
    data: Any = None,
    randoms: Any = None,
    *,
    overwrite: bool = False,
    client: Any = None,
    progress: Progress | None = None,
    **settings: Any,
) -> products.Result:
    """Measure catalogues given as arrays of x, y, z [, w], tables, paths, or mappings like the `data` section.

    `settings` are the other keys of the configuration; `parts` and `tracers` may hold such catalogues too. Without
    `output` nothing is kept on the disk; a `client` whose workers are on other machines needs an `output` that they
    share.
    """
    output = settings.get("output")
    beside = Path(output).expanduser().absolute().parent if output else None
    with disk_errors(beside or Path(tempfile.gettempdir())):
        if beside:
            beside.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="threepcf-", dir=beside, ignore_cleanup_errors=True) as scratch:
            config = with_files({**settings, "data": data, "randoms": randoms}, Path(scratch))
            if not output:
                config |= {"output": Path(scratch) / "output", "plots": False}
            return run(config, overwrite=overwrite, client=client, progress=progress)


def reduce(directory: Location, *, overrides: Settings | None = None) -> products.Result:
    """Rebuild the result of a finished run from its stored counts. Nothing is written: see `Result.write`.

    `overrides` may lower `ell_max` or change the third bins of an SHD run, and change the `covariance`.
    """
    return reduce_stored(Path(directory), overrides or {})


def status(directory: Location) -> dict[str, Any]:
    """The tasks done and left in an output folder, and the time to go."""
    return run_status(Path(directory))


def _names_randoms(section: Any) -> bool:
    if not isinstance(section, Mapping):
        return False
    tracers = section["tracers"].values() if isinstance(section.get("tracers"), Mapping) else []
    return bool(section.get("randoms") or section.get("parts")) or any(map(_names_randoms, tracers))


def plan(
    config: Location | Settings,
    *,
    overrides: Settings | None = None,
    galaxies: float | None = None,
    randoms: float | None = None,
    volume: float | None = None,
) -> dict[str, Any]:
    """Forecast tasks, core-hours, memory and disk, without counting. For a suite, those of its first mock.

    The figures are for the configuration's `window`. Under `windows` are those of splits and of the mesh.
    With `galaxies`, no catalogue is read: the survey is uniform in `volume` (Mpc/h)^3, or in the box. It has
    `randoms` randoms: by default 50 a galaxy, and none in a box whose configuration names none.
    """
    if galaxies is None:
        if randoms is not None or volume is not None:
            raise InputError("a described survey needs its number of galaxies too")
        whole = _configuration(config, overrides)
        one, executor = mock_configs(whole)[0] if whole.suite else whole, Executor()
        data, others = scan([find_sources(one, "data"), find_sources(one, "randoms")], executor, one.regions)
        # A mesh ignores `splits`, so files that could not be splits must not stop its forecast.
        split = one.model_copy(update={"splits": "auto"}) if one.window and one.splits == "files" else one
        splits = choose_splittings(split, data, others)[0].count if others else 0
        work = weigh_catalogues(recipe_of(one), data, others, splits)
        return forecast(one, recipe_of(one), work) | read_by_one_core(data + others, executor.seconds["scan"])

    mapping = with_overrides(config if isinstance(config, Mapping) else read_mapping(Path(config)), overrides)
    unused = Config.model_fields.keys() - Measurement.model_fields.keys()
    wanted = validate(Measurement, {key: value for key, value in mapping.items() if key not in unused})
    if randoms is None:
        randoms = 0 if wanted.box and not (_names_randoms(mapping) or wanted.lack_of_randoms) else 50 * galaxies
    if randoms < 1 and wanted.lack_of_randoms:
        raise InputError(wanted.lack_of_randoms)
    volume = (
        math.prod(wanted.box) if wanted.box else in_mpc_h(volume, "volume", 3, lambda: hubble(mapping.get("cosmology")))
    )
    if not (1 <= galaxies < 1e13 and (0 if wanted.box else 1) <= randoms < 1e13 and 0 < (volume or 0) < 1e18):
        raise InputError("a described survey needs a positive number of galaxies and randoms, and a volume or a box")
    return forecast(wanted, *described_survey(wanted, round(galaxies), round(randoms), volume or 0), volume)
