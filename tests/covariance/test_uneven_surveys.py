"""Gaussian errors where the densities or the weights vary, and where tracers share objects."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from surveys import scatter, write_survey

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask.pipeline.store import read_manifest, write_manifest

BINS = {"triangles": {"r": [2, 3, 4]}, "ell_max": 1, "splits": 1}
K, POWER = mocks.linear_power()
SLABS = {"north": (0, 160.0, 1.0, 1.0), "south": (200, 80.0, 0.5, 3.0)}  # start, length, density and weight
SIDE = 150.0


def falling(x, length):
    return 6.0 ** (-x / length)


def slab(rng, name, density):
    """The density falls along x, and the weights make up for half of that."""
    start, length, share, weight = SLABS[name]
    points = rng.random((round(density * share * length * SIDE**2), 3)) * [length, SIDE, SIDE]
    points = points[rng.random(len(points)) < falling(points[:, 0], length)]
    return np.c_[points + np.array([start, 0, 0]), weight / np.sqrt(falling(points[:, 0], length))]


@pytest.fixture
def errors(tmp_path):
    mocks.write_power(tmp_path / "power.txt", K, POWER)
    return {"kind": "gaussian", "power": str(tmp_path / "power.txt")}


@pytest.mark.parametrize(("bias", "tolerance"), [(0, 0.11), (0.5, 0.11), (30, 0.26)], ids=["noise", "both", "signal"])
@pytest.mark.parametrize("pooled", [False, True], ids=["parts", "one catalogue"])
def test_the_covariance_is_the_mean_of_a_boxs_over_the_local_densities(errors, client, bias, tolerance, pooled):
    """The shells are so small that the edges cut a twentieth of the triangles. The parts' W and S are known.

    Over twelve such samples, the triplets' noise came out 2.4% high and scattered by 2.7%, and their signal 9% low by
    5.7%. Each tolerance is the first plus three times the second.
    """
    rng, density, randoms = np.random.default_rng(0), 4e-3, 8
    parts = {name: {"data": slab(rng, name, density), "randoms": slab(rng, name, randoms * density)} for name in SLABS}
    joined = {role: np.vstack([own[role] for own in parts.values()]) for role in ("data", "randoms")}
    result = tp.measure(
        **joined if pooled else {"parts": parts}, covariance=errors | {"bias": bias}, client=client, **BINS
    )
    x, widths = np.polynomial.legendre.leggauss(3)
    for name, fields in (("multipoles", 3), ("xi", 2)):
        total, norm, table = 0, 0, result.tables[name]
        for (_, length, share, weight), (at, width) in (
            (own, each) for own in SLABS.values() for each in zip(x, widths, strict=True)
        ):
            n, volume = share * density * falling(at + 1, 2), length * SIDE**2 * width / 2
            w = n * weight / np.sqrt(falling(at + 1, 2))
            local = tp.theory.gaussian_covariance(table, K, POWER, 1, n / (1 + 1 / randoms), bias)
            total, norm = total + volume * w ** (2 * fields) * local, norm + volume * w**fields
        filled = 1 - 0.025 * (fields - 1)
        assert np.mean(
            getattr(result, f"cov_{name}").diagonal() * filled * norm**2 / total.diagonal()
        ) == pytest.approx(1, abs=tolerance)


@pytest.mark.slow
def test_unclustered_points_in_a_thin_part_and_a_thick_one_have_their_errors(errors, client):
    """The thin part has most of the noise, and its edges cut most of its triangles. The rms is good to 4%."""
    keys, pulls = {"triangles": {"r": [8, 12, 16, 20, 24]}, "ell_max": 0, "splits": 1, "client": client}, []
    for seed in range(0, 160, 4):
        parts = {
            "thick": {"data": scatter(seed, 1500), "randoms": scatter(seed + 1, 3000)},
            "thin": {
                role: scatter(seed + n, rows) * [2, 2, 0.1, 4] + [150, 0, 0, 0]
                for n, role, rows in [(2, "data", 150), (3, "randoms", 900)]
            },
        }
        table = tp.measure(parts=parts, covariance=errors | {"bias": 0} if not seed else None, **keys).multipoles
        pulls.append(table)
    assert np.sqrt(np.mean([(each["ZETA"] / pulls[0]["ZETA_ERR"]) ** 2 for each in pulls])) == pytest.approx(
        1, abs=0.15
    )


@pytest.mark.parametrize("method", ["shd", "direct"])
def test_two_tracers_that_are_one_catalogue_have_its_errors(errors, client, method):
    data, randoms = scatter(1, 400, 40), scatter(2, 1200, 40)
    keys = {"triangles": {"r": [4, 8, 12]}, "method": method, "splits": 1, "covariance": errors, "client": client}
    keys |= {"ell_max": 1} if method == "shd" else {}
    both = tp.measure(
        tracers={name: {"data": data, "randoms": randoms} for name in "ab"}, vertices=["a", "b", "b"], **keys
    )
    one, name = tp.measure(data, randoms, **keys), "multipoles" if method == "shd" else "triangles"
    rows = np.array(both.triangles["THIRD_MIN"] >= both.triangles["R13_MIN"]) if method == "direct" else slice(None)
    assert_allclose(both.tables[name]["ZETA_ERR"][rows], one.tables[name]["ZETA_ERR"], rtol=0.01)
    assert_allclose(both.xi["XI_ERR"], np.tile(one.xi["XI_ERR"], 2), rtol=0.01)


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("rows", [2000, 60_000])
def test_a_tracer_that_is_part_of_another_shares_its_noise(errors, client, rows, rounded):
    """For unclustered points, the variance of xi_ab has N_a N_b + N_ab^2, and b is a third of a."""
    a = scatter(1, rows, 500)
    b = a[: rows // 3].astype(np.float32 if rounded else float)
    keys = {"box": 500, "triangles": {"r": [2, 4]}, "ell_max": 0, "covariance": errors | {"bias": 0}, "client": client}
    found = tp.measure(tracers={"a": {"data": a}, "b": {"data": b}}, vertices=["a", "b", "b"], **keys).xi
    (wa, sa), (wb, sb) = ((own[:, 3].sum(dtype=float), np.square(own[:, 3], dtype=float).sum()) for own in (a, b))
    wanted = (sa * sb + sb**2) / (wa * wb) ** 2 * 500**3 / (4 * np.pi / 3 * 56)
    assert found["XI_ERR"][0] ** 2 == pytest.approx(wanted, rel=0.03)


def test_a_store_without_a_profile_says_so_and_gains_one_when_run_again(tmp_path, errors, client, caplog):
    rng = np.random.default_rng(0)
    config = write_survey(
        tmp_path, slab(rng, "north", 1e-3), slab(rng, "north", 4e-3), triangles={"r": [5, 10, 15]}, ell_max=0
    )
    tp.run(config, client=client)
    uneven = tp.reduce(tmp_path / "out", overrides={"covariance": errors | {"bias": 0}})
    assert "holds no record" not in caplog.text
    write_manifest(
        tmp_path / "out", {key: own for key, own in read_manifest(tmp_path / "out").items() if key != "profile"}
    )
    even = tp.reduce(tmp_path / "out", overrides={"covariance": errors | {"bias": 0}})
    assert "holds no record" in caplog.text
    assert not np.allclose(even.cov_multipoles, uneven.cov_multipoles, rtol=0.02, atol=0)
    counts = (tmp_path / "out/counts.zarr/partials/c.0.0").stat().st_mtime_ns
    config.write_text(json.dumps(json.loads(config.read_text()) | {"covariance": errors | {"bias": 0}}))
    assert_allclose(tp.run(config, client=client).cov_multipoles, uneven.cov_multipoles, rtol=1e-12)
    assert (tmp_path / "out/counts.zarr/partials/c.0.0").stat().st_mtime_ns == counts


def test_the_errors_do_not_depend_on_the_scale_of_the_weights(errors, client):
    keys = {
        "triangles": {"r": [5, 10, 15, 20]},
        "ell_max": 1,
        "statistic": "fourpoint",
        "covariance": errors,
        "client": client,
    }
    found = [tp.measure(scatter(1, 200, 50) * [1, 1, 1, scale], scatter(2, 400, 50), **keys) for scale in (1, 1e-60)]
    assert_allclose(*(each.fourpoint["ZETA_ERR"] for each in found), rtol=1e-9)


@pytest.mark.parametrize("share", [1, 0.5])
def test_a_box_is_even_unless_its_randoms_fill_only_some_of_it(errors, client, share):
    data, randoms = (scatter(seed, rows) * [share, 1, 1, 1] for seed, rows in [(1, 2000), (2, 8000)])
    keys = {
        "triangles": {"r": [3, 6, 9]},
        "ell_max": 1,
        "splits": 1,
        "covariance": errors | {"bias": 0},
        "client": client,
    }
    boxed, apart = (tp.measure(data, randoms, box=box, **keys) for box in (100, None))
    assert (boxed.covariance_info["volume"] == pytest.approx(1e6)) == (share == 1)
    assert_allclose(boxed.multipoles["ZETA_ERR"], apart.multipoles["ZETA_ERR"], rtol=0.15)


def test_a_footprint_of_tiles_finer_than_the_sample_has_its_true_density(errors, client):
    """The sample's neighbours span several of these 4,096 cubes, which fill a 27th of the space."""
    rng, side = np.random.default_rng(0), 12

    def tiles(rows):
        return 3 * side * rng.integers(16, size=(rows, 3)) + side * rng.random((rows, 3))

    keys = {"triangles": {"r": [1, 2, 3]}, "ell_max": 0, "splits": 1, "covariance": errors, "client": client}
    found = tp.measure(tiles(60_000), tiles(120_000), **keys).covariance_info
    assert found["density"] == pytest.approx(60_000 / (16 * side) ** 3, rel=0.2)


def test_shared_objects_are_found_where_the_tracers_are_wrapped_at_other_faces(errors, client):
    a, keys = scatter(1, 1500), {"box": 100, "triangles": {"r": [2, 4]}, "ell_max": 0, "client": client}
    found = [
        tp.measure(tracers={"a": {"data": a}, "b": {"data": b}}, vertices=["a", "b", "b"], covariance=errors, **keys)
        for b in (a[:700], np.c_[(a[:700, :3] + 50) % 100 - 50, a[:700, 3]])
    ]
    assert_allclose(*(each.xi["XI_ERR"] for each in found), rtol=1e-9)


def test_the_odd_multipoles_of_one_tracers_xi_have_no_variance_at_all(errors, client):
    rng = np.random.default_rng(0)
    keys = {"statistic": "anisotropic", "triangles": {"r": [10, 20, 30]}, "ell_max": 3, "client": client}
    found = tp.measure(
        slab(rng, "north", 4e-4), slab(rng, "north", 1e-3), covariance=errors | {"growth_rate": 0.7}, **keys
    )
    assert list(found.cov_xi_multipoles.any(axis=0)) == [True, False] * 4
