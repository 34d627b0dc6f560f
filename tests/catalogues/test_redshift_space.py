"""Velocities that cannot be right, and positions in real space where redshift space is measured."""

import re

import numpy as np
import pytest
from astropy.table import Table
from catalogues.reading import patch, read, read_object, warnings_of
from ruamel.yaml import YAML
from surveys import scatter

from threepcf_dask.catalogues import with_files
from threepcf_dask.config import parse_config
from threepcf_dask.pipeline.scanning import find_sources

POINTS = scatter(1, 200)[:, :3]
XYZ, V = dict(zip("xyz", POINTS.T, strict=True)), np.random.default_rng(0).normal(0, 300, (200, 3))
RA, DEC, Z, _ = patch(1, 200).values()
SKY = {"RA": RA, "DEC": DEC}


@pytest.mark.parametrize(
    ("values", "unit", "told"),
    [
        (V[:, 2], None, ""),
        (V[:, 2] / 4, None, ""),
        (V[:, 2] * 4, None, ""),
        (V[:, 2] * 1000, "m/s", ""),
        (V[:, 2] / 100, None, "too small"),
        (V[:, 2] / 3e5, "km/s", "too small"),
        (V[:, 2] * 1000, None, "too large"),
        (np.linalg.norm(V, axis=1), None, "of one sign"),
        (np.abs(V[:, 2]), None, "of one sign"),
        (-200 * np.exp(V[:, 2] / 300), None, "of one sign"),
        (V[:, 2].clip(0), None, "of one sign"),
        (V[:, 2] + 200, None, ""),
    ],
)
def test_velocities_must_be_like_km_per_s(tmp_path, caplog, values, unit, told):
    table = Table(XYZ | {"u": values}, units={"u": unit})
    read_object(table, tmp_path, box=100, redshift_space={"redshift": 2, "velocity": "u"})
    assert told in warnings_of(caplog) if told else warnings_of(caplog) == ""


def test_one_file_with_other_units_is_named(tmp_path, caplog):
    Table(XYZ | {"vz": V[:, 2]}).write(tmp_path / "a.fits")
    Table({"pos": 100 - POINTS, "vz": V[:, 2] / 100}).write(tmp_path / "b.fits")
    read(tmp_path / "*.fits", box=100, redshift_space={"redshift": 0})
    assert "b.fits: the velocities vz have an r.m.s. of" in warnings_of(caplog)


@pytest.mark.parametrize(
    ("velocity", "columns", "other"),
    [
        *[(name, None, "z") for name in ("vz", "Velocity[2]", "0.7 * vz", "vx + vz", "halo_vz", "VelZ", "v_pec_z")],
        *[(name, None, None) for name in ("vx", "Velocity", "Velocity[0] + 0 * z", "vx + 0 * z_snap * vmax")],
        ("vz", {"x": "z", "z": "x"}, None),
        ("vx", {"x": "z", "z": "x"}, "x"),
    ],
)
def test_a_velocity_must_belong_to_the_axis(tmp_path, caplog, velocity, columns, other):
    table = XYZ | dict.fromkeys(["vx", "vz", "halo_vz", "VelZ", "v_pec_z", "z_snap", "vmax"], V[:, 0]) | {"Velocity": V}
    shift = {"redshift": 0, "axis": "x", "velocity": velocity}
    read_object(table, tmp_path, box=100, columns=columns, redshift_space=shift)
    assert f"a velocity along {other}" in warnings_of(caplog) if other else warnings_of(caplog) == ""


@pytest.mark.parametrize("names", ["VXC VYC VZC", "vxpec vypec vzpec", "galvx galvy galvz", "v1 v2 v3", "u_0 u_1 u_2"])
def test_three_names_that_differ_in_one_character_give_the_axes(tmp_path, caplog, names):
    table, (first, _, last) = XYZ | dict(zip(names.split(), V.T, strict=True)), names.split()
    for velocity in (first, last):
        assert warnings_of(caplog) == ""
        read_object(table, tmp_path, box=100, redshift_space={"redshift": 0, "axis": "x", "velocity": velocity})
    assert "a velocity along z" in warnings_of(caplog)


