"""Running tasks, on a Dask cluster or in this process. Nothing here knows what a task does."""

from .execute import SENT_TOGETHER, Executor, Job, Pace, stop_if_unwanted
from .parcels import LostParcel, Parcel, pack

__all__ = ["SENT_TOGETHER", "Executor", "Job", "LostParcel", "Pace", "Parcel", "pack", "stop_if_unwanted"]
