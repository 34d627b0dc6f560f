"""Real spherical harmonics as NumPy arrays, in the order and scale of `basis`."""

from collections.abc import Sequence

import numpy as np


def labels(ell_max: int) -> tuple[np.ndarray, np.ndarray]:
    """The l and the m of each harmonic. A negative m is the part with the sine."""
    ell = np.repeat(np.arange(ell_max + 1), 2 * np.arange(ell_max + 1) + 1)
    return ell, np.arange(len(ell)) - ell * (ell + 1)


def harmonics(units: np.ndarray, ell_max: int) -> np.ndarray:
    """y[harmonic, point] of unit vectors, with sum_m y(u) y(v) = P_l(u.v)."""
    x, y, z = units.T
    out, sectoral = np.empty(((ell_max + 1) ** 2, len(z))), np.ones(len(z), complex)
    for m in range(ell_max + 1):
        if m:
            sectoral = sectoral * (x + 1j * y) * np.sqrt(1 - (m > 1) / (2 * m))
        below, now = np.zeros_like(sectoral), sectoral
        for ell in range(m, ell_max + 1):
            out[ell * (ell + 1) - m] = now.imag
            out[ell * (ell + 1) + m] = now.real
            following = (2 * ell + 1) * z * now - np.sqrt(ell**2 - m**2) * below
            below, now = now, following / np.sqrt((ell + 1) ** 2 - m**2)
    return out


def on_meridian(mu: np.ndarray, ell_max: int) -> np.ndarray:
    """p[l, m, point]: the harmonics where the azimuth is zero, at these cosines of the polar angle. Zero if m > l."""
    y = harmonics(np.column_stack([np.sqrt(np.maximum(1 - mu**2, 0)), 0 * mu, mu]), ell_max)
    ell, m = np.indices((ell_max + 1, ell_max + 1))
    return y[ell * (ell + 1) + np.minimum(m, ell)] * (m <= ell)[..., None]


def quadrature(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors and weights that give the mean over the sphere of any polynomial up to this degree."""
    z, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    azimuth, sine = np.linspace(0, 2 * np.pi, degree + 1, endpoint=False)[:, None], np.sqrt(1 - z**2)
    units = np.stack(np.broadcast_arrays(sine * np.cos(azimuth), sine * np.sin(azimuth), z), axis=-1).reshape(-1, 3)
    return units, np.tile(weights, len(azimuth)) / (2 * len(azimuth))


def sight_lines(points: np.ndarray, sight: str) -> np.ndarray:
    """A unit vector for each point: along x, y or z, or for `primary` its own direction. At the origin that is z."""
    if sight != "primary":
        return np.tile(np.eye(3)["xyz".index(sight)], (len(points), 1))
    distance = np.linalg.norm(points[:, :3], axis=1, keepdims=True)
    return np.divide(points[:, :3], distance, out=sight_lines(points, "z"), where=distance > 0)


def pair_multipoles(
    points: np.ndarray, weights: np.ndarray, alm: np.ndarray, sights: Sequence[str], ell_max: int
) -> np.ndarray:
    """(2L + 1) times the sum of w w P_L, as [sight, L, shell], from the a_lm around points on the catalogue's axes."""
    ell, found = labels(ell_max)[0], []
    plain = np.einsum("p,prs->rs", weights, alm[:, : len(ell)])
    for sight in sights:
        y = (
            harmonics(sight_lines(points if sight == "primary" else np.zeros((1, 3)), sight), ell_max)
            * (2 * ell + 1)[:, None]
        )
        sums = np.einsum("rp,prs->rs", y * weights, alm[:, : len(ell)]) if sight == "primary" else y * plain
        found.append(np.add.reduceat(sums, np.arange(ell_max + 1) ** 2))
    return np.array(found)
