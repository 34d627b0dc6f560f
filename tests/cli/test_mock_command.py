import tracemalloc

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner

from threepcf_dask.cli.mock import mock
from threepcf_dask.config import load_config
from threepcf_dask.errors import InputError
from threepcf_dask.mocks import Box, Lognormal, Uniform, linear_power, read_power, write_mocks, write_power, writing

PATCH = "--ra -5 5 --dec 0 10 --redshift 0.2 0.3"


def make(arguments, folder):
    outcome = CliRunner().invoke(mock, [*arguments.split(), "-o", str(folder)], catch_exceptions=False)
    assert outcome.stdout == f"{folder / 'config.yaml'}\n"
    return load_config(folder / "config.yaml")


@pytest.mark.parametrize("kind", ["uniform", "thomas", "gaussian", "lognormal"])
def test_each_kind_writes_a_survey_and_its_configuration(kind, tmp_path):
    config = make(f"{kind} {PATCH} --randoms 3 --om0 0.3", tmp_path)
    data, randoms = Table.read(config.data.path[0]), Table.read(config.randoms.path[0])
    assert config.cosmology.Om0 == 0.3
    assert len(randoms) == pytest.approx(3 * len(data), rel=0.25)
    for table in (data, randoms):
        assert np.all(
            ((table["RA"] + 5) % 360 < 10) & (abs(table["DEC"] - 5) < 5) & (abs(table["REDSHIFT"] - 0.25) < 0.05)
        )
    assert kind == "uniform" or read_power(tmp_path / "power.txt")[1].max() > 100


def test_a_realisation_depends_only_on_the_seed_and_its_number(tmp_path):
    config = make("thomas --box 100,120,140 -n 3 --separate-randoms", tmp_path / "three")
    assert (config.box, config.suite.randoms) == ((100, 120, 140), "separate")
    assert make("thomas --box 100,120,140 --randoms 0", tmp_path / "one").randoms is None
    make("thomas --box 100,120,140 --seed 1", tmp_path / "other")
    files = [path.read_bytes() for path in sorted((tmp_path / "three").glob("*.fits"))]
    assert len(set(files)) == 6
    assert files[0] == (tmp_path / "one/data.fits").read_bytes()
    assert (tmp_path / "other/data.fits").read_bytes() not in files


@pytest.mark.parametrize(
    ("options", "biases"), [("", {"": 1}), ("--bias 2", {"": 2}), ("--bias 2 --second-bias 0.5", {"a": 2, "b": 0.5})]
)
def test_a_bias_scales_a_given_spectrum_and_divides_the_growth_rate(options, biases, tmp_path):
    write_power(tmp_path / "pk.txt", *linear_power())
    k, power = np.loadtxt(tmp_path / "pk.txt", unpack=True)
    make(f"lognormal --box 100 --randoms 0 --power {tmp_path / 'pk.txt'} --growth-rate 0.8 {options}", tmp_path / "cli")
    models = {name: Lognormal(k, power * bias**2, cell=10, beta=0.8 / bias) for name, bias in biases.items()}
    write_mocks(tmp_path / "python", models.get("", models), Box(100), density=6e-4, randoms=0)
    made, right = ([path.read_bytes() for path in sorted(tmp_path.glob(f"{by}/*.fits"))] for by in ("cli", "python"))
    assert len(made) == len(biases)
    assert made == right


def test_only_mocks_are_replaced_and_none_is_left_over(tmp_path):
    make("uniform --box 50 -n 3", tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        make("uniform --box 50 -n 2", tmp_path)
    make("uniform --box 50 -n 2 --overwrite", tmp_path)
    assert len(list(tmp_path.glob("data_*.fits"))) == 2
    Table({"X": [1.0]}).write(tmp_path / "data_real.fits")
    with pytest.raises(InputError, match=r"data_real\.fits is not a mock"):
        make("uniform --box 50 --overwrite", tmp_path)
    assert len(list(tmp_path.glob("data_*.fits"))) == 3


def test_randoms_are_written_in_pages(tmp_path, monkeypatch):
    write_mocks(tmp_path, Uniform(), Box(100), density=1e-3)  # imports are not the mock's memory
    monkeypatch.setattr(writing, "PAGE", 7000)
    tracemalloc.start()
    write_mocks(tmp_path, Uniform(), Box(100), density=1e-3, randoms=300, overwrite=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(np.unique(Table.read(tmp_path / "randoms.fits")["X"])) == 300_000
    assert peak < 300_000 * 24 / 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("uniform --width 3", "--width has no meaning"),
        ("uniform --box 1,2", "one side or three"),
        ("uniform --box big", "--box big"),
        ("uniform --ra 0 10", "all of --ra"),
        ("uniform --ra 350 10 --dec 0 1 --redshift 0 1", "start below zero"),
        (f"uniform {PATCH} --randoms 0", "only a periodic box"),
        ("uniform --density nan", "density must be a positive"),
        ("uniform --density 1e3 --randoms 0", "points in memory"),
        ("uniform --seed -1", "seed"),
        ("uniform -n 0", "realisations"),
        ("gaussian --sigma8 0.8", "below -1"),
        ("lognormal --cell 0.01", "Change the cell"),
        ("lognormal --power pk.txt --sigma8 0.7", "Remove one"),
        ("lognormal --power pk.txt --bias -2", "bias must be a positive"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        make(arguments, tmp_path / "out")
    assert not (tmp_path / "out").exists()
