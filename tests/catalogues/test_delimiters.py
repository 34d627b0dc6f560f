"""Text whose names and values have spaces in them, and text that is padded with both tabs and spaces."""

import numpy as np
import pytest
from catalogues.reading import read, warnings_of
from surveys import same_bits, scatter

import threepcf_dask as tp

POINTS = np.round(scatter(1, 40), 4)
NAMES = {
    "a word and a number": lambda row: f"Field {row}",
    "words": lambda _: "deep field",
    "of any length": lambda row: ("", "M 31", "Abell 2029 1 2 3 4", "a # b")[row % 4],
    "empty": lambda _: "",
    "like a summary": lambda row: f"Mean field {row}",
}


def written(path, mark, header, name, above="", points=POINTS):
    rows = [mark.join([name(row), *map(str, point)]) for row, point in enumerate(points)]
    path.write_text(above + "\n".join([mark.join(header)] * bool(header) + rows) + "\n")
    return path


@pytest.mark.parametrize("name", NAMES.values(), ids=NAMES)
@pytest.mark.parametrize("mark", "\t,;")
def test_spaces_do_not_separate(tmp_path, caplog, mark, name):
    path, own = tmp_path / "a.txt", ["the name", "my x", "my y", "my z", "my w"]
    by_name = {"columns": dict(zip("xyz", own[1:], strict=False)), "weight": "my w"}
    for header, above, keys in [
        (["galaxy name", "pos x", "y [Mpc/h]", "z", "weight"], "", {}),
        (["# name", "x", "y", "z", "weight"], "Run 7: x y z\n", {}),
        (own, "# made in 2030, by us\n", by_name),
        (own, "Catalogue of x y z\n\n", by_name),
        ([], "Galaxies of the deep field 3\n", {"columns": {"x": 1, "y": 2, "z": 3}, "weight": 4}),
    ]:
        np.testing.assert_array_equal(read(written(path, mark, header, name, above), **keys), POINTS)
    assert warnings_of(caplog) == ""


@pytest.mark.parametrize("name", ["12 30 45.5", "z 0.5", "1,2,3,4,5,6,7"])
def test_a_header_tells_text_from_values(tmp_path, caplog, name):
    path = written(tmp_path / "a.tsv", "\t", ["the name", "x", "y", "z", "weight"], lambda _: name)
    np.testing.assert_array_equal(read(path), POINTS)
    assert warnings_of(caplog) == ""


@pytest.mark.parametrize("gaps", [(" ", "\t", "\t", "\t"), ("\t", " ", "\t", " "), ("\t\t", " \t", "\t", "  ")])
def test_tabs_and_spaces_as_padding(tmp_path, caplog, gaps):
    def line(*fields):
        return "".join(f"{field}{gap}" for field, gap in zip(fields, (*gaps, "\n"), strict=True))

    path, rows = tmp_path / "a.txt", "".join(line(f"g{row}", *point) for row, point in enumerate(POINTS))
    for header in (line("id", "x", "y", "z", "weight"), "id x y z weight\n", "id\tx\ty\tz\tweight\n"):
        path.write_text(header + rows)
        np.testing.assert_array_equal(read(path), POINTS)
    assert warnings_of(caplog) == ""
    path.write_text(rows)
    np.testing.assert_array_equal(read(path, columns={"x": 1, "y": 2, "z": 3}, weight=4), POINTS)
    assert ("add a header" in warnings_of(caplog)) == (gaps[0] == " ")


def test_one_result_with_any_delimiter_and_a_title(tmp_path, client):
    points, header = np.round(scatter(2, 400), 4), ["galaxy name", "pos x", "pos y", "pos z", "total weight"]
    keys = {"box": 100, "triangles": {"r": {"edges": [5, 15, 25]}}, "ell_max": 1, "client": client}
    expected = tp.measure(np.delete(points, 7, axis=0), **keys)
    for mark, title in [(",", ""), (";", ""), ("\t", ""), ("\t", "Galaxies of field 3, by x y z\n")]:
        path = written(tmp_path / "a.txt", mark, header, NAMES["a word and a number"], title, points)
        section = {"path": path, "weight": "total weight", "select": "`galaxy name` != 'Field 7'"}
        assert same_bits(tp.measure(section, **keys), expected)


@pytest.mark.parametrize("name", [lambda row: f"Field {row}.5", lambda row: f"{row} 34"], ids=["decimal", "numbers"])
def test_tabs_stand_alone_also_where_the_words_happen_to_be_as_many(tmp_path, caplog, name):
    path = written(tmp_path / "a.tsv", "\t", ["name", "x", "y", "z", "r mag"], name)
    np.testing.assert_array_equal(read(path, weight="r mag"), POINTS)
    assert warnings_of(caplog) == ""


@pytest.mark.parametrize("mark", "\t,;")
def test_a_padded_title_above_a_commented_header_is_no_row(tmp_path, mark):
    path = written(tmp_path / "a.txt", mark, ["# name", "x", "y", "z", "w"], NAMES["words"], f"My mock{mark * 4}\n")
    np.testing.assert_array_equal(read(path), POINTS)


def test_a_weight_that_is_only_in_the_names_of_folders_is_warned_of(tmp_path, caplog):
    for weight, points in enumerate(np.split(POINTS[:, :3], 2), 1):
        (tmp_path / f"weight={weight}").mkdir()
        written(tmp_path / f"weight={weight}/a.csv", ",", ["name", "x", "y", "z"], NAMES["words"], points=points)
    read(tmp_path / "*/a.csv", weight="none")
    assert warnings_of(caplog) == ""
    read(tmp_path / "*/a.csv")
    assert "a folder around it gives weight, which is not taken as the weight. Save it" in warnings_of(caplog)
