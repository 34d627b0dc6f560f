"""Running tasks, on a Dask cluster or in this process. Nothing here knows what a task does."""

from .execute import Executor, Pace, stop_if_unwanted

__all__ = ["Executor", "Pace", "stop_if_unwanted"]
