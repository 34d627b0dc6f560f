"""What the pipeline asks of a route, which holds a recipe and its statistic."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..estimators.counts import Arrays, ArraySpec, Counts
from ..statistics.protocol import Pause, Surroundings, Vertices


class Need(NamedTuple):
    """Some points that a task reads of each part. They are neighbours, primaries or both."""

    name: str  # in the task's `Points`
    source: str  # the staged catalogue
    splits: range
    factors: list[float]  # on each split's weights
    reach: float | None  # how far from a primary they are neighbours, if they are
    primary: bool
    pooled: bool = False  # whether the splits make one sample


class Finished(NamedTuple):
    """The counts that an estimator takes."""

    counts: Counts
    removed: Mapping[str, np.ndarray] = {}  # parts of NNN that were taken out, by the column that is to show each
    warnings: Sequence[str] = ()


class Route(Protocol):
    DRAWN_FROM: ClassVar[dict[str, str]]  # for each kind of primary, the neighbours that have its points too

    def needs(self, splits: range, weights: Arrays) -> list[Need]:
        """Of a task that counts these splits. `weights` are those of each split of the `data` and any `randoms`."""

    def arrays(self) -> dict[str, ArraySpec]:
        """What a task stores. Tasks and regions are summed array by array."""

    def pair_edges(self) -> np.ndarray:
        """Of the histogram of the third side's pairs."""

    def nanoseconds(self, around: Surroundings) -> np.ndarray:
        """The time for each primary in the whole run, on a nominal core, so that a plan is the same everywhere."""

    def count(self, vertices: Vertices, pause: Pause) -> Arrays:
        """Run the kernels around the primaries. Arrays that `arrays` does not name are dropped."""

    def finish(self, sums: Counts, whole: Counts) -> Finished:
        """NNN and RRR, from the sums of the `whole` survey or of a sample of its regions."""
