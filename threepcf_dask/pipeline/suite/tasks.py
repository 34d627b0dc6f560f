"""What a worker does for a mock.

`begin` does all of it for a mock that fits. For a larger one it stages the catalogues, and leaves the counting to
several calls of `count_share`, and the rest to `finish`. Each may be repeated, even while it still runs elsewhere.
"""

import logging
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...config import Config
from ...errors import InputError
from ...logs import Line, keeping
from ...process import one_blas_thread
from ...recipe import Recipe
from ...version import code_digest
from ..checking import check_together, warn_of_idle_cosmology
from ..counting import count_tasks, count_unstored
from ..digests import digest
from ..discarding import discard, tidy
from ..folder import RESULT, STAGED, STORE, mock_folder, work_folder
from ..phases import MOST_HELD, described_run, new_store
from ..reducing import reduce_sums, result_of
from ..running import Executor, LostParcel, Parcel, pack
from ..scanning import Scanned, find_sources, scan, total_rows
from ..staging import DamagedStage, Staged, Stager, stage_all
from ..store import Partial, Store, Tally, all_fingerprints, resumed_store, sum_partials, with_reused_rrr
from .choices import Choices, Common
from .ledger import Entry, kept_stamp
from .pairing import Mock, config_of
from .rows import RowLayout

ByPart = list[list[Staged]]
_HASHES = 8  # of positions, which with the number of rows stand for a catalogue's points in any order


@dataclass(frozen=True)
class Errand:
    """One mock, and where it goes."""

    common: Parcel[Common]
    mock: Mock
    number: int  # of its folder


class Seen(NamedTuple):
    """What reading a mock has shown."""

    facts: dict[str, Any]  # as JSON: fingerprints, rows, weight, and what `doubts` compares and says
    self_contained: bool  # whether a stamp of its files can vouch for it
    lines: list[Line]


class Done(NamedTuple):
    entry: Entry
    row: bytes
    seen: Seen


class Unstaged(NamedTuple):
    """The shared randoms are not yet staged as this mock needs them."""

    choices: Choices
    recipe: Recipe


class Underway(NamedTuple):
    store: Store
    staged: ByPart
    folder: Path
    seen: Seen


class Prepared(NamedTuple):
    work: Parcel[Underway]
    missing: list[int]  # tasks of its plan
    seconds: float  # that they will take on a nominal core


class Damaged(NamedTuple):
    """A tile or a partial count did not read back, so the mock must begin again."""


class Read(NamedTuple):
    config: Config
    data: list[Scanned]
    own: list[Scanned]  # randoms that are not shared
    randoms: Stager | None
    recipe: Recipe
    run: dict[str, Any]


def read_mock(common: Common, mock: Mock, number: int, executor: Executor) -> Read:
    """Scan it and check it."""
    config = config_of(common.config, mock, mock_folder(common.config.output, number))
    sources = [find_sources(config, "data"), [] if common.randoms else find_sources(config, "randoms")]
    warn_of_idle_cosmology(config, [*sources[0], *sources[1], *(part.source for part in common.randoms)])
    data, own = scan(sources, executor)
    randoms = common.stager(data, own)
    check_together(config, data, common.randoms or own)
    return Read(config, data, own, randoms, *described_run(config, data, randoms))


def _seen(read: Read, lines: list[Line]) -> Seen:
    def points(part: Scanned) -> str:
        hashes = np.sort(np.concatenate([each.hashes[:_HASHES] for each in part.scans]))[:_HASHES]
        return digest(part.summary.rows, hashes.tolist())[:16]

    def volume(part: Scanned) -> list[float]:
        sample = part.summary.sample[:, :3]
        return [*sample.mean(axis=0).tolist(), float(sample.var(axis=0).sum() ** 0.5), len(sample)]

    facts = {
        "fingerprints": all_fingerprints(read.run["settings"], read.run["fingerprints"]),
        "rows": read.run["info"]["data"]["rows"],
        "weight": read.run["info"]["data"]["weight"],
        "splits": read.run["info"]["splits"],
        "weighted": [bool(part.source.pieces[0].conversion.weight) for part in read.data + read.own],
        "points": list(map(points, read.data)),
        "volumes": [] if read.config.box else list(map(volume, read.own)),
    }
    return Seen(facts, all(part.source.self_contained for part in read.data + read.own), lines)


def _may_lack_weight(randoms: list[Scanned]) -> bool:
    """Whether staging might refuse a split for its weight. Among very many randoms that is most unlikely."""
    return total_rows(randoms) <= MOST_HELD and any((part.summary.sample[:, 3] <= 0).any() for part in randoms)


def examine(errand: Errand, *files: Path) -> Seen:
    """All the checks, with nothing written. The `files` are given so that a node which lacks them is not trusted."""
    with keeping() as lines:
        read = read_mock(errand.common.open(), errand.mock, errand.number, Executor())
        if read.config.reuse_rrr:
            with_reused_rrr(read.config.reuse_rrr, read.recipe, read.run)
        if read.randoms and _may_lack_weight(read.randoms.parts):
            stage_all([read.randoms], read.recipe, Executor(), None)
        return _seen(read, lines)


