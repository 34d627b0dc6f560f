"""The shells and triangle bins of a measurement. Distances are in Mpc/h, and a shell is [min, max)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

Parametrisation = Literal["side", "theta", "costheta"]
Shell = tuple[float, float]
Sides = tuple[float, float, float]  # of a periodic box
Names = tuple[str, str, str]  # of the tracers at the primary, in shell 12 and in shell 13

FINE_PAIR_BINS = 2048


def frozen(value: Any) -> Any:
    """With tuples for the lists that JSON makes of them."""
    return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value


def membership(shells: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The 0/1 matrix [shell, piece] that sums the pieces of each shell."""
    return ((shells[:, :1] <= pieces[:, 0]) & (pieces[:, 1] <= shells[:, 1:])).astype(float)


@dataclass(frozen=True)
class Binning:
    """Either every triangle with sides in a run of touching shells, or a single pair of shells.

    In all configurations `third_edges` are the shell edges. A single configuration has exactly two
    `shells`, the inner one first, which may be apart, equal or overlapping.

    With `vertices`, the sides are no longer alike, so any third side goes with any two shells. If the shells hold
    two tracers, they come in both orders, and those of a single configuration in the order given.
    """

    shells: tuple[Shell, ...]
    third_edges: tuple[float, ...]
    parametrisation: Parametrisation = "side"
    single: bool = False
    vertices: Names | None = None  # of a cross-correlation

    @classmethod
    def all_configurations(cls, edges: tuple[float, ...], vertices: Names | None = None) -> "Binning":
        return cls(tuple(pairwise(edges)), edges, vertices=vertices)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Binning":
        return cls(**{key: frozen(value) for key, value in stored.items()})

    @property
    def ordered(self) -> bool:
        """Whether the two shells hold different tracers."""
        return self.vertices is not None and self.vertices[1] != self.vertices[2]

    @property
    def own_third_pairs(self) -> bool:
        """Whether the third side joins tracers that neither of the other sides does."""
        return self.vertices is not None and self.vertices[0] not in self.vertices[1:]

    @property
    def r_max(self) -> float:
        return max(high for _, high in self.shells)

    @property
    def longest_third_side(self) -> float:
        """The sum of the two largest outer radii that meet at a primary."""
        return self.shells[0][1] + self.shells[1][1] if self.single else 2 * self.r_max

    def shell_pairs(self) -> np.ndarray:
        """Indices (a, b) into `shells` for each measured pair, in the order of the rows. Unless ordered, a <= b."""
        if self.ordered and not self.single:
            return np.indices((len(self.shells),) * 2).reshape(2, -1).T
        return np.array([[0, 1]]) if self.single else np.column_stack(np.triu_indices(len(self.shells)))

    def triangle_bins(self) -> np.ndarray:
        """Indices (a, b, c) of two shells and a third bin for each bin that can close, in the order of the rows."""
        pairs, third = self.shell_pairs(), np.array(self.third_edges)
        keep = np.ones((len(pairs), len(third) - 1), bool)
        if self.parametrisation == "side":
            (low12, high12), (low13, high13) = np.array(self.shells)[pairs].transpose(1, 2, 0)[..., None]
            slack = 1e-12 * self.r_max  # so that 0.1 + 0.2 does not close a triangle with 0.3
            keep &= third[:-1] < high12 + high13 - slack
            keep &= third[1:] > np.maximum(low13 - high12, low12 - high13) + slack
        if not self.single and not self.vertices:
            keep &= np.arange(len(third) - 1) >= pairs[:, 1:]
        pair, c = np.nonzero(keep)
        return np.column_stack([pairs[pair], c])

    def third_sides(self) -> np.ndarray:
        """The range [min, max) of r23 in each third bin; for an angular bin, at the centres of the two shells."""
        edges = np.array(self.third_edges)
        if self.parametrisation != "side":
            r12, r13 = np.mean(self.shells, axis=1)
            mu = np.cos(edges) if self.parametrisation == "theta" else edges
            edges = np.sqrt((r12 - r13) ** 2 + 2 * r12 * r13 * (1 - mu))
        return np.sort(np.column_stack([edges[:-1], edges[1:]]), axis=1)

    def disjoint_shells(self) -> tuple[np.ndarray, np.ndarray]:
        """The sorted shells that the kernels count in, and a 0/1 matrix [shell, disjoint shell] that sums them."""
        shells = np.array(self.shells)
        cuts = np.unique(shells)
        pieces = np.column_stack([cuts[:-1], cuts[1:]])
        member = membership(shells, pieces)
        used = member.any(axis=0)
        return pieces[used], member[:, used]

    def shell_shares(self) -> np.ndarray:
        """Each disjoint shell's share of the ball that holds them all."""
        shells, _ = self.disjoint_shells()
        return (shells[:, 1] ** 3 - shells[:, 0] ** 3) / self.r_max**3

    def pair_edges(self) -> np.ndarray:
        """Edges of a fine histogram of pairs, from zero to the longest third side, with every bin's edge among them."""
        return self._pair_edges.copy()

    @cached_property
    def _pair_edges(self) -> np.ndarray:
        reach = self.longest_third_side
        exact = np.concatenate([np.ravel(self.shells), self.third_sides().ravel()])
        # Small shells need finer bins than equal ones: steps of 1%, by products so that every processor agrees.
        start, stop = min(high for _, high in self.shells) / 20, 100 * reach / FINE_PAIR_BINS
        equal, small = np.linspace(0, reach, FINE_PAIR_BINS + 1), np.cumprod(np.append(start, np.full(2000, 1.01)))
        return np.unique(np.concatenate([equal, exact[exact < reach], small[small < stop]]))
