"""The mean bias of the mesh in a masked slab, and what its formula leaves, without the noise of any one mock.

Over many mocks, mesh minus exact randoms on the same galaxies and primaries tends to the sum over the window of
(the a_lm of the window times xi) (the exact a_lm less the mesh's). That is summed here, for the mocks' own xi(r, mu).
"""

from typing import Any

import numpy as np
from scipy import fft
from scipy.special import eval_legendre

from threepcf_dask import mocks
from threepcf_dask.estimators.edge_correction import edge_corrected
from threepcf_dask.kernels.mesh.nodes import Level
from threepcf_dask.kernels.mesh.painting import paint
from threepcf_dask.kernels.mesh.primaries import MeshPoints, count_on_mesh
from threepcf_dask.kernels.mesh.strata import thinned
from threepcf_dask.kernels.spheres import harmonics, labels, quadrature
from threepcf_dask.routes.mesh.layers import LEVEL_CELLS, Layers

from .campaign import galaxy_power

ORDERS = (0, 2, 4)
STEPS = 6  # thin shells in each shell, across which xi counts as constant
SLICES, SLICED = 3, 4  # as a run cuts each of its first shells, where they are a cell wide
BETA, DISPERSION = 0.6, 4.0  # f / b for Euclid's first bin, and the random shifts in Mpc/h


def _on_grid(points: np.ndarray, side: float, cells: int) -> np.ndarray:
    counts = np.histogramdd(points % side, cells, [(0, side)] * 3)[0]
    return fft.rfftn((counts / counts.mean() - 1).astype(np.float32))


def in_redshift_space(points: np.ndarray, side: float, rng: np.random.Generator) -> np.ndarray:
    """Moved along z by the linear infall towards their own density, and at random."""
    cells = round(side / 8)
    x, y, z = np.meshgrid(
        *(2 * np.pi * f(cells, side / cells) for f in (fft.fftfreq, fft.fftfreq, fft.rfftfreq)), indexing="ij"
    )
    square = np.maximum(x * x + y * y + z * z, 1e-12)
    infall = fft.irfftn(_on_grid(points, side, cells) * 1j * z / square * np.exp(-square * 32), (cells,) * 3)
    shift = BETA * infall[tuple((points * cells / side).astype(int).T % cells)] + rng.normal(0, DISPERSION, len(points))
    return (points + shift[:, None] * [0, 0, 1]) % side


def measured_xi(size: dict[str, Any], edges: np.ndarray, shifted: bool) -> np.ndarray:
    """xi[order, thin shell] of lognormal boxes, from their counts in cells."""
    side, cells, rng = size["box"], round(size["box"] / size["grid"]), np.random.default_rng(0)
    model, xi = mocks.Lognormal(*galaxy_power(), size["cell"]), 0
    for _ in range(size["mocks"]):
        points = model.sample(mocks.Box(side), size["density"], rng)
        modes = _on_grid(in_redshift_space(points, side, rng) if shifted else points, side, cells)
        xi += fft.irfftn(abs(modes) ** 2 / cells**3 - cells**3 / len(points), (cells,) * 3) / size["mocks"]
    x, y, z = np.meshgrid(*[fft.fftfreq(cells, 1 / side)] * 3, indexing="ij", sparse=True)
    r = np.sqrt(x * x + y * y + z * z)
    near = r < edges[-1]
    mu, shell, xi = (z / np.maximum(r, 1e-9))[near], np.digitize(r[near], edges) - 1, xi[near]
    # A fit, since the grid's lags do not sample the directions evenly. The innermost shells have too few for one.
    fitted = np.zeros((len(ORDERS), len(edges) - 1))
    for index in range(len(edges) - 1):
        orders = ORDERS[: 1 + min(int(edges[index] * cells / side), 2)]
        design = np.column_stack([eval_legendre(order, mu[shell == index]) for order in orders])
        fitted[: len(orders), index] = np.linalg.lstsq(design, xi[shell == index])[0]
    return fitted


def _legendre_weights(ell_max: int) -> list[np.ndarray]:
    """For each order, the matrix that weights the neighbours in a_lm by P(mu) along z. It takes ell_max + 4."""
    units, weights = quadrature(2 * ell_max + 8)
    y, ell = harmonics(units, ell_max + 4), labels(ell_max + 4)[0]
    return [y[ell <= ell_max] * eval_legendre(order, units[:, 2]) * weights @ y.T * (2 * ell + 1) for order in ORDERS]


