"""Each refused pair of features is refused with its reason, before any output is made."""

import pytest
from surveys import scatter, write_survey

import threepcf_dask as tp
from threepcf_dask.config import load_config
from threepcf_dask.config.refusals import OF_MEASUREMENT, OF_RUN, REFUSED

JACKKNIFE = {"covariance": {"kind": "jackknife", "regions": 4}}
KEYS = {
    "anisotropic": {"statistic": "anisotropic"},
    "fourpoint": {"statistic": "fourpoint"},
    "direct": {"method": "direct"},
    "tracers": {"tracers": {"a": {}, "b": {}}, "vertices": ["a", "b", "b"]},
    "mesh": {"window": "mesh"},
    "box": {"box": 100},
    "no box": {"box": None},
    "observer": {"statistic": "anisotropic", "line_of_sight": "primary"},
    "regions": JACKKNIFE,
    "no randoms": {"randoms": None, "box": 100},
    "reuse_rrr": {"reuse_rrr": "earlier"},
    "suite": {"suite": {}},
}


@pytest.fixture
def survey(tmp_path):
    return write_survey(tmp_path, scatter(1, 100), scatter(2, 300))


def reason_of(call, *arguments, **options):
    with pytest.raises(tp.InputError) as refused:
        call(*arguments, **options)
    return str(refused.value)


@pytest.mark.parametrize("feature", OF_RUN)
def test_each_feature_is_allowed_alone(survey, feature):
    assert OF_RUN[feature](load_config(survey, KEYS[feature]))


@pytest.mark.parametrize(("one", "other", "reason"), REFUSED, ids=[" with ".join(row[:2]) for row in REFUSED])
def test_each_row_is_refused(survey, one, other, reason):
    keys, before = KEYS[one] | KEYS[other], set(survey.parent.iterdir())
    for call in (tp.run, tp.plan):
        assert reason_of(call, survey, overrides=keys) == f"{survey}: {reason}"
    if {one, other} <= OF_MEASUREMENT.keys():
        assert reason_of(tp.plan, survey, overrides=keys, galaxies=1e4, volume=1e7) == f"configuration: {reason}"
    assert set(survey.parent.iterdir()) == before


def test_a_described_box_has_randoms_if_its_statistic_needs_them(survey, monkeypatch):
    monkeypatch.setattr("threepcf_dask.config.refusals.REFUSED", [("no randoms", "anisotropic", "it needs them")])
    keys = KEYS["no randoms"] | KEYS["anisotropic"]
    assert reason_of(tp.plan, survey, overrides=keys, galaxies=100, randoms=0) == "it needs them"
    assert tp.plan(survey, overrides=keys, galaxies=100)["randoms"] == 5000


def test_reduce_reads_the_table_too(survey, client, monkeypatch):
    tp.run(survey, overrides=JACKKNIFE, client=client)
    monkeypatch.setattr("threepcf_dask.config.refusals.REFUSED", [("regions", "no box", "it needs a box")])
    assert reason_of(tp.reduce, survey.parent / "out", overrides={"covariance.kind": "bootstrap"}).endswith(
        ": it needs a box"
    )


def test_a_box_that_is_moved_along_two_axes_has_no_line_of_sight(survey):
    moved = {name: {"data": {"redshift_space": {"redshift": 0, "axis": name}}} for name in "xy"}
    keys = KEYS["box"] | KEYS["anisotropic"] | {"tracers": moved, "vertices": ["x", "y", "y"]}
    assert "moved along different axes" in reason_of(tp.run, survey, overrides=keys)
