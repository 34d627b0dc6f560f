"""The correlation of two fields at a distance s: a_lm in one shell, and a_l'm' in another.

    C = sum over L of i^(l - l' + L) G_L(s) y_(L, m - m')(s) <F y_lm conj(y_l'm') conj(y_(L, m - m'))>
    G_L(s) = int k^2 dk / (2 pi^2) P(k) jbar_l(k; a) jbar_l'(k; b) j_L(ks)

jbar_l is the volume mean of j_l(kr) over a shell, y is sqrt(4 pi) Y, and <> is the mean over the directions of k. The
primary is a shell of no size, with l = 0. Each link has two parts: the signal, whose spectrum is F(mu) P(k), and shot
noise, for which both are one. The azimuth of s drops out of any whole product, so it is zero, and all links are real.

Noise makes a delta function between two primaries, a top hat between a primary and a shell, and the overlap of two
shells at s = 0. Those are analytic. Every other integral converges, and is a fast Hankel transform.
"""

from functools import cache, cached_property, lru_cache
from itertools import pairwise

import numpy as np

from ...estimators.legendre import shell_volumes
from ...kernels.spheres import on_meridian
from .hankel import LogGrid, overlaps
from .spectra import Spectra
from .survey import Strata

SIGNAL, NOISE = PARTS = 0, 1
CELLS_PER_SHELL = 4
_KEPT_BYTES = 4e8


def orders_of(first: int, second: int, degree: int) -> range:
    """The L of a link whose F has this degree in mu."""
    return range(max(abs(first - second) - degree, (first + second) % 2), first + second + degree + 1, 2)


@lru_cache(maxsize=64)
def _meridian(mu: tuple[float, ...], ell_max: int) -> np.ndarray:
    """y_lm [l, m, point] for m >= 0, without the Condon-Shortley sign."""
    ell, m = np.indices((ell_max + 1,) * 2)
    return on_meridian(np.array(mu), ell_max) * np.sqrt((2 * ell + 1) / np.where(m, 2, 1))[..., None]


@cache
def directions_of_k(ell_max: int) -> tuple[np.ndarray, np.ndarray]:
    """Cosines and weights that give every <> exactly."""
    mu, weights = np.polynomial.legendre.leggauss(2 * ell_max + 5)
    return mu, weights / 2


