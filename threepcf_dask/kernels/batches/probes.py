"""What the mesh misses, measured around a few randoms called probes.

    W(a) = the exact a_lm of the randoms in shell a        M(a) = the mesh's        d(b) = W(b) - M(b)

The W in d is from thinned randoms. A random must not be in both factors of a product, so the other W is from randoms
that were held out of the mesh. In the near shells those would be too few: there it is from all the randoms, and the
caller takes out the self terms.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ...jit.calling import Kernel
from ...jit.declaring import emitted
from ...jit.vectors import F64, Code, Memory, Variable
from ..grid import Grid
from ..harmonics import stretches
from ..mesh.primaries import MeshPoints
from ..spheres import labels, on_meridian, pair_multipoles, sight_lines
from .expanding import Batch, Exact, Expansion, Pause, batches
from .products import Terms, sum_products
from .turning import turned


@cache
def _legendre_steps(ell_max: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """P_order(z) times a harmonic is a sum of a few with its m. As [harmonic, step in l]: their rows and factors."""
    (ell, m), (mu, weights) = labels(ell_max), np.polynomial.legendre.leggauss(ell_max + order + 1)
    p, other, m = on_meridian(mu, ell_max + order), ell[:, None] + np.arange(-order, order + 1, 2), m[:, None]
    exists, weighted = other >= abs(m), p[ell[:, None], abs(m)] * p[order, 0] * weights / np.where(m, 4, 2)[..., None]
    return exists * (other * (other + 1) + m), exists * (2 * other + 1) * (weighted * p[other * exists, abs(m)]).sum(-1)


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
    there are two. W is taken in `slices`, and then in the shells that those leave whole. Each line of sight has the
    P_L of even L, up to the first of `orders` in the slices. In a whole shell they are right only up to the second.
    """

    def __init__(
        self, sides: Sequence[MeshPoints], wanted: Expansion, slices: np.ndarray, orders: tuple[int, int], terms: Terms,
        sights: Sequence[str], dtype: type, pause: Pause,
    ) -> None:  # fmt: skip
        self._sides, self._terms, self._sights, (top, self._whole_order) = sides, terms, sights, orders
        pieces = np.vstack([slices, wanted.shells[wanted.shells[:, 0] >= slices.max(initial=0)]])
        self._wanted, self._wider = wanted, wanted._replace(shells=pieces, ell_max=max(wanted.ell_max, top) + top)
        self._options, self._orders = (dtype, pause), range(0, top + 1, 2)
        self._shell_of = np.searchsorted(wanted.shells[:, 1], pieces[:, 1])
        self._inside = int(np.searchsorted(self._shell_of, sides[0].inside))
        self._sliced, self._exact = max(len(slices), self._inside), list[list[Exact]]()
        products, width, fine = (len(sides), len(terms.starts) - 1), wanted.shape[1], self._wider.shape[1]
        self.w_d = np.zeros((len(sights), len(self._orders), *products, fine, width))  # (P_L W)(slice) d(b)
        self.w = np.zeros((len(sides), len(sights), 2 * top + 1, fine))  # the `pair_multipoles` of W(slice)
        # These are along the first line of sight.
        self.selves = np.zeros((len(sides), max(wanted.selves, 1), fine))  # of W(slice): the sums of w^2 P_L
        self.m_d, self.squares = np.zeros((2, *products, width, width))  # M(a) d(b); the squared terms of W(a) d(b)
        self.d = np.zeros((len(sides), width))  # its monopole
        self.d_d = np.zeros((len(sides), wanted.harmonics, width))  # within each shell

    def _samples(self, side: MeshPoints, near: Grid) -> list[Exact]:
        """For W in the near shells, in the other slices and in the whole shells; and for d."""
        wanted, wider, options = self._wanted, self._wider, self._options
        _, sliced, rest = np.split(wider.shells, [self._inside, self._sliced])
        whole = Exact(side.held_out, wanted._replace(shells=rest, ell_max=wanted.ell_max + self._whole_order), *options)
        return [
            Exact(side.near, wider, *options, self._inside, near),
            Exact(side.held_out, wider._replace(shells=sliced), *options, grid=whole.grid if len(rest) else None),
            whole,
            Exact(side.thinned, wanted._replace(shells=wanted.shells[side.inside :], selves=0), *options),
        ]

    def add(self, probes: np.ndarray, mesh: np.ndarray, near: Sequence[Grid]) -> None:
        """`mesh` is M as [side, probe, harmonic, shell], on the catalogue's own axes."""
        if len(probes) and not self._exact:
            self._exact = list(map(self._samples, self._sides, near))
        for batch in batches([probes], self._wider):
            m = mesh.take(batch.groups.rows, axis=1)
            sliced, w, d = zip(*(self._expanded(batch, side, own) for side, own in enumerate(m)), strict=True)
            for side, each in enumerate(zip(sliced, w, m, d[::-1], strict=True)):
                self._add_products(batch, side, *each)

    def _expanded(self, batch: Batch, side: int, m: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """W in the slices and in the shells, and d. The sums that need one side alone are made on the way."""
        (near, *held_out, thinned), weights, (_, rows, width) = self._exact[side], batch.weights, m.shape
        sliced, d, slices, shells = near.around(batch), np.zeros(m.shape), len(self._shell_of), len(self._wanted.shells)
        selves = len(self.selves[side])
        for exact, (start, stop) in zip(held_out, pairwise([self._inside, self._sliced, slices]), strict=True):
            alm = exact.around(batch)[..., : stop - start]
            sliced[:, : alm.shape[1] - selves, start:stop] = alm[:, :-selves]
            sliced[:, -selves:, start:stop] = alm[:, -selves:]
        w, inside = sliced[:, :rows, :slices] @ np.eye(width)[self._shell_of], self._sides[side].inside
        d[..., inside:shells] = thinned.around(batch)[:, :rows, : shells - inside] - m[..., inside:shells]
        self.w[side] += pair_multipoles(batch.groups.points, weights, sliced, self._sights, 2 * max(self._orders))
        self.selves[side] += np.einsum("p,prs->rs", weights, sliced[:, self._wider.self_rows])
        self.d[side] += np.einsum("p,ps->s", weights, d[:, 0])
        self.d_d[side] += np.einsum("p,prs,prs->rs", weights, w - m, d)
        return sliced, w, d

    def _add_products(
        self, batch: Batch, side: int, sliced: np.ndarray, w: np.ndarray, m: np.ndarray, d: np.ndarray
    ) -> None:
        weights, terms, weighted = batch.weights, self._terms, np.empty((*m.shape[:2], sliced.shape[2]))
        rooms = np.empty_like(sliced), np.empty_like(d)
        for index, sight in enumerate(self._sights):
            lines, wanted = sight_lines(batch.groups.points, sight), self._wanted._replace(sight=sight)
            window = turned(sliced, lines, self._wider._replace(sight=sight), rooms[0])
            error = turned(d, lines, wanted, rooms[1])
            for step, order in enumerate(self._orders):
                if order:
                    _times_legendre(window, *_legendre_steps(wanted.ell_max, order), weighted)
                self.w_d[index, step, side] += sum_products(weights, weighted if order else window, error, terms)
            if not index:
                self.squares[side] += sum_products(weights**2, turned(w, lines, wanted) ** 2, error**2, terms)
                self.m_d[side] += sum_products(weights, turned(m, lines, wanted), error, terms)
