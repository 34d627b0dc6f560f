"""Which files make a mock."""

import numpy as np
import pytest
from mock_suites import BINS, catalogue, clumps, counted, write_suite
from surveys import QUIET, scatter

import threepcf_dask as tp
from threepcf_dask.config.loading import parse_config
from threepcf_dask.pipeline.suite import mocks_of


@pytest.fixture
def paired(tmp_path, monkeypatch):
    """For the paths of two catalogues, and the files that exist: each mock's files as one line, or its fault."""
    monkeypatch.chdir(tmp_path)

    def pair(first, second, files, role="randoms"):
        for name in files.split():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).touch()
        keys = {"data": {"path": first}, "randoms": {"path": second}, "suite": {"randoms": "separate"}}
        if role == "data":
            tracers = {"a": {"data": {"path": first}}, "b": {"data": {"path": second}}}
            keys = {"tracers": tracers, "vertices": list("abb"), "suite": {}, "box": 100}
        mocks = mocks_of(parse_config(BINS | keys))
        lines = [mock.fault or " ".join(map(str, mock.paths)) for mock in mocks]
        return [line.replace(f"{tmp_path}/", "") for line in lines]

    return pair


@pytest.mark.parametrize(
    ("first", "second", "mocks"),
    [
        ("a_*.x", "b_*_hod.x", ["a_1.x b_1_hod.x", "a_10.x b_10_hod.x", "a_2.x b_2_hod.x"]),
        ("a*.x", "b???.x", ["a10.x b010.x", "a9.x b009.x"]),
        ("a_*.x", "b/*/r.x", ["a_high.x b/high/r.x", "a_low.x b/low/r.x"]),
        ("m*/d.x", "m*/r_*.x", ["m0/d.x m0/r_0.x m0/r_1.x", "m1/d.x m1/r_0.x m1/r_1.x"]),
        ("*/d.x", "*/r/*.x", ["0/d.x 0/r/0.x 0/r/1.x", "1/d.x 1/r/0.x 1/r/1.x"]),
        ("**/d.x", "**/r*.x", ["p/0/d.x p/0/r0.x p/0/r1.x", "q/0/d.x q/0/r0.x"]),
        ("mock*.d", "ran*_mock*.r", ["mock0.d ran0_mock0.r ran1_mock0.r", "mock1.d ran0_mock1.r ran1_mock1.r"]),
        ("m*/d_*.x", "m*/r.x", ["m1/d_1.x m1/r.x", "m10/d_10.x m10/r.x"]),
        ("c*/p*.d", "r_p*_c*.r", ["c0/p0.d r_p0_c0.r", "c0/p1.d r_p1_c0.r", "c1/p0.d r_p0_c1.r", "c1/p1.d r_p1_c1.r"]),
        ("m*/d.x", ["m*/r0.x", "m*/r1.x"], ["m0/d.x m0/r0.x m0/r1.x", "m1/d.x m1/r0.x m1/r1.x"]),
        (["p/d*", "q/d*"], ["u/r*", "v/r*"], ["p/d0 u/r0", "p/d1 u/r1", "q/d0 v/r0", "q/d1 v/r1"]),
        (["b.x", "a.x"], ["u.r", "v.r"], ["b.x u.r", "a.x v.r"]),
        ("c*/ph*/a", "b/ph*_cosmo*", [f"c{c}/ph{p}/a b/ph{p}_cosmo{c}" for c in range(2) for p in range(2)]),
        ("m*/d_*.x", "m*/r_*.x", ["m0/d_0.x m0/r_0.x m0/r_1.x", "m1/d_1.x m1/r_0.x m1/r_1.x"]),
        (["p/d", "q/d"], ["p/r*", "q/r*"], ["p/d p/r0 p/r1", "q/d q/r5"]),
        ("d_*", "r_*", ["d_0 r_0.fits", "d_1 r_1.fits"]),
    ],
    ids=str,
)
def test_files_join_by_what_their_wildcards_matched(paired, caplog, first, second, mocks):
    assert paired(first, second, " ".join(mocks)) == mocks
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("first", "second", "mocks", "shown"),
    [
        ("a_*.x", "b_*.x", ["a_1.x b_1_hod.x", "a_10.x b_10_hod.x"], "a_1.x with b_1_hod.x"),
        ("d*", "r*", ["d0 r1", "d1 r2", "d2 r3"], "paired in order: d0 with r1"),
        ("d*", "r*", ["d0 r77", "d1 r90"], "paired in order: d0 with r77"),
        ("d*.x", "r*_*.x", ["d0.x r0_0.x r0_1.x", "d1.x r1_0.x r1_1.x"], "d0.x with r0_0.x and 1 more"),
        ("d*", "r*", ["d10 r10", "d8 r11", "d9 r9"], "paired in order: d10 with r10"),
        ("a*b*", "u*v*", [f"a{one}b{two} u{one}v{two}" for one in range(2) for two in range(2)], "a0b0 with u0v0"),
        (["p/d*", "q/d*"], ["q/r*", "p/r*"], ["p/d0 q/r0", "q/d0 p/r0"], "across their folders: p/d0 with q/r0"),
        (["d1", "d10"], ["r10", "r1"], ["d1 r10", "d10 r1"], "against the names: d1 with r10"),
    ],
    ids=str,
)
def test_where_that_is_in_doubt_the_pairs_are_shown(paired, caplog, first, second, mocks, shown):
    assert paired(first, second, " ".join(mocks)) == mocks
    assert shown in caplog.text


