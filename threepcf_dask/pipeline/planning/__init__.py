"""Plan: what each task counts, and about how long that takes."""

from .crowding import Sample
from .plan import Plan, Workload, make_plan, plan_run, weigh, weigh_catalogues

__all__ = ["Plan", "Sample", "Workload", "make_plan", "plan_run", "weigh", "weigh_catalogues"]
