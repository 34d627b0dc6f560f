"""Count: each task reads its chunk and a halo, and writes its partial counts."""

from .joining import tolerance
from .tasks import count_tasks, load_kernels

__all__ = ["count_tasks", "load_kernels", "tolerance"]
