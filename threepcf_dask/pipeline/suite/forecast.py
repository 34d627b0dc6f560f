"""What a whole suite will cost, from the forecast for one of its mocks."""

import json
from typing import Any

from ..phases import MOST_HELD
from ..reducing import sizes_of, stored_measurement
from ..store import Store
from .dispatch import LONGEST_WHOLE, count_shares

_FILES_A_MOCK, _FILES_OF_THE_SUITE = 9, 14  # folders too
_FINISHING_SECONDS = 0.03  # to reduce a small mock and write it
_ROW_SHARE = 0.5  # of a mock's result.fits, which its row in the ledger takes
_MOCKS_UNDER_WAY = 100  # for the peak of the staged copies. There is about one for each core.


def _of_route(
    route: dict[str, Any], one: dict[str, Any], mocks: int, own_rows: int, own: float, overhead: float
) -> dict[str, Any]:
    """`own` is the share of the rows that are a mock's own."""
    seconds = 3600 * route["core_hours"]
    fits = seconds <= LONGEST_WHOLE * one["machine_factor"] and own_rows <= MOST_HELD
    shares = 1 if fits else min(count_shares(seconds / one["machine_factor"], 4, 1), route["tasks"])
    shared_bytes = round(route["staged_bytes"] * (1 - own))
    of_tiles = 1.5 * (route["files"] - route["tasks"])  # with their folders
    under_way = 0 if fits else min(mocks, _MOCKS_UNDER_WAY) * own * route["peak_staged_bytes"]
    return route | {
        "tasks": mocks * (1 if fits else shares + 2),
        "longest_task_seconds": seconds / shares,
        "core_hours": mocks * route["core_hours"],
        "staging_core_hours": route["staging_core_hours"] * (1 - own + mocks * own) + mocks * overhead / 3600,
        "memory_per_thread_bytes": route["memory_per_thread_bytes"] + fits * 100 * own_rows,
        "staged_bytes": shared_bytes,
        "peak_staged_bytes": round(max(route["peak_staged_bytes"] * (1 - own), shared_bytes + under_way)),
        "counts_bytes": mocks * (route["counts_bytes"] // route["tasks"]),
        "files": _FILES_OF_THE_SUITE + mocks * _FILES_A_MOCK + round(of_tiles * (1 - own)),
    }


def of_suite(
    one: dict[str, Any], store: Store, mocks: int, own_rows: int, shared_rows: int, overhead: float
) -> dict[str, Any]:
    """A mock has so many rows of its own, and took `overhead` seconds to check and plan."""
    overhead, own = overhead + _FINISHING_SECONDS, own_rows / (own_rows + shared_rows)
    windows = {name: _of_route(route, one, mocks, own_rows, own, overhead) for name, route in one["windows"].items()}
    whole, manifest = windows[one["window"]], json.dumps(store.as_one_task(store.output).manifest)
    results = (1 + _ROW_SHARE) * sizes_of(stored_measurement(store), store.recipe).result
    disk = whole["staged_bytes"] + whole["counts_bytes"] + one["result_bytes"] + mocks * (2 * len(manifest) + results)
    return one | whole | {
        "mocks": mocks,
        "disk_bytes": round(disk),
        "paper_core_hours": mocks * one["paper_core_hours"],
        "windows": windows,
        "each_mock": one["windows"][one["window"]],
    }  # fmt: skip