def _window(
    randoms: np.ndarray, levels: list[Level], probes: np.ndarray, shells: np.ndarray, ell_max: int
) -> np.ndarray:
    """The randoms' a_lm as [probe, harmonic, shell]."""
    alm, none = np.empty((len(probes), (ell_max + 1) ** 2, len(shells))), randoms[:0]

    def keep(some: np.ndarray, found: np.ndarray, _: Any) -> None:
        alm[some[:, 3].astype(int)] = found[0, ..., : len(shells)]

    numbered, around = np.c_[probes[:, :3], np.arange(len(probes))], MeshPoints(none, randoms, none, none, levels)
    count_on_mesh(around, [none, none, numbered], shells, ell_max, (np.float64, np.float32), keep)
    return alm


def _exact(randoms: np.ndarray, probes: np.ndarray, shells: np.ndarray, ell_max: int) -> np.ndarray:
    none = Level(randoms[:0], 1.0, len(shells), len(shells))
    near = (abs(randoms[:, :3] - probes[:, :3].mean(axis=0)) < np.ptp(probes[:, :3], axis=0) + shells.max()).all(axis=1)
    return _window(randoms[near], [none] * len(LEVEL_CELLS), probes, shells, ell_max)


def mean_bias(
    sets: list[np.ndarray], probes: np.ndarray, layers: Layers, ell_max: int, xis: dict[str, np.ndarray]
) -> dict[str, dict[str, np.ndarray]]:
    """For each xi, the bias of zeta [pair of shells, l]: whole, and what the formula leaves, with and without slices.

    The two `sets` of randoms are independent. The second is the mesh's. `ell_max` is at least 4.
    """
    (shells, _, served), rng, weights = layers, np.random.default_rng(0), _legendre_weights(ell_max)
    edges, count = np.linspace(0, shells.max(), STEPS * len(shells) + 1), len(shells)
    first = thinned(sets[0], 3, rng)
    levels = [Level(paint(sets[1], cell), cell, each.start, each.stop) for cell, each in served]
    ell = labels(ell_max)[0]
    by_ell = (ell == np.arange(ell_max + 1)[:, None]) * (2 * ell + 1)
    lack, pairs, rrr = np.zeros((3, ell_max + 1, STEPS * count, count)), np.zeros((3, 3, STEPS * count)), 0
    for some in np.array_split(probes, -(-len(probes) // 1000)):
        thin, exact = (
            _exact(first, some, np.column_stack([edges[:-1], edges[1:]]), ell_max + 4),
            _exact(sets[1], some, shells, ell_max),
        )
        error = (exact - _window(sets[1], levels, some, shells, ell_max)) * some[:, 3, None, None]
        for order, matrix in enumerate(weights):
            weighted = matrix @ thin
            lack[order] += np.tensordot(by_ell, weighted.transpose(1, 2, 0) @ error.transpose(1, 0, 2), 1)
            pairs[order] += np.tensordot(some[:, 3], weighted[:, [0, 6, 20]], 1)  # P_0, P_2 and P_4
        whole = thin[:, : len(ell)].reshape(len(some), -1, count, STEPS).sum(axis=-1) * some[:, 3, None, None]
        rrr += np.tensordot(by_ell, whole.transpose(1, 2, 0) @ exact.transpose(1, 0, 2), 1)

    def in_zeta(xi: np.ndarray) -> np.ndarray:
        bias = (lack * xi[:, None, :, None]).sum(axis=0).reshape(-1, count, STEPS, count).sum(axis=2)
        a, b = np.triu_indices(count)
        return edge_corrected((bias[:, a, b] + bias[:, b, a]).T, rrr[:, a, b].T)[0]

    def fitted(xi: np.ndarray, orders: int, steps: int) -> np.ndarray:
        """As a run measures it: constant across so many thin shells, with its first orders alone."""
        seen = (pairs * xi[:, None]).sum(axis=0)[:orders].reshape(orders, -1, steps).sum(axis=-1)
        gram = pairs[:orders, :orders].reshape(orders, orders, -1, steps).sum(axis=-1)
        model = np.linalg.solve(gram.T, seen.T[..., None])[..., 0].T
        return np.pad(np.repeat(model, steps, axis=1), [(0, len(ORDERS) - orders), (0, 0)])

    is_sliced = np.arange(STEPS * count) < STEPS * SLICED
    return {
        name: {
            "whole": in_zeta(xi),
            "left": in_zeta(xi - np.where(is_sliced, fitted(xi, 3, STEPS // SLICES), fitted(xi, 2, STEPS))),
            "left without slices": in_zeta(xi - fitted(xi, 2, STEPS)),
        }
        for name, xi in xis.items()
    }
