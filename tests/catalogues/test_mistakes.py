"""Each mistake ends the command with status 2 and one message, before any counting. Doubts get a warning."""

import gzip
import json

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from catalogues.reading import patch
from support import refusal, threepcf
from surveys import QUIET, scatter

import threepcf_dask as tp
from threepcf_dask.cli import exit_status

GOOD, RANDOMS = patch(1, 300), patch(2, 1500)
SPACE = dict(zip("xyz", scatter(1, 300).T, strict=False))
BOX = {"box": 100, "randoms": None}


@pytest.fixture
def survey(tmp_path):
    """Writes the data, good randoms and a configuration, and returns the arguments that run it."""

    def write(data=GOOD, *, name="data.fits", keys=None, randoms=RANDOMS, **settings):
        if isinstance(data, bytes):
            (tmp_path / name).write_bytes(data)
        else:
            Table(data).write(tmp_path / name)
        if randoms:
            Table(randoms).write(tmp_path / "randoms.fits")
        config = {"data": {"path": name, **(keys or {})}, "randoms": randoms and {"path": "randoms.fits"}, **QUIET}
        config |= {"cosmology": {"Om0": 0.31}, "triangles": {"r": [10, 20]}, "ell_max": 1, **settings}
        (tmp_path / "run.yaml").write_text(json.dumps(config))
        return "run", tmp_path / "run.yaml"

    return write


def spoiled(column, value, columns=GOOD):
    """With a bad value in rows 8 and 12, counting from 1."""
    return columns | {column: np.where(np.isin(np.arange(300), [7, 11]), value, columns[column])}


BAD_ROWS = {
    "NaN": (spoiled("ra", np.nan), "ra", "NaN"),
    "infinite": (spoiled("weight", np.inf), "weight", "infinite"),
    "masked": (GOOD | {"dec": MaskedColumn(GOOD["dec"], mask=np.isin(np.arange(300), [7, 11]))}, "dec", "masked"),
    "sentinel": (spoiled("weight", -999), "weight", "sentinel"),
    "sentinel redshift": (spoiled("redshift", 9.999), "redshift", "sentinel"),
    "negative redshift": (spoiled("redshift", -0.001), "redshift", "negative redshift"),
    "cz as redshift": (spoiled("redshift", 15_000), "redshift", "{cz: redshift}"),
    "declination": (spoiled("dec", 91), "dec", "out of range"),
    "outside the box": (spoiled("y", 130, SPACE), "y", "outside the box"),
}


@pytest.mark.parametrize("name", ["data.fits", "data.csv"])
@pytest.mark.parametrize(("data", "column", "cause"), BAD_ROWS.values(), ids=BAD_ROWS)
def test_bad_rows_are_named_and_counted(survey, capsys, tmp_path, name, data, column, cause):
    message = refusal(capsys, *survey(data, name=name, **(BOX if "x" in data else {})))
    for part in (f"{name}: column {column}: 2 rows have", cause, "the first is row 8 "):
        assert part in message
    assert not (tmp_path / "results").exists()


