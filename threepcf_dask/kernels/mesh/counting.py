"""The fused loop over a task's primaries, one portion of nearby ones at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..candidates import aligned
from ..grid import Grid, make_groups, over_groups
from ..harmonics import make_products, padded
from ..neighbourhoods import make_neighbourhood
from .nodes import Level, make_patch
from .painting import bounding_box
from .primaries import PROBES, SIGHTS, Totals, count_primaries

_WIDEST_PORTION = 96  # in the finest cells
_PROBE_BYTES = 50e6  # of a portion's a_lm at its probes

# It takes some probes, the randoms' a_lm there as [side, probe, harmonic, shell], and each side's grid of near randoms.
Probed = Callable[[np.ndarray, np.ndarray, Sequence[Grid]], None]


class MeshPoints(NamedTuple):
    """One tracer's points around a task's primaries. Each kind of randoms has minus the data's weight."""

    data: np.ndarray
    near: np.ndarray  # all the randoms, for the shells before the first level's
    held_out: np.ndarray  # those that are not in the mesh
    thinned: np.ndarray  # a stratified sample of those that are
    levels: Sequence[Level]  # finest first

    @property
    def inside(self) -> int:
        """How many shells take the randoms exactly."""
        return self.levels[0].first

    @property
    def cell(self) -> float:
        """The finest, or infinity if no shell is left to the mesh."""
        return self.levels[0].cell if self.inside < self.levels[-1].stop else np.inf


def portions(primaries: Sequence[np.ndarray], cell: float, probe_bytes: int) -> Iterator[tuple[list, np.ndarray]]:
    """Parts of the primaries that can share one patch of each level, and their boxes. So empty space costs nothing."""
    if not any(map(len, primaries)):
        return
    box = bounding_box(np.concatenate(primaries))
    axis = np.ptp(box, axis=0).argmax()
    low, middle, crowded = box[0, axis], box[:, axis].mean(), len(primaries[PROBES]) * probe_bytes > _PROBE_BYTES
    if middle > low and (2 * (middle - low) > _WIDEST_PORTION * cell or crowded):
        for upper in (False, True):
            yield from portions([each[(each[:, axis] >= middle) == upper] for each in primaries], cell, probe_bytes)
    else:
        yield list(primaries), box


def count_on_mesh(
    around: MeshPoints, primaries: Sequence[np.ndarray], shells: np.ndarray, ell_max: int | None, types: Sequence[type],
    probed: Probed | None = None, pause: Callable[[], None] | None = None,
) -> Totals:  # fmt: skip
    """Sums around the galaxies and thinned randoms in `primaries`. Without `ell_max`, only pairs are counted.

    The types are those of the sums over a block of galaxies, and of randoms.
    """
    top = ell_max or 0
    shape = ((top + 1) ** 2, padded(len(shells)))
    products = (make_products(-1 if ell_max is None else ell_max, len(shells)) for _ in range(3))
    totals = Totals._make([*products, np.zeros((2, 2, 2 + SIGHTS, shape[1]))])
    galaxies = make_neighbourhood(around.data, shells, top, types[0], types[0])
    near = make_neighbourhood(around.near, shells[: around.inside], top, types[1], types[0])
    alm = aligned((2, shape[0] + 2, shape[1]), types[0])
    for portion, box in portions(primaries, around.cell, 8 * math.prod(shape)):
        patches = tuple(make_patch(level, shells, top, box) for level in around.levels)
        groups, at_probes = make_groups(portion, shells, sharing=1.0), np.empty((len(portion[PROBES]), *shape))
        over_groups(count_primaries, groups, galaxies, near, patches, alm, totals, at_probes, pause=pause)
        if probed:
            probed(portion[PROBES], at_probes[None], [near.grid])
    return totals
