"""Other codes' results on public catalogues."""

import json

import brute
import numpy as np
from astropy.table import Table, join
from support import public_file, threepcf

import threepcf_dask as tp
from threepcf_dask.pipeline.store import Store, complete_tally, read_manifest, to_counts


def test_gama_gives_encores_multipoles(tmp_path):
    config = {
        "data": {"path": str(public_file("gama_g15_galaxies.tsv"))},
        "randoms": {"path": str(public_file("gama_g15_randoms.tsv"))},
        "cosmology": {"Om0": 0.31},
        "triangles": {"r": {"min": 2, "max": 32, "bins": 15}},
        "splits": 1,
        "output": "out",
    }
    (tmp_path / "gama.yaml").write_text(json.dumps(config))
    done = threepcf("run", tmp_path / "gama.yaml")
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
    ddd = to_counts(store, complete_tally(store).sums[0], store.recipe)["nnn"]

    # The table is T_l / (2l + 1) with the self terms, the sums of w_i w_j^2, left in.
    offsets = points[:, None, :3] - points[:, :3]
    r = np.linalg.norm(offsets - 400 * np.rint(offsets / 400), axis=2)
    self_terms = [
        points[:, 3] @ ((r > 0) & (low <= r) & (r < high)) @ points[:, 3] ** 2 for low, high in brute.shells_of(edges)
    ]
    ours = (ddd / (2 * np.arange(11) + 1)[:, None, None] + np.diag(self_terms))[:, *table[:, :2].T.astype(int)].T
    last_digit = 10 ** (np.floor(np.log10(np.abs(table[:, 2:]))) - 6)
    assert (np.abs(ours - table[:, 2:]) <= 0.5 * last_digit).all()
