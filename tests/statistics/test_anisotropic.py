"""`statistic: anisotropic`, against brute force and with the rest of the product."""

import logging
import sys
from functools import partial

import brute
import numpy as np
import pytest
from astropy.table import Table
from crossed import EDGES, assert_close, label_error, over_splits, same_tables, stacked
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y
from support import public_file, refusal
from surveys import partial_files, scatter, shell_indices, write_survey

import threepcf_dask as tp
from threepcf_dask.cli import exit_status
from threepcf_dask.products import build, save_plots

AWAY = np.array([15, -20, 25, 0])  # so near the observer that the lines of sight differ widely
DATA, RANDOMS = scatter(1, 60, 60) + AWAY, scatter(2, 160, 60) + AWAY
SHELLS = brute.shells_of(EDGES)
KEYS = {"statistic": "anisotropic", "triangles": {"r": EDGES}, "ell_max": 3, "splits": 2}


def by_brute_force(shells, ell_max, sight, splits=2, data=DATA, randoms=RANDOMS, **options):
    count = partial(brute.tripolar, shells=shells, ell_max=ell_max, sight=sight, **options)
    return over_splits(count, [(data, randoms)] * 3, splits)


@pytest.mark.parametrize("sight", ["primary", "x", "y", "z"])
def test_counts_and_zeta_equal_brute_force(client, sight):
    result = tp.measure(DATA, RANDOMS, line_of_sight=sight, chunks=3, client=client, **KEYS)
    table, counts = result.anisotropic, by_brute_force(SHELLS, 3, sight)
    assert list(table["L1", "L2", "L"].iterrows()) == 6 * brute.tripolar_labels(3)
    assert label_error(table, counts, SHELLS) < 1e-11
    for rows in table.group_by(["R12_MIN", "R13_MIN"]).groups:
        (a, *_), (b, *_) = shell_indices(rows, SHELLS)
        assert_close(rows["ZETA"], brute.tripolar_edge_corrected(counts[0][:, a, b], counts[1][:, a, b], 3), 1e-9)

    count = partial(brute.pair_multipoles, shells=SHELLS, ell_max=3, sight=sight)
    nn, rr = over_splits(count, [(DATA, RANDOMS)] * 3, 2)
    assert_close(result.xi_multipoles["NN"], nn.T.ravel(), 1e-11)
    assert_close(result.xi_multipoles["RR"], rr.T.ravel(), 1e-12)
    mu, weights = np.polynomial.legendre.leggauss(6)  # the window times xi has the pairs that were counted
    legendre = np.polynomial.legendre.legvander(mu, 3)
    product = (legendre @ rr) * (legendre @ np.reshape(result.xi_multipoles["XI"], (3, 4)).T)
    assert_close((np.arange(4) + 0.5)[:, None] * (legendre.T * weights @ product), nn, 1e-11)


def test_they_equal_the_published_oracle(client, monkeypatch):
    monkeypatch.syspath_prepend(public_file("../tools/oracle_extensions.py").parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    import oracle_extensions as oracle

    table = tp.measure(DATA, RANDOMS, client=client, **KEYS | {"ell_max": 2}).anisotropic
    counts = over_splits(lambda p: oracle.tripolar_counts(p[:, :3], p[:, 3:], SHELLS, 2), [(DATA, RANDOMS)] * 3, 2)
    assert label_error(table, counts, SHELLS) < 1e-11
    assert_close(table["ZETA"][-14:], oracle.tripolar_edge_corrected(*(each[:, 2, 2] for each in counts), 2), 1e-10)


@pytest.mark.parametrize(
    ("ell_max", "precision"),
    [(0, "double"), (1, "double"), (8, "double"), pytest.param(10, "double", marks=pytest.mark.slow), (8, "mixed")],
)
@pytest.mark.slow
def test_low_and_high_multipoles(client, ell_max, precision):
    keys = KEYS | {"ell_max": ell_max, "precision": precision, "splits": 1}
    few = {"data": DATA[:25], "randoms": RANDOMS[:45]}
    table = tp.measure(**few, client=client, **keys | {"triangles": {"r": [0, 22, 30]}}).anisotropic
    shells = brute.shells_of([0, 22, 30])
    error = label_error(table, by_brute_force(shells, ell_max, "primary", 1, **few), shells)
    assert error < (1e-11 if precision == "double" else 1e-3)  # h^2 is up to a few hundred


@pytest.mark.parametrize(
    "shells", [[(8, 20), (8, 20)], [(5, 18), (12, 26)], [(4, 12), (18, 26)]], ids=["equal", "overlapping", "apart"]
)
def test_a_single_configuration(client, shells):
    result = tp.measure(DATA, RANDOMS, client=client, **KEYS | {"triangles": {"r12": shells[0], "r13": shells[1]}})
    assert label_error(result.anisotropic, by_brute_force(shells, 3, "primary"), shells) < 1e-11
    assert list(result.xi_multipoles["R_MIN", "R_MAX"][::4].iterrows()) == sorted(set(shells))
    ticks = result.plot("diagonals").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks][2:4] == ["ζ₂₂₀", "ζ₂₀₂"]


