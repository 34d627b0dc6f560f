"""Sharing points' weights among the eight nodes around each (cloud in cell). Nodes are at multiples of the cell."""

from collections.abc import Iterator

import numpy as np

from ...jit.calling import Kernel


@Kernel
def _share_out(points: np.ndarray, cell: float, origin: np.ndarray, field: np.ndarray) -> None:
    for row in range(len(points)):
        x, y, z = points[row, 0] / cell, points[row, 1] / cell, points[row, 2] / cell
        low_x, low_y, low_z = np.floor(x), np.floor(y), np.floor(z)
        i, j, k = int(low_x) - origin[0], int(low_y) - origin[1], int(low_z) - origin[2]
        for up_x in range(2):
            for up_y in range(2):
                share = points[row, 3] * (1 - abs(x - low_x - up_x)) * (1 - abs(y - low_y - up_y))
                field[i + up_x, j + up_y, k] += share * (1 - (z - low_z))
                field[i + up_x, j + up_y, k + 1] += share * (z - low_z)


def bounding_box(points: np.ndarray) -> np.ndarray:
    return np.array([[end(points[:, axis]) for axis in range(3)] for end in (np.min, np.max)])


def _compact_parts(points: np.ndarray, cell: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Parts whose boxes hold few empty nodes, and those boxes."""
    if not len(points):
        return
    box = bounding_box(points)
    if np.prod(np.ptp(box, axis=0) / cell + 2) < 8 * len(points) + 50_000:
        yield points, box
    else:
        axis = np.ptp(box, axis=0).argmax()
        below = points[:, axis] < box[:, axis].mean()
        for part in (below, ~below):
            yield from _compact_parts(points.compress(part, axis=0), cell)


def paint(points: np.ndarray, cell: float) -> np.ndarray:
    """The nodes that get any weight, as rows of x, y, z, w. A node may have several rows, which add.

    Painting these on twice the cell gives the same as painting the points on it.
    """
    nodes = [np.empty((0, 4))]
    for part, box in _compact_parts(np.ascontiguousarray(points), cell):
        origin, last = np.floor(box / cell).astype(np.int64)
        field = np.zeros(last + 2 - origin)
        _share_out(part, cell, origin, field)
        filled = np.nonzero(field)
        nodes.append(np.column_stack([*((filled[axis] + origin[axis]) * cell for axis in range(3)), field[filled]]))
    return np.concatenate(nodes)
