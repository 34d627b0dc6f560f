"""`statistic: fourpoint`, against brute force and with the rest of the product."""

import json
from functools import partial

import brute
import numpy as np
import pytest
import quadruplets
from astropy.table import Table
from crossed import assert_close, same_tables, write_tracers
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from support import refusal
from surveys import partial_files, scatter, split, write_survey

import threepcf_dask as tp
from threepcf_dask.cli import exit_status
from threepcf_dask.products import save_plots

EDGES = [0.0, 11, 16, 20, 24]
SHELLS = brute.shells_of(EDGES)
DATA, RANDOMS = scatter(1, 40, 50), scatter(2, 110, 50)
KEYS = {"statistic": "fourpoint", "triangles": {"r": EDGES}, "ell_max": 2, "splits": 2}
MEASURED = ("NNNN", "RRRR", "ZETA", "ZETA_DISC", "ZETA_CONNECTED")


def by_triple(table, column):
    return np.reshape(table[column], (-1, len(quadruplets.labels(table.meta["ELL_MAX"]))))


def brute_counts(ell_max, data=DATA, randoms=RANDOMS, splits=2, shells=SHELLS, **options):
    count = partial(quadruplets.counts, shells=shells, ell_max=ell_max, **options)
    return brute.over_splits(count, data, split(randoms, splits))


def count_error(table, counts):
    """Relative to each triple of shells' RRRR_000."""
    found = by_triple(table, "NNNN"), by_triple(table, "RRRR")
    return abs((np.array(found) - counts) / counts[1][:, :1]).max()


@pytest.mark.parametrize("box", [None, 50], ids=["survey", "box"])
def test_counts_zeta_and_the_disconnected_piece_equal_brute_force(client, box):
    table, counts = (
        tp.measure(DATA, RANDOMS, box=box, chunks=3, client=client, **KEYS).fourpoint,
        brute_counts(2, box=box),
    )
    assert list(table["L1", "L2", "L3"].iterrows()) == 4 * quadruplets.labels(2)
    assert list(table["R12_MIN", "R13_MIN", "R14_MAX"][::15].iterrows()) == [
        (0, 11, 20),
        (0, 11, 24),
        (0, 16, 24),
        (11, 16, 24),
    ]
    assert count_error(table, counts) < 1e-11
    assert_close(table["ZETA"], quadruplets.edge_corrected(*counts, 2), 1e-10)
    assert_close(table["ZETA_DISC"], quadruplets.disconnected(DATA, split(RANDOMS, 2), SHELLS, 2, box), 1e-10)
    assert_array_equal(table["ZETA_CONNECTED"], table["ZETA"] - table["ZETA_DISC"])


@pytest.mark.parametrize("ell_max", [0, 6, pytest.param(10, marks=pytest.mark.slow)])
def test_low_and_high_multipoles_in_both_precisions(client, ell_max):
    few, edges = {"data": DATA[:12] * [1, 1, 1, 1e30], "randoms": RANDOMS[:22]}, [0, 20, 30, 40]
    counts = brute_counts(ell_max, splits=1, shells=brute.shells_of(edges), **few)
    for precision, tolerance in {"double": 1e-11, "mixed": 1e-4}.items():
        keys = KEYS | {"ell_max": ell_max, "precision": precision, "splits": 1, "triangles": {"r": edges}}
        assert count_error(tp.measure(**few, client=client, **keys).fourpoint, counts) < tolerance


def test_the_isotropic_tables_come_with_it(client):
    both = tp.measure(DATA, RANDOMS, client=client, **KEYS)
    plain = tp.measure(DATA, RANDOMS, client=client, **KEYS | {"statistic": "isotropic"})
    assert plain.fourpoint is None
    for name, table in plain.tables.items():
        assert (both.tables[name].colnames, both.tables[name].meta) == (table.colnames, table.meta)
        for column in table.colnames:
            assert_allclose(np.array(both.tables[name][column], float), np.array(table[column], float), 1e-9, 1e-10)


