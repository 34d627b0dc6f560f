"""A statistic that shares no array or table with ours goes through the whole product."""

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from surveys import COLUMNS, scatter, write_survey

import threepcf_dask as tp
from threepcf_dask.statistics import STATISTICS
from threepcf_dask.statistics.protocol import ArraySpec, Estimate


class Centre:
    """The mean position of the galaxies, weighted by w^4."""

    TITLE, THIRD_BINS_FIXED = "a centre", True

    def __init__(self):
        self.PLOTS = {"centre": lambda tables: Figure()}

    def arrays(self, recipe):
        return {"moment": ArraySpec((3,), 4), "mass": ArraySpec((), 4)}

    def nanoseconds(self, recipe, around):
        return np.ones(len(around.is_data))

    def count(self, recipe, vertices, pause):
        primaries = vertices.first.primaries
        mass = primaries[0][:, 3] ** 4
        return {"moment": mass @ primaries[0][:, :3], "mass": mass.sum()}

    def settle(self, recipe, summed):
        return summed

    def estimate(self, counts, whole=None):
        columns = {"AXIS": np.arange(3), "MOMENT": counts["moment"], "ZETA": counts["moment"] / counts["mass"]}
        return Estimate({"centre": columns}, {"RUNIT": "Mpc/h"}, [])


@pytest.fixture(autouse=True)
def in_place_of_direct_counts(monkeypatch):
    monkeypatch.setitem(STATISTICS, "direct", Centre())


def centre_of(points):
    return np.average(points[:, :3], axis=0, weights=points[:, 3] ** 4)


def test_it_is_counted_resampled_stored_drawn_and_exported(tmp_path, client):
    data, jackknife = scatter(1, 200) * [1, 1, 1, 50], {"kind": "jackknife", "regions": 2}
    config = write_survey(tmp_path, data, scatter(2, 400), method="direct", chunks=6, covariance=jackknife, plots=True)
    tp.run(config, client=client)
    assert (tmp_path / "out/centre.png").exists()
    for result in (tp.Result.read(tmp_path / "out"), tp.reduce(tmp_path / "out")):
        assert (set(result.tables), result.multipoles, result.zeta_ell) == ({"centre", "regions"}, None, None)
        assert_allclose(result.centre["MOMENT"], data[:, 3] ** 4 @ data[:, :3], rtol=1e-12)
        first = (data[:, :3] < [result.regions[f"{axis}_MAX"][0] for axis in "XYZ"]).all(axis=1)
        samples = np.array([centre_of(data[~first]), centre_of(data[first])])
        assert_allclose(result.sample_centre, samples, rtol=1e-12)
        assert_allclose(result.centre["ZETA_ERR"], samples.std(axis=0), rtol=1e-9)
    names = {path.name for path in result.export(tmp_path / "text")}
    assert names == {"centre.csv", "regions.csv", "cov_centre.csv", "sample_centre.csv"}
    assert_array_equal(Table.read(tmp_path / "text/centre.csv")["ZETA"], result.centre["ZETA"])


def test_it_makes_a_suite(tmp_path, client):
    mocks = [scatter(seed, 50) for seed in range(6)]
    for index, mock in enumerate(mocks):
        np.save(tmp_path / f"mock_{index}.npy", mock)
    config = write_survey(tmp_path, None, method="direct", box=100, suite={})
    suite = tp.run(config, overrides={"data": {"path": "mock_*.npy", "columns": COLUMNS, "weight": 3}}, client=client)
    centres = np.array([centre_of(mock) for mock in mocks])
    assert_array_equal(suite.centre["AXIS"], np.arange(3), strict=True)
    assert_allclose(suite.centre["ZETA"], centres.mean(axis=0), rtol=1e-12)
    assert_allclose(suite.cov_centre, np.cov(centres.T), rtol=1e-9)
    assert suite.covariance_info["hartlap_centre"] == pytest.approx(1 / 5)
