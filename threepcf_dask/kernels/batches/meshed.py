"""The a_lm with the randoms from a mesh. They are those of `kernels.mesh`, for one or two tracers in the shells."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...jit.calling import Kernel
from ..mesh.nodes import Patch, add_from_mesh, make_patch
from ..mesh.primaries import PROBES, RANDOMS, MeshPoints, Probed, portions
from .expanding import Exact, Expanded, Expansion, Pause, batches
from .turning import turned


@Kernel
def _interpolate(points: np.ndarray, patches: tuple[Patch, ...], alm: np.ndarray) -> None:
    for row in range(len(points)):
        for patch in patches:
            add_from_mesh(patch, points, row, alm, row)


def over_mesh(
    sides: Sequence[MeshPoints], primaries: Sequence[np.ndarray], wanted: Expansion, types: Sequence[type],
    probed: Probed, pause: Pause,
) -> Iterator[Expanded]:  # fmt: skip
    """The arguments are as for `count_on_mesh`. The a_lm that are `probed` are on the catalogue's own axes."""
    galaxies = [Exact(side.data, wanted, types[0], pause) for side in sides]
    near = [Exact(side.near, wanted, types[1], pause, side.inside) for side in sides]
    shape = wanted.harmonics, wanted.shape[1]
    for portion, box in portions(primaries, sides[0].cell, 8 * len(sides) * shape[0] * shape[1]):
        at_probes = np.empty((len(sides), len(portion[PROBES]), *shape))
        patches = [tuple(make_patch(each, wanted.shells, wanted.ell_max, box) for each in own.levels) for own in sides]
        for batch in batches(portion, wanted, sharing=1.0):
            alm, points, is_probe = [each.around(batch) for each in near], batch.groups.points, batch.samples == PROBES
            for side, own in enumerate(alm):
                _interpolate(points, patches[side], own)
                at_probes[side, batch.groups.rows[is_probe]] = own[is_probe, : wanted.harmonics]
                turned(own, batch.sights, wanted)
            weights = batch.weights * ~is_probe, batch.weights * (batch.samples == RANDOMS)
            yield Expanded(True, points, *weights, alm)
            for own, data in zip(alm, galaxies, strict=True):
                own += turned(data.around(batch), batch.sights, wanted)
            yield Expanded(False, points, *weights, alm)
        probed(portion[PROBES], at_probes, [each.grid for each in near])
