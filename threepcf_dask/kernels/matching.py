"""Finding the objects that two catalogues share, by their positions."""

import numpy as np

from ..jit.calling import Kernel
from ..jit.declaring import inner
from .grid import Grid, cell_of, make_grid

# Rows may be repeated, so the surest partners are taken first. A round's bits say what may differ.
_ANY_PLACE, _ANY_WEIGHT, _ROUNDS = 1, 2, 4
_NONE_NEAR, _UNMATCHED = -2, -1


@inner
def _nearest(point: np.ndarray, grid: Grid, weights: np.ndarray, taken: np.ndarray, limit: float, kind: int) -> int:
    """The row that is free and fits this round best."""
    x, y, z, best, least = point[0], point[1], point[2], _NONE_NEAR, np.inf
    for i in range(cell_of(grid, 0, x - limit), cell_of(grid, 0, x + limit) + 1):
        for j in range(cell_of(grid, 1, y - limit), cell_of(grid, 1, y + limit) + 1):
            column = (i * grid.shape[1] + j) * grid.shape[2]
            start, stop = column + cell_of(grid, 2, z - limit), column + cell_of(grid, 2, z + limit) + 1
            for at in range(grid.first[start], grid.first[stop]):
                square = (grid.points[at, 0] - x) ** 2 + (grid.points[at, 1] - y) ** 2 + (grid.points[at, 2] - z) ** 2
                if square <= limit * limit:
                    row, best = int(grid.points[at, 3]), max(best, _UNMATCHED)
                    fits = (square == 0 or kind & _ANY_PLACE > 0) and (
                        weights[row] == point[3] or kind & _ANY_WEIGHT > 0
                    )
                    if fits and not taken[row] and square < least:
                        best, least = row, square
    return best


@Kernel
def _match(
    points: np.ndarray, grid: Grid, weights: np.ndarray, taken: np.ndarray, limits: np.ndarray, partners: np.ndarray
) -> None:
    for kind in range(_ROUNDS):
        for row in range(len(points)):
            if partners[row] == _UNMATCHED:
                partners[row] = _nearest(points[row], grid, weights, taken, limits[row], kind)
                if partners[row] >= 0:
                    taken[partners[row]] = 1


def matching_rows(
    points: np.ndarray, others: np.ndarray, limit: float = 0.0, share: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of each that lie within `limit` of one of the other's, or within this share of their distance.

    No row has two partners.
    """
    partners = np.full(len(points), _UNMATCHED)
    if len(points) and len(others):
        limits = np.maximum(limit, share * np.sqrt(np.einsum("px,px->p", points[:, :3], points[:, :3])))
        grid = make_grid([np.c_[others[:, :3], np.arange(len(others))]], max(100 * limits.max(), 1e-6))
        taken = np.zeros(len(others), np.uint8)
        _match(np.require(points, float, ["C", "A"]), grid, others[:, 3].copy(), taken, limits, partners)
    return np.flatnonzero(partners >= 0), partners[partners >= 0]