def test_randoms_of_no_mock_are_left_out(paired):
    files = " ".join(f"r{mock}_{file}.x" for mock in range(5) for file in range(3))
    assert paired("d*.x", "r*_*.x", f"d0.x d2.x {files}") == ["d0.x r0_0.x r0_1.x r0_2.x", "d2.x r2_0.x r2_1.x r2_2.x"]


def test_a_wildcard_stands_for_the_whole_number_that_it_is_in(paired):
    files = " ".join(f"m{number}/d m{number}/r" for number in (2, 3, 12, 13))
    assert paired("m1?/d", "m*/r", files) == ["m12/d m12/r", "m13/d m13/r"]


def test_a_file_of_a_list_that_is_missing_is_one_bad_mock(paired):
    assert paired(["d0", "d1"], ["r0", "r1"], "d0 d1 r0") == ["d0 r0", "r1: there is no such file"]


def test_order_alone_does_not_pair_a_finished_suite_anew(tmp_path, client):
    for number in range(4):
        np.save(tmp_path / f"r_{number}.npy", scatter(number, 500))
    config = write_suite(tmp_path, range(4), 500, suite={"randoms": "separate"})
    tp.run(config, overrides=(keys := {"randoms.path": "r_*.npy"}), client=client)
    before = counted(tmp_path / "out")
    for name in ("mock_0.npy", "r_3.npy"):
        (tmp_path / name).unlink()
    with pytest.raises(tp.InputError, match=r"only by their order, which now gives .*mock_1\.npy others"):
        tp.run(config, overrides=keys, client=client)
    assert counted(tmp_path / "out") == before


def test_a_mock_that_lacks_a_file_is_bad_and_shifts_no_other(paired):
    assert paired("a*", "b*", "a1 a2 a3 a5 b1 b3 b4 b5", "data") == [
        "a1 b1",
        "a2: tracers.b.data.path has no file of this mock",
        "a3 b3",
        "a5 b5",
        "b4: tracers.a.data.path has no file of this mock",
    ]


def test_names_that_do_not_pair_up_at_all_are_refused(paired):
    with pytest.raises(
        tp.InputError, match=r"3 mocks and 2 files in randoms\.path.*d0 with rx, d1 with ry, d2 with no"
    ):
        paired("d*", "r*", "d0 d1 d2 rx ry")


@pytest.mark.slow
def test_a_folder_for_each_mock_with_caps_tracers_and_several_files_of_randoms(tmp_path, client):
    def tracers(mock):
        def cap(tracer, name):
            stem = f"{tmp_path}/mock{mock}/{tracer}_{name}"
            return {"data": catalogue(f"{stem}_dat.npy"), "randoms": catalogue(f"{stem}_*_ran.npy")}

        return {tracer: {"parts": {name: cap(tracer, name) for name in ("NGC", "SGC")}} for tracer in ("LRG", "ELG")}

    seeds = iter(range(1000))
    for mock in (1, 10, 2):
        (tmp_path / f"mock{mock}").mkdir()
        for stem in ("LRG_NGC", "LRG_SGC", "ELG_NGC", "ELG_SGC"):
            shift = [400 * ("SGC" in stem), 0, 0, 0]
            np.save(tmp_path / f"mock{mock}/{stem}_dat.npy", clumps(next(seeds)) + shift)
            for file in range(3):
                np.save(tmp_path / f"mock{mock}/{stem}_{file}_ran.npy", scatter(next(seeds), 250) + shift)
    keys = BINS | QUIET | {"vertices": ["LRG", "ELG", "ELG"], "client": client}
    suite = tp.measure(tracers=tracers("*"), suite={"randoms": "separate"}, **keys)
    singles = [tp.measure(tracers=tracers(mock), **keys).multipoles["ZETA"] for mock in (1, 10, 2)]
    np.testing.assert_array_equal(suite.sample_multipoles, singles)
    assert list(suite.mocks["FILE"]) == [f"{tmp_path}/mock{mock}/LRG_NGC_dat.npy" for mock in (1, 10, 2)]
