"""The weight of each pairing, from a survey's densities.

W_A(x) is a tracer's weighted density, with a total of one, and S_AB(x) the density of w_A w_B over the objects that two
tracers share, on the same scale. A link of signal brings W_A W_B, and one of noise S_AB. So a pairing has the weight

    integral of the product of those, over the integrals of the product of each row's W

S is the data's, plus the randoms' of one split where both rows take the same split, which is one time in `splits`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

Pair = tuple[str, str]  # of tracers. One alone has an empty name.
Weights = Callable[[tuple[Pair, ...]], np.ndarray]  # for the tracers of each link: [signal or noise, for each link]

OF_SIGNAL, OF_DATA, OF_RANDOMS, OF_DENSITY = "WW", "data", "randoms", "W"
_MOST_DENSITIES, _OF_TILES = 8, 4.0


class Factor(NamedTuple):
    """A function of position: W_A W_B, the S_AB of the data or the randoms scaled to a total of one, or W_A."""

    kind: str
    one: str
    other: str

    @classmethod
    def of(cls, kind: str, tracers: Iterable[str]) -> "Factor":
        return cls(kind, min(tracers), max(tracers))


def key_of(factors: Iterable[Factor]) -> str:
    """It is stored."""
    return " ".join(sorted(":".join(each) for each in factors))


def densities_of(tracers: Iterable[str]) -> list[Factor]:
    return [Factor(OF_DENSITY, name, name) for name in tracers]


def needed_integrals(vertices: tuple[str, ...]) -> Iterator[list[Factor]]:
    """The products that the rows of any statistic with these three vertices can need. Some come more than once."""
    pairs = sorted({*combinations(vertices, 2), *((name, name) for name in vertices)})
    yield from ([Factor.of(kind, pair)] for kind, pair in product((OF_DATA, OF_RANDOMS), pairs))
    of_four = [vertices[:1] * 4] if len(set(vertices)) == 1 else []
    kinds_of_rows: list[list[tuple[str, ...]]] = [[*sorted(set(combinations(vertices, 2)))], [vertices], of_four]
    for rows in kinds_of_rows:
        yield from map(densities_of, rows)
        for one, other in product(rows, repeat=2):
            for order, kinds in product(
                set(permutations(other)), product((OF_SIGNAL, OF_DATA, OF_RANDOMS), repeat=len(one))
            ):
                yield [Factor.of(kind, link) for kind, *link in zip(kinds, one, order, strict=True)]


class Strata(NamedTuple):
    """Noise in the primaries alone. It is `share` of their shot noise, times 1 - exp(-k^2 width^2 / 2)."""

    share: float
    width: float


def even_scales(volume: float) -> list[float]:
    """Of a survey that fills a volume evenly."""
    return [volume**-power for power in range(_MOST_DENSITIES)]


def scales_for_gaps(integrals: dict[str, float], tracers: Pair, of_pairs: float) -> list[float]:
    """Samples cannot see gaps that are finer than their spacing. So they find f W, where f is the share that is filled.

    The random pairs give the true integral of W_A W_B, and so the mean 1 / c of f. For its higher powers, f is taken to
    follow a beta distribution, with the mean of f^q the product over j < q of (a + j) / (a c + j). Its spread explains
    as much of that of the samples' W as it can, up to that of a survey of separate tiles.
    """
    pairs, j = integrals[key_of(densities_of(tracers))], np.arange(_MOST_DENSITIES - 1)
    c, a = max(of_pairs / pairs, 1.0), np.geomspace(_OF_TILES, 1e4, 200)[:, None]
    scales = np.cumprod(np.c_[np.ones(len(a)), (a * c + j) / (a + j)], axis=1)
    third = integrals[key_of([Factor.of(OF_SIGNAL, tracers)] * 2)] / pairs**3
    return scales[np.argmin(abs(np.log(third * scales[:, 3] / c**3)))].tolist()


@dataclass(frozen=True)
class Densities:
    """An integral of a product of p densities is `scales[p - 1]`, times its entry in `integrals` if there are any."""

    scales: list[float]
    integrals: dict[str, float] | None
    noise: dict[str, float]  # the total of each S, by the key of its factor
    splits: int

    def integral(self, factors: list[Factor]) -> float:
        power = len(factors) + sum(each.kind == OF_SIGNAL for each in factors)
        return self.scales[power - 1] * (1.0 if self.integrals is None else self.integrals[key_of(factors)])

    def weights(self, links: tuple[Pair, ...]) -> np.ndarray:
        found = np.zeros((2,) * len(links))
        for kinds in product((OF_SIGNAL, OF_DATA, OF_RANDOMS), repeat=len(links)):
            factors = list(map(Factor.of, kinds, links))
            if size := math.prod(self.noise.get(key_of([each]), 0) for each in factors if each.kind != OF_SIGNAL):
                place = tuple(int(kind != OF_SIGNAL) for kind in kinds)
                found[place] += size * self.integral(factors) / (self.splits if OF_RANDOMS in kinds else 1)
        rows = math.prod(self.integral(densities_of(each)) for each in zip(*links, strict=True))
        return found / rows if rows else found * np.nan

    def like_one_box(self, vertices: tuple[str, ...]) -> tuple[float, float]:
        """The volume, and the primary's density, of the even survey that has the same terms of signal."""
        signals, own = [Factor(OF_SIGNAL, name, name) for name in vertices], Factor(OF_DATA, *vertices[:1] * 2)
        signal, noisy = self.integral(signals), self.integral([own, *signals[1:]]) * self.noise[key_of([own])]
        return (self.integral(densities_of(vertices)) ** 2 / signal, signal / noisy) if signal and noisy else (0.0, 0.0)
