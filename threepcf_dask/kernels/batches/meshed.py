"""The products of a_lm with the randoms from a mesh, and what the probes find it to miss.

The estimator is that of `kernels.mesh`, for one or two tracers in the shells and for any products.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...jit.calling import Kernel
from ..mesh.counting import Randoms
from ..mesh.nodes import Patch, add_from_mesh, make_patch
from ..mesh.portions import portions
from ..mesh.primaries import GALAXIES, PROBES, RANDOMS
from ..spheres import harmonics, labels, quadrature
from .expanding import Batch, Exact, Expansion, Pause, batches
from .products import Running, Terms, sum_products
from .turning import turned


@Kernel
def _interpolate(points: np.ndarray, patches: tuple[Patch, ...], alm: np.ndarray) -> None:
    for row in range(len(points)):
        for patch in patches:
            add_from_mesh(patch, points, row, alm, row)


@cache
def _legendre_bands(ell_max: int, order: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """P_order(z) times a harmonic is a sum of a few with its m. For each step in l: their rows, and their factors."""
    (ell, m), (units, weights) = labels(ell_max), quadrature(2 * (ell_max + order))
    y, bands = harmonics(units, ell_max + order), []
    weighted = y[: len(ell)] * y[order * (order + 1)] * weights
    for other in ell + np.arange(-order, order + 1, 2)[:, None]:
        rows = np.where(other >= abs(m), other * (other + 1) + m, 0)
        bands.append((rows, (weighted * y[rows]).sum(axis=1) * (2 * other + 1) * (other >= abs(m))))
    return bands


def _times_legendre(alm: np.ndarray, ell_max: int, order: int) -> np.ndarray:
    """The a_lm of the same neighbours, each weighted by P_order along z. `alm` must reach ell_max + order."""
    total = np.zeros((len(alm), (ell_max + 1) ** 2, alm.shape[2]))
    for rows, factors in _legendre_bands(ell_max, order):
        total += alm[:, rows] * factors[:, None]
    return total


class _Neighbours:
    """One tracer's galaxies and randoms. `wider` is what the probes want of the window."""

    def __init__(
        self,
        data: np.ndarray,
        window: Randoms,
        wanted: Expansion,
        wider: Expansion,
        types: Sequence[type],
        pause: Pause,
    ) -> None:
        self.wanted, self.wider, self.levels, self.inside = wanted, wider, window.levels, window.levels[0].first
        self.galaxies, self.near = (
            Exact(data, wanted, types[0], pause),
            Exact(window.near, wanted, types[1], pause, self.inside),
        )
        if self.inside < len(wanted.shells):
            far = wanted.shells[self.inside :]
            self.all_near = Exact(window.near, wider, types[1], pause, self.inside)
            self.held = Exact(window.held, wider._replace(shells=far), types[1], pause)
            self.thinned = Exact(window.thinned, wanted._replace(shells=far, selves=0), types[1], pause)

    def patches(self, box: np.ndarray) -> tuple[Patch, ...]:
        return tuple(make_patch(level, self.wanted.shells, self.wanted.ell_max, box) for level in self.levels)

    def window(self, batch: Batch, patches: tuple[Patch, ...]) -> np.ndarray:
        """The randoms' a_lm: exact in the near shells, and from the mesh in the others."""
        alm = self.near.around(batch)
        _interpolate(batch.groups.points, patches, alm)
        return turned(alm, batch.sights, self.wanted)

    def probed(self, batch: Batch, mesh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Around probes: the window's a_lm, with no random that is in the mesh's shells, and the error of `mesh`."""
        far, count = slice(self.inside, len(self.wanted.shells)), len(self.wanted.shells) - self.inside
        exact, error, rows = self.all_near.around(batch), np.zeros_like(mesh), self.wanted.harmonics
        exact[..., far] = self.held.around(batch)[..., :count]
        thinned = turned(self.thinned.around(batch), batch.sights, self.wanted)
        error[:, :rows, far] = thinned[:, :rows, :count] - mesh[:, :rows, far]
        return turned(exact, batch.sights, self.wider), error


class MeshSums:
    """A task's sums. Randoms have negative weights, and a `side` is a tracer in the shells.

    For the products of side s, the window is that tracer's and the error is the other's, if there are two.
    `orders` are the multipoles of xi that the bias allows for. The types are those of the sums over a block of
    galaxies, and of randoms.
    """

    def __init__(self, wanted: Expansion, terms: Terms, every_term: Terms, orders: Sequence[int], sides: int) -> None:
        """`terms` may leave out what symmetry gives where there is one side. The probes need `every_term`."""
        self.wanted, self.terms, self.orders = wanted, every_term, orders
        self.wider = wanted._replace(ell_max=wanted.ell_max + max(orders))
        self.galaxies, self.randoms, self.window = (Running(wanted, terms, sides) for _ in range(3))
        self.galaxy_window = np.zeros((sides, *wanted.shape))  # the rows of the randoms alone, around galaxies
        self.power = np.zeros((sides, *wanted.shape))  # the squares of the rows of `randoms`
        products = (sides, len(every_term.starts) - 1, wanted.shape[1], wanted.shape[1])
        self.lack = np.zeros((len(orders), *products))  # (window times P_order) (error)
        self.smooth, self.squares = np.zeros(products), np.zeros(products)  # mesh (error); the variance of lack[0]
        self.errors, self.unresolved = np.zeros((2, sides, *wanted.shape))  # the error; it times (window - mesh)
        self.probed_selves = np.zeros((sides, max(wanted.selves, 1), wanted.shape[1]))  # the window's self terms

    def count(
        self, tracers: Sequence[tuple[np.ndarray, Randoms]], primaries: Sequence[np.ndarray], types: Sequence[type],
        pause: Pause,
    ) -> None:  # fmt: skip
        """Add the galaxies, thinned randoms and probes in `primaries`, with each tracer's data and randoms."""
        sides = [_Neighbours(*each, self.wanted, self.wider, types, pause) for each in tracers]
        meshed = sides[0].inside < len(self.wanted.shells)
        primaries, levels = (primaries, sides[0].levels) if meshed else ([*primaries[:PROBES], np.empty((0, 4))], [])
        for (*others, probes), box in portions(primaries, levels, 8 * len(sides) * int(np.prod(self.wanted.shape))):
            numbered = np.c_[probes[:, :3], np.arange(len(probes))]  # a probe's weight is its row
            at_probes = np.empty((len(sides), len(probes), *self.wanted.shape))
            patches = [side.patches(box) for side in sides]
            for batch in batches([*others, numbered], self.wanted, sharing=1.0):
                self._add_primaries(batch, sides, patches, at_probes)
            for batch in batches([numbered], self.wider):
                rows = batch.weights.astype(int)
                self._add_probes(batch, probes[rows, 3], sides, [each[rows] for each in at_probes])

    def _add_primaries(
        self, batch: Batch, sides: list[_Neighbours], patches: list[tuple[Patch, ...]], at_probes: np.ndarray
    ) -> None:
        alm = [side.window(batch, own) for side, own in zip(sides, patches, strict=True)]
        is_probe = batch.samples == PROBES
        galaxies, randoms = (batch.weights * (batch.samples == sample) for sample in (GALAXIES, RANDOMS))
        self.window.add(randoms, alm)
        for index, (side, own) in enumerate(zip(sides, alm, strict=True)):
            at_probes[index, batch.weights[is_probe].astype(int)] = own[is_probe]
            self.galaxy_window[index] += np.einsum("p,prs->rs", galaxies[galaxies != 0], own[galaxies != 0])
            own += turned(side.galaxies.around(batch), batch.sights, self.wanted)
            self.power[index] += np.einsum("p,prs,prs->rs", randoms, own, own)
        self.galaxies.add(galaxies, alm)
        self.randoms.add(randoms, alm)

    def _add_probes(self, batch: Batch, weights: np.ndarray, sides: list[_Neighbours], mesh: list[np.ndarray]) -> None:
        exact, errors = zip(*(side.probed(batch, own) for side, own in zip(sides, mesh, strict=True)), strict=True)
        rows = self.wanted.harmonics
        for side, other in enumerate(errors[::-1]):
            for index, order in enumerate(self.orders):
                window = _times_legendre(exact[side], self.wanted.ell_max, order)
                self.lack[index, side] += sum_products(weights, window, other, self.terms)
                if not order:
                    self.squares[side] += sum_products(weights**2, window**2, other**2, self.terms)
            self.smooth[side] += sum_products(weights, mesh[side], other, self.terms)
            self.probed_selves[side] += np.einsum("p,prs->rs", weights, exact[side][:, self.wider.self_rows])
            self.errors[side] += np.einsum("p,prs->rs", weights, errors[side])
            missed = exact[side][:, :rows] - mesh[side][:, :rows]
            self.unresolved[side, :rows] += np.einsum("p,prs,prs->rs", weights, missed, errors[side][:, :rows])
