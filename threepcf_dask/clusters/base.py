"""What the pipeline sees of any cluster."""

import time
from typing import Any

from ..errors import RunError

_SECONDS_BETWEEN_COUNTS = 1.0


class Cluster:
    """A Dask client, and news of its workers. With `patience`, that many seconds without a worker end the run."""

    def __init__(self, client: Any, patience: float | None = None) -> None:
        self.client, self._patience = client, patience
        self._threads, self._counted, self._staffed = 0, -float("inf"), time.monotonic()

    def threads(self) -> int:
        """How many tasks can run at once."""
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            self._counted = time.monotonic()
            try:
                self._threads = sum(self.client.nthreads().values())
            except (OSError, AttributeError, TypeError, RuntimeError):  # as a closing client raises them
                raise _lost() from None
        return self._threads

    def check(self) -> str | None:
        """What the run is waiting for, if anything. Raises RunError if waiting will not help."""
        if self.client.status != "running":
            raise _lost()
        if self.threads():
            self._staffed = time.monotonic()
            return None
        if self._patience and time.monotonic() - self._staffed > self._patience:
            raise RunError(f"there has been no worker for {self._patience:g} s. Their output says why")
        return "waiting for a worker"


def _lost() -> RunError:
    return RunError("the connection to the Dask scheduler was lost. Run the same command again to resume")
