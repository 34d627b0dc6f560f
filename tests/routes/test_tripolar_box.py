"""What a random primary adds to the tripolar multipoles of a box, against a direct integral over its position."""

import brute
import numpy as np
import pytest

import threepcf_dask as tp


def around_a_pair(separation, shell12, shell13, ell_max):
    """The integral over the primary of h^2 S, with z as the line of sight. Its kinks are between the nodes."""
    s, (nodes, weights) = np.linalg.norm(separation), np.polynomial.legendre.leggauss(32)
    cuts = np.unique(np.clip([*shell12, s, *abs(np.add.outer(shell13, [s, -s])).ravel()], *shell12))
    half = np.diff(cuts)[:, None] / 2
    r12, w12 = (cuts[:-1, None] + half * (1 + nodes)).reshape(-1, 1), (half * weights).reshape(-1, 1)
    low, high = (np.clip(edge, abs(r12 - s), r12 + s) for edge in shell13)
    r13, phi = low + (high - low) * (1 + nodes) / 2, np.linspace(0, 2 * np.pi, 2 * ell_max + 1, endpoint=False)
    mu = np.clip((r13**2 - r12**2 - s**2) / (2 * r12 * s), -1, 1)[..., None]
    local = np.stack(
        np.broadcast_arrays(np.sqrt(1 - mu**2) * np.cos(phi), np.sqrt(1 - mu**2) * np.sin(phi), mu), axis=-1
    )
    one = r12[..., None, None] * local @ brute.frame(separation, "primary")
    other = one + separation
    angles = [each[..., 2] / np.linalg.norm(each, axis=-1) for each in (one, other)]
    turn = np.arctan2(one[..., 1], one[..., 0]) - np.arctan2(other[..., 1], other[..., 0])
    volumes = r12 * r13 / s * w12 * (high - low) * weights * np.pi / len(phi)
    return brute.h_squared(ell_max) * np.einsum("krmp,rm->k", brute.tripolar_functions(*angles, turn, ell_max), volumes)


@pytest.mark.parametrize("shells", [[(0, 10), (0, 10)], [(6, 14), (10, 12)], [(20, 30), (3, 8)]])
def test_one_pair_of_two_tracers(client, shells):
    """The one galaxy of the primary's tracer is far away, so NNN has nothing else where L > 0."""
    for separation in ([1.0, -2, 3], [9, 8, -7.0], [-14, 3, 17.5]):
        places = {"a": [90.0, 90, 90], "b": [30.0, 30, 30], "c": np.add(30, separation)}
        tracers = {name: {"data": np.array([place])} for name, place in places.items()}
        triangles = {"r12": shells[0], "r13": shells[1]}
        keys = {"statistic": "anisotropic", "ell_max": 6, "box": 120, "triangles": triangles, "client": client}
        table = tp.measure(tracers=tracers, vertices=list("abc"), **keys).anisotropic
        wanted, own = -around_a_pair(np.array(separation), *shells, 6) / 120**3, table["L"] > 0
        assert abs(table["NNN"] - wanted)[own].max() <= 1e-5 * abs(wanted).max()
