"""What a measurement of Thomas clumps should give, for stretched clumps and for tracers that share their parents.

Along each axis, a point lies at a Gaussian offset from its parent. So the separations r12 and r13 within a clump are
jointly Gaussian. xi is the density of one of them over n_p, and zeta is that of both over n_p^2.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimators.labels import tripolar
from ..estimators.quadrature import gauss
from ..kernels.spheres import on_meridian
from .checks import require_shared
from .points import Thomas

_RADII, _COSINES, _AZIMUTHS = 8, 32, 32  # nodes


def thomas_expectation(table: Any, model: Thomas | Mapping[str, Thomas]) -> np.ndarray:
    """What a measurement of Thomas clumps should give: the mean over each row's shells.

    The line of sight is taken as the same for a whole clump. In a survey that leaves out odd multipoles of the order of
    a clump's size over its distance.

    Parameters
    ----------
    table : Table
        A result's `anisotropic`, `multipoles`, `xi_multipoles` or `xi`, or some of its rows.
    model : Thomas, or one for each tracer's name
        Tracers share their parents.

    Returns
    -------
    array
        XI or ZETA for each row.

    Examples
    --------
    >>> known = mocks.thomas_expectation(result.multipoles, mocks.Thomas(parent_density=2e-4, width=5))
    """

    def models(names: Any) -> list[Thomas]:
        if isinstance(model, Mapping) and not set(names) <= model.keys():
            raise InputError("give one model for a table of one tracer, or else a model for each tracer's name")
        found = [model[name] if isinstance(model, Mapping) else model for name in names]
        require_shared(found, "parent_density")
        return found

    def column(name: str, default: Any) -> np.ndarray:
        return np.array(table[name]) if name in table.colnames else np.full(len(table), default)

    if "R_MIN" in table.colnames:
        rows = zip(
            column("TRACER1", ""), column("TRACER2", ""), table["R_MIN"], table["R_MAX"], column("ELL", 0), strict=True
        )
        return np.array([_xi(models([one, other]), low, high, ell) for one, other, low, high, ell in rows])
    if not {"L1", "ELL"} & set(table.colnames) or "M" in table.colnames:
        raise InputError("give the table anisotropic, multipoles, xi_multipoles or xi")
    vertices, ell = models([table.meta.get(f"VERTEX{number}", "") for number in (1, 2, 3)]), column("ELL", 0)
    wanted = np.column_stack([column("L1", ell), column("L2", ell), column("L", 0)])
    ell_max, edges = int(wanted[:, :2].max()), [table[f"R{side}_{end}"] for side in (12, 13) for end in ("MIN", "MAX")]
    place = {tuple(ells): index for index, ells in enumerate(tripolar(ell_max).ells.tolist())}
    shells, pair = np.unique(np.column_stack(edges), axis=0, return_inverse=True)
    values = np.array([_zeta(vertices, each[:2], each[2:], ell_max) for each in shells])
    return values[pair.ravel(), [place[tuple(ells)] for ells in wanted.tolist()]]


def _variances(models: list[Thomas]) -> np.ndarray:
    """[across | along, tracer]."""
    return np.array([(each.width, each.width * each.stretch) for each in models]).T ** 2


def _in_shell(shell: Any, scale: float, cosines: int) -> tuple[np.ndarray, ...]:
    """Nodes [radius, cosine]: their distances across and along the line of sight, the cosines, and their weights."""
    (low, high), (mu, shares) = shell, gauss(cosines)
    unit, weights = gauss(_RADII + min(int((high - low) / scale), 40))
    r, mu = low + (high - low) * unit[:, None], 2 * mu - 1
    weights = weights[:, None] * r**2 * shares
    return r * np.sqrt(1 - mu**2), r * mu, mu, weights / weights.sum()


def _xi(models: list[Thomas], low: float, high: float, ell: int) -> float:
    across, along = _variances(models).sum(axis=1)
    x, z, mu, weights = _in_shell((low, high), min(across, along) ** 0.5, 4 * _COSINES)
    xi = np.exp(-(x**2 / across + z**2 / along) / 2) / ((2 * np.pi) ** 1.5 * across * along**0.5)
    return (2 * ell + 1) * float((xi * weights * on_meridian(mu, ell)[ell, 0]).sum()) / models[0].parent_density


def _zeta(models: list[Thomas], shell12: np.ndarray, shell13: np.ndarray, ell_max: int) -> np.ndarray:
    variances, labels = _variances(models), tripolar(ell_max)
    across, along = (np.linalg.inv(own[0] + np.diag(own[1:])) for own in variances)
    (x1, z1, mu, w1), (x2, z2, _, w2) = (
        _in_shell(each, (2 * variances.min()) ** 0.5, _COSINES) for each in (shell12, shell13)
    )
    phi = np.pi * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS
    waves = np.cos(np.outer(phi, np.arange(ell_max + 1))) / _AZIMUTHS
    means = np.zeros((_COSINES, _COSINES, ell_max + 1))  # of zeta cos(m phi), with the weights of the two cosines
    for x, z, w in zip(x1[..., None, None], z1[..., None, None], w1, strict=True):
        square = across[0, 0] * x**2 + across[1, 1] * x2**2 + along[0, 0] * z**2 + along[1, 1] * z2**2
        exponent = -(square / 2 + along[0, 1] * z * z2)[..., None] - (across[0, 1] * x * x2)[..., None] * np.cos(phi)
        means += np.einsum("u,rv,urvm->uvm", w, w2, np.exp(exponent) @ waves)
    p, (l1, l2, _), m = on_meridian(mu, ell_max), labels.ells.T, labels.m
    products = np.einsum("kmu,lmv,uvm->mkl", p, p, means)[m, l1, l2]
    peak = np.linalg.det(across) * np.linalg.det(along) ** 0.5 / (2 * np.pi) ** 3 / models[0].parent_density ** 2
    return peak * labels.counts(products[:, None, None]).ravel()
