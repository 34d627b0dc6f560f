"""Columns, units, weights and selections."""

import gc
import weakref

import numpy as np
import pytest
from astropy import cosmology, units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from catalogues.reading import COSMOLOGY, cartesian, patch, read
from scipy.integrate import quad
from support import threepcf

from threepcf_dask.config import load_config
from threepcf_dask.expressions import Expression

RA, DEC, Z, W = patch(1, 40).values()
XYZ = cartesian(RA, DEC, Z)
GALACTIC = SkyCoord(RA, DEC, unit="deg").galactic
DISTANCE, C = COSMOLOGY.comoving_distance(Z).value, 299_792.458


@pytest.fixture
def written(tmp_path):
    def write(columns, name="catalogue.csv"):
        Table(columns).write(tmp_path / name, overwrite=True)
        return tmp_path / name

    return write


def space(scale=1.0, name="{}"):
    return {name.format(axis): values * scale for axis, values in zip("xyz", XYZ.T, strict=True)}


SAME_POINTS = {
    "decorated": ({"RAJ2000": RA, "Dec.": DEC, "Z": Z}, {}),
    "negative RA": ({"ra": RA - 360, "dec": DEC, "z": Z}, {}),
    "z is a magnitude": ({"ra": RA, "dec": DEC, "z": 17 + W, "redshift": Z}, {}),
    "radians by key": ({"ra": np.radians(RA), "dec": np.radians(DEC), "z": Z}, {"units": {"angle": "rad"}}),
    "radians by name": ({"ra[rad]": np.radians(RA), "dec[rad]": np.radians(DEC), "z": Z}, {}),
    "cz": ({"ra": RA, "dec": DEC, "cz": C * Z}, {}),
    "cz by key": ({"ra": RA, "dec": DEC, "V": C * Z}, {"columns": {"cz": "V"}}),
    "distance": ({"ra": RA, "dec": DEC, "distance": DISTANCE}, {}),
    "Galactic": ({"lat[deg]": GALACTIC.b.deg, "lon[deg]": GALACTIC.l.deg, "z": Z}, {}),
    "Cartesian": (space(name="{}(17)"), {}),
    "kpc/h by key": (space(1000), {"units": {"length": "kpc/h"}}),
    "kpc/h by name": (space(1000, "{} [kpc/h]"), {}),
    "Mpc": (space(1 / 0.7, "{} [Mpc]"), {"cosmology": {"Om0": 0.31, "H0": 70}}),
    "both, chosen": ({"ra": DEC, "dec": DEC, "redshift": Z, **space()}, {"columns": {"x": "x", "y": "y", "z": "z"}}),
}


@pytest.mark.parametrize(("columns", "keys"), SAME_POINTS.values(), ids=SAME_POINTS)
def test_the_same_points_in_other_words(written, columns, keys):
    np.testing.assert_allclose(read(written(columns), **keys), np.c_[XYZ, np.ones(40)], rtol=0, atol=1e-8)


def test_units_from_a_header(written):
    columns = {
        "ra": np.radians(RA) * units.rad,
        "dec": np.radians(DEC) * units.rad,
        "cz": C * Z * 1e3 * units.m / units.s,
    }
    for name in ("a.fits", "a.ecsv"):
        np.testing.assert_allclose(read(written(columns, name))[:, :3], XYZ, rtol=1e-10)


@pytest.mark.parametrize(
    ("given", "model"),
    [
        ({"Om0": 0.31}, COSMOLOGY),
        ("Planck18", cosmology.Planck18),
        ({"Om0": 0.3, "Ode0": 0.6, "w0": -0.9, "wa": 0.2}, cosmology.w0waCDM(100, 0.3, 0.6, w0=-0.9, wa=0.2)),
    ],
)
def test_distances_are_good_to_1e_10(written, given, model):
    redshifts = np.geomspace(1e-7, 20, 60)
    exact = [C / 100 * quad(model.inv_efunc, 0, z, epsabs=0, epsrel=1e-13, limit=200)[0] for z in redshifts]
    points = read(written({"ra": 0 * redshifts + 90, "dec": 0 * redshifts, "z": redshifts}), cosmology=given)
    np.testing.assert_allclose(points[:, 1], exact, rtol=1e-10)


@pytest.mark.parametrize("names", [("RA", "DEC", "REDSHIFT"), ("COMOV_X", "COMOV_Y", "COMOV_Z")])
def test_euclids_layout_needs_no_settings(tmp_path, names):
    values = (RA, DEC, Z) if "RA" in names else XYZ.T
    catalogue = fits.BinTableHDU(Table([*values, W], names=[*names, "WEIGHT"]), name="CATALOG")
    fits.HDUList([fits.PrimaryHDU(), fits.BinTableHDU(Table({"KEY": [1]})), catalogue]).writeto(tmp_path / "a.fits")
    np.testing.assert_allclose(read(tmp_path / "a.fits"), np.c_[XYZ, W], rtol=1e-10)


