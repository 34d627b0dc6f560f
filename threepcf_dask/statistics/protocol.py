"""What a statistic is, and the values that pass between it, the routes and the pipeline."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from ..covariance.rescaling import OF_LABELS, Rescaling
from ..estimators.counts import Arrays, ArraySpec, Counts
from ..estimators.labels import Labels, isotropic
from ..recipe import Recipe

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

    from ..kernels.batches.expanding import Expanded, Expansion

Tables = Mapping[str, "Table"]
Plots = dict[str, Callable[[Tables], "Figure"]]
Points = dict[str, list[np.ndarray]]  # by the names of a route's needs: rows of x, y, z, w, for each split or level
Pause = Callable[[], None]  # to be called now and then, so that a long count can be stopped


def with_splits(points: Points) -> list[np.ndarray]:
    """As the kernels take them: the data, and then each split of any randoms, with its weights times -alpha."""
    return points["data"] + points.get("randoms", [])


class Tracer(NamedTuple):
    """What a task has of one tracer: its points near the chunk, and those in it."""

    samples: Points
    primaries: Points


class Vertices(NamedTuple):
    """The tracers at the primary, in shell 12 and in shell 13. A tracer that stands twice is one object.

    If the shells hold two, `shared` has the points that are in both, with their weights multiplied.
    """

    first: Tracer
    second: Tracer
    third: Tracer
    shared: Points

    @classmethod
    def of_one(cls, samples: Points, primaries: Points) -> "Vertices":
        tracer = Tracer(samples, primaries)
        return cls(tracer, tracer, tracer, {})

    @property
    def in_shells(self) -> list[Tracer]:
        return [self.second] if self.second is self.third else [self.second, self.third]


@dataclass(frozen=True)
class Crowding:
    """Around each of some primaries: how many galaxies, and randoms of one split, lie within a radius."""

    data: np.ndarray
    split: np.ndarray


@dataclass(frozen=True)
class Surroundings:
    """Of some primaries. `near` is within the shells' reach, and `far` within the recipe's.

    In a cross-correlation `near` is of the tracer in shell 12, and `far` of that in shell 13. If they differ, `other`
    is the second within the shells' reach.
    """

    is_data: np.ndarray
    near: Crowding
    far: Crowding
    splits: int
    lots: int  # of splits. A galaxy is a primary in one task for each.
    filled: float = 1.0  # the share of the ball of `near` that the survey fills
    other: Crowding | None = None

    @property
    def in_shells(self) -> list[Crowding]:
        return [self.near, self.other] if self.other else [self.near]

    def over_passes(self, with_data: np.ndarray, with_split: np.ndarray) -> np.ndarray:
        """Each primary's cost in a whole run, from that of one pass over the data and of one over a split."""
        return np.where(self.is_data, self.lots * with_data + self.splits * with_split, with_data + with_split)


@dataclass(frozen=True)
class Estimate:
    """Named tables as columns, the keywords that they share, and what the user should be warned of.

    A table's keys are its columns of integers or names, and those that end in _MIN or _MAX. Its flags are its
    boolean columns. Estimates may share columns, so none is changed in place.
    """

    tables: dict[str, Arrays]
    keywords: dict[str, Any]
    warnings: list[str]


class OwnSums(Protocol):
    """Sums that a statistic makes itself."""

    def arrays(self, recipe: Recipe) -> dict[str, ArraySpec]:
        """What a task stores. Tasks and regions are summed array by array."""

    def nanoseconds(self, recipe: Recipe, around: Surroundings) -> np.ndarray:
        """The time for each primary in the whole run, on a nominal core, so that a plan is the same everywhere."""


class Collector(Protocol):
    """A task's running sums over primaries."""

    def add(self, batch: "Expanded") -> None: ...

    def arrays(self, alm: Sequence[np.ndarray]) -> Arrays:
        """`alm` are the sums of w a_lm as [tracer, row, shell]: of the data less the randoms, and of the randoms."""


class Further(OwnSums, Protocol):
    """Sums of a_lm beside the labels'. Any route feeds them, in the recipe's disjoint shells and to its ell_max."""

    def collector(self, recipe: Recipe, wanted: "Expansion") -> Collector: ...


class Direct(OwnSums, Protocol):
    """Triplets that are counted without a_lm, so only with exact randoms or none."""

    def count(self, recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
        """`nnn` and `rrr`, and `nn` and `rr` as [tracer in the shells, disjoint shell]."""


@dataclass(frozen=True)
class Statistic:
    """Which products are summed, and how NNN and RRR become tables. It must load no LLVM, Astropy or Matplotlib."""

    title: str  # completes "this result is ..."
    plots: Plots  # the first bears the name of the main table
    estimate: Callable[[Counts], Estimate]  # with NaN where the counts determine nothing
    encore: Callable[[Tables], dict[str, list[str]]] | None = None  # the names and lines of ENCORE's files
    labels: Callable[[int], Labels] = isotropic  # up to an ell_max: the products of two a_lm that make NNN and RRR
    further: Further | None = None
    counter: Direct | None = None  # in place of the labels
    rescaling: Rescaling = OF_LABELS  # how its counts change as the randoms are scaled to a sample of regions

    @property
    def main_table(self) -> str:
        """Also the name of the plot that a run draws."""
        return next(iter(self.plots))
