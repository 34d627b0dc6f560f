"""Which workers a scheduler has, and which of them should get no task."""

import time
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
    fault: str | None = None  # why it is unfit, for good

    @property
    def trouble(self) -> str | None:
        return "unfit" if self.fault else "silent" if self.silent else "stuck" if self.stuck > _STUCK else None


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

    def update(self, workers: dict[str, dict[str, Any]]) -> None:
        """From the scheduler's `identity`. Time in which we did not look is not held against a worker."""
        passed = min(time.monotonic() - self._updated, 2 * self.interval)
        self._thread_seconds, self._updated, hands = self.thread_seconds, time.monotonic(), {}
        for address, about in workers.items():
            hand = self.hands.get(address) or Hand(str(about["name"]), about["host"], about["nthreads"], about["nanny"])
            unwanted = about["metrics"].get("task_counts", {}).get("cancelled", 0)
            hand.quiet = hand.quiet + passed if about["last_seen"] == hand.heartbeat else 0.0
            hand.stuck = hand.stuck + passed if unwanted >= hand.threads else 0.0
            hand.heartbeat, hand.silent = about["last_seen"], hand.quiet > max(SILENT, 3 * self.interval)
            hands[address] = hand
        self.hands = hands
