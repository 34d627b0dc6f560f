"""`window: mesh` against exact randoms. A cell as large as the shells keeps them exact, on the same primaries."""

import logging

import brute
import numpy as np
import pytest
from astropy.table import Table
from support import public_file, threepcf
from surveys import multipole_error, scatter, write_survey

import threepcf_dask as tp
from threepcf_dask import mocks

LINEAR = {"r": {"min": 0, "max": 36, "bins": 6}}


def ragged(points):
    """A corner is cut off, a hole runs through, and the weights rise along x."""
    x, y, z = points[:, :3].T
    seen = (x + y + z > 40) & (np.hypot(x - 50, y - 60) > 9)
    return np.c_[points[:, :3], (0.7 + x / 150) * (0.8 + 0.4 * (1e3 * z % 1))][seen]


DATA = ragged(mocks.Thomas(4e-4, 5).sample(mocks.Box(100), 2e-3, 1))
RANDOMS = ragged(scatter(2, 40_000))


def mesh_and_exact(client, data, randoms, cell, primaries=4, **keys):
    windows = [{"kind": "mesh", "cell": each, "primaries": primaries} for each in (cell, 1e3)]
    return [tp.measure(data, randoms, window=window, client=client, **keys) for window in windows]


def monopoles(table):
    return np.repeat(table["RRR"][table["ELL"] == 0], table["ELL"].max() + 1)


def shot_noise(table):
    return np.sqrt((2 * table["ELL"] + 1) * (1 + (table["R12_MIN"] == table["R13_MIN"])) / monopoles(table))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    "keys",
    [
        {"triangles": LINEAR},
        {"triangles": LINEAR, "precision": "mixed"},
        {"triangles": {"r": {"min": 2, "max": 40, "bins": 5, "spacing": "log"}}},
        {"triangles": {"r": [0, 40]}},
        {"triangles": {"r12": [10, 22], "r13": [18, 30], "bins": 6}},
        {"triangles": {"r12": [20, 26], "r13": [38, 44], "parametrisation": "side", "bins": 5}, "ell_max": 1},
        {"triangles": {"r": {"min": 14, "max": 50, "bins": 4}}, "box": (100, 103, 100)},
    ],
    ids=["linear", "mixed", "logarithmic", "one wide shell", "overlapping", "no near shell", "periodic"],
)
@pytest.mark.slow
def test_every_table_agrees_with_exact_randoms(client, keys):
    mesh, exact = mesh_and_exact(client, DATA, RANDOMS, 6, **{"ell_max": 4, "chunks": 3} | keys)
    found, wanted = mesh.multipoles, exact.multipoles
    assert np.any(found["MESH_BIAS"])
    assert not np.any(wanted["MESH_BIAS"])
    assert rms((found["ZETA"] - wanted["ZETA"]) / shot_noise(wanted)) < 0.6  # the clumps' own noise is about 5
    assert abs((found["RRR"] - wanted["RRR"]) / monopoles(wanted)).max() < 0.01
    np.testing.assert_allclose(mesh.xi["RR"], exact.xi["RR"], rtol=0.01)
    np.testing.assert_allclose(mesh.xi["XI"], exact.xi["XI"], rtol=0.005, atol=0.002)
    assert np.isfinite(mesh.triangles["Q"]).any()


def test_the_third_sides_of_a_single_configuration_have_the_pairs_of_one_split(client):
    keys = {"triangles": {"r12": [10, 16], "r13": [18, 30], "bins": 6}, "ell_max": 2, "client": client}
    mesh = tp.measure(DATA, RANDOMS[:15_000], window={"kind": "mesh", "cell": 6, "primaries": 50}, **keys).xi
    split = tp.measure(DATA, RANDOMS[:15_000], splits=1, **keys).xi
    assert list(mesh["R_MAX"]) == list(split["R_MAX"])
    np.testing.assert_allclose(mesh["RR"], split["RR"], rtol=0.006)
    np.testing.assert_allclose(mesh["XI"], split["XI"], atol=0.004)


def test_the_subtraction_follows_a_steep_xi(client):
    """Narrow, stretched clumps behind bars. The share left has an error of 0.03. Without slices it is -0.27."""
    box, keys, found = mocks.Box(130), {"triangles": {"r": [0, 10, 20, 30]}, "ell_max": 8, "box": 130}, []
    for seed in range(2):
        both = mocks.Thomas(5e-5, 4, 2).sample(box, 0.01, seed), box.scatter(200_000, 100 + seed)
        mesh, exact = mesh_and_exact(client, *(each[each[:, 2] % 13 < 4] for each in both), 10, 2, **keys)
        mesh, exact = mesh.multipoles, exact.multipoles
        found.append([mesh["ZETA"] - exact["ZETA"], mesh["MESH_BIAS"]] / shot_noise(exact))
    left, removed = np.mean(found, axis=0)
    assert abs(left @ removed / (removed @ removed)) < 0.1


