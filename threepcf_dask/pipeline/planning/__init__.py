"""Plan: what each task counts, and about how long that takes."""

from .plan import Plan, make_plan, plan_run
from .window import choose_mesh, could_use_mesh, with_mesh
from .workload import Sample, Workload, weigh, weigh_catalogues

__all__ = [
    "Plan", "Sample", "Workload",
    "choose_mesh", "could_use_mesh", "make_plan", "plan_run", "weigh", "weigh_catalogues", "with_mesh",
]  # fmt: skip