def test_numbered_columns_are_no_vector(tmp_path, caplog):
    table = XYZ | {f"col{number}": V[:, 0] for number in range(1, 5)}
    read_object(table, tmp_path, box=100, redshift_space={"redshift": 0, "velocity": "col1"})
    assert warnings_of(caplog) == ""


def depth_of(table, directory, statistic="anisotropic", **keys):
    """What the last coordinate is read from."""
    section = with_files({"data": {"path": table, **keys}}, directory)["data"]
    setting = {"randoms": section, "cosmology": {"Om0": 0.3}} if {"RA", "Z_OBS"} & set(table) else {"box": 100}
    config = parse_config({"data": section, "triangles": {"r": [1, 2]}, "statistic": statistic, **setting})
    return find_sources(config, "data")[0].pieces[0].conversion.coordinates[2].value.text


@pytest.mark.parametrize(
    ("table", "real", "observed"),
    [
        (XYZ | {"z_rsd": Z}, "z", "z_rsd"),
        (XYZ | {"x_s": Z, "y_s": Z, "z_s": Z}, "z", "z_s"),
        *[(XYZ | {name: Z}, "z", name) for name in ("sz", "s_z", "z_los")],
        (XYZ | {"X_OBS": Z, "Y_OBS": Z, "Z_OBS": Z}, "z", "Z_OBS"),
        (SKY | {"Z": Z, "RSDZ": Z}, "Z", "RSDZ"),
        (XYZ | {"pos_zspace": POINTS}, "z", "pos_zspace[2]"),
        ({"Position": POINTS, "RSDPosition": POINTS}, "Position[2]", "RSDPosition[2]"),
        ({"Position": POINTS, "z_rsd": Z}, "Position[2]", "z_rsd"),
        (SKY | {"Z": Z, "Z_RSD": Z}, "Z", "Z_RSD"),
        (SKY | {"redshift": Z, "observed_redshift": Z}, "redshift", "observed_redshift"),
        (SKY | {"Z": Z, "ZOBS": Z}, "Z", "ZOBS"),
        (SKY | {"Z": Z, "DZ_RSD": Z}, "Z", "Z + DZ_RSD"),
    ],
)
def test_real_space_beside_redshift_space(tmp_path, caplog, table, real, observed):
    assert depth_of(table, tmp_path) == real
    lines = [YAML(typ="safe").load(line) for line in re.findall(r"`(columns: .*?})`", warnings_of(caplog))]
    caplog.clear()
    assert [depth_of(table, tmp_path, **line) for line in lines] == [observed, real]
    assert depth_of(table, tmp_path, "isotropic") == real
    assert warnings_of(caplog) == ""


@pytest.mark.parametrize(
    ("table", "keys", "depth"),
    [
        (SKY | {"Z_COSMO": Z, "Z_OBS": Z}, {}, "Z_OBS"),
        (SKY | {"Z": Z, "Z_COSMO": Z, "DZ_RSD": Z}, {}, "Z"),
        (SKY | {"Z": Z, "Z_NO_RSD": Z, "N_OBS": Z, "OBS_DATE": Z}, {}, "Z"),
        (XYZ | {"vz": Z}, {}, "z"),
        (XYZ | {"Z_OBS": Z}, {}, "z"),
        (XYZ | {"sx": Z, "sy": Z, "sz": Z}, {}, "z"),
        (SKY | {"Z": Z, "s_z": Z}, {}, "Z"),
        (XYZ | {"vz": Z, "z_rsd": Z}, {"redshift_space": {"redshift": 0}}, "z"),
    ],
)
def test_redshift_space_is_quiet(tmp_path, caplog, table, keys, depth):
    assert depth_of(table, tmp_path, **keys) == depth
    assert warnings_of(caplog) == ""
