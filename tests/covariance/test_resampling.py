import numpy as np
import pytest
from estimators.reference import estimate_of, survey_counts

from threepcf_dask.binning import Binning
from threepcf_dask.config.covariance import Covariance
from threepcf_dask.covariance.resampling import sample_covariance, stacked
from threepcf_dask.pipeline.reducing.resampling import resampled_columns

BINNING = Binning.all_configurations((1.0, 2.0, 3.0))


def region(nnn, rrr):
    return {"nnn": nnn, "rrr": rrr, "nn": np.ones(2), "rr": np.ones(2)}


def resample(regions, method="direct", *, kind, samples, seed):
    whole = survey_counts(BINNING, *(sum(each[name] for each in regions) for name in regions[0]))
    wanted = Covariance(kind=kind, regions=len(regions), samples=samples)
    made, by_region = estimate_of(whole, method), stacked(regions, len(regions))

    def estimate(times):
        return estimate_of(
            whole | {name: np.tensordot(times, own, 1) for name, own in by_region.items()}, method, whole
        )

    found = resampled_columns(made, estimate, wanted, seed)
    return {name: sample_covariance(values, kind) for name, values in found.items()}, found


def equal_regions(values):
    return [region(np.full((2, 2, 2), value), np.ones((2, 2, 2))) for value in values]


def test_for_a_plain_mean_both_kinds_give_its_standard_error():
    values = np.random.default_rng(0).normal(size=20)
    jackknife, samples = resample(equal_regions(values), kind="jackknife", samples=None, seed=0)
    np.testing.assert_allclose(jackknife["triangles"], values.var(ddof=1) / 20)
    np.testing.assert_allclose(samples["triangles"][:, 0], (values.sum() - values) / 19)
    assert list(jackknife) == list(samples) == ["triangles", "xi", "q"]
    bootstrap, _ = resample(equal_regions(values), kind="bootstrap", samples=4000, seed=0)
    np.testing.assert_allclose(bootstrap["triangles"], values.var() / 20, rtol=4 * np.sqrt(2 / 4000))


def test_the_bootstrap_follows_its_seed():
    first, again, other = (
        resample(equal_regions(range(5)), kind="bootstrap", samples=7, seed=seed)[1]["triangles"] for seed in (1, 1, 2)
    )
    assert first.shape == (7, len(BINNING.triangle_bins()))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("method", ["direct", "shd"])
def test_a_bin_that_lives_in_one_region_is_nan_and_spoils_no_other(method):
    rng = np.random.default_rng(0)
    nnn, rrr = rng.random((2, 4, 2, 2, 2))
    if method == "shd":
        rrr[:, 0] += 3
        rrr[1:, :, 0, 0] = [1e-17, 0]  # what removing self terms leaves
    else:
        rrr[1:, 0, 0] = 0
    covariances, samples = resample(list(map(region, nnn, rrr)), method, kind="jackknife", samples=None, seed=0)
    lonely = (BINNING.triangle_bins()[:, :2] == 0).all(axis=1)
    np.testing.assert_array_equal(np.isnan(samples["triangles"]), np.outer(np.arange(4) == 0, lonely))
    np.testing.assert_array_equal(np.isfinite(covariances["triangles"]), np.outer(~lonely, ~lonely))
    if method == "shd":
        np.testing.assert_array_equal(np.isnan(np.diag(covariances["multipoles"])), np.arange(6) < 2)
