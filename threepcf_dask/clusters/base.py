"""What the pipeline sees of any cluster."""

import asyncio
import logging
import math
import random
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Mapping
from typing import Any
from urllib.parse import urlsplit

from ..display import Report, duration
from ..errors import RunError
from .roster import Hand, Roster

log = logging.getLogger(__name__)

WAITING = "waiting for a worker"
_SECONDS_TO_ANSWER = 3.0
_SECONDS_FOR_A_FIT_WORKER = 5.0  # where all that have joined are unfit
_LONGEST_STALL = 60.0  # seconds for which every worker may be paused and idle
_MOST_FAILURES = 3  # of tasks in a row on one worker
_SECONDS_TO_REPORT = 1.0  # from a failure until we hear of it
_MOST_NAMED = 32  # workers that a task may go to when it is tried again


class Cluster:
    """A Dask client, and news of its workers. With `patience`, that many seconds without a worker end the run.

    A worker that is silent, stuck, paused or unfit is set aside: it gets no task, and is not ended. Only an unfit one
    stays so.
    """

    def __init__(self, client: Any, patience: float | None = None) -> None:
        self.client, self.roster, self._patience = client, Roster(), patience
        self.shown: dict[str, Report] = {}  # the progress of each phase, for the dashboard
        self._lock, self._said = threading.RLock(), set[str]()
        self._aside: dict[str, Hand] = {}
        self._held_back: set[str] = set()  # those that the scheduler has been told to give no task
        self._threads, self._counted, self._staffed = 0, -float("inf"), time.monotonic()

    def refresh(self, *, now: bool = False) -> None:
        """Ask the scheduler about its workers, unless that was just done."""
        with self._lock:
            if now or time.monotonic() - self._counted > (self.roster.interval if self._threads else 0.2):
                try:
                    self.roster.update(self.client.sync(self.client.scheduler.identity)["workers"], self._held_back)
                except (OSError, AttributeError, TypeError, RuntimeError):  # as a closing client raises them
                    raise _lost() from None
                self._counted = time.monotonic()
                self._sort()

    def _sort(self) -> None:
        before, hands = self._aside, self.roster.hands
        self._aside = {address: hand for address, hand in hands.items() if hand.trouble}
        self._threads = sum(hand.threads for hand in hands.values() if not hand.trouble)
        for address in self._aside.keys() - before.keys():
            if not (hand := hands[address]).fault:
                why = f". {hand.paused}" if hand.trouble == "paused" else ""
                self._warn_once(f"{self.title(address)} is {hand.trouble}. Its tasks go to other workers", why)
        self._hold_back({address for address, hand in self._aside.items() if not hand.paused})

    def _warn_once(self, message: str, detail: str = "") -> None:
        """The workers of one job or node fail together."""
        if message not in self._said:
            self._said.add(message)
            log.warning("%s%s", message, detail)

    def _hold_back(self, addresses: set[str]) -> None:
        """Someone else's scheduler is not told. Our tasks name the workers that they may run on."""

    def threads(self) -> int:
        """How many tasks can run at once."""
        self.refresh()
        return self._threads

    def aside(self) -> Collection[str]:
        return self._aside.keys()

    def away(self) -> list[str]:
        """Those that are set aside, but may come back."""
        return [address for address, hand in self._aside.items() if not hand.fault]

    def allowed(self) -> list[str] | None:
        """The workers that a task must be held to, if any. Where none is left, the task comes back to be sent again."""
        if not self._aside:
            return None
        return [address for address in self.roster.hands if address not in self._aside] or None

    def idle(self, held: Mapping[str, Collection[str]], besides: Collection[str]) -> list[str]:
        """The workers with a free thread, given the tasks that each holds: if possible, not on hosts of `besides`."""
        hands = self.roster.hands
        free = [
            address
            for address, hand in hands.items()
            if address in held and len(held[address]) < hand.threads and not hand.trouble and address not in besides
        ]
        hosts = {hands[address].host for address in besides if address in hands}
        return [address for address in free if hands[address].host not in hosts] or free

    def title(self, address: str) -> str:
        """What a message calls a worker."""
        hand = self.roster.hands.get(address)
        return f"worker {hand.name} at {address}" if hand and hand.name != address else f"the worker at {address}"

    def reject(self, address: str, host: str, fault: str) -> None:
        """Give no more tasks to a worker that is unfit for them."""
        with self._lock:
            self.refresh(now=address not in self.roster.hands)
            if hand := self.roster.hands.get(address):
                if hand.fault:  # it has no fit workers to leave its tasks to: do not spin
                    time.sleep(0.0 if self._threads else 0.05)
                    return
                hand.fault = f"on host {host}, {self.title(address)} {fault}"
                self._warn_once(f"{hand.fault}. It gets no more tasks")
                self._sort()

    def failed(self, address: str, host: str, fault: str, sent: float) -> None:
        """A task that was `sent` at that time has failed there. A worker that goes on failing once blamed is unfit.

        News of an earlier failure may come late, as when a fault that all workers shared has just passed.
        """
        earliest = max(sent, time.monotonic() - _SECONDS_TO_REPORT)
        with self._lock:
            self.refresh(now=bool(address) and address not in self.roster.hands)
            if (hand := self.roster.hands.get(address)) and not hand.fault:
                hand.failures += 1
                if earliest > hand.blamed and hand.failures >= _MOST_FAILURES and self.others([address]):
                    self.reject(address, host, f"keeps failing tasks that other workers finish ({fault})")

    def succeeded(self, futures: list[Any]) -> None:
        """Clear the record of the workers that have run these."""
        hands = self.roster.hands
        if futures and any(hand.failures and not hand.fault for hand in hands.values()):
            for address in hands.keys() & {each for own in self.client.who_has(futures).values() for each in own}:
                hands[address].failures, hands[address].blamed = 0, math.inf

    def blame(self, address: str) -> None:
        """A task that failed there has succeeded elsewhere. So a fault that all workers share is held against none."""
        if (hand := self.roster.hands.get(address)) and hand.failures:
            hand.blamed = min(hand.blamed, time.monotonic())

    def others(self, besides: Collection[str]) -> list[str]:
        """Where to try a task that has failed on these: the workers that fail least, on other hosts if possible."""
        hands = self.roster.hands
        hosts = {hands[address].host for address in besides if address in hands}
        ranks = {
            address: (hand.failures, hand.host in hosts)
            for address, hand in hands.items()
            if not hand.trouble and address not in besides
        }
        least = min(ranks.values(), default=None)
        best = [address for address, rank in ranks.items() if rank == least]
        return random.sample(best, min(len(best), _MOST_NAMED))

    def unreachable(self, addresses: Collection[str]) -> set[str]:
        """Those that do not answer. One whose heart beats meanwhile is not frozen but behind a closed port."""

        async def ask(address: str) -> Any:
            return await self.client.scheduler.broadcast(msg={"op": "identity"}, workers=[address])

        def heartbeats() -> dict[str, float]:
            self.refresh(now=True)
            return {address: hand.heartbeat for address, hand in self.roster.hands.items()}

        before, doubted = heartbeats(), set(addresses) - self._aside.keys()
        answered = self._ask_each(ask, doubted).keys()
        beating = {
            each for each, beat in heartbeats().items() if each in doubted - answered and beat != before.get(each)
        }
        for address in beating - self._ask_each(ask, beating, patience=5).keys():  # it may only be very busy
            fault = "cannot be reached at its port: see `cluster.interface`, and any firewall"
            self.reject(address, urlsplit(address).hostname or "", fault)
        return set(addresses) - answered

    def _ask_each(
        self, ask: Callable[[str], Awaitable[Any]], addresses: Collection[str], patience: int = 1
    ) -> dict[str, Any]:
        """The answers that come within a few seconds, times `patience`."""

        async def ask_all() -> list[Any]:
            asking = (asyncio.wait_for(ask(address), patience * _SECONDS_TO_ANSWER) for address in addresses)
            return await asyncio.gather(*asking, return_exceptions=True)

        answers = zip(addresses, self.client.sync(ask_all), strict=True)
        return {address: answer for address, answer in answers if not isinstance(answer, BaseException)}

    def check(self) -> str | None:
        """What the run is waiting for, if anything. Raises RunError if waiting will not help."""
        if self.client.status != "running":
            raise _lost()
        self.refresh()
        hands, aside, now = self.roster.hands, self._aside, time.monotonic()
        if self._threads or any(not hand.fault and hand.stalled < _LONGEST_STALL for hand in hands.values()):
            self._staffed = now
        else:
            self._give_up_after(now - self._staffed)
        troubles = Counter(hand.trouble for hand in aside.values() if not hand.fault)
        news = ", ".join(f"{count} worker{'s' * (count > 1)} {trouble}" for trouble, count in troubles.items())
        return news or (None if self._threads else WAITING)

    def _give_up_after(self, seconds: float) -> None:
        """So long have passed without a fit worker."""
        faults = [
            hand.fault or f"{self.title(address)} has been paused for {duration(hand.stalled)}. {hand.paused}"
            for address, hand in self.roster.hands.items()
        ]
        if faults and seconds > _SECONDS_FOR_A_FIT_WORKER:
            raise RunError(f"no worker can be used: {faults[0]}")
        if self._patience and seconds > self._patience:
            raise RunError(f"there has been no worker for {self._patience:g} s. Their output says why")


class OwnCluster(Cluster):
    """One whose scheduler is in this process."""

    def _hold_back(self, addresses: set[str]) -> None:
        scheduler = self.client.cluster.scheduler

        def change(address: str, before: str, after: str) -> None:
            if address in scheduler.workers and scheduler.workers[address].status.name == before:
                scheduler.handle_worker_status_change(after, address, stimulus_id=f"threepcf-{time.time()}")

        for address in addresses - self._held_back:
            scheduler.loop.add_callback(change, address, "running", "paused")
        for address in self._held_back - addresses:
            scheduler.loop.add_callback(change, address, "paused", "running")
        self._held_back = addresses

    def allowed(self) -> None:
        """The scheduler knows. Naming thousands of workers in each task would slow it."""


def _lost() -> RunError:
    return RunError("the connection to the Dask scheduler was lost. Run the same command again to resume")