def test_a_turn_changes_nothing_and_a_mirror_only_the_sign_of_odd_rows(client):
    """A slab has a window that is far from isotropic."""
    data, randoms = (scatter(seed, rows, 70) * [1, 1, 0.4, 1] for seed, rows in ((1, 150), (2, 1200)))
    keys, turn = KEYS | {"ell_max": 4, "client": client}, Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()
    before = tp.measure(data, randoms, **keys).fourpoint
    odd = np.array(before["L1"] + before["L2"] + before["L3"]) % 2 == 1
    assert all(abs(before[column][odd]).max() > 1e-6 * abs(before[column]).max() for column in MEASURED)
    for matrix, signs in ((turn, 1), (np.diag([1, -1, 1]), np.where(odd, -1, 1))):
        after = tp.measure(*(np.c_[each[:, :3] @ matrix, each[:, 3]] for each in (data, randoms)), **keys).fourpoint
        for column in MEASURED:
            assert_close(after[column], signs * before[column], 1e-10)


def test_thin_and_empty_windows_are_flagged(tmp_path, client, caplog):
    whole = tp.measure(scatter(1, 200), scatter(2, 6000), client=client, **KEYS).fourpoint
    assert not (whole["UNSTABLE"] | whole["UNSTABLE_DISC"]).any()
    assert "FOURPOINT" not in caplog.text
    data, randoms = (scatter(seed, rows, 80) * [1, 1, 0.02, 1] for seed, rows in ((1, 200), (2, 1500)))
    sheet = tp.measure(data, randoms, client=client, **KEYS).fourpoint
    assert (sheet["UNSTABLE"] & sheet["UNSTABLE_DISC"]).all()
    assert "(column UNSTABLE) for 4 of 4 triples" in caplog.text
    assert "(column UNSTABLE_DISC) for 4 of 4 triples" in caplog.text

    empty = tp.measure(DATA, RANDOMS, client=client, **KEYS | {"triangles": {"r": [0, 0.01, 11, 16, 20]}})
    for column in MEASURED[2:]:
        assert_array_equal(np.isnan(empty.fourpoint[column]), empty.fourpoint["R12_MIN"] == 0)
    assert "ZETA is NaN for 3 of 4 triples" in caplog.text
    monopole = tp.measure(DATA, RANDOMS, client=client, **KEYS | {"ell_max": 0, "triangles": {"r": EDGES[1:]}})
    for result in (empty, monopole):
        drawn = save_plots(result, tmp_path, ["fourpoint", "parity"])
        assert all(path.read_bytes().startswith(b"\x89PNG") for path in drawn)


@pytest.mark.parametrize("gap", [300, 50], ids=["apart", "touching"])
def test_each_part_has_its_own_number_of_randoms_a_galaxy(client, gap):
    parts = {
        "north": (DATA[:20], RANDOMS[:60]),
        "south": [each + np.array([gap, 0, 0, 0]) for each in (DATA[20:], RANDOMS[70:])],
    }
    sections = {name: {"data": data, "randoms": randoms} for name, (data, randoms) in parts.items()}
    table = tp.measure(parts=sections, chunks=4, client=client, **KEYS | {"splits": 1}).fourpoint
    data = np.vstack([data for data, _ in parts.values()])
    randoms = np.vstack([own * [1, 1, 1, data[:, 3].sum() / own[:, 3].sum()] for data, own in parts.values()])
    assert count_error(table, brute_counts(2, data, randoms, 1)) < 1e-11
    assert_close(table["ZETA_DISC"], quadruplets.disconnected(data, [randoms], SHELLS, 2), 1e-9)


def test_a_jackknife_keeps_samples_and_errors_and_no_matrix(tmp_path, client, unscaled):
    result = tp.run(
        write_survey(tmp_path, DATA, RANDOMS, covariance={"kind": "jackknife", "regions": 4}, **KEYS), client=client
    )
    low, high = ([result.regions[f"{axis}_{end}"][1] for axis in "XYZ"] for end in ("MIN", "MAX"))
    counts = brute_counts(2, primaries=lambda p: ~((p >= low) & (p < high)).all(axis=1))
    stored = tp.Result.read(tmp_path / "out")
    assert_close(stored.sample_fourpoint[1], quadruplets.edge_corrected(*counts, 2), 1e-10)
    assert stored.cov_fourpoint is None
    assert stored.cov_multipoles.shape == (30, 30)
    for column, samples in {
        "ZETA": stored.sample_fourpoint,
        "ZETA_CONNECTED": stored.sample_fourpoint_connected,
    }.items():
        assert_allclose(stored.fourpoint[f"{column}_ERR"], 3**0.5 * samples.std(axis=0))

    # A bootstrap sample that draws each region once is the whole survey.
    drawn = tp.reduce(tmp_path / "out", overrides={"covariance.kind": "bootstrap", "covariance.samples": 60})
    (whole, *_) = np.flatnonzero(np.isclose(drawn.sample_fourpoint, result.fourpoint["ZETA"]).all(axis=1))
    assert_close(drawn.sample_fourpoint_connected[whole], result.fourpoint["ZETA_CONNECTED"], 1e-10)


