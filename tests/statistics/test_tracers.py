"""Cross-correlations, against brute force and with the rest of the product."""

import json
from functools import partial

import brute
import numpy as np
import pytest
from astropy.table import Table
from crossed import EDGES, label_error, over_splits, same_tables, write_tracers
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc
from support import refusal, threepcf
from surveys import COLUMNS, partial_files, scatter, shell_indices

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask.cli import exit_status

SHELLS = brute.shells_of(EDGES)
TRACERS = {
    name: tuple(scatter(10 * seed + rows, rows, 60) * [1, 1, 1, scale] + [15, -20, 25, 0] for rows in sizes)
    for seed, (name, scale, sizes) in enumerate([("a", 1, (50, 140)), ("b", 30, (60, 120)), ("c", 0.1, (40, 150))])
}
# Some of b with other weights, one of them negative, and a few objects of its own. It has most of b's randoms.
TRACERS["s"] = np.vstack([TRACERS["b"][0][::2], TRACERS["c"][0][:5]]), TRACERS["b"][1][10:]
TRACERS["s"][0][:, 3] = np.linspace(-0.1, 2, 35)


def by_brute_force(count, vertices, splits=2, **options):
    return over_splits(partial(count, **options), [TRACERS[name] for name in vertices], splits)


def run(folder, client, vertices, tracers=TRACERS, **keys):
    return tp.run(write_tracers(folder, tracers, vertices, **{"splits": 2, "chunks": 3} | keys), client=client)


def xi_by_brute_force(one, other, shells):
    nn, rr = by_brute_force(brute.pair_multipoles, [one, other, other], shells=shells, ell_max=0, sight="z")
    return nn[0] / rr[0]


def assert_q_has_the_xi_of_each_side(result, vertices, third_sides):
    """`third_sides` has the range of r23 for each row."""
    table, (a, b, c) = result.triangles, vertices
    xi12, xi13 = (
        xi_by_brute_force(a, other, np.column_stack([table[f"{side}_MIN"], table[f"{side}_MAX"]]))
        for other, side in ((b, "R12"), (c, "R13"))
    )
    xi23 = xi_by_brute_force(b, c, third_sides)
    assert_allclose(table["Q"], table["ZETA"] / (xi12 * xi13 + xi12 * xi23 + xi13 * xi23), rtol=1e-8)


@pytest.mark.parametrize("vertices", ["abc", "abb", "aab", "aba", "abs", "sbs", "bss"])
def test_multipoles_equal_brute_force(tmp_path, client, vertices):
    counts = by_brute_force(brute.tripolar, vertices, shells=SHELLS, ell_max=2, sight="primary")
    plain, both = (run(tmp_path / name, client, vertices, statistic=name) for name in ("isotropic", "anisotropic"))
    assert len(plain.multipoles) == 3 * (6 if vertices[1] == vertices[2] else 9)
    for table in (plain.multipoles, both.multipoles, both.anisotropic):
        assert label_error(table, counts, SHELLS) < 1e-11
    wanted = brute.tripolar_edge_corrected(counts[0][:, 1, 2], counts[1][:, 1, 2], 2)
    assert_allclose(
        both.anisotropic["ZETA"][(both.anisotropic["R12_MIN"] == 9) & (both.anisotropic["R13_MIN"] == 17)],
        wanted,
        rtol=1e-7,
    )
    assert_array_equal(
        plain.zeta_ell[:, *shell_indices(plain.multipoles[::3], SHELLS)].T.ravel(), plain.multipoles["ZETA"]
    )

    assert_q_has_the_xi_of_each_side(
        plain, vertices, np.column_stack([plain.triangles["THIRD_MIN"], plain.triangles["THIRD_MAX"]])
    )
    keys = list(plain.xi["TRACER1", "TRACER2", "R_MIN"].iterrows())
    assert keys == sorted(set(keys))
    for rows in plain.xi.group_by(["TRACER1", "TRACER2"]).groups:
        assert_allclose(rows["XI"], xi_by_brute_force(rows["TRACER1"][0], rows["TRACER2"][0], SHELLS), rtol=1e-10)
    for rows in both.xi_multipoles.group_by("TRACER2").groups:
        nn, _ = by_brute_force(
            brute.pair_multipoles, [vertices[0], *2 * [rows["TRACER2"][0]]], shells=SHELLS, ell_max=2, sight="primary"
        )
        assert_allclose(rows["NN"], nn.T.ravel(), atol=1e-11 * abs(nn).max())


