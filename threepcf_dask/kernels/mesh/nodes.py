"""The randoms' a_lm at the nodes of a mesh, and between them. All of it is float32.

Nodes are made when a primary first needs them, a brick of 2 x 2 x 4 at a time, with a lane of a vector for each.
Bricks are kept in a cache. A node's values do not depend on which others were made, or when.
"""

from typing import Any, NamedTuple

import numpy as np

from ...jit.declaring import emitted, inner
from ...jit.target import VECTOR_BYTES
from ...jit.vectors import F32, I32, Code, Memory, Value, Variable, columns, joined
from ..candidates import aligned
from ..harmonics import padded
from .stencil import MARGIN, Stencil, make_stencil, sharpened

_BRICK = np.array([2, 2, 4])
_NODES = 16
_MEMBERS, _RINGS = (8, 3) if VECTOR_BYTES == 64 else (5, 1)  # harmonics and rings whose sums stay in registers
_CACHE_BYTES = 60e6


class Level(NamedTuple):
    """The painted randoms at one size of cell, and the shells that they serve."""

    nodes: np.ndarray  # x, y, z, w. A node may have several rows, which add.
    cell: float
    first: int
    stop: int


class Patch(NamedTuple):
    """A level around some primaries."""

    stencil: Stencil
    steps: np.ndarray  # [point, axis], as offsets in `field`
    field: np.ndarray
    origin: np.ndarray  # the index of the first node that a primary can touch
    halo: int  # nodes of `field` before that one
    cell: float
    first: int  # shell
    folded: np.ndarray  # [point of a belt, parity, node]
    sums: np.ndarray  # [shell, tile * member, node]
    cache: np.ndarray  # [slot, node, harmonic * shell]
    held: np.ndarray  # [slots along x, y, z]: the brick in each
    corners: np.ndarray  # where the eight nodes around a primary are in `cache`
    shares: np.ndarray
    between: np.ndarray  # [harmonic * shell]


def _field(level: Level, low: np.ndarray, shape: np.ndarray) -> np.ndarray:
    keep, (start, stop) = np.ones(len(level.nodes), bool), (np.array([low, low + shape]) - 0.5) * level.cell
    for axis in range(3):
        keep &= (level.nodes[:, axis] > start[axis]) & (level.nodes[:, axis] < stop[axis])
    nodes = level.nodes.compress(keep, axis=0)
    i, j, k = (np.rint(nodes[:, axis] / level.cell).astype(np.int64) - low[axis] for axis in range(3))
    weights = np.bincount((i * shape[1] + j) * shape[2] + k, nodes[:, 3], shape.prod())
    return sharpened(weights.reshape(shape).astype(np.float32))


