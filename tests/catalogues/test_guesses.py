"""Weights and velocities that the file or the configuration leaves in doubt."""

import re

import h5py
import numpy as np
import pytest
from astropy.table import Table
from catalogues.reading import COSMOLOGY, patch, read, read_object, warnings_of
from surveys import scatter

import threepcf_dask as tp
from threepcf_dask.config import parse_config

POINTS = scatter(1, 200)
XYZ, W = dict(zip("xyz", POINTS.T, strict=False)), POINTS[:, 3]
VELOCITIES = np.random.default_rng(0).normal(0, 300, (200, 3))


@pytest.mark.parametrize("name", ["ws", "wc", "w_angular", "wt_fiber", "total_wgt", "FKP", "COMP", "wpos", "Value"])
def test_another_codes_weight_is_told_of(tmp_path, caplog, name):
    np.testing.assert_array_equal(read_object(XYZ | {name: W}, tmp_path)[:, 3], 1)
    assert f"Add `weight: {name}`" in warnings_of(caplog)
    caplog.clear()
    read_object(XYZ | {name: W}, tmp_path, weight="none")
    read_object(XYZ | {"mass": W, "width": W, "wall": W, "weight": W}, tmp_path)
    assert warnings_of(caplog) == ""


FOURTH = {
    "redshift space": ((POINTS[:, 2] + VELOCITIES[:, 2] / 100) % 100, 1, "a coordinate"),
    "in fractions of the box": (POINTS[:, 2] / 100 + VELOCITIES[:, 2] ** 2 / 1e8, 0.01, "a coordinate"),
    "distance": (np.linalg.norm(POINTS[:, :3], axis=1), 1, "a coordinate"),
    "redshift along an axis": (0.5 + POINTS[:, 2] / 2300, 1, "a redshift"),
    "redshift from the middle": (
        np.linalg.norm(POINTS[:, :3] - 50, axis=1) / 2998 + abs(VELOCITIES[:, 0]) / 3e5,
        1,
        "a redshift",
    ),
    "mass": (1e12 * W, 1, "masses"),
    "weights": (W, 1, None),
    "weights from 0 to 1": (W - 0.5, 0.01, None),
    "weights that follow a coordinate": (0.3 + POINTS[:, 2] / 100, 1, None),
}


@pytest.mark.parametrize(("values", "scale", "kind"), FOURTH.values(), ids=FOURTH)
def test_a_fourth_column_without_a_name(tmp_path, caplog, values, scale, kind):
    np.savetxt(path := tmp_path / "mock.txt", np.c_[scale * POINTS[:, :3], values])
    read(path, box=100, weight=3)
    assert warnings_of(caplog) == ""
    np.testing.assert_array_equal(read(path, box=100)[:, 3], values)
    assert f"like {kind}" in warnings_of(caplog) if kind else warnings_of(caplog) == ""


def test_weight_one_is_a_position(tmp_path, caplog):
    np.testing.assert_array_equal(read_object({"id": W, "weight": W} | XYZ, tmp_path, weight=1)[:, 3], W)
    assert warnings_of(caplog) == ""
    np.testing.assert_array_equal(read_object({"id": W, "mass": W} | XYZ, tmp_path, weight=1)[:, 3], W)
    assert "For equal weights write `weight: none`" in warnings_of(caplog)


def test_bitwise_weights_are_never_suggested(tmp_path, caplog):
    bits = {"BITWEIGHTS": np.ones((200, 2), int)}
    with pytest.raises(tp.InputError, match="Those are for pairs") as alone:
        read_object(XYZ | bits, tmp_path)
    with pytest.raises(tp.InputError, match="Add `weight: WEIGHT`") as among:
        read_object(XYZ | bits | {"WEIGHT_FKP": W, "WEIGHT": W}, tmp_path)
    assert "weight: BIT" not in str(alone.value) + str(among.value)
    read_object(XYZ | bits, tmp_path, weight="BITWEIGHTS[0]")
    assert "bitwise" in warnings_of(caplog)


def snapshot(path, power, attributes, lengths=None):
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(Redshift=3.0)
        file["PartType1/Coordinates"], file["PartType1/Velocities"] = POINTS[:, :3], VELOCITIES / 0.25**power
        file["PartType1/Velocities"].attrs.update(attributes)
        file["PartType1/Coordinates"].attrs.update(lengths or {})
    return path