def angular(
    ell_max: int, ells: tuple[int, int], m: np.ndarray, orders: range, factor: np.ndarray | float, mu: np.ndarray
) -> np.ndarray:
    """The factor of G_L, as [(m, m'), cosine of s, L]. `factor` is F at `directions_of_k`."""
    (nodes, weights), top, order = directions_of_k(ell_max), 2 * ell_max + 4, np.array(orders)[:, None]
    y, apart = _meridian(tuple(nodes), top), abs(m[:, 0] - m[:, 1])
    first, second = (y[ell][own] for ell, own in zip(ells, abs(m).T, strict=True))
    means = np.einsum("tq,Ltq->Lt", first * second * (factor * weights), y[order, apart])
    signs = (-1.0) ** ((ells[0] - ells[1] + order) // 2 + np.maximum(m, 0).sum(axis=1))
    return np.moveaxis((signs * means)[..., None] * _meridian(tuple(mu), top)[order, apart], 0, -1)


def cell_edges(shells: np.ndarray, ell_max: int, last: float) -> np.ndarray:
    """Radii at which to cut s, so that no link changes much in a cell. The shells' own edges are among them."""
    low, high = shells.T
    widths = np.clip(high - low, high / 100, 4 * high / (ell_max + 4)) / CELLS_PER_SHELL
    growth, edges = 1 / CELLS_PER_SHELL, [0.0]
    for start, stop in pairwise(np.unique([0, *shells.ravel(), last])):
        widest, own = widths[low <= max(start, low.min())].max(), [start]
        while own[-1] < stop:
            beyond = max(own[-1] - 2 * high.max(), 0)
            own.append(own[-1] + np.clip(growth * own[-1], widths.min() / 8, widest + 2 * growth * beyond))
        edges += list(start + (np.array(own[1:]) - start) * (stop - start) / (own[-1] - start))
    return np.array(edges)


class Radial:
    """The G_L of some shells, at nodes in s. The first node is s = 0, which only the primaries' noise reaches.

    The others are the radii of the `grid`, or else two in each cell between `edges`. Those stand one standard
    deviation either side of its middle, on the straight line that fits best, so a ringing transform does no harm.
    """

    def __init__(self, spectra: Spectra, shells: np.ndarray, ell_max: int, grid: LogGrid, edges: np.ndarray | None):
        from scipy.sparse import csr_array

        self._shells, self._grid, self._power = shells, grid, spectra.at(grid.k)
        self._d3r, self._cells = 4 * np.pi * grid.r**3 * grid.step, None
        self.volumes = np.append(0, self._d3r)
        if edges is not None:
            cells = grid.share_inside(edges[:-1], edges[1:]) * self._d3r
            volumes = cells[cells.any(axis=1)].sum(axis=1)
            shares = cells[cells.any(axis=1)] / volumes[:, None]
            offsets = grid.r - shares @ grid.r[:, None]
            spread = np.sqrt((shares * offsets**2).sum(axis=1, keepdims=True))
            tilts = shares * offsets / np.where(np.count_nonzero(shares, axis=1, keepdims=True) > 1, spread, np.inf)
            self.volumes = np.concatenate([[0], volumes / 2, volumes / 2])
            self._cells = csr_array(np.vstack([shares - tilts, shares + tilts]))
        self.bytes_of_a_link = 8 * len(shells) ** 2 * len(self.volumes) * (2 * ell_max + 6)
        self._bessels = cache(lambda ell: grid.shell_bessels(shells, ell))
        self._between = lru_cache(2 * max(int(_KEPT_BYTES / self.bytes_of_a_link), 1))(self._of_shells)
        self.to_shell = cache(self._to_shell)

    def forget(self) -> None:
        """Its caches refer to it, so they would wait for the garbage collector."""
        self._between.cache_clear()

    def _at_nodes(self, values: np.ndarray, at_zero: np.ndarray | float = 0.0) -> np.ndarray:
        found = np.empty((*values.shape[:-1], len(self.volumes)))
        if self._cells is not None:
            values = (self._cells @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], -1)
        found[..., 0], found[..., 1:] = at_zero, values
        return found

    def of_primaries(self, orders: range, strata: Strata | None) -> tuple[np.ndarray, np.ndarray]:
        """G_L d^3s of the signal as [L, node], and that of the noise."""
        grid, noise = self._grid, np.eye(1, len(self.volumes))[0]
        # Power at the very top of the grid would put part of xi inside the first radius, where it would be lost.
        xi = np.array(list(grid.transforms(self._power * np.exp(-((4 * grid.k / grid.k[-1]) ** 2)), orders)))
        if strata:
            cloud = np.exp(-((grid.r / strata.width) ** 2) / 2) / (2 * np.pi * strata.width**2) ** 1.5
            noise += strata.share * (noise - self._at_nodes(cloud) * self.volumes)
        return self._at_nodes(xi) * self.volumes, noise

    def _to_shell(self, part: int, ell: int, orders: range) -> np.ndarray:
        """[L, shell, node], from a primary."""
        if part == NOISE:
            return self._at_nodes(self._grid.share_inside(*self._shells.T) / shell_volumes(self._shells)[:, None])[None]
        return self._at_nodes(np.array(list(self._grid.transforms(self._power * self._bessels(ell), orders))))

    @cached_property
    def two_hats(self) -> np.ndarray:
        """[shell, shell, node]: the product of the noise of two such links, which a node's two means do not give."""
        (low, high), volumes = self._shells.T, shell_volumes(self._shells)
        shares = self._grid.share_inside(np.maximum.outer(low, low), np.minimum.outer(high, high))
        return self._at_nodes(shares / np.outer(volumes, volumes)[..., None])

    def between(self, part: int, first: int, second: int, orders: range) -> np.ndarray:
        """[L, shell, shell, node]"""
        found = self._between(part, min(first, second), max(first, second), orders)
        return found if first <= second else found.swapaxes(1, 2)

    def _of_shells(self, part: int, first: int, second: int, orders: range) -> np.ndarray:
        grid, size = self._grid, len(self._shells)
        integrand = (1 if part == NOISE else self._power) * self._bessels(first)[:, None] * self._bessels(second)
        at_zero = overlaps(self._shells) if part == NOISE else integrand @ (grid.k**3 * grid.step / (2 * np.pi**2))
        found = np.empty((len(orders), size, size, len(self.volumes)))
        for own, order, values in zip(found, orders, grid.transforms(integrand, orders), strict=True):
            own[:] = self._at_nodes(values, at_zero * (order == 0))
        return found
