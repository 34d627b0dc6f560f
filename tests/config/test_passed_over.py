"""Nothing that a user says is passed over: each key has its effect, or is refused or warned of."""

import re

import pytest
from astropy.cosmology import FlatLambdaCDM
from support import ROOT

import threepcf_dask as tp
from threepcf_dask.config import doubts, parse_config
from threepcf_dask.config.loading import parse_overrides
from threepcf_dask.config.yaml_text import read_mapping

BINS = "triangles: {r: [5, 10, 15]}\n"
BOX = BINS + "box: 100\ndata: {path: a.fits}\n"
SURVEY = BINS + "data: {path: a.fits}\nrandoms: {path: r.fits}\n"
TRACERS = BINS + "box: 100\nvertices: [a, b, b]\ntracers:\n  a: {data: {path: a.fits}}\n  b: {data: {path: b.fits}}\n"
NORTH, SOUTH = (f"{{data: {{path: {cap}.fits, weight: W}}, randoms: {{path: r{cap}.fits}}}}" for cap in "ns")
CAPS = f"{{north: {NORTH}, south: {SOUTH}}}"
PARTS = BINS + f"parts: {CAPS}\n"


@pytest.fixture
def read(tmp_path):
    """The configuration of a text and `--set` strings, with its doubts."""

    def read(text, *assignments):
        (tmp_path / "run.yaml").write_text(text)
        given, overrides = read_mapping(tmp_path / "run.yaml"), parse_overrides(assignments)
        config = parse_config(given, overrides)
        return config, [*doubts.of_keys(given, overrides), *doubts.of_run(config)]

    return read


@pytest.mark.parametrize(
    ("text", "assignments", "key"),
    [
        (BOX + "suite:\n  # randoms: shared\n", [], "suite"),
        (BOX + "suite: null\n", [], "suite"),
        (BOX, ["suite="], "suite"),
        (BOX + "suite: {randoms: separate}\n", [], "suite.randoms"),
        (SURVEY + "covariance:\n", [], "covariance"),
        (SURVEY, ["data.select="], "data.select"),
        (BINS + "box: 100\ndata:\n  path: a.fits\n  weight:\n", [], "data.weight"),
        (TRACERS + "  B: {data: {path: c.fits}}\n", [], "tracers.B"),
        (TRACERS, ["tracers.bb.data.path=c.fits"], "tracers.bb"),
        (TRACERS, ["data.path=c.fits"], "data.path"),
        (PARTS, ["randoms.path=c.fits"], "randoms.path"),
        (PARTS + "data: {weight: desi, select: Z > 0.1}\n", [], "data.weight"),
        (BINS + f"tracers: {{a: {{data: {{path: c.fits}}, parts: {CAPS}}}}}\n", [], "tracers.a.data.path"),
        (BINS + f"data: {{path: c.fits}}\ntracers: {{a: {{parts: {CAPS}}}}}\n", [], "data.path"),
        (BOX, ["cluster.workers=2", "cluster=local"], "cluster.workers"),
        (BOX + "method: direct\nell_max: 4\n", [], "ell_max"),
        (BOX + "splits: 4\n", [], "splits"),
        (SURVEY + "splits: 4\nwindow: mesh\n", [], "splits"),
        (BOX + "seed: 3\n", [], "seed"),
        (SURVEY + "reduced: false\n", [], "reduced"),
    ],
)
def test_a_key_that_will_not_do_what_was_meant_is_named(read, text, assignments, key):
    assert [doubt.partition(": ")[0] for doubt in read(text, *assignments)[1]] == [key]