def test_mixed_precision_with_weights_of_very_different_sizes(tmp_path, client):
    sizes = {"a": 1e14, "b": 1e-8, "s": 1.0}
    tracers = {name: [each * [1, 1, 1, size] for each in TRACERS[name]] for name, size in sizes.items()}
    table = run(tmp_path, client, "abs", tracers, statistic="anisotropic", precision="mixed").anisotropic
    counts = by_brute_force(brute.tripolar, "abs", shells=SHELLS, ell_max=2, sight="primary")
    assert 1e-9 < label_error(table, 1e6 * np.array(counts), SHELLS) < 1e-5


@pytest.mark.parametrize("vertices", ["abc", "abb", "bsb"])
@pytest.mark.parametrize(
    "triangles",
    [
        {"r": EDGES},
        {"r12": [12, 26], "r13": [4, 18], "parametrisation": "costheta", "bins": 4},
        {"r12": [6, 22], "r13": [6, 22], "parametrisation": "theta", "bins": 3},
        {"r12": [4, 12], "r13": [16, 26], "parametrisation": "side", "bins": 3},
    ],
    ids=["all", "overlapping", "equal", "apart"],
)
def test_direct_counts_equal_brute_force(tmp_path, client, vertices, triangles):
    result = run(tmp_path, client, vertices, method="direct", triangles=triangles)
    table, shells = result.triangles, SHELLS if "r" in triangles else [triangles["r12"], triangles["r13"]]
    if vertices[1] != vertices[2] and "r" not in triangles:  # the shells stay with their tracers
        assert list(table["R12_MIN", "R12_MAX"][0]) == triangles["r12"]
    edges = np.unique([table["THIRD_MIN"], table["THIRD_MAX"]])
    counts = by_brute_force(
        brute.crossed_triangles, vertices, shells=shells, third_edges=edges, parametrisation=table.meta["PARAM"].lower()
    )
    rows = *shell_indices(table, shells), np.searchsorted(edges, table["THIRD_MIN"])
    scale = np.where(counts[1][rows], counts[1][rows], counts[1].max())
    for name, wanted in zip(("NNN", "RRR"), counts, strict=True):
        assert abs((table[name] - wanted[rows]) / scale).max() < 1e-11
    if "r" in triangles and vertices[1] != vertices[2]:
        assert table["RRR"].sum() == pytest.approx(counts[1].sum())  # no bin lacks a row
    if table.meta["PARAM"] == "SIDE":
        assert_q_has_the_xi_of_each_side(result, vertices, np.column_stack([table["THIRD_MIN"], table["THIRD_MAX"]]))


def test_a_single_configuration_of_multipoles_keeps_the_order_of_its_shells(tmp_path, client):
    shells = [(12.0, 26.0), (4.0, 18.0)]
    result = run(tmp_path, client, "abs", statistic="anisotropic", triangles={"r12": shells[0], "r13": shells[1]})
    counts = by_brute_force(brute.tripolar, "abs", shells=shells, ell_max=2, sight="primary")
    assert result.anisotropic["R12_MIN"][0] == 12
    assert label_error(result.anisotropic, counts, shells) < 1e-11


def rows_like(table, other):
    names = [name for name in other.colnames if name.endswith("_MIN") or name in ("ELL", "L1", "L2", "L")]
    place = {row: index for index, row in enumerate(table[names].iterrows())}
    return table[[place[row] for row in other[names].iterrows()]]


