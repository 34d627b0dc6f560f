"""What pip and conda may install. `make test-lowest` runs the tests at the lower bounds."""

import tomllib

import pytest
from packaging.requirements import Requirement
from ruamel.yaml import YAML
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["hdf5"])
ALLOWED = {each.name: each.specifier for each in REQUIRED if not each.marker}


def test_every_dependency_has_a_lower_bound():
    assert [name for name, bounds in ALLOWED.items() if not any(bound.operator == ">=" for bound in bounds)] == []


@pytest.mark.parametrize(("name", "release"), [("astropy", "7.0.1"), ("astropy", "8.0.0"), ("h5py", "3.11.0")])
def test_releases_that_spoil_or_misread_files_are_kept_out(name, release):
    assert release not in ALLOWED[name]


def test_conda_takes_a_python_that_we_test():
    listed = YAML(typ="safe").load(ROOT / "deploy/environment.yml")["dependencies"]
    [python] = [Requirement(each) for each in listed if str(each).startswith("python")]
    assert list(python.specifier.filter(["3.10.9", "3.11.7", "3.13.9", "3.14.0", "3.15.1"])) == ["3.11.7", "3.13.9"]
