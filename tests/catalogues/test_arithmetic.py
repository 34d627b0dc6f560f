"""Coordinates that are computed from columns."""

import h5py
import numpy as np
import pytest
from astropy.table import Table
from catalogues.reading import cartesian, patch, read, read_object, warnings_of
from numpy.testing import assert_allclose
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask.catalogues import resolve, scan_piece, summarise
from threepcf_dask.catalogues.inspection import report
from threepcf_dask.config.catalogue import CatalogueConfig

RA, DEC, Z, _ = patch(1, 60).values()
DZ = np.random.default_rng(0).normal(0, 1e-3, 60)
SKY = {"RA": RA, "DEC": DEC, "Z_COSMO": Z - DZ, "DZ_RSD": DZ, "V": Z * 299_792.458, "kind": ["a", "b"] * 30}
SUM = {"redshift": "Z_COSMO + DZ_RSD"}
POINTS = scatter(1, 60)[:, :3]
XYZ = dict(zip("xyz", POINTS.T, strict=True))


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (SUM, (RA, DEC, Z)),
        ({"cz": "V / 2"}, (RA, DEC, Z / 2)),
        ({"ra": "(RA + 300) % 360", "dec": "-DEC", "redshift": "V / 299792.458"}, (RA + 300, -DEC, Z)),
        ({"redshift": "where(kind == 'a', Z_COSMO, 0.2)"}, (RA, DEC, np.where(np.arange(60) % 2, 0.2, Z - DZ))),
    ],
)
def test_on_the_sky(tmp_path, caplog, columns, expected):
    Table(SKY).write(path := tmp_path / "a.csv")
    for points in (read(path, columns=columns), read_object(SKY, tmp_path, columns=columns)):
        assert_allclose(points[:, :3], cartesian(*expected), atol=1e-6)
    assert warnings_of(caplog) == ""


def test_a_coordinates_key_stands_for_its_arithmetic(tmp_path):
    points = read_object(SKY, tmp_path, columns=SUM, select="DEC > 0 and redshift > 0.11", weight="RA * redshift")
    assert_allclose(points, np.c_[cartesian(RA, DEC, Z), RA * Z][(DEC > 0) & (Z > 0.11)], atol=1e-6)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"redshift": "Z_COSMO - 1"}, "Z_COSMO - 1: 60 rows have a negative redshift.*`select: Z_COSMO - 1 > 0`"),
        (SUM | {"dec": "DEC + 100"}, "latitude out of range"),
        ({"redshift": "sqrt(DZ_RSD)"}, r"columns\.redshift sqrt\(DZ_RSD\): \d+ rows have a NaN"),
        ({"redshift": "Z_COSMO + 0 * bad"}, "column bad: 1 row has a sentinel"),
        ({"redshift": "Z_COSMO + DZ"}, r"columns\.redshift: .*no column 'DZ'"),
        ({"redshift": "1 + 1"}, "uses no column"),
        ({"ra": "RA / 2", "dec": "RA/2"} | SUM, "twice"),
        ({"position": "RA * 2"}, "For arithmetic give x, y and z"),
    ],
)
def test_refusals(tmp_path, columns, message):
    with pytest.raises(tp.InputError, match=message):
        read_object(SKY | {"bad": np.r_[-999, Z[1:]]}, tmp_path, columns=columns)


def test_a_sum_keeps_its_unit_and_a_product_needs_one(tmp_path):
    units = dict.fromkeys("xyz", "kpc/h") | {"d": "Mpc/h", "v": "km/s"}
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        for name, values in (XYZ | {"d": DZ, "v": DZ}).items():
            file.create_dataset(name, data=1000 * values).attrs["units"] = units[name]
    assert_allclose(read(path, columns={"z": "z + 10 * v"})[:, 2], POINTS[:, 2] + 10 * DZ)
    scaled = {key: f"{key} / 1000" for key in "xyz"}
    for columns in (scaled, {"z": "z + d"}):
        with pytest.raises(tp.InputError, match=r"in doubt.*`units: \{length: Mpc/h\}`"):
            read(path, columns=columns)
    assert_allclose(read(path, columns=scaled, units={"length": "Mpc/h"})[:, :3], POINTS)


def test_columns_of_other_groups_and_without_names(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["halos/pos"], file["other/pos"], file["shifts/dz"] = POINTS, POINTS[:9], DZ
    columns = {"x": "`halos/pos`[0] / 1", "y": "pos[1]", "z": "pos[2] + `/shifts/dz`"}
    expected = POINTS + np.outer(DZ, [0, 0, 1])
    assert_allclose(read(path, columns=columns)[:, :3], expected)
    with pytest.raises(tp.InputError, match="several tables"):
        read(path, columns={"x": "pos[0] / 2"})
    np.savetxt(path := tmp_path / "a.txt", np.c_[POINTS, DZ])
    assert_allclose(read(path, columns={"x": 0, "y": 1, "z": "col2 + col3"}), np.c_[expected, np.ones(60)])
    with pytest.raises(tp.InputError, match=r"col2 \* 9: \d+ rows have a position outside the box"):
        read(path, columns={"x": 0, "y": 1, "z": "col2 * 9"}, box=100)


def test_the_fingerprint_follows_the_arithmetic_and_not_its_spelling(tmp_path):
    Table(XYZ | {"d": DZ, "e": DZ, "f": -DZ}).write(tmp_path / "a.fits")

    def fingerprint(z):
        config = CatalogueConfig(path=tmp_path / "a.fits", columns={"z": z})
        source = resolve(config, role="data", cosmology=None, box=None)
        return summarise(source, [scan_piece(piece, 1) for piece in source.pieces]).fingerprint

    assert fingerprint("z + d") == fingerprint("(z+e)")
    assert fingerprint("z") == fingerprint("(z)")
    assert len({fingerprint(z) for z in ("z", "z + d", "z - d", "z + f", "z + 1", "z + 2")}) == 6


def test_inspect_gives_the_arithmetic_back(tmp_path):
    Table(SKY).write(path := tmp_path / "a.fits")
    shown = "\n".join(report(CatalogueConfig(path=path, columns=SUM), {"columns": SUM}, None, None))
    assert f"Z_COSMO + DZ_RSD: {Z.min():.8g} to {Z.max():.8g}" in shown
    assert 'columns: {ra: RA, dec: DEC, redshift: "Z_COSMO + DZ_RSD"}' in shown