FKP, SYS, CP, NOZ = 1 + np.random.default_rng(0).random((4, 40))
WEIGHTS = {"WEIGHT": W, "WEIGHT_FKP": FKP, "WEIGHT_SYSTOT": SYS, "WEIGHT_CP": CP, "WEIGHT_NOZ": NOZ}


@pytest.mark.parametrize(
    ("weight", "role", "expected"),
    [
        ("boss", "data", FKP * SYS * (CP + NOZ - 1)),
        ("BOSS", "randoms", FKP),
        ("eboss", "data", FKP * SYS * CP * NOZ),
        ("eboss", "randoms", FKP * SYS * CP * NOZ),
        ("desi", "data", W * FKP),
        ("none", "data", 1),
        (4, "data", FKP),
        ("1 / (1 + 6e-4 * 1e4 * weight_fkp) ** 2", "data", 1 / (1 + 6 * FKP) ** 2),
        ("where(Z < 0.11, sqrt(WEIGHT), 2)", "data", np.where(Z < 0.11, np.sqrt(W), 2)),
    ],
)
def test_weights(written, weight, role, expected):
    points = read(written({"RA": RA, "DEC": DEC, "Z": Z, **WEIGHTS}), weight=weight, role=role)
    np.testing.assert_allclose(points[:, 3], expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("select", "kept"),
    [
        ("(Z >= 0.11) & (Z < 0.12)", (Z >= 0.11) & (Z < 0.12)),
        ("0.11 <= Z < 0.12 or not DEC > 0", (Z >= 0.11) & (Z < 0.12) | (DEC <= 0)),
        ("class == 'GALAXY' and `class` != 'a `class`'", W > 1),
        ("(flags & 2) != 0", np.arange(40) & 2 != 0),
    ],
)
def test_select_keeps_what_it_says_and_logs_the_count(written, caplog, select, kept):
    caplog.set_level("INFO", "threepcf_dask")
    path = written({"RA": RA, "DEC": DEC, "Z": Z, "class": np.where(W > 1, "GALAXY", "STAR"), "flags": np.arange(40)})
    np.testing.assert_allclose(read(path, select=select)[:, :3], XYZ[kept], rtol=1e-10)
    assert f"{kept.sum()} rows kept of 40 ({40 - kept.sum()} dropped by select)" in caplog.text
    assert "ra = RA (deg, assumed), dec = DEC (deg, assumed), redshift = Z, weight = 1" in caplog.text


def test_a_box_in_redshift_space(written):
    positions, velocity = 100 * np.random.default_rng(0).random((40, 3)), 600 * (W - 1)
    path = written({**dict(zip("xyz", positions.T, strict=True)), "vy": velocity, "vz": -velocity})
    points = read(path, box=100, redshift_space={"redshift": 1, "axis": "y"})
    shift = velocity * 2 / COSMOLOGY.H(1).value
    np.testing.assert_allclose(points[:, :3], positions + np.outer(shift, [0, 1, 0]), rtol=0, atol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_yaml_as_editors_save_it(tmp_path, encoding, end):
    lines = ["# relevé", "data:", "\tpath: a.fits", "box: 1e3", "triangles: {r: [1, 2]}", "output: 2030-01-31"]
    lines.append("covariance: {kind: gaussian, power: pk.txt, volume: 1e9, density: 6e-4}")
    (tmp_path / "run.yaml").write_bytes(end.join(lines).encode(encoding))
    config = load_config(tmp_path / "run.yaml")
    assert (config.box, config.covariance.volume, config.covariance.density) == ((1000,) * 3, 1e9, 6e-4)
    assert (config.data.path, config.output) == ((tmp_path / "a.fits",), tmp_path / "2030-01-31")


def test_inspect_prints_a_block_that_reads_the_same_points(written, tmp_path):
    path = written({"R.A.": RA, "Dec.": DEC, "V": C * Z, "w": W}, "odd name.csv")
    assert "A run would stop: no column is surely the redshift" in threepcf("inspect", path).stdout
    report = threepcf("inspect", path.name, "--set", "columns.cz=V", cwd=tmp_path).stdout
    assert "Rows     40" in report
    block = report[report.index("# Configuration") :]
    (tmp_path / "run.yaml").write_text(block + "randoms: {path: none}\ntriangles: {r: [1, 2]}\n")
    section = load_config(tmp_path / "run.yaml").data.model_dump(exclude_none=True)
    np.testing.assert_allclose(read(**section), np.c_[XYZ, W], rtol=1e-10)


def test_an_expression_does_not_keep_its_columns_alive():
    """Even with the garbage collector off, which the command nearly is. Each page's would add up."""
    column, expression = np.ones(3), Expression("w * w", ("Mult", ("field", 0), ("field", 0)), ())
    alive = weakref.ref(column)
    gc.disable()
    try:
        assert expression.evaluate([column], 3).tolist() == [1, 1, 1]
        del column
        assert alive() is None
    finally:
        gc.enable()