@pytest.mark.parametrize("box", [None, 60], ids=["survey", "box"])
@pytest.mark.parametrize(
    "keys",
    [
        {"statistic": "anisotropic"},
        {"method": "direct"},
        {"method": "direct", "triangles": {"r12": [0, 14], "r13": [8, 20]}},
    ],
    ids=["anisotropic", "direct", "angles"],
)
@pytest.mark.slow
def test_a_catalogue_crossed_with_itself_is_its_own_3pcf(tmp_path, client, keys, box):
    """Some rows are repeated, which are two objects, and one copy is in another order and in single precision."""
    data, randoms = (np.vstack([each, each[:4] * [1, 1, 1, 2]]).astype("f4").astype(float) for each in TRACERS["a"])
    randoms, rounded = None if box else randoms, data[::-1] * [1 + 2e-7, 1, 1 - 1e-7, 1]
    rounded[:, 3] = data[::-1, 3]
    copies, keys = {"a": (data, randoms), "b": (rounded, randoms), "c": (data, randoms)}, keys | {"box": box}
    alone = run(tmp_path / "alone", client, "aaa", copies, **keys)
    assert "TRACER1" not in alone.xi.colnames
    for vertices in ("abc", "acb", "aab", "abb"):
        crossed = run(tmp_path / vertices, client, vertices, copies, **keys)
        for name, table in alone.tables.items():
            for column in {"ZETA", "Q", "XI"} & set(table.colnames):
                assert_allclose(rows_like(crossed.tables[name], table)[column], table[column], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("vertices", "keys"),
    [
        ("abs", {"statistic": "anisotropic", "line_of_sight": "y"}),
        ("abb", {"statistic": "anisotropic"}),
        ("asb", {"triangles": {"r12": [9, 16], "r13": [0, 10]}}),
        ("asb", {"method": "direct"}),
        ("abs", {"method": "direct", "triangles": {"r12": [9, 16], "r13": [0, 10], "bins": 4}}),
    ],
)
@pytest.mark.slow
def test_a_box_without_randoms_is_the_limit_of_many_even_ones(tmp_path, client, vertices, keys):
    """The clumps are large enough for every term with a random to be many times what these randoms leave."""
    models = {"a": mocks.Thomas(2e-5, 5, 1.5), "b": mocks.Thomas(2e-5, 7)}
    data = mocks.sample_tracers(models, mocks.Box(70), {"a": 3e-4, "b": 6e-4}, 1)
    data = {name: np.c_[each, 0.5 + each[:, 0] % 1] for name, each in (data | {"s": data["b"][::3]}).items()}
    even = {name: np.c_[70 * qmc.Sobol(3, seed=seed).random(2**13), np.ones(2**13)] for seed, name in enumerate(data)}
    keys = {"triangles": {"r": [0, 10, 16]}, "box": 70, "splits": 1} | keys
    alone = run(tmp_path / "alone", client, vertices, {name: (each, None) for name, each in data.items()}, **keys)
    limit = run(tmp_path / "limit", client, vertices, {name: (each, even[name]) for name, each in data.items()}, **keys)
    for name, table in alone.tables.items():
        # Such even randoms lack close pairs, which tilts their own RRR. So the counts are compared, over the true one.
        counted, uniform = ("NN", table["RR"]) if "NN" in table.colnames else ("NNN", table["RRR"])
        monopoles = uniform[np.maximum.accumulate(np.where(uniform, np.arange(len(table)), 0))]
        assert_allclose(table[counted] / monopoles, limit.tables[name][counted] / monopoles, atol=0.1)


