"""The plan: spatial chunks of primaries, times groups of splits.

It follows from the inputs and the configuration alone, never from the workers, so a run resumes on any cluster.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..catalogues import Summary
from ..limits import MAX_TASKS
from .costs import Crowding, Sample, crowding, seconds_per_primary
from .recipe import Recipe
from .space import partition, wrapped

_LONGEST_TASK, _SHORTEST_TASK = 30.0, 0.25  # seconds on a nominal core
_MOST_PRIMARIES = 300_000  # of one task
_MOST_NEAR = 250_000  # points within reach of one primary, which sets the least that a task loads
_MOST_SPLITS = 8  # in one task. Each group repeats the data's own pairs, which at this size adds 1%.


@dataclass(frozen=True)
class Plan:
    chunks: np.ndarray  # [chunk, low | high, axis]
    chunk_regions: np.ndarray  # rising
    chunk_seconds: np.ndarray  # for all groups together, on a nominal core
    regions: np.ndarray  # [region, low | high, axis]
    group_edges: tuple[int, ...]  # the first split of each group, and the number of splits

    @property
    def groups(self) -> list[range]:
        return [range(*ends) for ends in pairwise(self.group_edges)]

    @property
    def tasks(self) -> int:
        return len(self.chunks) * (len(self.group_edges) - 1)

    def task(self, index: int) -> tuple[int, range]:
        """A task's chunk and splits."""
        chunk, group = divmod(index, len(self.group_edges) - 1)
        return chunk, range(*self.group_edges[group : group + 2])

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


@dataclass(frozen=True)
class Workload:
    """The sampled primaries, data first, and what they cost."""

    points: np.ndarray
    share: np.ndarray
    is_data: np.ndarray
    near: Crowding
    far: Crowding
    seconds: np.ndarray  # for all the rows that a point stands for
    splits: int
    groups: int


def weigh_catalogues(recipe: Recipe, data: Summary, randoms: Summary | None, splits: int) -> Workload:
    def sample_of(summary: Summary) -> Sample:
        return Sample(wrapped(summary.sample, recipe.box), summary.sample_share)

    return weigh(recipe, sample_of(data), sample_of(randoms) if randoms else None, splits)


def weigh(recipe: Recipe, data: Sample, randoms: Sample | None, splits: int) -> Workload:
    near = crowding(data, randoms, splits, recipe.binning.r_max, recipe.box)
    far = crowding(data, randoms, splits, recipe.reach, recipe.box) if recipe.has_pairs else near
    samples = [data, randoms] if randoms else [data]
    points, share = np.concatenate([each.points for each in samples]), np.concatenate([each.share for each in samples])
    is_data = np.arange(len(share)) < len(data.share)
    together = int(np.clip(_MOST_NEAR // (np.quantile(far.split, 0.9) + 1), 1, _MOST_SPLITS))
    groups = max(-(-splits // together), 1)
    seconds = share * seconds_per_primary(recipe, is_data, near, far, splits, groups)
    return Workload(points, share, is_data, near, far, seconds, splits, groups)


def make_plan(recipe: Recipe, work: Workload, chunks: int | None = None) -> Plan:
    """Chunks of equal expected time, nested in regions of equal random weight."""
    total = work.seconds.sum()
    tasks = max(total / _LONGEST_TASK, min(6 * math.sqrt(total), total / _SHORTEST_TASK), 1)
    primaries = work.share * np.where(work.is_data, 1, 1 / work.groups)
    # In units of a chunk: time, or memory where that is the tighter bound.
    load = np.maximum(work.seconds * (tasks / work.groups / total), primaries / _MOST_PRIMARIES)
    if chunks is None:
        chunks = max(round(load.sum()), 1)
        chunks += chunks % 2 if chunks > 1 else 0
    chunks = min(chunks, max(MAX_TASKS // work.groups, 1))

    regions = partition(work.points, np.where(work.is_data, 0, work.share * work.points[:, 3]), recipe.regions)
    region_of, boxes, seconds = regions.assign(work.points), [], []
    for region, box in enumerate(regions.boxes):
        rows = np.flatnonzero(region_of == region)
        count = max(round(chunks * load[rows].sum() / load.sum()), 1)
        parts = partition(work.points[rows], load[rows], count, box)
        boxes.append(parts.boxes)
        seconds.append(np.bincount(parts.assign(work.points[rows]), work.seconds[rows], count))
    chunk_regions = np.repeat(np.arange(len(boxes)), [len(each) for each in boxes])
    edges = tuple(work.splits * group // work.groups for group in range(work.groups + 1))
    return Plan(np.concatenate(boxes), chunk_regions, np.concatenate(seconds), regions.boxes, edges)
