"""A bad mock costs only itself, an odd one is named, and nothing goes before its replacement has passed."""

import re

import numpy as np
import pytest
from mock_suites import all_bits, catalogue, clumps, counted, write_suite
from support import refusal
from surveys import scatter, write_survey

import threepcf_dask as tp
from threepcf_dask.cli import exit_status
from threepcf_dask.pipeline.running import retries
from threepcf_dask.pipeline.suite import doubts, tasks

AWAY = np.array([900, 0, 0, 0])
SPOILED = {
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:1000]),
    "empty": lambda file: file.write_bytes(b""),
    "not a number": lambda file: np.save(file, np.load(file) * [np.nan, 1, 1, 1]),
    "elsewhere": lambda file: np.save(file, np.load(file) + AWAY),
}


@pytest.mark.parametrize("how", SPOILED)
def test_the_others_are_finished_and_each_bad_file_is_named(tmp_path, client, capsys, how):
    config, out = write_suite(tmp_path, range(5), 700), tmp_path / "out"
    sound = tp.run(config, overrides={"output": "sound"}, client=client)
    for number in (0, 3):
        SPOILED[how](tmp_path / f"mock_{number}.npy")
    message = refusal(capsys, "run", config)
    assert re.search(r"2 of 5 mocks.*mock_0.npy.*mock_3.npy.*The other 3 are finished.*--partial", message, re.DOTALL)
    status, before = tp.status(out), counted(out)
    assert (status["state"], status["mocks_done"]) == ("stopped", 3)
    assert list(status["bad_mocks"]) == ["../mock_0.npy", "../mock_3.npy"]
    assert not (out / "result.fits").exists()
    assert "mock_0.npy is not finished. `--partial`" in refusal(capsys, "reduce", out)
    assert exit_status(["reduce", str(out), "--partial"]) == 0
    assert "lacks 2 of the 5 mocks" in capsys.readouterr().err
    np.testing.assert_array_equal(tp.Result.read(out).sample_xi, sound.sample_xi[[1, 2, 4]])
    assert tp.status(out)["state"] == "stopped"
    write_suite(tmp_path, [0, 3], 700)
    assert all_bits(tp.run(config, client=client)) == all_bits(sound)
    assert counted(out).items() > before.items()
    assert tp.status(out)["bad_mocks"] == {}


def test_a_finished_mock_that_goes_bad_keeps_its_counts_but_is_not_used(tmp_path, client):
    config, out = write_suite(tmp_path, range(3)), tmp_path / "out"
    first, before = tp.run(config, client=client), counted(out)
    SPOILED["cut short"](tmp_path / "mock_1.npy")
    with pytest.raises(tp.InputError, match=r"mock_1\.npy"):
        tp.run(config, client=client)
    assert len(tp.reduce(out, partial=True).mocks) == tp.status(out)["mocks_done"] == 2
    write_suite(tmp_path, [1])
    assert all_bits(tp.run(config, client=client)) == all_bits(first)
    assert counted(out) == before


@pytest.mark.parametrize(("failing", "done"), [({1}, 7), (set(range(8)), 0)], ids=["one", "all"])
def test_a_mock_whose_task_keeps_failing_costs_only_itself(tmp_path, client, monkeypatch, failing, done):
    read = tasks.read_mock
    monkeypatch.setattr(retries, "_PAUSES", (0.01,))
    monkeypatch.setattr(tasks, "read_mock", lambda *given: 1 / 0 if given[2] in failing else read(*given))
    with pytest.raises(tp.RunError, match="mock_1.npy.*ZeroDivisionError" if done else "^mocks task"):
        tp.run(write_suite(tmp_path, range(8)), client=client)
    assert tp.status(tmp_path / "out")["mocks_done"] == done


def test_a_suite_of_which_no_mock_is_sound_leaves_no_folder(tmp_path, client):
    np.save(tmp_path / "far.npy", scatter(1, 700) + AWAY)
    with pytest.raises(tp.InputError, match=r"(?s)5 of 5 mocks.*outside the volume.*likewise .*mock_4\.npy$"):
        tp.run(write_suite(tmp_path, range(5), 700), overrides={"randoms.path": "far.npy"}, client=client)
    assert not (tmp_path / "out").exists()