def test_parts_a_jackknife_and_tables_in_memory(client, unscaled):
    """One tracer has two parts with their own scales. They stand for the one catalogue that is weighted alike."""
    data, randoms = TRACERS["a"]
    keys = {"triangles": {"r": EDGES}, "ell_max": 2, "splits": 1, "vertices": list("abc")}
    parts = {
        name: {"data": data[(data[:, 0] < 40) == low], "randoms": randoms[(randoms[:, 0] < 40) == low]}
        for name, low in (("low", True), ("high", False))
    }
    tracers = {"a": {"parts": parts}} | {name: {"data": TRACERS[name][0], "randoms": TRACERS[name][1]} for name in "bc"}
    result = tp.measure(tracers=tracers, covariance={"kind": "jackknife", "regions": 3}, client=client, **keys)
    assert [part["name"] for part in result.info["tracers"]["a"]["parts"]] == ["low", "high"]
    assert result.info["tracers"]["c"]["data"]["rows"] == 40
    scaled = np.vstack(
        [each["randoms"] * [1, 1, 1, each["data"][:, 3].sum() / each["randoms"][:, 3].sum()] for each in parts.values()]
    )
    vertices = [(data, scaled), TRACERS["b"], TRACERS["c"]]
    count = partial(brute.tripolar, shells=SHELLS, ell_max=0, sight="z")
    assert label_error(result.multipoles, over_splits(partial(count, ell_max=2), vertices, 1), SHELLS) < 1e-11

    result = tp.measure(
        tracers=tracers, covariance={"kind": "jackknife", "regions": 3}, client=client, **keys | {"ell_max": 0}
    )
    low, high = ([result.regions[f"{axis}_{end}"][2] for axis in "XYZ"] for end in ("MIN", "MAX"))
    nnn, rrr = over_splits(partial(count, primaries=lambda p: ~((p >= low) & (p < high)).all(axis=1)), vertices, 1)
    assert_allclose(result.sample_multipoles[2], (nnn / rrr).ravel(), rtol=1e-9)


def test_tracers_can_be_cut_from_one_file_with_shared_randoms(tmp_path, client):
    data, randoms = TRACERS["b"]
    wanted = run(tmp_path, client, "bsb", {"b": (data, randoms), "s": (data[data[:, 3] > 30], randoms)})
    shared = {
        role: {"path": tmp_path / f"b_{role}.npy", "columns": COLUMNS, "weight": 3} for role in ("data", "randoms")
    }
    overrides = shared | {"tracers": {"b": {}, "s": {"data": {"select": "col3 > 30"}}}, "output": "cut"}
    assert same_tables(tp.run(tmp_path / "run.yaml", overrides=overrides, client=client), wanted)


def on_the_sky(seed, rows):
    """At an RA and a redshift where single precision is coarse."""
    ra, dec, z = np.random.default_rng(seed).random((3, rows)) * [[0.3], [0.3], [0.008]] + [[300], [40], [1]]
    return {"RA": ra, "DEC": dec, "Z": z}


def test_copies_that_were_rounded(client, caplog):
    """In single precision they are still one object, however narrow a shell is. Coarser ones get a warning."""
    data, keys = on_the_sky(0, 150), {"cosmology": {"Om0": 0.3}, "ell_max": 1, "splits": 1, "client": client}

    def crossed(copy):
        tracers = {"a": {"data": data}, "b": {"data": copy}}
        return tp.measure(
            None, on_the_sky(1, 600), tracers=tracers, vertices=list("aab"), triangles={"r": [2, 2.01, 6]}, **keys
        ).multipoles["ZETA"][-2:]

    assert_allclose(crossed({name: each.astype("f4") for name, each in data.items()}), crossed(data), rtol=1e-10)
    assert "the same direction" not in caplog.text
    crossed(data | {"Z": data["Z"].round(4)})
    assert "the same direction" in caplog.text


def test_few_primaries_do_not_starve_the_third_side_of_random_primaries(tmp_path):
    randoms = scatter(3, 20_000)
    config = write_tracers(
        tmp_path,
        {"a": (scatter(1, 10), randoms), "b": (scatter(2, 2000), randoms)},
        "abb",
        window={"kind": "mesh", "primaries": 5},
    )
    assert tp.plan(config)["primaries"] == 5 * 2000 / 10
    assert tp.plan(config, overrides={"reduced": False})["primaries"] == 5