def test_the_isotropic_tables_come_with_it(client):
    both = tp.measure(DATA, RANDOMS, client=client, **KEYS)
    plain = tp.measure(DATA, RANDOMS, client=client, **KEYS | {"statistic": "isotropic"})
    assert (plain.anisotropic, plain.xi_multipoles) == (None, None)
    assert plain.fingerprints == tp.measure(DATA, RANDOMS, client=client, **KEYS | {"statistic": None}).fingerprints
    for name, table in plain.tables.items():
        assert both.tables[name].colnames == table.colnames
        for column in table.colnames:
            assert_allclose(np.array(both.tables[name][column], float), np.array(table[column], float), 1e-9, 1e-10)
    for column in ("NNN", "RRR"):
        assert_array_equal(both.anisotropic[column][both.anisotropic["L"] == 0], both.multipoles[column])


def test_turning_the_survey_about_the_observer_changes_nothing(client):
    """One galaxy is turned onto the z axis, where its azimuth is undefined."""
    before = tp.measure(DATA, RANDOMS, client=client, **KEYS)
    for pole in (1, -1):
        turn = Rotation.align_vectors([0, 0, pole], DATA[0, :3])[0]
        data, randoms = (np.c_[turn.apply(each[:, :3]), each[:, 3]] for each in (DATA, RANDOMS))
        data[0, :2] = 0
        after = tp.measure(data, randoms, client=client, **KEYS)
        assert_close(after.anisotropic["NNN"], before.anisotropic["NNN"], 1e-12)
        assert_close(after.anisotropic["ZETA"], before.anisotropic["ZETA"], 1e-10)
        assert_close(after.xi_multipoles["XI"], before.xi_multipoles["XI"], 1e-11)


def test_slepians_basis_sums_to_the_same_function(client):
    jackknife = {"kind": "jackknife", "regions": 3}
    result = tp.measure(DATA, RANDOMS, covariance=jackknife, client=client, **KEYS)
    table, (theta12, theta13, phi) = result.to_slepian()[-30:], np.random.default_rng(0).random((3, 5)) * np.pi

    def term(l1, l2, m):
        return (2 if m else 1) * (sph_harm_y(l1, m, theta12, phi) * sph_harm_y(l2, m, theta13, 0).conj()).real

    terms = np.array([term(*row) for row in table["L1", "L2", "M"].iterrows()])
    ours = brute.tripolar_functions(np.cos(theta12), np.cos(theta13), phi, 3)
    assert_allclose(table["ZETA"] @ terms, result.anisotropic["ZETA"][-30:] @ ours, rtol=1e-10)
    assert table["ZETA_ERR"][0] == pytest.approx(4 * np.pi * result.anisotropic["ZETA_ERR"][-30])


def test_thin_and_empty_windows_are_flagged(tmp_path, client, caplog):
    """In a sheet no pair leaves the plane. And with one random in reach, there is no triplet but the self term."""
    data, randoms = (scatter(seed, rows, 80) * [1, 1, 0.02, 1] for seed, rows in ((1, 200), (2, 1500)))
    with caplog.at_level(logging.WARNING):
        table = tp.measure(data, randoms, line_of_sight="z", client=client, **KEYS | {"ell_max": 4}).anisotropic
    assert table["UNSTABLE"][table["R12_MIN"] > 0].all()
    assert "UNSTABLE of ANISOTROPIC" in caplog.text
    assert "XI_MULTIPOLES is unstable" in caplog.text
    assert not tp.measure(scatter(1, 200), scatter(2, 6000), client=client, **KEYS).anisotropic["UNSTABLE"].any()

    lone = np.vstack([scatter(3, 12, 3000), scatter(3, 12, 3000) + np.array([3.0, 2, 1, 0.3])])
    for precision in ("double", "mixed"):
        result = tp.measure(lone + 0.1, lone, client=client, **KEYS | {"splits": 1, "precision": precision})
        assert not result.anisotropic["RRR"].any()
        assert np.isnan(result.anisotropic["ZETA"]).all()
    drawn = save_plots(result, tmp_path, ["anisotropic", "diagonals", "xi_multipoles"])
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in drawn)