LINES = "".join(f"{a:.6f} {b:.6f} {c:.6f}\n" for a, b, c, _ in zip(*GOOD.values(), strict=True)).encode()
HEADED = b"ra dec z\n" + LINES
MISTAKES = {
    "missing file": ({"keys": {"path": "none.fits"}}, "none.fits: there is no such file"),
    "empty glob": ({"keys": {"path": "none*"}}, "no file matches"),
    "listed twice": ({"keys": {"path": ["data.fits", "data*"]}}, "listed twice"),
    "missing column": ({"keys": {"columns": {"redshift": "redshfit"}}}, "Did you mean 'redshift'?"),
    "missing extension": ({"keys": {"extension": "LSS"}}, "there is no table 'LSS'"),
    "no rows": ({"data": {name: values[:0] for name, values in GOOD.items()}}, "the catalogue is empty"),
    "no bytes": ({"data": b""}, "the catalogue is empty"),
    "nothing selected": ({"keys": {"select": "ra < 0"}}, "keeps none of the 300 rows"),
    "zero weight": ({"data": GOOD | {"weight": np.resize([1.0, -1.0], 300)}}, "the weights sum to zero"),
    "several weights": ({"data": GOOD | {"WEIGHT_FKP": GOOD["weight"]}}, "(boss, eboss, desi)"),
    "no header": ({"data": LINES}, "`columns: {ra: 0, dec: 1, redshift: 2}`"),
    "sky and Cartesian": ({"data": GOOD | SPACE}, "or `columns: {x: x, y: y, z: z}`"),
    "two redshifts": ({"data": b"ra dec z_cmb z_helio\n1 2 0.1 0.1\n"}, "more than one way"),
    "no cosmology": ({"cosmology": None}, "cosmology is missing"),
    "Mpc without h": ({"data": b"x[Mpc] y z\n1 2 3\n"}, "needs h"),
    "unknown unit": ({"keys": {"units": {"angle": "furlong"}}}, "no angle known here"),
    "sky in a box": ({"box": 1000}, "a periodic box needs x, y and z"),
    "sexagesimal": ({"data": HEADED + b"10:02:03.1 1.0 0.1\n"}, "text that is not a number"),
    "ragged": ({"data": HEADED + b"1.0 2.0\n" + LINES}, "line 302 has 2 values"),
    "row of totals": ({"data": b"name,ra,dec,z\nM1,150,1,0.1\nM2,151,2,0.1\nTotal,301,3,0.2\n"}, "'Total,301,3,0.2'"),
    "cut text": ({"data": HEADED[:-4]}, "cut short"),
    "cut gzip": ({"data": gzip.compress(HEADED)[:-40]}, "cut short"),
    "wrong row count": ({"data": b"301\n" + HEADED}, "declares 301 rows and holds 300"),
    "web page": ({"data": b"<!DOCTYPE html><html>"}, "a web page"),
    "outside the randoms": ({"data": GOOD | {"ra": GOOD["ra"] + 9}}, "rows lie outside the volume of the randoms"),
    "radians as degrees": ({"data": GOOD | {"ra": np.radians(GOOD["ra"])}}, "300 of 300 rows lie outside"),
    "code": ({"keys": {"weight": "__import__('pathlib').Path('ran').touch()"}}, "weight: "),
    "attribute": ({"keys": {"select": "ra.__class__"}}, "select: "),
    "unbracketed": ({"keys": {"select": "redshift > 0.11 & redshift < 0.12"}}, "brackets"),
    "huge power": ({"keys": {"weight": "9 ** 9 ** 9 ** 9"}}, "overflowing"),
    "long expression": ({"keys": {"weight": "1+" * 600 + "1"}}, "the limit is 1,000"),
    "unknown key": ({"elmax": 4}, "unknown key 'elmax'. Did you mean 'ell_max'?"),
    "unknown inner key": ({"keys": {"wieght": "w"}}, "data: unknown key 'wieght'. Did you mean 'weight'?"),
    "no randoms": ({"randoms": None}, "randoms is missing"),
    "falling edges": ({"triangles": {"r": {"edges": [10, 5]}}}, "strictly increasing"),
    "negative edge": ({"triangles": {"r": {"min": -1, "max": 5, "bins": 2}}}, "at least 0"),
    "log from zero": ({"triangles": {"r": {"min": 0, "max": 5, "bins": 2, "spacing": "log"}}}, "min above 0"),
    "ell_max": ({"ell_max": 41}, "ell_max: must be less than or equal to 40"),
    "shells": ({"triangles": {"r": {"min": 0, "max": 5, "bins": 10**9}}}, "less than or equal to 200"),
    "output size": (
        {"triangles": {"r": {"min": 0, "max": 5, "bins": 99}}, "covariance": {"kind": "jackknife", "regions": 9}},
        "the limit for a covariance",
    ),
    "splits": ({"splits": 2000}, "more than the 1500 randoms"),
    "missing power": ({"covariance": {"kind": "gaussian", "power": "pk.txt"}}, "cannot read the power spectrum"),
}


@pytest.mark.parametrize(("mistake", "message"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_explained(survey, capsys, tmp_path, monkeypatch, mistake, message):
    monkeypatch.chdir(tmp_path)
    assert message in refusal(capsys, *survey(**mistake))
    assert {path.name for path in tmp_path.iterdir()} <= {"data.fits", "randoms.fits", "run.yaml"}


@pytest.mark.parametrize("name", ["data.fits", "data.hdf5", "data.xml", "data.npy"])
@pytest.mark.slow
def test_a_cut_file_in_a_process_of_its_own(survey, tmp_path, name):
    if name.endswith("npy"):
        np.save(tmp_path / name, Table(GOOD).as_array())
    else:
        Table(GOOD).write(tmp_path / name, **{"xml": {"format": "votable"}, "df5": {"path": "a"}}.get(name[-3:], {}))
    whole = (tmp_path / name).read_bytes()
    done = threepcf(*survey(whole[: len(whole) * 2 // 3], name=name))
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: {tmp_path / name}: ")
    assert "cut short" in done.stderr
    assert done.stderr.count("\n") == 1


def in_radians(columns):
    return columns | {name: np.radians(columns[name]) for name in ("ra", "dec")}


DOUBTS = {
    "none": ({}, None),
    "radians": ({"data": in_radians(GOOD), "randoms": in_radians(RANDOMS)}, "`units: {angle: rad}`"),
    "duplicates": (
        {"data": {name: np.r_[values, values[:3]] for name, values in GOOD.items()}},
        "3 rows have the same",
    ),
    "depths": ({"data": GOOD | {"redshift": 0.1 + (GOOD["redshift"] - 0.1) / 3}}, "redshift distributions differ"),
    "few randoms": ({"randoms": patch(2, 299)}, "fewer randoms (299) than galaxies (300)"),
}


@pytest.mark.parametrize(("doubt", "warning"), DOUBTS.values(), ids=DOUBTS)
def test_a_doubt_is_a_warning_and_drops_no_row(survey, capsys, tmp_path, doubt, warning):
    assert exit_status(list(map(str, survey(**doubt, triangles={"r12": [5, 9], "r13": [12, 20], "bins": 2})))) == 0
    log = capsys.readouterr().err
    assert warning in log if warning else "warning: " not in log
    assert tp.Result.read(tmp_path / "results").info["data"]["rows"] == len(doubt.get("data", GOOD)["ra"])
