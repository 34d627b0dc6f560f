"""How far a run has come, from its store."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .folder import RESULT, mock_folder
from .running import Executor
from .store import Store, read_manifest, require_manifest, sum_partials
from .suite import SuiteLedger, kept_stamp, members_of, side_by_side, stored_mock
from .workspace import ProgressNote, is_held


class _Tasks(NamedTuple):
    """Of one run."""

    seconds: np.ndarray  # NaN where a task is not done
    planned: np.ndarray | None  # unless all are done
    hosts: Counter[str]


def _tasks_of(store: Store | None) -> _Tasks | None:
    """A task counts as done only if its partial counts verify."""
    if not store:
        return None
    summed = sum_partials(store, Executor())
    return _Tasks(summed.seconds, store.plan.task_seconds(), summed.hosts)


def _mocks(output: Path, manifest: dict[str, Any], ledger: SuiteLedger) -> tuple[list[_Tasks | None], dict[str, str]]:
    """Each one's tasks, if it has begun, and the faults of the bad ones. A finished mock is one task."""
    members = members_of(output, manifest)

    def tasks_of(number: int) -> _Tasks | None:
        if ledger.fault(number):
            return None
        if ledger.objection(number):  # it has changed, so only the work on it counts
            return _tasks_of(stored_mock(output, number, finished=False))
        if (entry := ledger.entry(number)) and entry.kept == kept_stamp(mock_folder(output, number)):
            return _Tasks(np.array([entry.seconds]), None, Counter([entry.host]))
        return _tasks_of(stored_mock(output, number))

    faults = {name: fault for number, name in members if (fault := ledger.fault(number))}
    return side_by_side(tasks_of, [number for number, _ in members]), faults


def run_status(output: Path) -> dict[str, Any]:
    """Mocks that have not begun count like those that have."""
    running, note = is_held(output), ProgressNote(output).read()
    manifest, ledger = read_manifest(output) if running or note else require_manifest(output), SuiteLedger(output)
    if manifest and "mocks" in manifest:
        runs, faults = _mocks(output, manifest, ledger)
    else:
        runs, faults = [_tasks_of(Store(output, manifest) if manifest else None)], None
    begun = [each for each in runs if each]
    seconds = np.concatenate([[], *(each.seconds for each in begun)])
    planned = np.concatenate([[], *(each.seconds if each.planned is None else each.planned for each in begun)])
    done, unbegun = ~np.isnan(seconds), (len(runs) - len(begun)) / max(len(begun), 1)

    speed = seconds[done].sum() / planned[done].sum() if planned[done].sum() > 0 else 1.0
    left = float(speed * (planned[~done].sum() + unbegun * planned.sum()))
    finished = done.all() and not unbegun and (output / RESULT).exists() and not ledger["result is behind"]
    hosts: Counter[str] = Counter()
    for each in begun:
        hosts.update(each.hosts)
    status = {
        "state": "running" if running else "finished" if finished else "stopped",
        "phase": note.get("phase") if running else None,
        "waiting_for": note.get("note") if running else None,
        "tasks_total": round(len(seconds) * (1 + unbegun)),
        "tasks_done": int(done.sum()),
        "core_seconds_done": float(seconds[done].sum()),
        "core_seconds_left": left if begun else None,
        "seconds_left": left / note["threads"] if running and begun and note.get("threads") else None,
        "median_task_seconds": float(np.median(seconds[done])) if done.any() else None,
        "slowest_task_seconds": float(seconds[done].max()) if done.any() else None,
        "hosts": dict(hosts),
        "phase_seconds": note.get("seconds", {}),
    }
    if faults is not None:
        whole = sum(not np.isnan(each.seconds).any() for each in begun)
        status |= {"mocks_total": len(runs), "mocks_done": whole, "bad_mocks": faults}
    return status
