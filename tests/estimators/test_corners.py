"""The flag CORNER, on side bins whose triangles come from a corner of their shells."""

import numpy as np
import pytest
from support import public_file

import threepcf_dask as tp
from threepcf_dask.config.triangles import Triangles
from threepcf_dask.estimators.corners import series_over_direct


def by_drawing(shell12, shell13, third, rng, size=1_000_000):
    """The same ratio, from triangles at random. The series keeps each one's angle, and draws its two sides anew."""

    def sides():
        return (np.cbrt(rng.uniform(low**3, high**3, size)) for low, high in (shell12, shell13))

    def zeta(r12, r13):
        r23 = np.sqrt(r12**2 + r13**2 - 2 * r12 * r13 * mu)
        return r23, (r12 * r13) ** -2 + (r12 * r23) ** -2 + (r13 * r23) ** -2

    mu = rng.uniform(-1, 1, size)
    (r23, direct), (_, series) = zeta(*sides()), zeta(*sides())
    inside = (third[0] <= r23) & (r23 < third[1])
    return series[inside].mean() / direct[inside].mean()


@pytest.mark.parametrize(
    ("triangles", "vertices"),
    [
        ({"r": [2, 5, 8, 11]}, None),
        ({"r12": [9, 14], "r13": [2, 5], "parametrisation": "side", "edges": [5, 7, 12, 15, 17]}, ("a", "b", "c")),
    ],
)
def test_the_ratio_equals_that_of_triangles_drawn_at_random(triangles, vertices):
    """The emptiest bin holds 6,000 of them, which gives its ratio to about 1%. The quadrature is good to 2%."""
    binning, rng = Triangles.model_validate(triangles).binning(vertices), np.random.default_rng(0)
    shells, edges = binning.shells, binning.third_edges
    drawn = [by_drawing(shells[a], shells[b], edges[c : c + 2], rng) for a, b, c in binning.triangle_bins()]
    assert max(drawn) > 1.3
    np.testing.assert_allclose(series_over_direct(binning), drawn, rtol=0.05)


def test_angular_bins_and_narrow_shells_are_not_flagged():
    angular = Triangles(r12=(2, 8), r13=(2, 8)).binning()
    narrow = Triangles(r12=(20, 20.1), r13=(40, 40.1), parametrisation="side", bins=10).binning()
    assert (series_over_direct(angular) == 1).all()
    np.testing.assert_allclose(series_over_direct(narrow), 1, atol=0.01)


def test_on_gama_every_row_that_misleads_is_flagged_marked_and_warned_of(client, caplog):
    files = [public_file(f"gama_g15_{name}.tsv") for name in ("galaxies", "randoms")]
    keys = {"triangles": {"r": {"min": 2, "max": 11, "bins": 3}}, "cosmology": {"Om0": 0.31}, "client": client}
    direct = tp.measure(*files, method="direct", **keys).triangles
    assert ("CORNER" in direct.colnames, caplog.messages) == (False, [])
    result = tp.measure(*files, **keys)
    table, (warning,) = result.triangles, caplog.messages
    ratio, flagged = np.array(table["ZETA"] / direct["ZETA"]), np.array(table["CORNER"])
    assert ratio[flagged].max() > 1.5
    assert abs(ratio[~flagged] - 1).max() < 0.1
    assert warning.startswith("In 3 of 10 side bins of TRIANGLES (column CORNER)")


@pytest.mark.parametrize("kind", ["triangles", "third"])
def test_flagged_rows_have_a_cross_in_each_panel(client, kind):
    triangles = {"r12": [5, 15], "r13": [20, 30], "parametrisation": "side", "bins": 8}
    points = tp.mocks.Thomas(parent_density=1e-4, width=8).sample(tp.mocks.Box(100), density=1e-3)
    result = tp.measure(points, box=100, triangles=triangles, ell_max=2, client=client)
    flagged = result.triangles[result.triangles["CORNER"]]
    assert result.triangles["CORNER"][[0, 3, -1]].tolist() == [True, False, True]
    for axes, column in zip(result.plot(kind).axes, ("ZETA", "Q"), strict=True):
        (crosses,) = [line for line in axes.lines if line.get_marker() == "x"]
        np.testing.assert_array_equal(crosses.get_ydata(), flagged[column])
