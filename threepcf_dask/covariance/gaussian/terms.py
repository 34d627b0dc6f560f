"""Rows as sums over m, and rows that have the same links as groups."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ...kernels.quadruplets.wigner import three_j


class Product(NamedTuple):
    """What a row is, apart from its shells."""

    tracers: tuple[str, ...]  # the primary's, and each leg's
    ells: tuple[int, ...]  # of the legs
    sight: int = 0  # L, for two legs


@cache
def _factors(ells: tuple[int, ...], sight: int) -> np.ndarray:
    """c [l1 + m1, l2 + m2]. For three legs it is that of B. For two it is that of h^2 S, with P_L(z) = 1."""
    l1, l2, l3 = (*ells, sight)[:3]
    symbols = three_j(l1, l2, l3, np.arange(-l1, l1 + 1)[:, None], np.arange(-l2, l2 + 1))
    return symbols if ells[2:] else symbols * symbols[l1, l2] * np.sqrt((2 * l1 + 1) * (2 * l2 + 1)) * (2 * sight + 1)


class _Ordered(NamedTuple):
    """A product whose legs have been put in some order."""

    product: Product
    order: tuple[int, ...]

    @property
    def kind(self) -> tuple[tuple[str, ...], tuple[int, ...], bool]:
        """Those of one kind have the same links."""
        (first, *legs), ells, sight = self.product
        return (first, *(legs[leg] for leg in self.order)), tuple(ells[leg] for leg in self.order), sight > 0

    def factors(self, m: np.ndarray) -> np.ndarray:
        (_, ells, sight), m = self.product, m[:, np.argsort(self.order)]
        return _factors(ells, sight)[ells[0] + m[:, 0], ells[1] + m[:, 1]]


@dataclass(frozen=True)
class RowGroup:
    """Rows of one kind. A row stands once for each order of its legs that is of this kind."""

    members: list[_Ordered]
    member: np.ndarray
    rows: np.ndarray
    shells: np.ndarray  # [row, leg]

    @property
    def tracers(self) -> tuple[str, ...]:
        return self.members[0].kind[0]

    @property
    def ells(self) -> tuple[int, ...]:
        return self.members[0].kind[1]

    @property
    def sights(self) -> np.ndarray:
        return np.array([each.product.sight for each in self.members])


def groups_of(
    products: list[Product], of_row: np.ndarray, shells: np.ndarray, orders: list[tuple[int, ...]]
) -> list[RowGroup]:
    rows = np.split(np.argsort(of_row, kind="stable"), np.cumsum(np.bincount(of_row, minlength=len(products)))[:-1])
    kinds: dict[object, list[tuple[_Ordered, np.ndarray]]] = {}
    for (each, own), order in product(zip(products, rows, strict=True), orders):
        kinds.setdefault(_Ordered(each, order).kind, []).append((_Ordered(each, order), own))
    return [
        RowGroup(
            [member for member, _ in found],
            np.repeat(np.arange(len(found)), [len(own) for _, own in found]),
            np.concatenate([own for _, own in found]),
            np.concatenate([shells[own][:, member.order] for member, own in found]),
        )
        for found in kinds.values()
    ]


def _orders_m(ells: np.ndarray | tuple[int, ...]) -> np.ndarray:
    """Every [m, leg] that sums to zero."""
    free = np.indices([2 * ell + 1 for ell in ells[:-1]]).reshape(len(ells) - 1, -1).T - np.array(ells[:-1])
    m = np.column_stack([free, -free.sum(axis=1)])
    return m[abs(m[:, -1]) <= ells[-1]]


def terms_of(one: RowGroup, other: RowGroup, along_z: bool) -> tuple[np.ndarray, np.ndarray]:
    """(m, m') as [term, leg, 2], and their factors [term, one's member, other's].

    Turning the sign of every m changes no term, so only half are kept.
    """
    if along_z:
        m = np.stack([_orders_m(np.minimum(one.ells, other.ells))] * 2, axis=-1)
    else:
        m = np.stack(np.broadcast_arrays(_orders_m(one.ells)[:, None], _orders_m(other.ells)), axis=-1)
        m = m.reshape(-1, *m.shape[2:])
    m = m[len(m) // 2 :]  # they are sorted, so the one that is all zero is in the middle
    left, right = (
        np.array([each.factors(m[..., side]) for each in own.members]).T for side, own in enumerate((one, other))
    )
    return m, np.where(m.any(axis=(1, 2)), 2, 1)[:, None, None] * left[:, :, None] * right[:, None]


def unique_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` of small integers along the first axis, with the inverse, but far quicker."""
    least = values.min(axis=0)
    keys = np.ravel_multi_index(tuple((values - least).T), values.max(axis=0) - least + 1)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return values[first], inverse