def make_patch(level: Level, shells: np.ndarray, ell_max: int, box: np.ndarray) -> Patch:
    """For primaries in the closed `box`. A level with no shells gives a cell of zero, and adds nothing."""
    if level.first == level.stop:
        unused = Level(np.empty((0, 4)), 1.0, 0, 1)
        return make_patch(unused, np.array([[0.0, 1.0]]), 0, np.zeros((2, 3)))._replace(cell=0.0)
    in_cells = tuple(map(tuple, (shells[level.first : level.stop] / level.cell).tolist()))
    stencil, points = make_stencil(in_cells, ell_max, _MEMBERS, _RINGS)
    (origin, last), halo = np.floor(box / level.cell).astype(np.int64), int(points.max())
    bricks = (last + 1 - origin) // _BRICK + 1
    field = _field(level, origin - halo - MARGIN, bricks * _BRICK + 2 * (halo + MARGIN))
    length, slots = -(-(stencil.leaks.size + 3) // _NODES) * _NODES, bricks.copy()
    while 4 * _NODES * length * slots.prod() > _CACHE_BYTES and slots.max() > 2:
        slots[np.argmax(slots * _BRICK * (slots > 2))] -= 1
    return Patch(
        stencil, points * np.array(field.strides) // 4, field, origin, halo, level.cell, level.first,
        aligned((np.ptp(stencil.ring_points, axis=1).max(), 8, _NODES), np.float32),
        aligned((padded(len(in_cells)), stencil.ells.size, _NODES), np.float32),
        aligned((slots.prod(), _NODES, length), np.float32), np.full(slots, -1),
        np.zeros(8, np.int64), np.zeros(8, np.float32), aligned(length, np.float32),
    )  # fmt: skip


def _fold(code: Code, patch: Any, corner: Value, start: Value, stop: Value) -> None:
    """For each point of a belt, the field at its eight mirror images, added with the signs of each parity."""
    _, rows, row = patch.field.shape
    lines = [patch.field + (corner + (i * rows + j) * row) for i in range(2) for j in range(2)]
    with code.loop(start, stop) as point:
        x, y, z = (patch.steps[3 * point + axis] for axis in range(3))
        images = [i + j + k for i in (x, 0 - x) for j in (y, 0 - y) for k in (z, 0 - z)]
        values = [joined([line.load(image, 4) for line in lines]) for image in images]
        for bit in (1, 2, 4):
            values = [values[i ^ bit] - values[i] if i & bit else values[i] + values[i ^ bit] for i in range(8)]
        for parity, value in enumerate(values):
            patch.folded[((point - start) * 8 + parity) * _NODES] = value


def _add_belt(code: Code, patch: Any, belt: Value, ends: list[Value]) -> None:
    """Sum each ring's points with each harmonic, and then the rings with each shell's f_l."""
    stencil, size, tiles = patch.stencil, patch.sums.shape[1] * _NODES, patch.stencil.parities.shape[0]
    first, count, entry = (stencil.belt_shells[3 * belt + part] for part in range(3))
    with code.loop(0, tiles) as tile:
        totals = [[Variable(code.constant(0, F32, _NODES)) for _ in range(_MEMBERS)] for _ in range(_RINGS)]
        folded = patch.folded + stencil.parities[tile] * _NODES
        angular = stencil.angular + (tiles * ends[0] + tile * (ends[-1] - ends[0])) * _MEMBERS
        for ring, sums in enumerate(totals):
            with code.loop(ends[ring] - ends[0], ends[ring + 1] - ends[0]) as point:
                value = folded.load(point * (8 * _NODES), _NODES)
                for member, total in enumerate(sums):
                    total.value = value.fma(angular[point * _MEMBERS + member], total.value)
        ells = [stencil.ells[tile * _MEMBERS + member] * _RINGS for member in range(_MEMBERS)]
        with code.loop(0, count) as shell:
            radial = stencil.radial + (entry + shell) * stencil.radial.shape[1] * _RINGS
            out = patch.sums + ((first + shell) * size + tile * (_MEMBERS * _NODES))
            for member, ell in enumerate(ells):
                value = out.load(member * _NODES, _NODES)
                for ring, sums in enumerate(totals):
                    value = sums[member].value.fma((radial + ell)[ring], value)
                out[member * _NODES] = value


@emitted
def _make_brick(code: Code, patch: Any, corner: Value, slot: Value) -> None:
    """Fill a slot of the cache with the brick whose first node is at `corner` of the field."""
    stencil, (width, tiled, _), length = patch.stencil, patch.sums.shape, patch.cache.shape[2]
    size, shells = tiled * _NODES, stencil.leaks.shape[1]
    with code.loop(0, shells * size, _NODES) as at:
        patch.sums[at] = code.constant(0, F32, _NODES)
    with code.loop(0, stencil.belt_shells.shape[0]) as belt:
        ends = [stencil.ring_points[belt * (_RINGS + 1) + ring] for ring in range(_RINGS + 1)]
        _fold(code, patch, corner, ends[0], ends[-1])
        _add_belt(code, patch, belt, ends)
    with code.loop(0, stencil.places.shape[0]) as harmonic:
        place, out = stencil.places[harmonic] * _NODES, patch.cache + (slot * length * _NODES + harmonic * shells)
        with code.loop(0, shells) as shell:
            leak = patch.sums.load(shell * size, _NODES) * stencil.leaks[harmonic * shells + shell]
            patch.sums.add(shell * size + place, -leak)
        with code.loop(0, width, 4) as shell:  # the next harmonic overwrites the padding
            for node in range(0, _NODES, 4):
                turned = columns([patch.sums + ((shell + k) * size + place + node) for k in range(4)])
                for step, values in enumerate(turned):
                    out[(node + step) * length + shell] = values


@emitted
def _add_between(code: Code, patch: Any, alm: Memory, slab: Value) -> None:
    nodes, shares = [patch.cache + patch.corners[i] for i in range(8)], [patch.shares[i] for i in range(8)]
    with code.loop(0, patch.between.shape[0], _NODES) as at:
        total = nodes[0].load(at, _NODES) * shares[0]
        for node, share in zip(nodes[1:], shares[1:], strict=True):
            total = node.load(at, _NODES).fma(share, total)
        patch.between[at] = total
    (_, rows, stride), (harmonics, shells) = alm.shape, patch.stencil.leaks.shape
    with code.loop(0, shells, 4) as shell:
        out, own = alm + (slab * rows * stride + patch.first + shell), code.indices(I32, 4) < (shells - shell).to(I32)
        with code.loop(0, harmonics) as row:  # zeros may run on into the next row
            out.add(row * stride, own.choose(patch.between.load(row * shells + shell, 4), 0).to(alm.scalar))


@inner
def add_from_mesh(patch: Patch, points: np.ndarray, row: int, alm: np.ndarray, slab: int) -> None:
    """Add the level's a_lm at a primary to alm[slab]."""
    if patch.cell == 0:
        return
    x, y, z = points[row, 0] / patch.cell, points[row, 1] / patch.cell, points[row, 2] / patch.cell
    low_x, low_y, low_z, slots = np.floor(x), np.floor(y), np.floor(z), patch.held.shape
    for corner in range(8):
        up_x, up_y, up_z = corner >> 2, corner >> 1 & 1, corner & 1
        share = (1 - abs(x - low_x - up_x)) * (1 - abs(y - low_y - up_y)) * (1 - abs(z - low_z - up_z))
        i = int(low_x) + up_x - patch.origin[0]
        j = int(low_y) + up_y - patch.origin[1]
        k = int(low_z) + up_z - patch.origin[2]
        plane = ((i & -2) + patch.halo) * patch.field.shape[1] + (j & -2) + patch.halo
        brick = plane * patch.field.shape[2] + (k & -4) + patch.halo
        a, b, c = (i >> 1) % slots[0], (j >> 1) % slots[1], (k >> 2) % slots[2]
        slot = (a * slots[1] + b) * slots[2] + c
        if patch.held[a, b, c] != brick:
            _make_brick(patch, brick, slot)
            patch.held[a, b, c] = brick
        node = (i & 1) * 8 + (j & 1) * 4 + (k & 3)
        patch.corners[corner], patch.shares[corner] = (slot * _NODES + node) * patch.cache.shape[2], share
    _add_between(patch, alm, slab)
