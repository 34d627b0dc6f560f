"""What a selection says of values that were measured otherwise, and of rows that repeat."""

import re

import numpy as np
import pytest
from surveys import scatter

import threepcf_dask as tp

BINS = {"triangles": {"r": [5, 10, 15]}, "ell_max": 1}


def patch(seed, rows):
    x, y, z = scatter(seed, rows, 1.0).T[:3]
    return {"RA": 150 + 20 * x, "DEC": 20 * y, "Z": 0.1 + 0.03 * z}


@pytest.fixture(scope="module")
def measure(client):
    def measure(seed=1, **keys):
        keys = BINS | {"cosmology": {"Om0": 0.31}} | keys
        return tp.measure(patch(seed, 400), patch(2, 1200), client=client, **keys)

    return measure


@pytest.fixture(scope="module")
def errors(measure, tmp_path_factory):
    measure(covariance={"kind": "jackknife", "regions": 20}).write(path := tmp_path_factory.mktemp("errors") / "r.fits")
    return tp.Result.read(path).select(multipoles="ELL == 0")


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"cosmology": {"Om0": 1}}, "cosmology ({Om0: 1.0} there, {Om0: 0.31} here)"),
        ({"ell_max": 3, "splits": 1}, "ell_max (3 there, 1 here), splits (1 there, auto here)"),
        ({"window": "mesh"}, "window ({kind: mesh} there, none here)"),
        ({"seed": 5, "chunks": 2, "cosmology": {"Om0": 0.31, "H0": 70}, "triangles": {"r": [5, 10, 15, 20]}}, None),
    ],
)
def test_values_that_were_measured_otherwise_are_told(measure, errors, caplog, keys, told):
    other = measure(**keys)
    caplog.clear()
    assert errors.with_values_of(other).values[0] == other.multipoles["ZETA"][0]
    assert [re.search(r"differ in (.*)\. This", line)[1] for line in caplog.messages] == ([told] if told else [])


def test_so_are_another_box_and_another_redshift_space(client, caplog):
    mocks = [
        dict(zip(("x", "y", "z", "vz"), (scatter(seed, 300) * [1, 1, 1, 300]).T, strict=True)) for seed in range(6)
    ]
    errors = tp.measure(mocks, box=100, suite={}, client=client, **BINS).select(xi=True)
    other = tp.measure({"path": mocks[0], "redshift_space": {"redshift": 0}}, box=101, client=client, **BINS)
    errors.with_values_of(other)
    assert re.search(r"differ in box \(.*\), redshift_space \(along z at redshift 0 there, none here\)", caplog.text)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"vertices": "aab", "method": "direct"}, "triangles"),
        ({"vertices": "aba", "method": "direct"}, "triangles"),
        ({"vertices": "aba", "method": "direct"}, "q"),
        ({"vertices": "aaa", "statistic": "anisotropic", "ell_max": 1}, "anisotropic"),
    ],
)
def test_rows_that_repeat_by_symmetry_are_left_out(client, caplog, keys, name):
    tracers = {each: {"data": scatter(seed, 600), "randoms": scatter(9 + seed, 900)} for seed, each in enumerate("ab")}
    keys = keys | {"vertices": list(keys["vertices"]), "triangles": BINS["triangles"], "box": 100}
    if "method" in keys:  # a jackknife gives a triangle to its primary's region, so its rows differ
        tracers = {each: {"data": [scatter(20 * at + n, 400) for n in range(11)]} for at, each in enumerate("ab")}
    errors = {"suite": {}} if "method" in keys else {"covariance": {"kind": "jackknife", "regions": 20}}
    result = tp.measure(tracers=tracers, client=client, **keys, **errors)
    chosen = result.select(**{name: True})
    assert f"rows of {name} repeat others" in caplog.text
    assert np.isfinite(chosen.chi2(0))
    samples = getattr(result, f"sample_{name}")
    samples = samples[:, np.isfinite(samples).all(axis=0)]
    assert len(chosen.values) == np.linalg.matrix_rank(np.corrcoef(samples.T), 1e-9) < samples.shape[1]
