"""The plan: a task for each spatial chunk of primaries and each lot, which is a few splits.

It follows from the inputs and the configuration alone, never from the workers, so a run resumes on any cluster.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...config import Config
from ...covariance.resampling import effective_regions, fewest_regions
from ...limits import MAX_TASKS
from ...logs import Log
from ...recipe import Recipe
from ...space import inside, partition
from ..scanning import Scanned
from .window import mention_mesh
from .workload import Workload, weigh_catalogues

log = Log(__name__)

_LONGEST_TASK, _SHORTEST_TASK = 30.0, 0.25  # seconds on a nominal core
_MOST_PRIMARIES = 300_000  # of one task
_RANDOMS_A_PRIMARY = 5  # with a mesh, so many take a task as much memory as one primary does


@dataclass(frozen=True)
class Plan:
    chunks: np.ndarray  # [chunk, low | high, axis]
    chunk_regions: np.ndarray  # rising
    chunk_seconds: np.ndarray  # for all lots together, on a nominal core
    regions: np.ndarray  # [region, low | high, axis]
    group_edges: tuple[int, ...]  # the first split of each lot, and the number of splits. Its name is stored.

    @property
    def lots(self) -> list[range]:
        return [range(*ends) for ends in pairwise(self.group_edges)]

    @property
    def tasks(self) -> int:
        return len(self.chunks) * (len(self.group_edges) - 1)

    def task(self, index: int) -> tuple[int, range]:
        """A task's chunk and splits."""
        chunk, lot = divmod(index, len(self.group_edges) - 1)
        return chunk, range(*self.group_edges[lot : lot + 2])

    def task_seconds(self) -> np.ndarray:
        sizes = np.maximum(np.diff(self.group_edges), 1)
        return np.outer(self.chunk_seconds, sizes / sizes.sum()).ravel()

    def to_json(self) -> dict[str, Any]:
        """Infinite faces are stored as null."""
        finite = {name: np.isfinite(value) for name, value in vars(self).items()}
        return {name: np.where(finite[name], value, np.array(None)).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Plan":
        def boxes(name: str) -> np.ndarray:
            faces = np.array(stored[name], float)
            return np.where(np.isnan(faces), [[-np.inf], [np.inf]], faces)

        per_chunk = np.array(stored["chunk_regions"]), np.array(stored["chunk_seconds"])
        return cls(boxes("chunks"), *per_chunk, boxes("regions"), tuple(stored["group_edges"]))


def make_plan(recipe: Recipe, work: Workload, chunks: int | None = None) -> Plan:
    """Chunks of equal expected time, nested in regions of equal weight of the primary's randoms."""
    total = work.seconds.sum()
    wanted = (3 if recipe.mesh else 6) * math.sqrt(total)  # with a mesh, each chunk repeats the nodes at its faces
    tasks = max(total / _LONGEST_TASK, min(wanted, total / _SHORTEST_TASK), 1)
    primaries = work.share * np.where(work.is_data, 1, 1 / (_RANDOMS_A_PRIMARY if recipe.mesh else work.lots))
    # In units of a chunk: time, or memory where that is the tighter bound.
    load = np.maximum(work.seconds * (tasks / work.lots / total), primaries / _MOST_PRIMARIES)
    if chunks is None:
        chunks = max(round(load.sum()), 1)
        chunks += chunks % 2 if chunks > 1 else 0
    chunks = min(chunks, max(MAX_TASKS // work.lots, 1))

    weights = np.where(work.is_data | (work.tracer > 0), 0, work.share * work.points[:, 3])
    regions = partition(work.points, weights, recipe.regions)
    region_of, boxes, seconds = regions.assign(work.points), [], []
    for region, box in enumerate(regions.boxes):
        rows = np.flatnonzero(region_of == region)
        count = max(round(chunks * load[rows].sum() / load.sum()), 1)
        tree = partition(work.points[rows], load[rows], count, box)
        boxes.append(tree.boxes)
        seconds.append(np.bincount(tree.assign(work.points[rows]), work.seconds[rows], count))
    chunk_regions = np.repeat(np.arange(len(boxes)), [len(each) for each in boxes])
    edges = tuple(work.splits * lot // work.lots for lot in range(work.lots + 1))
    return Plan(np.concatenate(boxes), chunk_regions, np.concatenate(seconds), regions.boxes, edges)


def plan_run(config: Config, recipe: Recipe, data: list[Scanned], randoms: list[Scanned], splits: int) -> Plan:
    work = weigh_catalogues(recipe, data, randoms, splits)
    mention_mesh(recipe, work)
    plan = make_plan(recipe, work, config.chunks)
    if config.regions > 1:
        _warn_about_regions(config, plan, work)
    if config.regions > 1 and recipe.owners:
        _warn_about_overlap(recipe, plan, work)
    return plan


def _warn_about_regions(config: Config, plan: Plan, work: Workload) -> None:
    randoms = work.points[~work.is_data & (work.tracer == 0)]
    # The side of a uniform slab is sqrt(12) standard deviations. A thin survey is not the regions' fault.
    filled = [points for box in plan.regions if len(points := inside(randoms, box)) > 1]
    side = np.median([np.sort(points[:, :3].std(axis=0))[1] for points in filled] or [0]) * 12**0.5
    rows, reach = max(config.output_rows, config.anisotropic_rows), config.binning.r_max
    few = f"{config.regions} regions are too few to invert the covariance of {rows} values"
    small = (
        f"the regions are about {side:.3g} Mpc/h across, less than twice the largest shell ({reach:g}), so they are "
        "not independent and the errors are rough"
    )
    if config.regions <= rows + 1 and side < 2 * reach:
        log.warning(
            "covariance: %s. Yet %s. No number of regions mends both: use smaller shells and fit fewer rows, or take "
            "the covariance from a suite of mocks", small, few,
        )  # fmt: skip
    elif config.regions <= rows + 1:
        log.warning("covariance: %s. Its diagonal is still usable", few)
    elif side < 2 * reach:
        log.warning("covariance: %s. Use %ssmaller shells", small, "fewer regions or " * (config.regions > 2 * rows))


def _warn_about_overlap(recipe: Recipe, plan: Plan, work: Workload) -> None:
    """A forecast from the sampled randoms. The counts themselves decide which errors are NaN."""
    assert recipe.binning.vertices
    around, randoms = work.around, work.share * ~work.is_data
    counts = [randoms * (work.tracer == 0) * around.in_shells[0].split * around.in_shells[-1].split]
    counts += [randoms * (work.tracer == recipe.vertices[1]) * around.far.split] * recipe.has_pairs
    points = np.column_stack([work.points[:, :3], *counts])
    by_region = np.array([inside(points, box)[:, 3:].sum(axis=0) for box in plan.regions])
    if (filled := min(map(effective_regions, by_region.T))) < fewest_regions(recipe.regions):
        log.warning(
            "covariance: the tracers %s overlap unevenly, so that some of their counts will cover only about %.0f of "
            "the %d regions. The errors that rest on those are likely to be NaN. Cut the tracers to their overlap with "
            "`select`, or use more regions", " and ".join(recipe.tracers), filled, recipe.regions,
        )  # fmt: skip