def test_a_box_takes_its_line_of_sight_from_redshift_space(client, caplog):
    points = {"x": DATA[:, 0] - 15, "y": DATA[:, 1] + 20, "z": DATA[:, 2] - 25, "v": np.zeros(len(DATA))}
    section = {"path": points, "redshift_space": {"redshift": 0, "axis": "y", "velocity": "v"}}
    keys = KEYS | {"box": 60, "cosmology": {"Om0": 0.3}, "client": client}
    moved, plain = tp.measure(section, **keys), tp.measure(points, **keys)
    assert (moved.anisotropic.meta["LOS"], plain.anisotropic.meta["LOS"]) == ("Y", "Z")
    assert same_tables(moved, tp.measure(points, line_of_sight="y", **keys))
    assert "line_of_sight" not in caplog.text
    tp.measure(section, line_of_sight="x", **keys)
    tp.measure(section, line_of_sight="y", **keys | {"statistic": "isotropic"})
    assert "moves the points along y" in caplog.text
    assert "takes no notice of it" in caplog.text
    pairs = brute.pair_multipoles(stacked([np.c_[DATA[:, :3], np.ones(len(DATA))]] * 3), SHELLS, 3, "y", 60)
    assert_close(moved.xi_multipoles["XI"][2::4], pairs[2] / moved.xi["RR"], 1e-10)


def test_parts_and_their_reused_rrr(tmp_path, client):
    south = [each[::2] + np.array([-300, 0, 0, 0]) for each in (DATA, RANDOMS)]
    parts = {"north": {"data": DATA, "randoms": RANDOMS}, "south": dict(zip(("data", "randoms"), south, strict=True))}
    both = tp.measure(parts=parts, output=tmp_path / "a", chunks=4, plots=False, client=client, **KEYS)
    counts = np.add(by_brute_force(SHELLS, 3, "primary"), by_brute_force(SHELLS, 3, "primary", 2, *south))
    assert label_error(both.anisotropic, counts, SHELLS) < 1e-11
    parts["north"]["data"], keys = DATA[:40], KEYS | {"ell_max": 2, "client": client}
    again = tp.measure(parts=parts, reuse_rrr=tmp_path / "a", **keys)
    assert_close(again.anisotropic["ZETA"], tp.measure(parts=parts, **keys).anisotropic["ZETA"], 1e-10)
    with pytest.raises(tp.InputError, match="line_of_sight"):
        tp.measure(parts=parts, reuse_rrr=tmp_path / "a", line_of_sight="z", **keys)


def test_a_jackknife_sample_leaves_out_the_primaries_of_a_region(tmp_path, client, monkeypatch, unscaled):
    config = write_survey(tmp_path, DATA, RANDOMS, covariance={"kind": "jackknife", "regions": 4}, **KEYS)
    result = tp.run(config, client=client)
    low, high = ([result.regions[f"{axis}_{end}"][1] for axis in "XYZ"] for end in ("MIN", "MAX"))
    counts = by_brute_force(SHELLS, 3, "primary", primaries=lambda p: ~((p >= low) & (p < high)).all(axis=1))
    assert_close(
        result.sample_anisotropic[1, -30:], brute.tripolar_edge_corrected(*(each[:, 2, 2] for each in counts), 3), 1e-9
    )
    assert_allclose(result.anisotropic["ZETA_ERR"] ** 2, np.diagonal(result.cov_anisotropic))

    monkeypatch.setattr(build, "MAX_COVARIANCE_ROWS", 100)
    tp.reduce(tmp_path / "out").write(tmp_path / "long.fits")
    long = tp.Result.read(tmp_path / "long.fits")
    assert (long.cov_anisotropic, long.sample_anisotropic.shape, long.cov_multipoles.shape) == (
        None,
        (4, 180),
        (24, 24),
    )
    assert_allclose(long.anisotropic["ZETA_ERR"], result.anisotropic["ZETA_ERR"], rtol=1e-12)


@pytest.mark.parametrize(
    "more", [{}, {"box": 60}, {"window": {"kind": "mesh", "cell": 4.5}}], ids=["splits", "box", "mesh"]
)
def test_it_resumes_and_reduces_to_a_lower_ell_max(tmp_path, client, more):
    randoms = None if "box" in more else scatter(2, 1500, 60) + AWAY
    config = write_survey(tmp_path, DATA, randoms, **KEYS | more | {"ell_max": 4, "chunks": 3})
    whole = tp.run(config, client=client)
    min((tmp_path / "out/counts.zarr/partials").glob("c.*.0")).unlink()
    kept = partial_files(tmp_path / "out")
    assert same_tables(tp.run(config, client=client), whole)
    assert kept.items() < partial_files(tmp_path / "out").items()
    for ell_max in (1, 3):
        lower = tp.reduce(tmp_path / "out", overrides={"ell_max": ell_max})
        fresh = tp.run(config, overrides={"ell_max": ell_max, "output": f"to{ell_max}"}, client=client)
        assert_close(lower.anisotropic["ZETA"], fresh.anisotropic["ZETA"], 1e-4 if "window" in more else 1e-7)
        assert_close(lower.xi_multipoles["XI"], fresh.xi_multipoles["XI"], 1e-4 if "window" in more else 1e-10)
    for key, value in {"line_of_sight": "x", "statistic": "isotropic"}.items():
        with pytest.raises(tp.InputError, match=f"differs in {key}"):
            tp.run(config, overrides={key: value}, client=client)


