"""Batches of primaries, and the exact a_lm of a sample around them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...jit.calling import Kernel
from ..grid import Grid, Groups, make_groups, over_groups
from ..harmonics import padded
from ..neighbourhoods import Neighbourhood, approach, expand, make_neighbourhood
from ..spheres import sight_lines

_BATCH_BYTES = 16e6  # of one sample's a_lm. The last bits of a sum depend on it.

Pause = Callable[[], None] | None


class Expansion(NamedTuple):
    """What is wanted around each primary."""

    shells: np.ndarray  # sorted and disjoint
    ell_max: int
    sight: str | None = None  # `primary` or an axis, which the a_lm then have as their z
    selves: int = 0  # self terms, from L = 0 to an even one

    @property
    def shape(self) -> tuple[int, int]:
        return self.self_rows.stop, padded(len(self.shells))

    @property
    def harmonics(self) -> int:
        return (self.ell_max + 1) ** 2

    @property
    def self_rows(self) -> slice:
        return slice(self.harmonics, self.harmonics + max(self.selves, 1))


class Batch(NamedTuple):
    """Some whole groups of primaries."""

    groups: Groups
    samples: np.ndarray  # of each point
    sights: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        return self.groups.points[:, 3]


class Expanded(NamedTuple):
    """Some primaries' a_lm: of the data less the randoms, or of the randoms `alone`. Randoms have negative weights."""

    alone: bool
    points: np.ndarray
    weights: np.ndarray  # zero for a point that is no primary
    of_randoms: np.ndarray  # the same, for the random primaries only
    alm: list[np.ndarray]  # for each tracer in the shells. They change after they have been used.

    @property
    def counted(self) -> np.ndarray:
        """The weights that make the counts of N, or of R."""
        return self.of_randoms if self.alone else self.weights


def batches(primaries: Sequence[np.ndarray], wanted: Expansion, sharing: float | None = None) -> Iterator[Batch]:
    """`sharing` is as for `make_groups`."""
    if not any(map(len, primaries)):
        return
    points, first, spheres, rows = make_groups(primaries, wanted.shells, sharing)
    number = first[:, 0] * 8 * np.prod(wanted.shape) // _BATCH_BYTES
    for some in np.split(np.arange(len(first)), np.flatnonzero(np.diff(number)) + 1):
        start, stop = first[some[0], 0], first[some[-1], -1]
        samples = np.repeat(np.tile(np.arange(len(primaries)), len(some)), np.diff(first[some]).ravel())
        groups = Groups(points[start:stop], first[some] - start, spheres[some], rows[start:stop])
        yield Batch(groups, samples, sight_lines(groups.points, wanted.sight or "z"))


@Kernel
def _expand(
    start: int, stop: int, groups: Groups, around: Neighbourhood, sights: np.ndarray, slabs: np.ndarray,
    alm: np.ndarray,
) -> None:  # fmt: skip
    for group in range(start, stop):
        ready = False
        for row in range(groups.first[group, 0], groups.first[group, -1]):
            if slabs[row] >= 0:
                if not ready:
                    approach(around, groups, group)
                    ready = True
                for axis in range(3):
                    around.basis.sight[axis] = sights[row, axis]  # type: ignore[union-attr]
                expand(around, groups.points, row, alm, slabs[row])


class Exact:
    """One sample as neighbours, in all the shells or in the `first` few."""

    def __init__(
        self, points: np.ndarray, wanted: Expansion, dtype: type, pause: Pause, first: int | None = None,
        grid: Grid | None = None,
    ) -> None:  # fmt: skip
        shells = wanted.shells[:first]
        self._around = make_neighbourhood(points, shells, wanted.ell_max, dtype, np.float64, wanted.selves, grid)
        self._new = np.empty if len(shells) == len(wanted.shells) else np.zeros
        self._shape, self._pause, self.grid = wanted.shape, pause, self._around.grid

    def around(self, batch: Batch, chosen: np.ndarray | None = None) -> np.ndarray:
        """The a_lm around all the primaries, or those in a mask, on the catalogue's own axes."""
        chosen = np.ones(len(batch.samples), bool) if chosen is None else chosen
        slabs, alm = np.where(chosen, chosen.cumsum() - 1, -1), self._new((chosen.sum(), *self._shape))
        over_groups(_expand, batch.groups, self._around, batch.sights, slabs, alm, pause=self._pause)
        return alm
