"""How a survey's densities vary: the integrals that `survey` needs, from samples of its catalogues.

An integral is a sum over some of the randoms, which stand for W d^3x. At each, the nearest randoms give W and the
randoms' S / W, and the nearest galaxies the data's S / W. Noise in those would inflate their high powers. So each
factor of a product takes its neighbours from its own quarter of the sample.

An edge would lower W, since it empties part of the ball that holds the neighbours. So their volume is taken from the
ellipsoid of their second moments instead, which is right to 10% for any convex shape.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...space import partition
from .survey import OF_DATA, OF_DENSITY, OF_RANDOMS, OF_SIGNAL, Factor, key_of, needed_integrals

_QUARTERS, _NEIGHBOURS, _FEWEST_NEIGHBOURS = 4, 20, 8
_PLACES, _PLACES_IN_A_BOX, _FEW_PAIRS = 4000, 200, 200  # a place is where the densities are found
_LEAST_FILLED = 0.05  # of a ball
_AT_A_CORNER = 16  # about the squared distance of one from its neighbours' middle, in their standard deviations


class Drawn(NamedTuple):
    """A sample of one tracer's data or randoms, whose weights sum to one. `squares` stand for the w^2."""

    points: np.ndarray
    weights: np.ndarray
    squares: np.ndarray

    def some(self, rows: np.ndarray) -> "Drawn":
        scale = 1 / self.weights[rows].sum()
        return Drawn(self.points[rows], self.weights[rows] * scale, self.squares[rows] * scale)

    def thinned(self, size: int) -> "Drawn":
        """To about so many points. Heavy ones are kept more often, since they may hold most of the noise."""
        if len(self.points) <= size:
            return self
        noise = self.weights * (self.squares / self.weights) ** 2
        chances = np.minimum(size * (self.weights + noise / noise.sum()) / 2, 1)
        kept = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0  # in even steps, so each part has its share
        return Drawn(self.points, self.weights / chances, self.squares / chances).some(kept)


def _spread(offsets: np.ndarray) -> np.ndarray:
    """The volume of the ellipsoid of each [point, xyz], but for a constant."""
    offsets = offsets - offsets.mean(axis=1, keepdims=True)
    return np.sqrt(abs(np.linalg.det(offsets.swapaxes(1, 2) @ offsets)))


@cache
def _spread_of_a_ball(points: int) -> float:
    """The harmonic mean, for so many random points in a ball of radius one."""
    rng = np.random.default_rng(0)
    offsets = rng.normal(size=(4000, points, 3))
    offsets *= np.cbrt(rng.random((4000, points, 1))) / np.linalg.norm(offsets, axis=2, keepdims=True)
    return float(1 / np.mean(1 / _spread(offsets)))


def _inside(offsets: np.ndarray) -> np.ndarray:
    """One for a place among its neighbours. It falls fast for one that lies outside their footprint."""
    middle = offsets.mean(axis=1, keepdims=True)
    moments = (offsets - middle).swapaxes(1, 2) @ (offsets - middle) / offsets.shape[1] + 1e-3 * np.eye(3)
    distance = (middle @ np.linalg.solve(moments, middle.swapaxes(1, 2))).ravel()
    return (_AT_A_CORNER / np.maximum(distance, _AT_A_CORNER)) ** 3