def test_it_resumes_and_tells_other_runs_apart(tmp_path, client):
    whole = run(tmp_path, client, "abc", covariance={"kind": "bootstrap", "regions": 3, "samples": 5})
    min((tmp_path / "out/counts.zarr/partials").glob("c.*.0")).unlink()
    kept, config = partial_files(tmp_path / "out"), tmp_path / "run.yaml"
    for result in (tp.run(config, client=client), tp.reduce(tmp_path / "out"), tp.Result.read(tmp_path / "out")):
        assert_array_equal(result.sample_multipoles, whole.sample_multipoles)
        assert all(np.array_equal(result.xi[name], whole.xi[name]) for name in whole.xi.colnames)
    assert kept.items() < partial_files(tmp_path / "out").items()
    assert len(tp.reduce(tmp_path / "out", overrides={"ell_max": 1}).multipoles) == 18
    for key, value, reason in [
        ("vertices", list("acb"), "vertices"),
        ("tracers.c.data.weight", "none", "content of data"),
    ]:
        with pytest.raises(tp.InputError, match=reason):
            tp.run(config, overrides={key: value}, client=client)
    without = tp.run(config, overrides={"reduced": False, "output": "without"}, client=client)
    assert (len(without.xi), np.isnan(without.triangles["Q"]).all()) == (6, True)


@pytest.mark.slow
def test_from_a_mock_to_plots_and_text_by_the_commands(tmp_path, capsys):
    mock = ["mock", "thomas", "--box", "130", "--second-width", "4", "--second-density", "3e-4", "-n", "3"]
    assert exit_status([*mock, "--randoms", "4", "-o", str(tmp_path)]) == 0
    config, out, vertices = str(tmp_path / "config.yaml"), tmp_path / "results", "vertices=[b, a, b]"
    for described in ([], ["--galaxies", "1000"]):
        capsys.readouterr()
        assert exit_status(["plan", config, "--json", "--set", vertices, *described]) == 0
        assert set(json.loads(capsys.readouterr().out)["windows"]) == {"splits", "mesh"}
    done = threepcf("run", config, "--set", "cluster.dashboard=false", "--set", vertices)
    assert done.returncode == 0, done.stderr
    assert "randoms of b: " in done.stderr
    suite, each = tp.Result.read(out), [tp.Result.read(each) for each in sorted(out.glob("mocks/*"))]
    assert [suite.multipoles.meta[f"VERTEX{number}"] for number in (1, 2, 3)] == ["b", "a", "b"]
    assert_allclose(suite.cov_multipoles, np.cov(np.transpose([mock.multipoles["ZETA"] for mock in each])), atol=1e-9)
    assert_allclose(suite.xi["XI"], np.mean([mock.xi["XI"] for mock in each], axis=0))
    assert exit_status(["plot", str(out), "--kind", "third", "--kind", "xi", "--kind", "triangles"]) == 0
    for format in ("csv", "ecsv"):
        assert exit_status(["export", str(out), "--format", format]) == 0
        assert list(Table.read(out / f"xi.{format}")["TRACER2"]) == ["a"] * 5 + ["b"] * 5
    assert "cross-correlation" in refusal(capsys, "export", out, "--format", "encore")
    assert "statistic: anisotropic" in refusal(capsys, "export", out, "--format", "slepian")


@pytest.mark.parametrize(
    ("assignment", "reason"),
    [
        ("vertices=null", "give three names"),
        ("vertices=[a, b]", "give three names"),
        ("vertices=abc", "give three names"),
        ("vertices=[a, b, lrg]", "unknown tracer 'lrg'"),
        ("tracers=null", "there are none"),
        ("tracers=[a, b]", "give each by name"),
        ("tracers.a=a.fits", "tracers.a: write it as"),
        ("tracers.é={}", "plain letters"),
        ("tracers.b.data=null", "tracers.b: data: this is required"),
        ("tracers.b.random=null", "Did you mean 'randoms'"),
        ("tracers.b.randoms=null", "tracers.b: randoms is missing"),
        ("parts={north: {}}", "Move parts into them"),
        ("reuse_rrr=earlier", "one tracer only"),
        ("suite={}", "tracers.a.data.path gives only"),
    ],
)
def test_what_cannot_be_served_is_refused(tmp_path, capsys, assignment, reason):
    assert reason in refusal(capsys, "run", write_tracers(tmp_path, TRACERS, "abc"), "--set", assignment)
    assert not (tmp_path / "out").exists()