@pytest.mark.parametrize(
    ("edges", "window", "warned"),
    [
        ([0, 10, 20, 30], "mesh", True),
        ([0, 10, 20, 30], {"kind": "mesh", "primaries": 5}, False),
        ([10, 20, 30, 40, 50], "mesh", False),
    ],
)
def test_a_run_of_mostly_small_shells_is_warned_of_their_noise(tmp_path, caplog, edges, window, warned):
    tp.plan(write_survey(tmp_path, scatter(1, 600), scatter(2, 30_000), triangles={"r": edges}, window=window))
    assert ("a side under 20 Mpc/h" in caplog.text, "`window.primaries: 20`" in caplog.text) == (warned, warned)


@pytest.mark.slow
def test_the_bias_is_subtracted(client):
    """Slats that the mesh cannot resolve, and clumps stretched across them, make it large."""

    def slats(points):
        return np.c_[points, np.ones(len(points))][points[:, 2] % 7 < 2]

    side, stretch = 200, np.array([1, 1, 3])
    data = slats(mocks.Thomas(3e-4, 5).sample(mocks.Box(side / stretch), 3 * 0.012, 0) * stretch)
    randoms = slats(mocks.Box(side).scatter(500_000, 1))
    mesh, exact = mesh_and_exact(client, data, randoms, 8, 2, triangles={"r": [10, 16, 20, 24, 28]}, ell_max=8)
    noise = shot_noise(exact.multipoles)
    left, removed = (mesh.multipoles["ZETA"] - exact.multipoles["ZETA"]) / noise, mesh.multipoles["MESH_BIAS"] / noise
    assert abs(left @ removed / (removed @ removed)) < 0.2
    assert rms(left) < 0.5 * rms(left + removed)


@pytest.mark.slow
def test_no_random_meets_itself(client):
    """A periodic window has no bias. So few randoms would leave self terms in RRR, and times xi in MESH_BIAS."""
    data, randoms = mocks.Thomas(2e-6, 14).sample(mocks.Box(400), 4e-4, 0), scatter(1, 100_000, 400)
    keys = {"triangles": {"r": [14, 20, 30, 40]}, "ell_max": 8, "box": 400}
    mesh, exact = mesh_and_exact(client, data, randoms, 10, 1, **keys)
    found, wanted = mesh.multipoles, exact.multipoles
    members = 4 / 3 * np.pi * (found["R13_MAX"] ** 3 - found["R13_MIN"] ** 3) * len(randoms) / 400**3
    own, xi = (2 * found["ELL"] + 1) / members, np.interp(found["R12_MIN"], mesh.xi["R_MIN"], mesh.xi["XI"])
    for share in ((found["RRR"] - wanted["RRR"]) / monopoles(wanted) / own, found["MESH_BIAS"] / xi / own):
        assert abs(np.reshape(share, (-1, 9))[:, 2:].mean(axis=1)).max() < 0.05


@pytest.mark.parametrize(
    ("randoms", "window", "reason"),
    [
        (300, "mesh", "only 2 randoms a galaxy"),
        (700, {"kind": "mesh", "cell": 40, "primaries": 9}, "as small as these"),
    ],
)
def test_where_a_mesh_cannot_help_the_counts_are_those_of_one_split(client, caplog, randoms, window, reason):
    data, randoms, edges = scatter(1, 150), scatter(2, randoms), np.array([0, 12, 25, 40.0])
    result = tp.measure(data, randoms, triangles={"r": edges}, ell_max=3, window=window, chunks=3, client=client)
    assert f"cannot help with {'shells ' * (window != 'mesh')}{reason}" in caplog.text
    assert multipole_error(result, data, [randoms], brute.shells_of(edges)) < 1e-11
    assert not np.any(result.multipoles["MESH_BIAS"])


def test_bins_that_no_triplet_reaches_are_nan_and_far_parts_cost_nothing(client):
    far, keys = np.array([1e6, -1e6, 1e5, 0]), {"triangles": {"r": [0, 10, 20, 53, 63]}, "ell_max": 2}
    data, randoms = (np.vstack([each, each + far]) for each in (scatter(1, 300, 30), scatter(2, 6000, 30)))
    mesh, exact = mesh_and_exact(client, data, randoms, 4, chunks=1, **keys)
    assert list(np.isnan(mesh.multipoles["ZETA"])) == list(mesh.multipoles["R13_MIN"] == 53)
    assert list(np.isnan(mesh.xi["XI"])) == [False, False, False, True]
    np.testing.assert_allclose(mesh.xi["RR"], exact.xi["RR"], rtol=0.01)