def test_the_hartlap_factor_counts_a_repeated_row_once(tmp_path, client, caplog):
    """In equal shells, (1, 0, 1) is (0, 1, 1). That leaves four of five labels."""
    for seed in range(9):
        np.save(tmp_path / f"mock_{seed}.npy", scatter(seed, 60, 60)[:, :3])
    keys = KEYS | {"triangles": {"r": [5, 20]}, "ell_max": 1, "box": 60, "suite": {}}
    suite = tp.measure(tmp_path / "mock_*.npy", client=client, **keys)
    assert np.linalg.matrix_rank(suite.cov_anisotropic) == 4
    assert suite.covariance_info["hartlap_anisotropic"] == pytest.approx((9 - 4 - 2) / 8)
    assert "1 rows of ANISOTROPIC repeat" in caplog.text


def test_a_map_has_each_label_over_both_orders_of_the_shells(client):
    result = tp.measure(DATA, RANDOMS, client=client, **KEYS)
    zeta = {row[:5]: row[5] for row in result.anisotropic["R12_MIN", "R13_MIN", "L1", "L2", "L", "ZETA"].iterrows()}
    axes = next(each for each in result.plot().axes if each.texts[0].get_text() == "ζ₂₀₂")
    drawn = np.reshape(axes.collections[0].get_array(), (3, 3))  # [r13, r12]
    assert (drawn[2, 0], drawn[0, 2]) == (zeta[0, 17, 2, 0, 2], zeta[0, 17, 0, 2, 2])


def test_from_a_mock_to_plots_and_text_by_the_commands(tmp_path, capsys):
    mock = [
        "mock",
        "thomas",
        "--stretch",
        "2",
        "--ra",
        "0",
        "8",
        "--dec",
        "0",
        "8",
        "--redshift",
        "0.2",
        "0.24",
        "-n",
        "3",
    ]
    assert exit_status([*mock, "--randoms", "6", "-o", str(tmp_path)]) == 0
    config, out = str(tmp_path / "config.yaml"), tmp_path / "results"
    assert exit_status(["plan", config]) == 0
    assert "window: mesh" in capsys.readouterr().out
    assert exit_status(["run", config, "--set", "cluster={workers: 1, dashboard: false}", "--set", "ell_max=2"]) == 0
    assert (out / "anisotropic.png").exists()
    suite, mocks = tp.Result.read(out), [tp.Result.read(each) for each in sorted(out.glob("mocks/*"))]
    zetas = np.array([each.anisotropic["ZETA"] for each in mocks])
    assert_allclose(suite.anisotropic["ZETA"], zetas.mean(axis=0))
    assert_allclose(suite.cov_anisotropic, np.cov(zetas.T), atol=1e-9)
    assert_allclose(suite.xi_multipoles["XI"], np.mean([each.xi_multipoles["XI"] for each in mocks], axis=0))
    assert exit_status(["plot", str(out), "--kind", "diagonals", "--kind", "xi_multipoles"]) == 0
    for format in ("csv", "slepian", "encore"):
        assert exit_status(["export", str(out), "--format", format]) == 0
    assert_array_equal(Table.read(out / "anisotropic.csv")["ZETA"], suite.anisotropic["ZETA"])
    assert Table.read(out / "slepian.csv").colnames[4:8] == ["L1", "L2", "M", "ZETA"]


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"method": "direct"}, "method: direct lacks"),
        ({"ell_max": 11}, "limit for statistic: anisotropic is 10"),
        ({"ell_max": 10, "triangles": {"r": {"min": 1, "max": 30, "bins": 50}}}, "645,150 anisotropic rows"),
        ({"box": 200, "line_of_sight": "primary"}, "no observer"),
        ({"line_of_sight": "midpoint"}, "line_of_sight"),
        ({"statistic": "tripolar"}, "'anisotropic'"),
    ],
)
def test_what_it_cannot_serve_is_refused(tmp_path, capsys, keys, reason):
    assert reason in refusal(capsys, "run", write_survey(tmp_path, DATA, RANDOMS, **KEYS | keys))
    assert not (tmp_path / "out").exists()
