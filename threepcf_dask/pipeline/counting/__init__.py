"""Count: each task reads its chunk and a halo, and writes its partial counts."""

from .joining import tolerance
from .tasks import count_tasks, count_unstored, load_kernels, unit_of

__all__ = ["count_tasks", "count_unstored", "load_kernels", "tolerance", "unit_of"]