@pytest.mark.slow
def test_warnings_of_a_large_bias_and_of_an_unresolved_footprint(client, caplog):
    keys = {"triangles": {"r": [10, 16, 20, 24, 28]}, "ell_max": 8, "client": client}
    tp.measure(DATA, RANDOMS, window={"kind": "mesh", "cell": 8}, **keys)
    assert "MESH_BIAS" not in caplog.text
    assert "finer than the mesh" not in caplog.text
    clumps, uniform = mocks.Thomas(1e-4, 7).sample(mocks.Box(160), 0.02, 0), mocks.Box(160).scatter(400_000, 1)
    tp.measure(*(each[each[:, 2] % 8 < 1] for each in (clumps, uniform)), window={"kind": "mesh", "cell": 8}, **keys)
    assert "MESH_BIAS) or its noise exceeds the statistical error" in caplog.text
    sheets = uniform[uniform[:, 2] % 8 < 1]
    tp.measure(sheets[:10_000], sheets[10_000:], window={"kind": "mesh", "cell": 8}, **keys)
    assert "finer than the mesh" in caplog.text


def test_the_command_chooses_a_mesh_and_stores_its_bias(tmp_path):
    config = write_survey(tmp_path, DATA, RANDOMS, triangles={"r": {"min": 0, "max": 60, "bins": 10}}, plots=True)
    done = threepcf("run", config, "--set", "window=mesh", "--set", "window.primaries=3")
    assert done.returncode == 0, done.stderr
    about = tp.Result.read(tmp_path / "out").info["mesh"]
    assert about["exact_within"] >= 2 * about["cell"] > 0
    assert "cells of {cell:g} Mpc/h, exact within {exact_within:g} Mpc/h, 3 randoms a".format(**about) in done.stderr
    assert np.any(Table.read(tmp_path / "out/result.fits", "MULTIPOLES")["MESH_BIAS"])
    assert (tmp_path / "out/multipoles.png").exists()
    written = tp.Result.read(tmp_path / "out").export(tmp_path / "text")
    assert "MESH_BIAS" in written[0].read_text().splitlines()[0]


@pytest.mark.slow
def test_the_gaussian_covariance_has_the_noise_of_the_primaries(client, tmp_path):
    """The same galaxies, with other draws of one primary a galaxy."""
    mocks.write_power(tmp_path / "zero.txt", np.geomspace(1e-3, 10, 20), np.zeros(20))
    data, randoms, errors = (
        scatter(1, 2000)[:, :3],
        scatter(2, 20_000)[:, :3],
        {"kind": "gaussian", "power": str(tmp_path / "zero.txt")},
    )
    keys = {"triangles": {"r": [6, 12, 18, 24, 30]}, "ell_max": 6, "box": 100, "covariance": errors, "client": client}
    every, *drawn = (
        tp.measure(data, randoms, window={"kind": "mesh", "cell": 6, "primaries": count}, seed=seed, **keys).multipoles
        for seed, count in enumerate([10, 1, 1, 1, 1, 1, 1])
    )
    expected = drawn[0]["ZETA_ERR"] ** 2 - every["ZETA_ERR"] ** 2
    assert (expected > 0.3 * every["ZETA_ERR"] ** 2).all()
    assert np.mean(np.var([each["ZETA"] for each in drawn], axis=0, ddof=1) / expected) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
def test_on_gama_the_two_windows_agree_within_the_randoms_noise(client, caplog):
    caplog.set_level(logging.INFO, "threepcf_dask")
    data, randoms = ({"path": str(public_file(f"gama_g15_{name}.tsv"))} for name in ("galaxies", "randoms"))
    keys = {"cosmology": {"Om0": 0.31}, "triangles": {"r": {"min": 0, "max": 60, "bins": 6}}, "ell_max": 4}

    def zeta(randoms, **more):
        return tp.measure(data, randoms, client=client, **keys, **more).multipoles["ZETA"]

    one, other = (zeta(randoms | {"select": f"RA * 1e4 % 2 {sign} 1"}) for sign in ("<", ">="))
    assert rms(zeta(randoms, window="mesh") - zeta(randoms)) < rms(one - other) / 2
    assert "mesh: cells of" in caplog.text
