"""How `window: mesh` uses the randoms in one run: which shells take them from where, and how they are thinned."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernels.mesh.stencil import MARGIN, SPREAD

_ROUNDING = 1 - 1e-9


class Pieces(NamedTuple):
    """Sorted, disjoint shells. The near ones are exact, those from `fine` on have half cells, and the rest whole."""

    shells: np.ndarray
    fine: int
    coarse: int

    def reaches(self, cell: float) -> np.ndarray:
        """How far from a primary these need all the randoms, the fine nodes and the coarse ones. Zero if not at all."""
        ends, beyond = pairwise([0, self.fine, self.coarse, len(self.shells)]), cell * (SPREAD + MARGIN + 1)
        extras = (0, beyond / 2, beyond)
        return np.array([(self.shells[b - 1, 1] + more) * (a < b) for (a, b), more in zip(ends, extras, strict=True)])


@dataclass(frozen=True)
class Mesh:
    """A stratum is a few nearby randoms, one of which stands for them all."""

    cell: float | None  # None where a mesh cannot help, so that every shell is exact
    stratum: float  # randoms for each primary
    parts: int  # one in so many randoms is held out of the mesh. The others are thinned by as much.
    probe_stratum: float  # held-out randoms for each probe

    def pieces(self, shells: np.ndarray) -> Pieces:
        """Half cells serve from two cells on, and whole ones from three. Wide shells are cut, so that they can gain."""
        if self.cell is None:
            return Pieces(shells, len(shells), len(shells))
        cuts = [cells * self.cell for cells in (2, 3, 6)]
        parts: list[tuple[float, float]] = []
        for low, high in shells.tolist():
            parts += pairwise([low, *(cut for cut in cuts if 1.3 * low < cut < high / 1.3), high])
        fine, coarse = np.searchsorted([low for low, _ in parts], np.multiply(cuts[:2], _ROUNDING)).tolist()
        return Pieces(np.array(parts), fine, coarse)