def test_overwrite_deletes_nothing_until_every_mock_has_passed(tmp_path, client):
    config, out = write_suite(tmp_path, range(3)), tmp_path / "out"
    first, before = tp.run(config, client=client), counted(out)
    (out / "mocks/0002/notes.txt").touch()
    SPOILED["not a number"](tmp_path / "mock_2.npy")
    with pytest.raises(tp.InputError, match=r"(?s)mock_2\.npy.*Nothing was replaced"):
        tp.run(config, overrides={"ell_max": 2}, overwrite=True, client=client)
    assert (all_bits(tp.Result.read(out)), counted(out)) == (all_bits(first), before)
    (tmp_path / "mock_2.npy").unlink()
    assert tp.run(config, overrides={"ell_max": 2}, overwrite=True, client=client).multipoles["ELL"].max() == 2
    assert [path.name for path in out.glob("mocks/0002/*")] == ["notes.txt"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"randoms.path": "one.npy", "splits": 4}, "weights of split"), ({"data.weight": 1e-120}, "underflow")],
)
@pytest.mark.parametrize("suite", [False, True])
def test_nor_does_it_where_only_staging_or_counting_would_refuse(tmp_path, client, keys, cause, suite):
    config = write_suite(tmp_path, range(2), 700) if suite else write_survey(tmp_path, clumps(0), scatter(1, 700))
    first = tp.run(config, client=client)
    np.save(tmp_path / "one.npy", np.c_[scatter(1, 700)[:, :3], np.arange(700) < 2])
    with pytest.raises(tp.InputError, match=cause):
        tp.run(config, overrides=keys, overwrite=True, client=client)
    assert all_bits(tp.reduce(tmp_path / "out")) == all_bits(tp.Result.read(tmp_path / "out")) == all_bits(first)


def test_nor_does_it_remove_the_counts_that_it_is_to_reuse(tmp_path, client):
    tp.run(config := write_suite(tmp_path, range(2), 700), client=client)
    with pytest.raises(tp.InputError, match="--overwrite would remove"):
        tp.run(config, overrides={"reuse_rrr": "out/mocks/0000"}, overwrite=True, client=client)
    assert len(counted(tmp_path / "out")) == 2


def test_a_mock_without_the_column_of_weights_is_named(tmp_path, client, caplog):
    for number in range(3):
        np.savetxt(
            tmp_path / f"m{number}.txt",
            clumps(number)[:, : 4 - (number == 1)],
            header="x y z" + " weight" * (number != 1),
        )
    tp.run(write_suite(tmp_path, [], data={"path": "m?.txt"}), client=client)
    assert re.search(r"column of weights.*: \S*m1\.txt\. Name", caplog.text)


def test_copies_are_named_in_a_suite_that_is_not_finished_too(tmp_path, client, caplog):
    config = write_suite(tmp_path, range(4))
    np.save(tmp_path / "mock_3.npy", clumps(0))
    SPOILED["empty"](tmp_path / "mock_1.npy")
    with pytest.raises(tp.InputError):
        tp.run(config, client=client)
    tp.reduce(tmp_path / "out", partial=True)
    assert caplog.text.count("have the same points") == 2


ODD = {
    "the same points.*mock_5.npy and .*mock_1.npy": lambda: clumps(1)[::-1],
    r"mock_5.npy \(40 rows, where 200": lambda: clumps(5)[:40],
    r"mock_5.npy \(a total weight": lambda: clumps(5) * [1, 1, 1, 30],
    r"mock_5.npy \(xi is": lambda: np.c_[clumps(5)[:, :3] / 4, clumps(5)[:, 3]],
}


@pytest.mark.parametrize("words", ODD)
def test_a_copy_or_an_odd_mock_is_named_in_every_run(tmp_path, client, caplog, words):
    config = write_suite(tmp_path, range(8))
    tp.run(config, client=client)
    assert not re.search("same points|far unlike", caplog.text)
    np.save(tmp_path / "mock_5.npy", ODD[words]())
    for _ in range(2):
        caplog.clear()
        tp.run(config, client=client)
        assert re.search(words, caplog.text)


@pytest.mark.parametrize("mocks", [3, 5, 8, 30, 1000])
def test_sound_suites_seldom_have_an_odd_mock(mocks):
    """At the intended rate of 1e-5, all 1,000 suites pass in 99 of 100 tries."""
    rng = np.random.default_rng(0)
    assert not any(doubts._odd(rng.normal(size=(mocks, 12))).any() for _ in range(200))


def test_the_warnings_of_many_mocks_reach_the_driver_but_only_a_few_of_a_kind(tmp_path, client, caplog):
    config = write_suite(tmp_path, [], data=catalogue("mock_*.npy"))
    for number in range(6):
        np.save(tmp_path / f"mock_{number}.npy", scatter(number, 600) * [0.4, 1, 1, 1])
    tp.run(config, client=client)
    said = [message for message in caplog.messages if "fill only part of the box" in message]
    assert [len(re.findall(r"mock_\d", message)) for message in said] == [1, 1, 1, 4]