def _begun(run: dict[str, Any], folder: Path, work: Path) -> tuple[Store, Tally] | None:
    """What there is of this very run. The tasks of an earlier release move to `work`, so that their sum can follow."""
    for place in (folder, work):
        with suppress(InputError):  # it is another run's, or damaged
            if store := resumed_store(place, run):
                if place == folder and store.plan.tasks > 1:
                    work.mkdir(parents=True, exist_ok=True)
                    try:
                        (folder / STORE).rename(work / STORE)
                    except OSError:  # a copy of this task was first
                        continue
                    store = replace(store, output=work)
                summed = sum_partials(store, Executor())
                if store.output == work or not summed.missing:
                    return store, summed
    return None


def begin(
    errand: Errand, shared: dict[Choices, Parcel[ByPart]], longest: float, third: int | None,
    executor: Executor | None, *files: Path,
) -> Done | Unstaged | Prepared | Damaged | None:  # fmt: skip
    """A mock that would take more than `longest` seconds is only prepared. The driver may lend its own `executor`.

    Three calls may each count a `third` of a mock that fits. The last to end finishes it, and the others give None.
    """
    common, executor = errand.common.open(), executor or Executor()
    with keeping() as lines, one_blas_thread():
        read = read_mock(common, errand.mock, errand.number, executor)
        folder, work = read.config.output, work_folder(common.config.output, errand.number)
        seen, begun = _seen(read, lines), _begun(read.run, folder, work)
        if begun and not begun[1].missing:
            return _keep(*begun, folder, seen, work)
        recipe, of_randoms = begun[0].recipe if begun else read.recipe, None
        if common.randoms and read.randoms:
            if (choices := Choices(tuple(read.randoms.splittings), recipe.mesh)) not in shared:
                return Unstaged(choices, recipe)
            of_randoms = shared[choices].open()
        store = begun[0] if begun else new_store(read.config, read.data, read.randoms, read.recipe, read.run)
        missing = begun[1].missing if begun else list(range(store.plan.tasks))
        seconds = float(store.plan.task_seconds()[missing].sum())
        fits = seconds <= longest and total_rows(read.data + read.own) <= MOST_HELD
        own_tasks = [task for task in missing if third in (None, task % 3)]
        if third and not (fits and own_tasks):
            return None
        stagers = [Stager.unsplit(read.data), *([read.randoms] if read.own and read.randoms else [])]
        staged = stage_all(stagers, store.recipe, executor, None if fits else work / STAGED)
        for own, theirs in zip(staged, of_randoms or (), strict=False):
            own += theirs
        try:
            if fits and len(own_tasks) == store.plan.tasks:
                return _keep(store, count_unstored(store, staged, executor), folder, seen, work)
            (store := replace(store, output=work)).save()
            if not fits:
                return Prepared(pack(Underway(store, staged, folder, seen), work), missing, seconds)
            count_tasks(own_tasks, store, staged, executor)
        except DamagedStage:
            return Damaged()
        summed = sum_partials(store, executor)
        return None if summed.missing else _keep(store, summed, folder, seen, work)


def count_share(work: Parcel[Underway], tasks: list[int]) -> None:
    """What damage leaves undone, `finish` will find."""
    with suppress(DamagedStage, LostParcel), one_blas_thread():
        store, staged, *_ = work.open()
        count_tasks(tasks, store, staged, Executor())


def finish(work: Parcel[Underway]) -> Done | Damaged:
    try:
        store, _, folder, seen = work.open()
    except LostParcel:
        return Damaged()
    with keeping() as lines:
        if (summed := sum_partials(store, Executor())).missing:
            return Damaged()
        lines += seen.lines
        return _keep(store, summed, folder, seen._replace(lines=lines), store.output)


def _keep(store: Store, summed: Tally, folder: Path, seen: Seen, work: Path) -> Done:
    """Leave the sum and the result in the mock's folder. Only then do its tasks and tiles go."""
    reduced, host = reduce_sums(store, summed.sums), Counter(summed.hosts).most_common(1)[0][0]
    result, seconds, was_there = result_of(store, reduced), float(summed.seconds.sum()), folder.exists()
    if store.output == folder and store.plan.tasks == 1 and store.partials.read(0):
        store.save()
    else:
        whole = store.as_one_task(folder)
        (folder / RESULT).unlink(missing_ok=True)
        whole.partials.write(0, Partial(summed.sums.sum(axis=0), seconds, host), sync=True)
        whole.save()
        for path in whole.partials.path.glob("c.*.0") if was_there else ():
            if path.name != "c.0.0":
                path.unlink(missing_ok=True)
    result.write(folder / RESULT)
    for leftover in [work, folder / STAGED][: 1 + was_there]:
        if leftover.exists():
            discard([leftover], Executor())
    if was_there:
        tidy(folder, Executor())
    layout = RowLayout(reduced.estimate)
    row, warnings = layout.row_of(reduced.estimate), [text for level, text in seen.lines if level >= logging.WARNING]
    facts = seen.facts | {"warnings": list(dict.fromkeys(warnings))}
    return Done(Entry(None, kept_stamp(folder), code_digest(), layout.checksum(row), facts, seconds, host), row, seen)
