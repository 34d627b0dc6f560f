"""Workers as the jobs of a batch system."""

from .opening import open_batch

__all__ = ["open_batch"]
