"""Public files as people really have them. The first positions are copied from the files' first rows."""

import h5py
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from catalogues.reading import cartesian, read
from support import public_file

C = 299_792.458
TWO_MRS = SkyCoord(140.1717, -5.8576, unit="deg", frame="galactic").icrs
FILES = {
    "skyserver_table1_tiny.csv": ({}, 1, cartesian(2.02344596303, 14.8398237521, 0.04559058)),
    "shapley.csv": ({"columns": {"cz": "V"}}, 300, cartesian(193.02958, -32.84556, 15056 / C)),
    "2mrs_galactic_cz.dat": ({}, 300, cartesian(TWO_MRS.ra.deg, TWO_MRS.dec.deg, 4735 / C)),
    "sdss_dr7_lrg_weights.dat": (
        {"weight": "radial_weight * fiber_coll_weight"},
        100,
        [*cartesian(56.1604523760717598, -0.2213597724618915, 0.4501842), 1.7112147],
    ),
    "abacus_mini_elg_ecsv.dat": ({}, 101, [-13.910989761352539, -13.54725170135498, -2.9011668586730956]),
    "rockstar_hlist.list": ({}, 56, [34.06759, 42.10438, 19.55492]),
}


@pytest.mark.parametrize("name", FILES)
def test_rows_and_first_position(name):
    keys, rows, first = FILES[name]
    points = read(public_file(f"formats/{name}"), **keys)
    assert len(points) == rows
    np.testing.assert_allclose(points[0, : len(first)], first, rtol=1e-9)


def test_sdss_with_stars_and_a_magnitude_called_z():
    path = public_file("formats/skyserver_dr14.csv")
    galaxies = [line.split(",") for line in path.read_text().splitlines() if line.endswith("GALAXY")]
    points = read(path, select="class == 'GALAXY'")
    assert len(points) == len(galaxies) > 100
    np.testing.assert_allclose(points[0, :3], cartesian(*(float(galaxies[0][at]) for at in (1, 2, 13))), rtol=1e-9)


def test_abacus_halos_with_a_vector_field():
    path = public_file("formats/abacus_mini_halos.h5")
    with h5py.File(path) as file:
        positions = file["halos"]["x_L2com"]
    np.testing.assert_array_equal(read(path), np.c_[positions, np.ones(len(positions))])
