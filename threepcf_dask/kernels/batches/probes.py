"""What the mesh misses, measured around a few randoms called probes.

    W(a) = the exact a_lm of the randoms in shell a        M(a) = the mesh's        d(b) = W(b) - M(b)

The W in d is from thinned randoms. A random must not be in both factors of a product, so the other W is from randoms
that were held out of the mesh. In the near shells those would be too few: there it is from all the randoms, and the
caller takes out the self terms.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import emitted
from ...jit.vectors import F64, Code, Memory, Variable
from ..harmonics import stretches
from ..mesh.counting import MeshPoints
from ..spheres import harmonics, labels, quadrature, sight_lines
from .expanding import Batch, Exact, Expansion, Pause, batches
from .products import Terms, sum_products
from .turning import turned


@cache
def _legendre_steps(ell_max: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """P_order(z) times a harmonic is a sum of a few with its m. As [harmonic, step in l]: their rows and factors."""
    (ell, m), (units, weights) = labels(ell_max), quadrature(2 * (ell_max + order))
    y, other = harmonics(units, ell_max + order), ell[:, None] + np.arange(-order, order + 1, 2)
    exists = other >= abs(m)[:, None]
    rows, weighted = exists * (other * (other + 1) + m[:, None]), y[: len(ell)] * y[order * (order + 1)] * weights
    return rows, np.take_along_axis(weighted @ y.T, rows, 1) * (2 * other + 1) * exists


@emitted
def _combine_rows(code: Code, alm: Memory, rows: Memory, factors: Memory, out: Memory) -> None:
    (height, steps), width = rows.shape, alm.shape[1]
    for shell, vectors in stretches(code, 0, width, alm):
        with code.loop(0, height) as row:
            sums = {offset: Variable(code.constant(0, F64, lanes)) for offset, lanes in vectors.items()}
            with code.loop(row * steps, (row + 1) * steps) as entry:
                source = alm + (rows[entry] * width + shell)
                for offset, total in sums.items():
                    total.value = source.load(offset, vectors[offset]).fma(factors[entry], total.value)
            for offset, total in sums.items():
                out[row * width + shell + offset] = total.value


@Kernel
def _times_legendre(alm: np.ndarray, rows: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    for slab in range(len(alm)):
        _combine_rows(alm[slab], rows, factors, out[slab])


class Probes:
    """Sums over probes, each times its weight. Probes and randoms have negative weights.

    A side is a tracer in the shells. The products of side s take W or M from that tracer, and d from the other, if
    there are two. `orders` are the L of the P_L, along each line of sight. All else is along the first.
    """

    def __init__(
        self, sides: Sequence[MeshPoints], wanted: Expansion, terms: Terms, sights: Sequence[str],
        orders: Sequence[int], dtype: type, pause: Pause,
    ) -> None:  # fmt: skip
        self._sides, self._terms, self._sights, self._orders = sides, terms, sights, orders
        self._wanted, self._wider = wanted, wanted._replace(ell_max=wanted.ell_max + max(orders))
        self._options, width = (dtype, pause), wanted.shape[1]
        products = len(sides), len(terms.starts) - 1, width, width
        self.w_d = np.zeros((len(sights), len(orders), *products))  # (P_L W)(a) d(b)
        self.m_d, self.squares = np.zeros((2, *products))  # M(a) d(b); the squares of the terms of W(a) d(b)
        self.d = np.zeros((len(sides), width))  # its monopole
        self.d_d = np.zeros((len(sides), wanted.harmonics, width))  # within each shell
        self.selves = np.zeros((len(sides), max(wanted.selves, 1), width))  # of W: the sums of w^2 P_L

    @cached_property
    def _exact(self) -> list[tuple[Exact, Exact, Exact]]:
        far = self._wanted.shells[self._sides[0].inside :]
        return [
            (
                Exact(side.near, self._wider, *self._options, side.inside),
                Exact(side.held_out, self._wider._replace(shells=far), *self._options),
                Exact(side.thinned, self._wanted._replace(shells=far, selves=0), *self._options),
            )
            for side in self._sides
        ]

    def add(self, probes: np.ndarray, mesh: np.ndarray) -> None:
        """`mesh` is M as [side, probe, harmonic, shell], on the catalogue's own axes."""
        for batch in batches([probes], self._wider):
            self._add_batch(batch, mesh[:, batch.groups.rows])

    def _add_batch(self, batch: Batch, m: np.ndarray) -> None:
        wanted, weights, rows, inside = self._wanted, batch.weights, m.shape[2], self._sides[0].inside
        far, count, w, d = slice(inside, len(wanted.shells)), len(wanted.shells) - inside, [], np.zeros(m.shape)
        for side, (near, held_out, thinned) in enumerate(self._exact):
            w.append(near.around(batch))
            w[side][..., far] = held_out.around(batch)[..., :count]
            d[side, ..., far] = thinned.around(batch)[:, :rows, :count] - m[side, ..., far]
            self.selves[side] += np.einsum("p,prs->rs", weights, w[side][:, self._wider.self_rows])
            self.d[side] += np.einsum("p,ps->s", weights, d[side, :, 0])
            self.d_d[side] += np.einsum("p,prs,prs->rs", weights, w[side][:, :rows] - m[side], d[side])
        weighted = np.empty(m.shape[1:])
        for index, sight in enumerate(self._sights):
            lines = sight_lines(batch.groups.points, sight)
            narrow, wide = wanted._replace(sight=sight), self._wider._replace(sight=sight)
            for side in range(len(w)):
                window, error = turned(w[side].copy(), lines, wide), turned(d[-1 - side].copy(), lines, narrow)
                for step, order in enumerate(self._orders):
                    _times_legendre(window, *_legendre_steps(wanted.ell_max, order), weighted)
                    self.w_d[index, step, side] += sum_products(weights, weighted, error, self._terms)
                if not index:
                    self.squares[side] += sum_products(weights**2, window[:, :rows] ** 2, error**2, self._terms)
                    self.m_d[side] += sum_products(weights, turned(m[side].copy(), lines, narrow), error, self._terms)
