"""Taking the window out of counts that are projections on orthonormal functions f of directions.

    counts_k = sum over l of <f_k W f_l> unknown_l,    where W is the same series with the randoms' counts

A quadrature gives that mean exactly, so no table of 9j symbols is needed. There may be thousands of unknowns, so the
system is solved by conjugate gradients, which never form its matrix. They also show whether it is positive definite:
if not, they meet a direction of negative curvature before they can converge. Only then is the matrix made.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...estimators.edge_correction import solved
from ...kernels.quadruplets.wigner import four_basis
from ...kernels.spheres import harmonics, labels, quadrature

_TOLERANCE = 1e-14  # of the residual, against the counts
_NODES_AT_ONCE = 70_000  # few enough for the processor's cache
_LEAST_CURVATURE = 1e-5  # without a window it is one. Below this, the matrix decides.
LARGEST_MATRIX = 7**4  # rows. That of the disconnected piece at ell_max 6 takes half a second.


@dataclass(frozen=True, eq=False)
class Functions:
    """Orthonormal functions, of which the first is one."""

    values: np.ndarray  # [function, node]
    weights: np.ndarray  # [node]

    @property
    def nodes(self) -> int:
        return self.weights.size

    def series(self, coefficients: np.ndarray) -> np.ndarray:
        """From [system, function] to [system, node]."""
        return coefficients @ self.values

    def sums(self, at_nodes: np.ndarray) -> np.ndarray:
        """From [system, node] to [system, function]. With the weights in, these are the coefficients."""
        return at_nodes @ self.values.T

    def mixing(self, window: np.ndarray) -> np.ndarray:
        """The matrix of one system, whose window has the weights in."""
        return self.values * window @ self.values.T


class FunctionPairs(Functions):
    """The products f_k(u) f_l(v) of those functions. A node is a pair of theirs, and `weights` is for such pairs."""

    def series(self, coefficients: np.ndarray) -> np.ndarray:
        size = len(self.values)
        return (self.values.T @ coefficients.reshape(-1, size, size) @ self.values).reshape(-1, self.nodes)

    def sums(self, at_nodes: np.ndarray) -> np.ndarray:
        size, nodes = self.values.shape
        return (self.values @ at_nodes.reshape(-1, nodes, nodes) @ self.values.T).reshape(-1, size**2)

    def mixing(self, window: np.ndarray) -> np.ndarray:
        size, nodes = self.values.shape
        products = (self.values[:, None] * self.values).reshape(-1, nodes)
        means = products @ window.reshape(nodes, nodes) @ products.T
        return means.reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)


@cache
def of_one_direction(ell_max: int) -> Functions:
    """The real harmonics, times sqrt(2l + 1)."""
    units, weights = quadrature(3 * ell_max)
    return Functions(harmonics(units, ell_max) * np.sqrt(2 * labels(ell_max)[0] + 1)[:, None], weights)


@cache
def of_two_directions(ell_max: int) -> Functions:
    one = of_one_direction(ell_max)
    return FunctionPairs(one.values, np.outer(one.weights, one.weights).ravel())


@cache
def of_three_directions(ell_max: int) -> Functions:
    """The B. No turn changes them, so the third direction is z, and the first has no azimuth."""
    (units, weights), rings = quadrature(3 * ell_max), 3 * ell_max // 2 + 1
    first, second = np.indices((rings, len(units))).reshape(2, -1)  # the quadrature starts with the azimuth zero
    values = four_basis(ell_max, units[first], units[second], np.tile([0.0, 0.0, 1.0], (len(first), 1)))
    return Functions(values, weights[first] * weights[second] / weights[:rings].sum())


def _dots(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("sk,sk->s", one, other)


def _iterate(functions: Functions, window: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Conjugate gradients: the solutions, and which of them were reached."""
    solution, residual, direction = np.zeros_like(measured), measured.copy(), measured.copy()
    square, curved = _dots(residual, residual), np.ones(len(measured), bool)
    goal = _TOLERANCE**2 * square
    for _ in range(100 + min(measured.shape[1], LARGEST_MATRIX) // 2):  # by then the matrix is as cheap
        if not (going := curved & (square > goal)).any():
            break
        image = functions.sums(window * functions.series(direction))
        curvature = _dots(direction, image)
        curved &= ~going | (curvature > _LEAST_CURVATURE * _dots(direction, direction))
        going &= curved
        step = np.divide(square, curvature, out=np.zeros_like(square), where=going)[:, None]
        solution += step * direction
        residual -= step * image
        square, before = _dots(residual, residual), square
        direction = residual + np.divide(square, before, out=np.zeros_like(square), where=going)[:, None] * direction
    return solution, square <= goal


def edge_corrected(
    functions: Functions, counts: np.ndarray, randoms: np.ndarray, largest: int = LARGEST_MATRIX
) -> tuple[np.ndarray, np.ndarray]:
    """As `estimators.edge_correction.edge_corrected`, for counts [system, function].

    An unstable system with more than `largest` unknowns is not solved, and is NaN.
    """
    solution, unstable = np.full(counts.shape, np.nan), np.zeros(len(counts), bool)
    counted = np.flatnonzero((randoms[:, 0] != 0) & np.isfinite(randoms).all(axis=1))
    step = max(_NODES_AT_ONCE // functions.nodes, 1)
    for systems in (counted[start : start + step] for start in range(0, len(counted), step)):
        measured = counts[systems] / randoms[systems, :1]
        window = functions.series(randoms[systems] / randoms[systems, :1]) * functions.weights
        found, reached = _iterate(functions, window, measured)
        solution[systems[reached]], unstable[systems] = found[reached], ~reached
        for index in np.flatnonzero(~reached & (counts.shape[1] <= largest)):
            solution[systems[index]], unstable[systems[index]] = solved(
                functions.mixing(window[index]), measured[index]
            )
    return solution, unstable


def through_window(functions: Functions, unknown: np.ndarray, randoms: np.ndarray) -> np.ndarray:
    """The way back: the counts [system, function] that these coefficients give."""
    counts, step = np.empty(unknown.shape), max(_NODES_AT_ONCE // functions.nodes, 1)
    for systems in (slice(start, start + step) for start in range(0, len(unknown), step)):
        window = functions.series(randoms[systems]) * functions.weights
        counts[systems] = functions.sums(window * functions.series(unknown[systems]))
    return counts