class _Around:
    """One catalogue's neighbours in each quarter."""

    def __init__(self, whole: Drawn) -> None:
        from scipy.spatial import KDTree

        order = np.random.default_rng(0).permutation(len(whole.points))
        self.count = min(_NEIGHBOURS, len(order) // _QUARTERS - 1)
        self._quarters = [whole.some(order[start::_QUARTERS]) for start in range(_QUARTERS * self.is_enough)]
        self._trees = [KDTree(each.points, balanced_tree=False) for each in self._quarters]

    @property
    def is_enough(self) -> bool:
        return self.count >= _FEWEST_NEIGHBOURS

    def at(self, places: np.ndarray, with_density: bool) -> tuple[np.ndarray, np.ndarray]:
        """S / W and W, as [quarter, place]."""
        ratios, densities = np.ones((2, _QUARTERS, len(places)))
        for ratio, density, own, tree in zip(ratios, densities, self._quarters, self._trees, strict=True):
            if not with_density and np.ptp(own.squares / own.weights) == 0:
                ratio[:] = own.squares[0] / own.weights[0]
                continue
            distances, rows = tree.query(places, self.count + 1)
            itself = distances[:, :1] == 0
            rows, radius = np.where(itself, rows[:, 1:], rows[:, :-1]), np.where(itself[:, 0], *distances.T[[-1, -2]])
            weight = own.weights[rows[:, :-1]].sum(axis=1)  # the last marks the ball's edge
            ratio[:] = own.squares[rows[:, :-1]].sum(axis=1) / weight
            if with_density:
                radius = np.maximum(radius, 1e-3 * np.median(radius) or 1)  # where points are repeated
                offsets = (own.points[rows[:, :-1]] - places[:, None]) / radius[:, None, None]
                filled = np.maximum(_spread(offsets) / _spread_of_a_ball(self.count - 1), _LEAST_FILLED)
                density[:] = weight / (4 * np.pi / 3 * radius**3 * filled) * _inside(offsets)
        return ratios, densities


def _filled(places: Drawn, density: np.ndarray, randoms: Drawn, radius: float) -> np.ndarray:
    """The share of a ball of this radius that the survey fills, as a mean over the places of each of some boxes."""
    from scipy.spatial import KDTree

    randoms = randoms.thinned(2 * _PLACES)
    tree, shares = KDTree(randoms.points, balanced_tree=False), np.ones(len(density))
    boxes = partition(places.points, shares, max(len(density) // _PLACES_IN_A_BOX, 1)).assign(places.points)
    for own in (boxes == box for box in np.unique(boxes)):
        weights = places.weights[own], randoms.weights
        pairs = KDTree(places.points[own]).count_neighbors(tree, [0, radius], weights=weights, cumulative=False)[1]
        expected = 4 * np.pi / 3 * radius**3 * (weights[0] @ density[own])
        # A sample with few pairs so near says little, and there the edges cut little.
        prior = _FEW_PAIRS * weights[0].mean() ** 2 * len(density) / len(randoms.weights)
        shares[own] = (pairs + prior) / (expected + prior)
    return shares


class _Fields:
    """Every factor at the places of one tracer, as [quarter, place]."""

    def __init__(self, name: str, randoms: Drawn, around: dict[str, dict[str, _Around]], radius: float) -> None:
        self.places = randoms.thinned(_PLACES)
        self.name, self.densities, self.ratios, points = name, {}, {}, self.places.points
        for tracer, own in around.items():
            self.ratios[OF_DATA, tracer] = own[OF_DATA].at(points, with_density=False)[0]
            self.ratios[OF_RANDOMS, tracer], self.densities[tracer] = own[OF_RANDOMS].at(points, with_density=True)
        filled = _filled(self.places, self.densities[name].mean(axis=0), randoms, radius)
        self.filled = filled / (filled @ self.places.weights)  # the random counts give its mean, bin by bin

    @property
    def volume(self) -> float:
        return float(self.places.weights @ (1 / self.densities[self.name].mean(axis=0)))

    def _factor(self, factor: Factor, first: bool) -> np.ndarray:
        """The first is over the W that the places stand for."""
        kind, one, other = factor
        w, v, measure = self.densities[one], self.densities[other], self.densities[self.name] if first else 1
        if kind == OF_DENSITY:
            return w / measure
        if kind != OF_SIGNAL:
            return np.sqrt(self.ratios[kind, one] * w * self.ratios[kind, other] * v) / measure
        # Two estimates from one quarter may share their noise. Two quarters show by how much.
        mean = self.places.weights / w.mean(axis=0) / v.mean(axis=0)
        shared_noise = 1 if first else (w * v @ mean).sum() / (w * np.roll(v, 1, axis=0) @ mean).sum()
        return w * v / measure / shared_noise

    def integral(self, factors: list[Factor]) -> float:
        first, *others = sorted(factors, key=lambda each: (self.name not in each[1:], each))
        found = self._factor(first, True)
        for quarter, factor in enumerate(others, 1):
            found = found * np.roll(self._factor(factor, False), quarter, axis=0) * self.filled
        return float(found.mean(axis=0) @ self.places.weights)


def survey_integrals(
    tracers: dict[str, dict[str, Drawn]], vertices: tuple[str, ...], radius: float
) -> dict[str, float] | None:
    """From each tracer's data and randoms. It is None where one has too few points to tell.

    Edges cut more of the bins in some parts of a survey than in others. A ball of this `radius` stands for a bin.
    """
    around = {name: {role: _Around(each) for role, each in own.items()} for name, own in tracers.items()}
    if not all(each.is_enough for own in around.values() for each in own.values()):
        return None
    fields = {name: _Fields(name, own[OF_RANDOMS], around, radius) for name, own in tracers.items()}
    for name, own in fields.items():
        for role in (OF_DATA, OF_RANDOMS):
            total = own.integral([Factor(role, name, name)])
            for each in fields.values():
                each.ratios[role, name] /= total
    volumes, found = {name: each.volume for name, each in fields.items()}, {}
    for factors in needed_integrals(vertices):
        if (key := key_of(factors)) not in found:  # the smallest footprint's randoms show the overlap best
            found[key] = fields[
                min(sorted({name for each in factors for name in each[1:]}), key=volumes.__getitem__)
            ].integral(factors)
    return found if np.isfinite(list(found.values())).all() else None