@pytest.mark.parametrize(
    ("text", "assignments"),
    [
        (BOX + "suite: {}\n", ["suite=null"]),
        (BOX + "suite:\n", ["suite.randoms=shared"]),
        (SURVEY + "covariance: null\nseed: 3\nsplits: 4\n", []),
        (SURVEY + "cluster:\n", ["cluster.workers=2"]),
        (TRACERS, ["vertices=[a, a, a]"]),
        (TRACERS, ["data.weight=W", "tracers.a.data.weight=V", "data.redshift_space.redshift=1"]),
        (PARTS, ["data.select=Z > 0", "parts.north.data.select=Z < 1", "parts.south.data.select=Z < 2"]),
        *(((ROOT / "configs" / path.name).read_text(), []) for path in sorted(ROOT.glob("configs/*.yaml"))),
    ],
    ids=lambda value: "",
)
def test_good_keys_draw_no_doubt(read, text, assignments):
    assert read(text, *assignments)[1] == []


@pytest.mark.parametrize(
    ("text", "assignment", "meant"),
    [
        (TRACERS, "tracers.B.data.path=c", "tracers.b.data.path"),
        (PARTS, "parts.North.data={path: c}", "parts.north.data"),
    ],
)
def test_a_name_in_the_wrong_case_is_refused(read, text, assignment, meant):
    with pytest.raises(tp.InputError, match=re.escape(f"Did you mean {meant}?")):
        read(text, assignment)


@pytest.mark.parametrize(
    ("short", "assignment", "long"),
    [
        ("cluster: local", "cluster.workers=3", "cluster: {workers: 3}"),
        ("cluster: slurm", "cluster.cores=3", "cluster: {kind: slurm, cores: 3}"),
        ("cluster: tcp://127.0.0.1:1", "cluster.kind=scheduler", "cluster: {address: 'tcp://127.0.0.1:1'}"),
        ("window: Mesh", "window.cell=3", "window: {kind: mesh, cell: 3}"),
        ("cosmology: Planck18", "cosmology.name=WMAP9", "cosmology: {name: WMAP9}"),
        ("", "triangles.r.edges=[5, 10, 15]", ""),
    ],
)
def test_set_works_inside_every_short_form(read, short, assignment, long):
    assert read(SURVEY + short, assignment) == read(SURVEY + long)


def test_set_works_inside_an_astropy_cosmology_and_changes_nothing_that_it_is_given():
    given = {"triangles": {"r": [5, 10]}, "box": 100, "data": {"path": "a"}, "cosmology": FlatLambdaCDM(70, 0.3)}
    overrides = {"cosmology.Om0": 0.25, "cluster": {}, "cluster.workers": 2}
    assert parse_config(given, overrides).cosmology.parameters == {"H0": 70, "Om0": 0.25}
    assert (overrides["cluster"], given["cosmology"].Om0) == ({}, 0.3)


def test_the_last_set_of_a_key_counts(read):
    assert read(BOX, "data.path=b", "data={path: c}", "data.path=d") == read(BOX, "data.path=d")


def test_set_does_not_reach_through_an_alias(read):
    config, _ = read(BINS + "data: &same {path: a, columns: {x: X}}\nrandoms: {<<: *same, path: r}", "data.columns.x=S")
    assert (config.data.columns, config.randoms.columns) == ({"x": "S"}, {"x": "X"})


def test_set_finds_a_part_that_is_named_by_a_number(read):
    config, _ = read(BINS + f"parts: {{1: {NORTH}, 2: {SOUTH}}}", "parts.2.data.weight=V")
    assert [part.data.weight for part in config.parts.values()] == ["W", "V"]


def _doubling(line, first="{a: 1}"):
    return f"k0: &k0 {first}\n" + "".join(f"k{n}: &k{n} {line.replace('@', f'*k{n - 1}')}\n" for n in range(1, 60))


@pytest.mark.parametrize(
    "text",
    [
        _doubling("{<<: [@, @]}"),
        _doubling("[@, @]", "[1]"),
        _doubling("{? [@, @] : 1}", "x"),
        "data: &self {<<: *self}",
        f"a: &long {'x' * 100_000}\ndata: {{path: [{'*long, ' * 1000}]}}",
    ],
    ids=["merges", "lists", "keys", "a circle", "long text"],
)
def test_yaml_that_expands_without_bound_is_refused(read, text):
    """Written out, the first three would not end."""
    with pytest.raises(tp.InputError, match="more values than the limit"):
        read(text)
