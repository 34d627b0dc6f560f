"""How `window: mesh` uses the randoms in one run: which shells take them from where, and how they are thinned."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernels.mesh.stencil import MARGIN, SPREAD

# The mesh has two levels, the second painted from the first. These are in cells.
LEVEL_CELLS = (0.5, 1.0)
_LEVEL_STARTS = (2, 3)  # a level serves the shells that start so far out
_CUTS = (2, 3, 5)  # of shells that reach well past them on both sides
_ROUNDING = 1 - 1e-9


class Layers(NamedTuple):
    """Sorted, disjoint shells. The first `near` are exact, and each level has a cell and serves some of the others."""

    shells: np.ndarray
    near: int
    levels: list[tuple[float, slice]]

    def reaches(self) -> list[float]:
        """How far from a primary these need all the randoms, and the nodes of each level. Zero if not at all."""
        return [
            float(self.shells[served][-1, 1] + cell * (SPREAD + MARGIN + 1)) if len(self.shells[served]) else 0.0
            for cell, served in [(0.0, slice(self.near)), *self.levels]
        ]


@dataclass(frozen=True)
class Mesh:
    """A stratum is a few nearby randoms, one of which stands for them all."""

    cell: float | None  # None where a mesh cannot help, so that every shell is exact
    stratum: float  # randoms for each primary
    one_in: int  # one random in this many is held out of the mesh, and the others are thinned as much for the probes
    probe_stratum: float  # held-out randoms for each probe

    def layers(self, shells: np.ndarray) -> Layers:
        """Wide shells are cut, so that their outer parts can come from the mesh, and xi varies little across each."""
        cell = self.cell or np.inf
        parts: list[tuple[float, float]] = []
        for low, high in shells.tolist():
            parts += pairwise([low, *(cut * cell for cut in _CUTS if 1.3 * low < cut * cell < high / 1.3), high])
        starts = np.searchsorted([low for low, _ in parts], np.multiply(_LEVEL_STARTS, cell * _ROUNDING)).tolist()
        served = (slice(*ends) for ends in pairwise([*starts, len(parts)]))
        return Layers(np.array(parts), starts[0], list(zip((cell * each for each in LEVEL_CELLS), served, strict=True)))
