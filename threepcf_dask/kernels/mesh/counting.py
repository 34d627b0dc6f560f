"""A task's sums with the randoms from a mesh, one portion of nearby primaries at a time."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..candidates import aligned
from ..grid import make_groups, over_groups
from ..harmonics import make_products, padded
from ..neighbourhoods import make_neighbourhood
from .nodes import Level, make_patch
from .painting import bounding_box
from .portions import portions
from .primaries import PROBES, SIGHTS, Totals, count_primaries
from .probes import Findings, count_probes, make_findings, make_room

Pause = Callable[[], None] | None


class Randoms(NamedTuple):
    """The randoms around a task's primaries. Each part has minus the data's weight."""

    near: np.ndarray  # all of them, for the shells before the first level's
    held: np.ndarray  # those that are not in the mesh
    thinned: np.ndarray  # a stratified sample of those that are
    levels: Sequence[Level]  # finest first


class _Primaries:
    """The main kernel with all that it needs, and its running sums."""

    def __init__(
        self,
        data: np.ndarray,
        window: Randoms,
        shells: np.ndarray,
        ell_max: int | None,
        data_type: type,
        window_type: type,
    ) -> None:
        self.shells, self.top, self.levels = shells, ell_max or 0, window.levels
        self.shape = ((self.top + 1) ** 2, padded(len(shells)))
        products = (make_products(-1 if ell_max is None else ell_max, len(shells)) for _ in range(3))
        self.totals = Totals._make([*products, np.zeros((2, 2, 2 + SIGHTS, self.shape[1]))])
        self.galaxies = make_neighbourhood(data, shells, self.top, data_type, data_type)
        self.near = make_neighbourhood(window.near, shells[: window.levels[0].first], self.top, window_type, data_type)
        self.alm = aligned((2, self.shape[0] + 2, self.shape[1]), data_type)

    def count(self, primaries: Sequence[np.ndarray], box: np.ndarray, pause: Pause) -> np.ndarray:
        """Add a portion's primaries to the sums, and return the randoms' a_lm at its probes."""
        patches = tuple(make_patch(level, self.shells, self.top, box) for level in self.levels)
        groups = make_groups([*primaries[:PROBES], _numbered(primaries[PROBES])], self.shells, sharing=1.0)
        at_probes = np.empty((len(primaries[PROBES]), *self.shape))
        over_groups(
            count_primaries, groups, self.galaxies, self.near, patches, self.alm, self.totals, at_probes, pause=pause
        )
        return at_probes


def _numbered(probes: np.ndarray) -> np.ndarray:
    return np.c_[probes[:, :3], np.arange(len(probes))]


def window_around(points: np.ndarray, window: Randoms, shells: np.ndarray, ell_max: int) -> np.ndarray:
    """The randoms' a_lm as [point, harmonic, shell], around some nearby points."""
    main = _Primaries(points[:0], window, shells, ell_max, np.float64, np.float32)
    return main.count([points[:0], points[:0], points], bounding_box(points), None)[..., : len(shells)]


def count_on_mesh(
    data: np.ndarray, window: Randoms, primaries: Sequence[np.ndarray], shells: np.ndarray, ell_max: int | None, *,
    data_type: type, window_type: type, pause: Pause = None,
) -> tuple[Totals, Findings]:  # fmt: skip
    """Sums around the galaxies, thinned randoms and probes in `primaries`. Without `ell_max`, only pairs are counted.

    The types are those of the sums over a block of galaxies, and of randoms.
    """
    main, inside = _Primaries(data, window, shells, ell_max, data_type, window_type), window.levels[0].first
    found, meshed = make_findings(main.top, len(shells), inside), inside < len(shells)
    if ell_max is None or not meshed:
        primaries = [*primaries[:PROBES], np.empty((0, 4))]
    if len(primaries[PROBES]):
        wider = make_neighbourhood(data[:0], shells[:inside], main.top + 2, window_type, window_type)
        around = (
            wider._replace(grid=main.near.grid, search=main.near.search, found=main.near.found),
            make_neighbourhood(window.held, shells[inside:], main.top + 2, window_type, window_type),
            make_neighbourhood(window.thinned, shells[inside:], main.top, window_type, window_type),
        )
        room = make_room(main.top, len(shells), inside, window_type)
    for portion, box in portions(primaries, window.levels if meshed else [], 8 * math.prod(main.shape)):
        at_probes, probes = main.count(portion, box, pause), portion[PROBES]
        if len(probes):
            groups = make_groups([_numbered(probes)], shells)
            over_groups(count_probes, groups, *around, probes[:, 3].copy(), at_probes, room, found, pause=pause)
    return main.totals, found
