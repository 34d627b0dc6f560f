"""What the sum over pairings has in hand for two groups of rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .links import SIGNAL, Radial, angular, directions_of_k, orders_of
from .spectra import Spectra
from .survey import Pair, Strata, Weights
from .terms import RowGroup


@dataclass(frozen=True)
class Backdrop:
    """One spectrum and one survey. `shells` and `ell_max` are those of the whole measurement."""

    spectra: Spectra
    weights: Weights
    strata: Strata | None
    shells: np.ndarray
    ell_max: int
    exact_weights: bool = True  # or else they are estimates, and far rougher than the cells in s


class Angular(NamedTuple):
    orders: range
    factors: np.ndarray  # of each G_L, as [(m, m'), cosine of s, L]


@dataclass(frozen=True)
class Meeting:
    """An entry is some shells of the one group with some of the other. It has a value for each set of factors."""

    backdrop: Backdrop
    radial: Radial
    one: RowGroup
    other: RowGroup
    degree: int  # of the spectrum in mu. At zero, its mean is taken.
    mu: np.ndarray  # cosines of s
    over_mu: np.ndarray  # their weights
    m: np.ndarray  # [term, leg, (m, m')]
    factors: np.ndarray  # [term, set]
    shells: list[np.ndarray]  # for each leg, its distinct [pair, (a, a')]
    entries: np.ndarray  # [entry, leg]: which of those

    def ells(self, leg: int) -> tuple[int, int]:
        return self.one.ells[leg], self.other.ells[leg]

    def tracers(self, leg: int) -> Pair:
        return self.one.tracers[1 + leg], self.other.tracers[1 + leg]

    def ends(self, head: int, crossed: bool) -> tuple[Pair, Pair]:
        """The tracers of the primaries' link and the head's; or if `crossed`, of each head's with the other primary."""
        x, y, (ours, theirs) = self.one.tracers[0], self.other.tracers[0], self.tracers(head)
        return ((ours, y), (x, theirs)) if crossed else ((x, y), (ours, theirs))

    def angular(self, part: int, tracers: Pair, ells: tuple[int, int], m: np.ndarray) -> Angular:
        spectra, ell_max, degree = self.backdrop.spectra, self.backdrop.ell_max, self.degree * (part == SIGNAL)
        factor = spectra.factor(*tracers, directions_of_k(ell_max)[0]) if degree else spectra.mean_factor(*tracers)
        orders = orders_of(*ells, degree)
        return Angular(orders, angular(ell_max, ells, m, orders, factor if part == SIGNAL else 1.0, self.mu))

    def nodes(self, step: int) -> list[slice]:
        """A few at a time, for the processor's cache."""
        return [slice(start, start + step) for start in range(0, len(self.radial.volumes), step)]