@pytest.mark.parametrize("ell_max", [3, 4])
def test_a_row_that_is_unstable_only_in_some_samples_is_flagged(client, caplog, ell_max):
    """There are just enough randoms for the whole survey. At ell_max 4 such a sample is not solved."""
    keys = KEYS | {"ell_max": ell_max, "triangles": {"r": [5, 12, 20, 28]}}
    data, randoms = scatter(1, 250, 200), scatter(2, {3: 1000, 4: 1700}[ell_max], 200)
    table = tp.measure(
        data, randoms, covariance={"kind": "bootstrap", "regions": 9, "samples": 20}, client=client, **keys
    ).fourpoint
    assert not tp.measure(data, randoms, client=client, **keys).fourpoint["UNSTABLE_DISC"].any()
    assert table["UNSTABLE_DISC"].all()
    assert "only in some samples, so ZETA_CONNECTED_ERR" in caplog.text
    assert np.isfinite(table["ZETA_ERR"]).all()
    assert_array_equal(np.isnan(table["ZETA_CONNECTED_ERR"]), ell_max == 4)


def test_weights_too_small_for_their_fourth_power_are_refused(client):
    with pytest.raises(tp.InputError, match="underflow"):
        tp.measure(DATA * [1, 1, 1, 1e-80], RANDOMS, client=client, **KEYS)


def test_it_resumes_and_reduces_to_a_lower_ell_max(tmp_path, client):
    config = write_survey(tmp_path, scatter(1, 100, 50), scatter(2, 900, 50), **KEYS | {"ell_max": 4, "chunks": 3})
    whole = tp.run(config, client=client)
    min((tmp_path / "out/counts.zarr/partials").glob("c.*.0")).unlink()
    kept = partial_files(tmp_path / "out")
    assert same_tables(tp.run(config, client=client), whole)
    assert kept.items() < partial_files(tmp_path / "out").items()
    assert same_tables(tp.reduce(tmp_path / "out"), whole)
    for ell_max in (0, 3):
        lower = tp.reduce(tmp_path / "out", overrides={"ell_max": ell_max})
        fresh = tp.run(config, overrides={"ell_max": ell_max, "output": f"to{ell_max}"}, client=client)
        assert_close(lower.multipoles["ZETA"], fresh.multipoles["ZETA"], 1e-10)
        for column in MEASURED:
            assert_close(lower.fourpoint[column], fresh.fourpoint[column], 1e-10)
    with pytest.raises(tp.InputError, match="differs in statistic"):
        tp.run(config, overrides={"statistic": "isotropic"}, client=client)


