"""The Gaussian covariance of every table of a run, against a sum over all pairings on a grid."""

import numpy as np
import pytest
from covariance import wick
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask import mocks

EDGES, VOLUME, BIAS, GROWTH = [3, 8, 13, 18, 23], 1e6, {"a": 2.0, "b": 0.8, "c": 1.3}, 0.9
MORE = (None, 0), ("abb", GROWTH), ("aab", 0), ("abc", GROWTH)


@pytest.fixture
def measure(tmp_path, client):
    """The density is so high that there is no shot noise."""
    mocks.write_power(tmp_path / "power.txt", wick.K, wick.power(wick.K))

    def measured(vertices=None, randoms=None, errors=(), **keys):
        covariance = {"kind": "gaussian", "power": tmp_path / "power.txt", "volume": VOLUME} | dict(errors)
        keys |= {"triangles": {"r": EDGES}, "box": 60, "ell_max": 2, "client": client}
        if not vertices:
            return tp.measure(scatter(1, 200, 60), randoms, covariance=covariance | {"density": 1e9}, **keys)
        tracers = {name: {"data": scatter(seed, 200, 60)} for seed, name in enumerate(BIAS)}
        covariance |= {"bias": BIAS, "density": dict.fromkeys(BIAS, 1e9)}
        return tp.measure(tracers=tracers, vertices=list(vertices), covariance=covariance, **keys)

    return measured


def some(table, *rows):
    """Each is the number of its shells, and then its labels."""
    sides = [f"{side}_MIN" for side in ("R", "R12", "R13", "R14") if f"{side}_MIN" in table.colnames]
    keys = np.array([table[name] for name in (*sides, "ELL", "L1", "L2", "L3", "L") if name in table.colnames]).T
    wanted = np.array([[*(EDGES[each] for each in row[: len(sides)]), *row[len(sides) :]] for row in rows])
    return (keys[:, None] == wanted).all(axis=2).any(axis=1)


def as_products(rows, vertices):
    def shells(row, *sides):
        return [(row[f"{side}_MIN"], row[f"{side}_MAX"]) for side in sides]

    for row in rows:
        if row["NAME"].startswith("xi"):
            tracers = [row[name] if vertices[0] else "" for name in ("TRACER1", "TRACER2")]
            yield wick.pair(tracers, *shells(row, "R"), row["ELL"] if row["NAME"] != "xi" else 0)
        elif row["NAME"].startswith("fourpoint"):
            yield wick.quadruplet(shells(row, "R12", "R13", "R14"), (row["L1"], row["L2"], row["L3"]))
        else:
            ells = (row["ELL"], row["ELL"], 0) if row["NAME"] == "multipoles" else (row["L1"], row["L2"], row["L"])
            yield wick.triplet(vertices, shells(row, "R12", "R13"), *ells)


def assert_like(result, chosen, wanted, tolerance):
    errors = np.sqrt(wanted.diagonal())
    correlations = wanted / np.outer(errors, errors)
    assert abs(correlations - np.eye(len(errors))).max() > 10 * tolerance
    np.testing.assert_allclose(VOLUME * chosen.covariance / np.outer(errors, errors), correlations, atol=tolerance)
    for name, row, error in zip(
        chosen.rows["NAME"], chosen.rows["ROW"], chosen.covariance.diagonal() ** 0.5, strict=True
    ):
        column = {"fourpoint_connected": "ZETA_CONNECTED"}.get(name, "XI" if name.startswith("xi") else "ZETA")
        assert result.tables[name.removesuffix("_connected")][f"{column}_ERR"][row] == pytest.approx(error, rel=1e-9)


@pytest.mark.parametrize(
    ("vertices", "growth"),
    [(None, GROWTH), ("abc", 0), *(pytest.param(*each, marks=pytest.mark.slow) for each in MORE)],
)
def test_pairs_and_triplets_in_redshift_space_and_of_tracers(measure, vertices, growth):
    result = measure(vertices, statistic="anisotropic", errors={"growth_rate": growth, "bias": 1.5})
    labels = (0, 2, 1, 1, 2), (1, 2, 2, 0, 2), (1, 1, 0, 2, 2), (0, 1, 2, 2, 4), (0, 2, 1, 2, 1), (1, 2, 2, 1, 3)
    chosen = result.select(
        xi=some(result.xi, (1,)),
        xi_multipoles=some(result.xi_multipoles, (1, 2), (2, 0), (2, 2)),
        multipoles=some(result.multipoles, (0, 2, 0), (1, 1, 1), (1, 2, 2)),
        anisotropic=some(result.anisotropic, *labels),
    )

    def spectrum(a, b, mu):
        return (BIAS.get(a, 1.5) + growth * mu**2) * (BIAS.get(b, 1.5) + growth * mu**2)

    wanted = wick.covariance(list(as_products(chosen.rows, vertices or [""] * 3)), spectrum)
    assert_like(result, chosen, wanted, 0.01)


@pytest.mark.parametrize("name", ["fourpoint_connected", "fourpoint"])
def test_quadruplets_of_both_parities(measure, name):
    result = measure(randoms=scatter(2, 300, 60), statistic="fourpoint")
    even = (0, 1, 2, 0, 0, 0), (0, 1, 3, 1, 0, 1), (1, 2, 3, 0, 1, 1), (0, 1, 2, 1, 1, 0), (0, 2, 3, 2, 2, 0)
    others = [(0, 2, 3, 1, 1, 1), (1, 2, 3, 1, 1, 1), (0, 1, 3, 2, 1, 2)] if name != "fourpoint" else []
    chosen = result.select(xi=some(result.xi, (1,)), **{name: some(result.fourpoint, *even, *others)})
    wanted = wick.covariance(list(as_products(chosen.rows, [""] * 3)), lambda *_: 1, connected=name != "fourpoint")
    assert_like(result, chosen, wanted, 0.01)
