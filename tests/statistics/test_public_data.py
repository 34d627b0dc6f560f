"""Other codes' results on public catalogues."""

import json

import brute
import numpy as np
import pytest
from astropy.table import Table, join
from support import public_file, threepcf

import threepcf_dask as tp
from threepcf_dask.kernels.quadruplets.wigner import four_labels
from threepcf_dask.kernels.spheres import labels
from threepcf_dask.pipeline.store import Store, complete_tally, read_manifest, to_counts
from threepcf_dask.statistics.fourpoint.disconnected import disconnected
from threepcf_dask.statistics.fourpoint.edges import of_three_directions


def write_gama(folder, **keys):
    config = {
        "data": {"path": str(public_file("gama_g15_galaxies.tsv"))},
        "randoms": {"path": str(public_file("gama_g15_randoms.tsv"))},
        "cosmology": {"Om0": 0.31},
        "splits": 1,
        "output": "out",
    }
    (folder / "gama.yaml").write_text(json.dumps(config | keys))
    return folder / "gama.yaml"


def test_gama_gives_encores_multipoles(tmp_path):
    done = threepcf("run", write_gama(tmp_path, triangles={"r": {"min": 2, "max": 32, "bins": 15}}))
    assert (done.returncode, done.stdout) == (0, f"{tmp_path}/out/result.fits\n"), done.stderr
    assert "http://127.0.0.1:" in done.stderr
    assert (tmp_path / "out/multipoles.png").exists()

    encore = Table.read(public_file("gama_g15_encore.csv"))
    both = join(encore, Table.read(tmp_path / "out/result.fits", "MULTIPOLES"), keys=["R12_MIN", "R13_MIN", "ELL"])
    assert len(both) == len(encore) == 105 * 11
    monopole = np.repeat(both["RRR_1"][both["ELL"] == 0], 11)
    for name, scale in [("NNN", monopole), ("RRR", monopole), ("ZETA", 1)]:
        assert np.abs((both[f"{name}_1"] - both[f"{name}_2"]) / scale).max() < 1e-6


def test_eisensteins_table_to_its_printed_digits(client, tmp_path):
    points = np.loadtxt(public_file("nbodykit_3pcf_input.dat")) * [400, 400, 400, 1]
    table, edges = np.loadtxt(public_file("nbodykit_3pcf_expected.dat")), np.linspace(0, 200, 9)
    tp.measure(points, box=400, triangles={"r": edges}, output=tmp_path, plots=False, client=client)
    store = Store(tmp_path, read_manifest(tmp_path))
    ddd = to_counts(store, store.partials.unpack(complete_tally(store).sums[0]), store.recipe)["nnn"]

    # The table is T_l / (2l + 1) with the self terms, the sums of w_i w_j^2, left in.
    offsets = points[:, None, :3] - points[:, :3]
    r = np.linalg.norm(offsets - 400 * np.rint(offsets / 400), axis=2)
    self_terms = [
        points[:, 3] @ ((r > 0) & (low <= r) & (r < high)) @ points[:, 3] ** 2 for low, high in brute.shells_of(edges)
    ]
    ours = (ddd / (2 * np.arange(11) + 1)[:, None, None] + np.diag(self_terms))[:, *table[:, :2].T.astype(int)].T
    last_digit = 10 ** (np.floor(np.log10(np.abs(table[:, 2:]))) - 6)
    assert (np.abs(ours - table[:, 2:]) <= 0.5 * last_digit).all()


@pytest.fixture(scope="module")
def gama_4pcf(tmp_path_factory):
    """Our output, and the table of ENCORE's."""
    keys = {"statistic": "fourpoint", "triangles": {"r": {"min": 2, "max": 22, "bins": 5}}, "ell_max": 3}
    folder = tmp_path_factory.mktemp("gama")
    done = threepcf("run", write_gama(folder, **keys))
    assert done.returncode == 0, done.stderr
    return folder / "out", Table.read(public_file("gama_g15_encore_4pcf.csv"))


def test_gama_gives_encores_four_point_function(gama_4pcf):
    ours, encore = Table.read(gama_4pcf[0] / "result.fits", "FOURPOINT"), gama_4pcf[1]
    for name in encore.colnames[:13]:  # where every l is odd, the disconnected piece is only rounding
        np.testing.assert_allclose(ours[name], encore[name], rtol=1e-6, atol=1e-14)


def test_two_changes_to_our_edge_corrections_give_the_output_of_encores_scripts(gama_4pcf):
    output, encore = gama_4pcf
    store = Store(output, read_manifest(output))
    counts, odd = (
        to_counts(store, store.partials.unpack(complete_tally(store).sums[0]), store.recipe),
        four_labels(3).sum(axis=1) % 2 == 1,
    )

    # The window's odd part, between odd counts and an even zeta, has the other sign.
    functions, theirs = of_three_directions(3), []
    for nnnn, rrrr in zip(counts["nnnn"], counts["rrrr"], strict=True):
        mixing = functions.mixing(functions.series(rrrr) * functions.weights)
        theirs.append(np.linalg.solve(mixing * np.where(np.outer(odd, ~odd), -1, 1), nnnn))
    np.testing.assert_allclose(np.ravel(theirs), encore["ZETA_ENCORE"], rtol=1e-6)
    assert not np.allclose(encore["ZETA"], encore["ZETA_ENCORE"], rtol=1e-2, atol=0)

    # RR and RRR are conjugated, which is to mirror the window in y.
    mirror = np.where(labels(3)[1] < 0, -1, 1)
    mirrored = {"rr_lm": counts["rr_lm"] * mirror, "rrr_lm": counts["rrr_lm"] * np.outer(mirror, mirror)}
    theirs = disconnected(counts | mirrored)[0]
    np.testing.assert_allclose(
        theirs[:, ~odd], np.reshape(encore["ZETA_DISC_ENCORE"], theirs.shape)[:, ~odd], rtol=1e-6
    )
    assert np.nanmax(abs(encore["ZETA_DISC"] / encore["ZETA_DISC_ENCORE"] - 1)) > 1e-2
