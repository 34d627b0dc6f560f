"""Suites of mocks."""

import numpy as np
import pytest
from surveys import COLUMNS, partial_files, same_bits, scatter, write_survey

import threepcf_dask as tp

BINS = {"triangles": {"r": [15, 40]}, "ell_max": 1}


def write_suite(folder, randoms, mocks=6):
    for index in range(mocks):
        np.save(folder / f"mock_{index}.npy", scatter(index, 100 + index))
        np.save(folder / f"random_{index}.npy", scatter(100 + index, 350))
    paths = {"data": "mock_*.npy", "randoms": "random_*.npy" if randoms == "separate" else "random_0.npy"}
    sections = {role: {"path": path, "columns": COLUMNS, "weight": 3} for role, path in paths.items()}
    config = write_survey(folder, None, suite={"randoms": randoms}, **BINS)
    return config, sections


@pytest.mark.parametrize("randoms", ["shared", "separate"])
def test_a_suite_is_the_mean_and_covariance_of_single_runs(tmp_path, client, randoms):
    config, sections = write_suite(tmp_path, randoms)
    suite = tp.run(config, overrides=sections, client=client)
    singles = [
        tp.measure(scatter(i, 100 + i), scatter(100 + i * (randoms == "separate"), 350), client=client, **BINS)
        for i in range(6)
    ]
    samples = np.array([each.multipoles["ZETA"] for each in singles])
    np.testing.assert_array_equal(suite.sample_multipoles, samples)
    np.testing.assert_allclose(suite.multipoles["ZETA"], samples.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(suite.cov_multipoles, np.cov(samples.T), rtol=1e-10)
    assert suite.covariance_info["hartlap_multipoles"] == pytest.approx((6 - 2 - 2) / (6 - 1))
    assert len(list(tmp_path.glob("out/**/staged.zarr/randoms"))) == (1 if randoms == "shared" else 6)
    assert same_bits(tp.reduce(tmp_path / "out"), suite)


def test_a_suite_resumes_grows_and_refuses_a_changed_mock(tmp_path, client):
    config, sections = write_suite(tmp_path, "shared", mocks=3)
    first = tp.run(config, overrides=sections, client=client)
    kept = partial_files(tmp_path / "out/mocks/0002")
    (tmp_path / "out/mocks/0001/counts.zarr/partials/c.0.0").unlink()
    assert [tp.status(tmp_path / "out")[key] for key in ("mocks_done", "mocks_total")] == [2, 3]
    write_suite(tmp_path, "shared", mocks=4)
    grown = tp.run(config, overrides=sections, client=client)
    np.testing.assert_array_equal(grown.sample_triangles[:3], first.sample_triangles)
    assert len(grown.sample_triangles) == 4
    assert partial_files(tmp_path / "out/mocks/0002") == kept
    np.save(tmp_path / "mock_2.npy", scatter(9, 100))
    with pytest.raises(tp.InputError, match="0002 holds a run that differs in the content of data"):
        tp.run(config, overrides=sections, client=client)