def shifts(path, **keys):
    """As peculiar velocities."""
    moved = read(path, box=100, redshift_space={"redshift": 3, **keys})
    return (moved[:, 2] - POINTS[:, 2]) * COSMOLOGY.H(3).value / 4


@pytest.mark.parametrize(
    ("power", "attributes"),
    [
        (0.5, {"a_scaling": 0.5, "to_cgs": 1e5}),
        (0.5, {"aexp-scale-exponent": 0.5, "CGSConversionFactor": 1e5}),
        (0, {"a-scale exponent": [0.0]}),
        (1, {"a-scale exponent": [1.0]}),
        (0, {"a-scale exponent": [1.0], "Value stored as physical": [1]}),
    ],
)
def test_velocities_follow_their_attributes(tmp_path, caplog, power, attributes):
    path = snapshot(tmp_path / "snap.hdf5", power, attributes)
    np.testing.assert_allclose(shifts(path), VELOCITIES[:, 2], atol=1e-8)
    np.testing.assert_allclose(shifts(path, velocity=f"Velocities[2] * {0.25**power}"), VELOCITIES[:, 2], atol=1e-8)
    assert warnings_of(caplog) == ""


def test_data_sets_in_memory_keep_their_attributes(tmp_path):
    keys = {"box": 100, "redshift_space": {"redshift": 3}}
    with h5py.File(path := snapshot(tmp_path / "snap.hdf5", 0.5, {"a_scaling": 0.5})) as file:
        for given in (dict(file["PartType1"]), [file["PartType1"]]):
            np.testing.assert_array_equal(read_object(given, tmp_path, **keys), read(path, **keys))


def test_a_snapshot_that_does_not_say_gets_the_line_to_add(tmp_path, caplog):
    shifts(path := snapshot(tmp_path / "snap.hdf5", 0.5, {}))
    advice = warnings_of(caplog).split("`velocity: ")[1].split("`")[0]
    np.testing.assert_allclose(shifts(path, velocity=advice), VELOCITIES[:, 2], atol=1e-8)
    shifts(path, redshift=1)
    assert "the snapshot is at redshift 3" in warnings_of(caplog)


@pytest.mark.parametrize(("cgs", "h", "unit"), [(3.085678e21, -1, "kpc/h"), (3.0857e24, 0, "Mpc"), (3.0857e24, -1, "")])
def test_a_snapshots_unit_of_length(tmp_path, caplog, cgs, h, unit):
    read(snapshot(tmp_path / "snap.hdf5", 0, {}, {"a_scaling": 1, "h_scaling": h, "to_cgs": cgs}))
    assert f"`units: {{length: {unit}}}`" in warnings_of(caplog) if unit else warnings_of(caplog) == ""


@pytest.mark.parametrize(
    ("columns", "keys", "idle"),
    [
        (XYZ, {"units": {"angle": "rad"}}, "units.angle"),
        (patch(1, 50), {"units": {"length": "kpc/h", "angle": "deg"}}, "units.length"),
        ({"ra": 100 * W, "dec": W, "cz": 1e4 * W}, {"units": {"length": 2}}, "units.length"),
        (XYZ, {"extension": 0}, "extension"),
        ({"ra": 100 * W, "dec": W, "distance": W}, {"units": {"length": "Gpc/h", "angle": "deg"}}, None),
    ],
)
def test_a_key_that_has_no_effect(tmp_path, caplog, columns, keys, idle):
    Table(columns).write(path := tmp_path / "a.csv")
    points = read(path, **keys)
    assert re.findall(r"(\S+) has no effect", warnings_of(caplog)) == [idle] * bool(idle)
    assert np.array_equal(points, read(path)) == bool(idle)


def test_choices_in_any_case():
    def settings(case):
        data = {"path": "a", "redshift_space": {"redshift": 0, "axis": case("x")}}
        return {
            **{"data": data, "randoms": data, "method": case("shd"), "precision": case("mixed")},
            **{"splits": case("files"), "window": case("mesh"), "cosmology": {"name": case("Planck18")}},
            "triangles": {
                "r": {"min": 1, "max": 9, "bins": 2, "spacing": case("log")},
                "parametrisation": case("side"),
            },
            "covariance": {"kind": case("jackknife"), "regions": 4},
            "cluster": case("local"),
        }

    assert parse_config(settings(str.upper)) == parse_config(settings(str))
    assert (
        parse_config(settings(str) | {"covariance": None, "suite": {"randoms": "Separate"}}).suite.randoms == "separate"
    )
