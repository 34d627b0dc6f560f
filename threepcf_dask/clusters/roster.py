"""Which workers a scheduler has, and which of them should get no task."""

import math
import time
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

SILENT = 10.0  # seconds without a heartbeat, after which a worker is set aside
_STUCK = 10.0  # seconds with every thread in a task that nobody waits for


@dataclass
class Hand:
    """One worker process."""

    name: str
    host: str
    threads: int
    nanny: str | None
    heartbeat: float = 0.0  # the last, by the scheduler's clock
    quiet: float = 0.0  # seconds since then
    stuck: float = 0.0  # seconds
    silent: bool = False
    paused: str | None = None  # why Dask has paused it
    stalled: float = 0.0  # seconds for which it has been paused with no task running, whose end could free its memory
    failures: int = 0  # of tasks, since its last success
    blamed: float = math.inf  # when one of them first succeeded on another worker
    fault: str | None = None  # why it is unfit, for good

    @property
    def trouble(self) -> str | None:
        troubles = {"unfit": self.fault, "silent": self.silent, "stuck": self.stuck > _STUCK, "paused": self.paused}
        return next((trouble for trouble, has_it in troubles.items() if has_it), None)


def _why_paused(about: dict[str, Any]) -> str:
    held, limit = about["metrics"].get("memory", 0), about["memory_limit"]
    use = f" ({held / 1e9:.2g} GB of {limit / 1e9:.2g})" if limit else ""
    return f"Dask does that near a worker's memory limit{use}, and `threepcf plan` gives the need"


class Roster:
    def __init__(self) -> None:
        self.hands: dict[str, Hand] = {}  # by address. It is replaced and never changed, since threads share it.
        self._updated, self._thread_seconds = time.monotonic(), 0.0

    @property
    def interval(self) -> float:
        """The seconds between updates. Dask spaces its heartbeats alike, to about 200 a second in all."""
        return 1 + len(self.hands) / 200

    @property
    def thread_seconds(self) -> float:
        """Of all the workers so far, busy or not."""
        threads = sum(hand.threads for hand in self.hands.values())
        return self._thread_seconds + (time.monotonic() - self._updated) * threads

    def update(self, workers: dict[str, dict[str, Any]], held_back: Container[str] = ()) -> None:
        """From the scheduler's `identity`. Time in which we did not look is not held against a worker.

        Those that are `held_back` show as paused because we have told the scheduler so.
        """
        passed = min(time.monotonic() - self._updated, 2 * self.interval)
        self._thread_seconds, self._updated, hands = self.thread_seconds, time.monotonic(), {}
        for address, about in workers.items():
            hand = self.hands.get(address) or Hand(str(about["name"]), about["host"], about["nthreads"], about["nanny"])
            tasks = about["metrics"].get("task_counts", {})
            hand.paused = _why_paused(about) if about["status"] == "paused" and address not in held_back else None
            hand.stalled = hand.stalled + passed if hand.paused and not tasks.get("executing") else 0.0
            hand.quiet = hand.quiet + passed if about["last_seen"] == hand.heartbeat else 0.0
            hand.stuck = hand.stuck + passed if tasks.get("cancelled", 0) >= hand.threads else 0.0
            hand.heartbeat, hand.silent = about["last_seen"], hand.quiet > max(SILENT, 3 * self.interval)
            hands[address] = hand
        self.hands = hands
