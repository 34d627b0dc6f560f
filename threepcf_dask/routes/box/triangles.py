"""The direct counts of a periodic box without randoms. `excess` has the method, and defines K."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from ...binning import Binning
from ...estimators.counts import SIDES, Counts
from ...estimators.legendre import bin_shares, shell_volumes, third_bins, triangle_rows
from ...estimators.quadrature import side_kinks, within_reach
from .excess import Strip, excess_term, whole_shell_terms
from .fine_bins import node_values

ROWS_IN_STRIP = 32


def connected_triangles(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """NNN and RRR for each triangle row."""
    binning = counts.binning
    rows, shares = triangle_rows(binning), bin_shares(binning)
    volumes = shell_volumes(np.array(binning.shells))[rows[:, :2]].prod(axis=1)
    rrr = counts.data_weight * (counts.densities[1] * counts.densities[2]) * volumes * shares
    nnn = counts["nnn"][tuple(rows.T)] - rrr
    if binning.parametrisation == "side":
        for alike in [(side,) for side in SIDES] if binning.vertices else [tuple(SIDES)]:
            nnn -= excess_term(counts, len(rows), _side_strips, binning, alike, side=alike[0])
    else:
        nnn -= excess_term(counts, len(rows), _angular_strips, binning)
        _, sides, coincident = whole_shell_terms(counts)
        low, high = third_bins(binning).T
        nnn -= shares * sides + coincident * (high >= 1 if binning.parametrisation == "costheta" else low <= 0)
    return nnn, rrr


def _angular_strips(binning: Binning, edges: np.ndarray) -> Iterator[Strip]:
    """A random primary, with the angle at it inside the bin."""
    shells, third = np.array(sorted(binning.shells), float), np.array(binning.third_edges)
    for row, angles in enumerate(pairwise(np.arccos(third) if binning.parametrisation == "costheta" else third)):
        # Kinks are where the ellipse of `within_reach` meets a corner of the two shells, or touches a side.
        corners = abs(shells[0, :, None, None] - shells[1, :, None] * np.exp(1j * np.array(angles)))
        touches = np.outer(shells, np.sin(angles))
        nearest = max(shells[1, 0] - shells[0, 1], shells[1, 0] * np.sin(min(*angles, np.pi / 2)))
        cuts = np.clip([nearest, *corners.ravel(), *touches.ravel()], nearest, corners.max())
        yield slice(row, row + 1), *node_values(partial(_angular_volume, shells, sorted(angles)), edges, cuts)


def _angular_volume(shells: np.ndarray, angles: list[float], s: np.ndarray) -> np.ndarray:
    narrow, wide = (within_reach(shells[0], shells[1], s, theta) for theta in angles)
    return (2 * np.pi / s * (narrow - wide))[None]


def _side_strips(binning: Binning, alike: tuple[str, ...], edges: np.ndarray) -> Iterator[Strip]:
    """The pair is any of the sides `alike`, and the random point is where the other two sides' shells meet."""
    sides = np.array([*np.array(binning.shells, float)[triangle_rows(binning)[:, :2].T], third_bins(binning)])
    for own, one, other in (sides[{"12": [0, 1, 2], "13": [1, 0, 2], "23": [2, 0, 1]}[side]] for side in alike):
        for shell in np.unique(own, axis=0):
            sharing = np.flatnonzero((own == shell).all(axis=1))
            for rows in np.array_split(sharing, 1 + len(sharing) // ROWS_IN_STRIP):
                cuts = np.clip(np.concatenate([shell, *side_kinks(one[rows], other[rows])]), *shell)
                yield rows, *node_values(partial(_shell_overlap, one[rows], other[rows]), edges, cuts)


def _shell_overlap(one: np.ndarray, other: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The volume common to two shells [row, 2] whose centres are s apart."""
    (a, b), (c, d) = one.T[..., None], other.T[..., None]
    return _lens(b, d, s) - _lens(a, d, s) - _lens(b, c, s) + _lens(a, c, s)


def _lens(a: np.ndarray, b: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The volume common to two balls of radii a and b whose centres are s apart."""
    gap = abs(a - b)
    lens = np.pi / (12 * s) * np.maximum(a + b - s, 0) ** 2 * (s**2 + 2 * s * (a + b) - 3 * gap**2)
    return np.where(s <= gap, 4 * np.pi / 3 * np.minimum(a, b) ** 3, lens)
