"""The labels (l1, l2, L) of tripolar multipoles, and how their counts follow from products of a_lm.

With z along the line of sight, write Z_m = a_(l1, m) a_(l2, m) + a_(l1, -m) a_(l2, -m) for the real harmonics of
`kernels.spheres`. Each (l1, l2) has as many m >= 0 as labels, and h^2 S_(l1 l2 L) is the sum over m of

    (2 l1 + 1)(2 l2 + 1)(2 L + 1) <y_(l1, m) y_(l2, m) P_L> Z_m

The isotropic multipoles are the labels (l, l, 0). They need only the sum of all Z_m, which no turn changes.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ..kernels.spheres import on_meridian

if TYPE_CHECKING:
    from ..kernels.batches.products import Terms


@dataclass(frozen=True, eq=False)
class Labels:
    """There is a product for each label, and both are sorted by (l1, l2) first."""

    ells: np.ndarray  # [label, (l1, l2, L)]
    orders: list[range]  # [product]: the m in it
    blocks: list[tuple[slice, np.ndarray]]  # for each (l1, l2): its labels, and their matrix [label, product]
    sighted: bool = False  # whether z must be the line of sight

    @property
    def ell_max(self) -> int:
        return int(self.ells[-1, 0])

    @property
    def sight_max(self) -> int:
        """The highest L."""
        return int(self.ells[-1, 2])

    @property
    def degrees(self) -> np.ndarray:
        """The lowest ell_max that has each label."""
        return self.ells[:, :2].max(axis=1)

    @cached_property
    def norms(self) -> np.ndarray:
        """h^2, which is one over the mean of S^2."""
        return np.concatenate([matrix[:, 0] for _, matrix in self.blocks])

    @cached_property
    def m(self) -> np.ndarray:
        """Of each tripolar product Z_m."""
        return np.array([each[-1] for each in self.orders])

    @cached_property
    def _swapped(self) -> np.ndarray:
        return np.lexsort(self.ells[:, [2, 0, 1]].T)

    def flipped(self, values: np.ndarray) -> np.ndarray:
        """Counts or products [..., label, a, b] with the two shells swapped."""
        return values[..., self._swapped, :, :].swapaxes(-1, -2)

    def terms(self, half: bool = False) -> "Terms":
        """For the kernel. With `half`, those with l1 > l2 are left for `filled`."""
        from ..kernels.batches.products import Terms

        rows = [
            [(l1 * (l1 + 1) + m, l2 * (l2 + 1) + m) for m in orders if l1 <= l2 or not half]
            for (l1, l2, _), orders in zip(self.ells.tolist(), self.orders, strict=True)
        ]
        left, right = np.array([row for each in rows for row in each]).T.copy()
        return Terms(np.cumsum([0, *map(len, rows)]), left, right)

    def filled(self, half: np.ndarray) -> np.ndarray:
        """The products of one tracer with itself, from half of them."""
        return np.where((self.ells[:, 0] > self.ells[:, 1])[:, None, None], self.flipped(half), half)

    def counts(self, products: np.ndarray, power: int = 1) -> np.ndarray:
        """From [..., product, a, b] to [..., label, a, b]. A `power` of 2 is for variances."""
        parts = [np.einsum("kp,...pab->...kab", matrix**power, products[..., own, :, :]) for own, matrix in self.blocks]
        return np.concatenate(parts, axis=-3)

    def self_terms(self, sums: np.ndarray) -> np.ndarray:
        """[label, a, b], from the sums of w w P_L as [L, a]."""
        return (self.norms[:, None] * sums[self.ells[:, 2]])[..., None] * np.eye(sums.shape[1])


@cache
def isotropic(ell_max: int) -> Labels:
    ells = range(ell_max + 1)
    blocks = [(slice(ell, ell + 1), np.array([[2.0 * ell + 1]])) for ell in ells]
    return Labels(np.outer(ells, [1, 1, 0]), [range(-ell, ell + 1) for ell in ells], blocks)


@cache
def tripolar(ell_max: int) -> Labels:
    """Every label with an even sum."""
    mu, weights = np.polynomial.legendre.leggauss(2 * ell_max + 1)
    p, orders, blocks = on_meridian(mu, 2 * ell_max), [], []
    ells: list[tuple[int, int, int]] = []
    for l1, l2 in product(range(ell_max + 1), repeat=2):
        own, m = np.arange(abs(l1 - l2), l1 + l2 + 1, 2), np.arange(min(l1, l2) + 1)
        means = np.einsum("Lq,mq->Lm", p[own, 0] * weights / 2, p[l1, m] * p[l2, m]) / np.where(m, 2, 1)
        blocks.append(
            (slice(len(ells), len(ells) + len(m)), (2 * l1 + 1) * (2 * l2 + 1) * (2 * own[:, None] + 1) * means)
        )
        ells += [(l1, l2, each) for each in own.tolist()]
        orders += [range(-each, each + 1, max(2 * each, 1)) for each in range(len(m))]
    return Labels(np.array(ells), orders, blocks, sighted=True)
