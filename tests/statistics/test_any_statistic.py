"""A statistic that no route or phase has heard of goes through the whole product, by splits and by the mesh."""

import pickle

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from surveys import COLUMNS, scatter, split, write_survey

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask.estimators.counts import ArraySpec
from threepcf_dask.estimators.labels import Labels
from threepcf_dask.pipeline.reducing.estimating import reduce_sums
from threepcf_dask.pipeline.store import Store, complete_tally, read_manifest
from threepcf_dask.statistics import STATISTICS
from threepcf_dask.statistics.protocol import Estimate, Statistic

EDGES = [4, 20, 40]  # a mesh of 5 Mpc/h cuts both shells
MESH = {"kind": "mesh", "cell": 5, "primaries": 100}


def even(ell_max):
    """Labels of its own: the even multipoles."""
    ells = range(0, ell_max + 1, 2)
    blocks = [(slice(ell // 2, ell // 2 + 1), np.array([[2.0 * ell + 1]])) for ell in ells]
    return Labels(np.outer(ells, [1, 1, 0]), [range(-ell, ell + 1) for ell in ells], blocks)


class CubeSums:
    def __init__(self, shells):
        self.sums = np.zeros((2, shells))

    def add(self, batch):
        self.sums[int(batch.alone)] += batch.counted @ batch.alm[0][:, 0, : self.sums.shape[1]] ** 3

    def arrays(self, alm):
        return {"cubes": self.sums[0], "random_cubes": self.sums[1]}


class Cubes:
    """Further sums of its own: the cube of the weight in each shell."""

    def arrays(self, recipe):
        return dict.fromkeys(["cubes", "random_cubes"], ArraySpec((len(recipe.binning.shells),), 4))

    def nanoseconds(self, recipe, around):
        return np.ones(len(around.is_data))

    def collector(self, recipe, wanted):
        return CubeSums(len(wanted.shells))


def estimate(counts):
    skew = {
        "CUBES": counts["cubes"],
        "RANDOM": counts["random_cubes"],
        "ZETA": counts["cubes"] / counts["random_cubes"],
    }
    nnn = counts["nnn"][:, 0, 1]
    evens = {"ELL": counts.labels.ells[:, 0], "NNN": nnn, "ZETA": nnn / counts["rrr"][0, 0, 1]}
    return Estimate({"skew": {"SHELL": np.arange(2)} | skew, "evens": evens}, {"RUNIT": "Mpc/h"}, ["a doubt"])


@pytest.fixture
def toy(monkeypatch):
    """Call it to put the toy in the place of the isotropic 3PCF."""
    statistic = Statistic("a skewness", {"skew": lambda tables: Figure()}, estimate, labels=even, further=Cubes())
    return lambda: monkeypatch.setitem(STATISTICS, "shd", statistic)


def cubes(primaries, points):
    """The sum for each primary and shell."""
    r = np.linalg.norm(primaries[:, None, :3] - points[:, :3], axis=2)
    return np.array(
        [
            primaries[:, 3] * (((low <= r) & (r < high)) @ points[:, 3]) ** 3
            for low, high in np.c_[EDGES[:-1], EDGES[1:]]
        ]
    )


def with_and_alone(data, randoms):
    scaled = randoms * [1, 1, 1, -data[:, 3].sum() / randoms[:, 3].sum()]
    both = np.vstack([data, scaled])
    return np.array([cubes(both, both).sum(axis=1), cubes(scaled, scaled).sum(axis=1)])


@pytest.mark.parametrize(("window", "error"), [("splits", 1e-11), (MESH | {"cell": 1e3}, 1e-11), (MESH, 0.01)])
def test_any_route_gives_it_its_labels_and_its_further_sums(tmp_path, client, toy, window, error):
    """No route removes a bias from further sums, so a mesh gives them only as well as it gives the a_lm."""
    data, randoms = mocks.Thomas(1e-4, 6).sample(mocks.Box(80), 6e-4, 0), scatter(2, 4000, 80)
    data, by_mesh = np.c_[data, 0.5 + data[:, 0] % 1], window != "splits"
    keys = {"window": window} if by_mesh else {"splits": 2}
    config = write_survey(tmp_path, data, randoms, triangles={"r": EDGES}, ell_max=4, chunks=3, **keys)
    usual = tp.run(config, overrides={"output": "usual"}, client=client).multipoles
    toy()
    result = tp.run(config, client=client)
    wanted = sum(with_and_alone(data, each) for each in split(randoms, 1 if by_mesh else 2))
    assert (abs([result.skew["CUBES"], result.skew["RANDOM"]] - wanted) < error * wanted[1]).all()
    usual = usual[(usual["R12_MIN"] < usual["R13_MIN"]) & (usual["ELL"] % 2 == 0)]
    assert_allclose(result.evens["NNN"], usual["NNN"], rtol=1e-5 if by_mesh else 1e-11)
    assert ("MESH_BIAS" in result.evens.colnames) == by_mesh
    assert_array_equal(tp.reduce(tmp_path / "out", overrides={"ell_max": 3}).evens["ELL"], [0, 2])


@pytest.mark.parametrize("window", ["splits", MESH])
def test_it_is_resampled_stored_drawn_and_exported(tmp_path, client, toy, window):
    toy()
    keys = {"triangles": {"r": EDGES}, "ell_max": 2, "covariance": {"kind": "jackknife", "regions": 2}, "plots": True}
    tp.run(write_survey(tmp_path, scatter(1, 200), scatter(2, 1000), window=window, **keys), client=client)
    assert (tmp_path / "out/skew.png").exists()
    for result in (tp.Result.read(tmp_path / "out"), tp.reduce(tmp_path / "out")):
        assert (set(result.tables), result.multipoles, result.zeta_ell) == ({"skew", "evens", "regions"}, None, None)
        (low, high), zeta = np.sort(result.sample_skew, axis=0), result.skew["ZETA"]
        assert ((low < zeta) & (zeta < high)).all()  # each sample is one region, and the whole is a mean of both
        assert_allclose(result.skew["ZETA_ERR"], (high - low) / 2, rtol=1e-9)
    assert {path.name for path in result.export(tmp_path / "text")} > {"skew.csv", "cov_skew.csv", "sample_skew.csv"}
    assert_array_equal(Table.read(tmp_path / "text/skew.csv")["ZETA"], result.skew["ZETA"])


def test_it_makes_a_suite(tmp_path, client, toy):
    toy()
    each, randoms = [scatter(seed, 50) for seed in range(6)], scatter(9, 100)
    for index, mock in enumerate(each):
        np.save(tmp_path / f"mock_{index}.npy", mock)
    config = write_survey(tmp_path, None, randoms, triangles={"r": EDGES}, ell_max=2, splits=1, suite={})
    suite = tp.run(config, overrides={"data": {"path": "mock_*.npy", "columns": COLUMNS, "weight": 3}}, client=client)
    zetas = np.array([np.divide(*with_and_alone(mock, randoms)) for mock in each])
    assert_array_equal(suite.skew["SHELL"], np.arange(2), strict=True)
    assert_allclose(suite.skew["ZETA"], zetas.mean(axis=0), rtol=1e-10)
    assert_allclose(suite.cov_skew, np.cov(zetas.T), rtol=1e-9)
    assert suite.covariance_info["hartlap_skew"] == pytest.approx(2 / 5)


def test_reducing_needs_no_file_and_returns_its_warnings(tmp_path, client, toy, caplog):
    toy()
    keys = {"triangles": {"r": EDGES}, "ell_max": 2, "covariance": {"kind": "bootstrap", "regions": 2, "samples": 5}}
    result = tp.run(write_survey(tmp_path, scatter(1, 200), scatter(2, 400), **keys), client=client)
    store = Store(tmp_path / "out", read_manifest(tmp_path / "out"))
    sent = pickle.dumps((Store(tmp_path / "nowhere", store.manifest), complete_tally(store).sums))
    caplog.clear()
    made, samples, _ = pickle.loads(pickle.dumps(reduce_sums(*pickle.loads(sent))))
    assert (made.warnings, caplog.text) == (["a doubt"], "")
    assert_array_equal(samples["skew"], result.sample_skew)
