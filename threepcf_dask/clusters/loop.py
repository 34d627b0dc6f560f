"""The event loop that a run's Dask client, and any scheduler and workers in its process, live on."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from distributed.utils import LoopRunner, silence_logging_cmgr

from ..process import shared_by_threads

_LAST_TIMERS = 0.025  # seconds. Dask's streams each wait up to 10 ms for more to send.


@shared_by_threads
def _silence() -> AbstractContextManager[None]:
    return silence_logging_cmgr(logging.CRITICAL)


@contextmanager
def event_loop() -> Iterator[Any]:
    """Yields a loop that outlives them for a moment, with Dask's own log silenced until it ends.

    A scheduler drops the stream to a worker that leaves, with its timer still set. If that rings in the loop's last
    turn, nothing takes its TimeoutError, and asyncio prints "Future exception was never retrieved".
    """
    runner = LoopRunner()
    with _silence():
        runner.start()
        try:
            yield runner.loop
        finally:
            try:
                runner.run_sync(asyncio.sleep, _LAST_TIMERS)
            finally:
                runner.stop()