def test_from_a_mock_to_plots_and_text_by_the_commands(tmp_path, capsys):
    mock = "mock tetrahedra --left-handed --legs 6 8 10 --ra 0 16 --dec 0 16 --redshift 0.2 0.24 --density 4e-4 -n 5"
    assert exit_status([*mock.split(), "-o", str(tmp_path)]) == 0
    config, out = str(tmp_path / "config.yaml"), tmp_path / "results"
    assert exit_status(["plan", config]) == 0
    assert "window: mesh" not in capsys.readouterr().out
    keys = ["cluster={workers: 1, dashboard: false}", "ell_max=2", "triangles.r.edges=[5, 7, 9, 11, 13]"]
    assert exit_status(["run", config, *(f"--set={key}" for key in keys)]) == 0
    assert (out / "fourpoint.png").exists()
    suite, mocks = tp.Result.read(out), [tp.Result.read(each) for each in sorted(out.glob("mocks/*"))]
    table, connected = suite.fourpoint, np.array([each.fourpoint["ZETA_CONNECTED"] for each in mocks])
    assert_array_equal(suite.sample_fourpoint_connected, connected)
    assert_allclose(table["ZETA_CONNECTED_ERR"], connected.std(axis=0, ddof=1))
    assert_allclose(table["ZETA_DISC"], np.mean([each.fourpoint["ZETA_DISC"] for each in mocks], axis=0))
    chosen = suite.select(fourpoint_connected="L1 == 1 and L2 == 1 and L3 == 1 and R13_MIN == 7")
    assert_allclose(chosen.covariance, np.cov(connected[:, [5, 20]].T))
    assert chosen.values[0] < -3 * chosen.covariance[0, 0] ** 0.5

    assert exit_status(["plot", str(out), "--kind", "parity"]) == 0
    bars = suite.plot("parity").axes[0].containers[1]
    assert_array_equal(bars.lines[0].get_ydata(), table["ZETA_CONNECTED"][5::15])
    assert bars.has_yerr
    for format in ("csv", "encore"):
        assert exit_status(["export", str(out), "--format", format]) == 0
    assert_array_equal(Table.read(out / "fourpoint.csv")["ZETA"], table["ZETA"])
    assert_array_equal(np.loadtxt(out / "sample_fourpoint_connected.csv", delimiter=","), connected)
    labels = np.array(quadruplets.labels(2))
    for name, column, kept in (
        ("4pcf", "ZETA", slice(None)),
        ("discon_4pcf", "ZETA_DISC", labels.sum(axis=1) % 2 == 0),
    ):
        path = out / f"encore.zeta_{name}.txt"
        assert_array_equal(np.loadtxt(path, skiprows=6, max_rows=3), [[0, 0, 0, 1], [1, 1, 2, 2], [2, 3, 3, 3]])
        assert_allclose(
            np.loadtxt(path, skiprows=9), np.c_[labels, (4 * np.pi) ** 1.5 * by_triple(table, column).T][kept]
        )
    assert (out / "encore.zeta_3pcf.txt").exists()


def test_a_described_box_is_planned_with_randoms():
    keys = {"triangles": {"r": {"min": 20, "max": 160, "bins": 10}}, "ell_max": 5, "box": 1000}
    four = tp.plan(keys | {"statistic": "fourpoint"}, galaxies=1e4)
    three = tp.plan(keys, galaxies=1e4, randoms=5e5)
    assert (four["randoms"], list(four["windows"])) == (500_000, ["splits"])
    more = four["counts_bytes"] / four["tasks"] - three["counts_bytes"] / three["tasks"]
    assert more == 8 * 2 * (120 * 111 + 10 * 36 + 45 * 36**2)
    with pytest.raises(tp.InputError, match="needs randoms"):
        tp.plan(keys | {"statistic": "fourpoint"}, galaxies=1e4, randoms=0)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"method": "direct"}, "method: direct lacks"),
        ({"window": "mesh"}, "mesh cannot serve statistic: fourpoint"),
        ({"box": 50, "randoms": None}, "needs randoms, also in a periodic box"),
        ({"reuse_rrr": "earlier"}, "only the 3PCF's RRR"),
        ({"triangles": {"r12": [5, 10], "r13": [10, 20]}}, "3 to 50 shells"),
        ({"triangles": {"r": [5, 10, 20]}}, "3 to 50 shells"),
        ({"ell_max": 11}, "limit for statistic: fourpoint is 10"),
        ({"ell_max": 10, "triangles": {"r": {"min": 1, "max": 30, "bins": 20}}}, "would store 7,093,460 values"),
        ({"ell_max": 10, "covariance": {"kind": "jackknife", "regions": 2000}}, "regions or samples would hold"),
    ],
)
def test_what_it_cannot_serve_is_refused(tmp_path, capsys, keys, reason):
    config = write_survey(tmp_path, DATA, RANDOMS, **KEYS)
    config.write_text(json.dumps(json.loads(config.read_text()) | keys))
    assert reason in refusal(capsys, "run", config)
    assert not (tmp_path / "out").exists()


def test_tracers_are_refused(tmp_path, capsys):
    config = write_tracers(tmp_path, {"a": (DATA, RANDOMS), "b": (DATA, RANDOMS)}, "abb", **KEYS)
    assert "is for one tracer" in refusal(capsys, "run", config)
