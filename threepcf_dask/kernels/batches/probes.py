"""What the mesh misses, measured around a few randoms called probes.

    W(a) = the exact a_lm of the randoms in shell a        M(a) = the mesh's        d(b) = W(b) - M(b)

The W in d is from thinned randoms. A random must not be in both factors of a product, so the other W is from randoms
that were held out of the mesh. In the near shells those would be too few: there it is from all the randoms, and the
caller takes out the self terms.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..grid import Grid
from ..mesh.primaries import MeshPoints
from ..spheres import pair_multipoles, sight_lines
from .expanding import Batch, Exact, Expansion, Pause, batches
from .products import Terms, sum_products
from .turning import times_legendre, turned


class Probes:
    """Sums over probes, each times its weight. Probes and randoms have negative weights.

    A side is a tracer in the shells. The products of side s take W or M from that tracer, and d from the other, if
    there are two. W is taken in pieces: the `slices` of the first shells, and then the other shells whole.

    It is weighted by each of the `modes`: 1, and then for each line of sight the P_L of even L up to `order`. In a
    whole shell those are right only up to `whole_order`.
    """

    def __init__(
        self, sides: Sequence[MeshPoints], wanted: Expansion, slices: np.ndarray, terms: Terms, sights: Sequence[str],
        order: int, whole_order: int, dtype: type, pause: Pause,
    ) -> None:  # fmt: skip
        self._sides, self._terms, self._sights, self._options = sides, terms, sights, (dtype, pause)
        self._order, self._whole_order, self._exact = order, whole_order, list[list[Exact]]()
        self.pieces = np.vstack([slices, wanted.shells[wanted.shells[:, 0] >= slices.max(initial=0)]])
        self.modes = [(sights[0], 0), *((sight, ell) for sight in sights for ell in range(2, order + 1, 2))]
        self._wanted = wanted
        self._wider = wanted._replace(shells=self.pieces, ell_max=max(wanted.ell_max, order) + order)
        self._shell_of = np.searchsorted(wanted.shells[:, 1], self.pieces[:, 1])
        self.near = int(np.searchsorted(self._shell_of, sides[0].inside))  # pieces that take all the randoms
        self._ends = self.near, max(len(slices), self.near), len(self.pieces)
        products, width, fine = (len(sides), len(terms.starts) - 1), wanted.shape[1], self._wider.shape[1]
        self.w_d = np.zeros((len(self.modes), *products, fine, width))  # (mode W)(piece) d(b)
        self.w = np.zeros((len(sides), len(sights), 2 * order + 1, fine))  # the `pair_multipoles` of W(piece)
        # These are along the first line of sight.
        self.selves = np.zeros((len(sides), max(wanted.selves, 1), fine))  # of W(piece): the sums of w^2 P_L
        self.m_d, self.squares = np.zeros((2, *products, width, width))  # M(a) d(b); the squared terms of W(a) d(b)
        self.d = np.zeros((len(sides), width))  # its monopole
        self.d_d = np.zeros((len(sides), wanted.harmonics, width))  # within each shell

    def _samples(self, side: MeshPoints, near: Grid) -> list[Exact]:
        """For W in the near pieces, in the other slices and in the whole shells; and for d."""
        wanted, wider, options = self._wanted, self._wider, self._options
        _, slices, rest = np.split(self.pieces, self._ends[:2])
        whole = Exact(side.held_out, wanted._replace(shells=rest, ell_max=wanted.ell_max + self._whole_order), *options)
        return [
            Exact(side.near, wider, *options, self.near, near),
            Exact(side.held_out, wider._replace(shells=slices), *options, grid=whole.grid if len(rest) else None),
            whole,
            Exact(side.thinned, wanted._replace(shells=wanted.shells[side.inside :], selves=0), *options),
        ]

    def add(self, probes: np.ndarray, mesh: np.ndarray, near: Sequence[Grid]) -> None:
        """`mesh` is M as [side, probe, harmonic, shell], on the catalogue's own axes."""
        if len(probes) and not self._exact:
            self._exact = list(map(self._samples, self._sides, near))
        for batch in batches([probes], self._wider):
            m = mesh.take(batch.groups.rows, axis=1)
            in_pieces, w, d = zip(*(self._expanded(batch, side, own) for side, own in enumerate(m)), strict=True)
            for side, each in enumerate(zip(in_pieces, w, m, d[::-1], strict=True)):
                self._add_products(batch, side, *each)

    def _expanded(self, batch: Batch, side: int, m: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """W in the pieces and in the shells, and d. The sums that need one side alone are made on the way."""
        (near, *held_out, thinned), weights, (_, rows, width) = self._exact[side], batch.weights, m.shape
        in_pieces, selves = near.around(batch), len(self.selves[side])
        for exact, (start, stop) in zip(held_out, pairwise(self._ends), strict=True):
            alm = exact.around(batch)[..., : stop - start]
            in_pieces[:, : alm.shape[1] - selves, start:stop] = alm[:, :-selves]
            in_pieces[:, -selves:, start:stop] = alm[:, -selves:]
        w, d = in_pieces[:, :rows, : len(self.pieces)] @ np.eye(width)[self._shell_of], np.zeros(m.shape)
        far = slice(self._sides[side].inside, len(self._wanted.shells))
        d[..., far] = thinned.around(batch)[:, :rows, : far.stop - far.start] - m[..., far]
        self.w[side] += pair_multipoles(batch.groups.points, weights, in_pieces, self._sights, 2 * self._order)
        self.selves[side] += np.einsum("p,prs->rs", weights, in_pieces[:, -selves:])
        self.d[side] += np.einsum("p,ps->s", weights, d[:, 0])
        self.d_d[side] += np.einsum("p,prs,prs->rs", weights, w - m, d)
        return in_pieces, w, d

    def _add_products(
        self, batch: Batch, side: int, in_pieces: np.ndarray, w: np.ndarray, m: np.ndarray, d: np.ndarray
    ) -> None:
        weights, terms, rooms = batch.weights, self._terms, [np.empty_like(each) for each in (in_pieces, d, in_pieces)]
        for sight in self._sights:
            lines, wanted = sight_lines(batch.groups.points, sight), self._wanted._replace(sight=sight)
            window = turned(in_pieces, lines, self._wider._replace(sight=sight), rooms[0])
            error = turned(d, lines, wanted, rooms[1])
            for index, (along, order) in enumerate(self.modes):
                if along == sight:
                    weighted = times_legendre(window, wanted.ell_max, order, rooms[2]) if order else window
                    self.w_d[index, side] += sum_products(weights, weighted, error, terms)
            if sight == self._sights[0]:
                self.squares[side] += sum_products(weights**2, turned(w, lines, wanted) ** 2, error**2, terms)
                self.m_d[side] += sum_products(weights, turned(m, lines, wanted), error, terms)
