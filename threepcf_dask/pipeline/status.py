"""How far a run has come, from its store."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from .folder import RESULT, mock_folder
from .running import Executor
from .store import Store, read_manifest, require_manifest, sum_partials
from .workspace import ProgressNote, is_held


def run_status(output: Path) -> dict[str, Any]:
    """A task counts as done only if its partial counts verify. Mocks that have not begun count like those that have."""
    running, note = is_held(output), ProgressNote(output).read()
    manifest = read_manifest(output) if running or note else require_manifest(output)
    folders = [mock_folder(output, index) for index in range(manifest.get("mocks", 0))] if manifest else []
    stores = [Store(folder, found) for folder in folders or [output] if (found := read_manifest(folder))]
    tallies = [sum_partials(store, Executor()) for store in stores]
    seconds = np.concatenate([[], *(each.seconds for each in tallies)])
    planned = np.concatenate([[], *(store.plan.task_seconds() for store in stores)])
    done, unbegun = ~np.isnan(seconds), max(len(folders) / max(len(stores), 1) - 1, 0)

    speed = seconds[done].sum() / planned[done].sum() if planned[done].sum() > 0 else 1.0
    left = float(speed * (planned[~done].sum() + unbegun * planned.sum()))
    finished = bool(stores) and done.all() and not unbegun and (output / RESULT).exists()
    status = {
        "state": "running" if running else "finished" if finished else "stopped",
        "phase": note.get("phase") if running else None,
        "waiting_for": note.get("note") if running else None,
        "tasks_total": round(len(seconds) * (1 + unbegun)),
        "tasks_done": int(done.sum()),
        "core_seconds_done": float(seconds[done].sum()),
        "core_seconds_left": left if stores else None,
        "seconds_left": left / note["threads"] if running and stores and note.get("threads") else None,
        "median_task_seconds": float(np.median(seconds[done])) if done.any() else None,
        "slowest_task_seconds": float(seconds[done].max()) if done.any() else None,
        "hosts": dict(sum((each.hosts for each in tallies), Counter())),
        "phase_seconds": note.get("seconds", {}),
    }
    if folders:
        status |= {"mocks_total": len(folders), "mocks_done": sum(not each.missing for each in tallies)}
    return status
