"""Running tasks, on a Dask cluster or in this process. Nothing here knows what a task does."""

from .execute import Executor, stop_if_unwanted
from .pace import Pace

__all__ = ["Executor", "Pace", "stop_if_unwanted"]
