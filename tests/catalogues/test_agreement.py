"""What is measured together must agree: tracers, their randoms and the line of sight. Sound input stays quiet."""

import numpy as np
import pytest
from catalogues.reading import warnings_of

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask.catalogues import with_files
from threepcf_dask.config import parse_config
from threepcf_dask.pipeline.checking import check_together
from threepcf_dask.pipeline.running import Executor
from threepcf_dask.pipeline.scanning import find_sources, scan

SIDES = np.array([120.0, 160, 200])
BOX, PATCH = mocks.Box(SIDES), mocks.SkyPatch((150, 175), (0, 25), (0.1, 0.13))
CLUMPS = mocks.sample_tracers(dict.fromkeys("abc", mocks.Thomas(5e-5, 4)), BOX, 3e-4)
ANISOTROPIC = {"statistic": "anisotropic"}


@pytest.fixture
def told(tmp_path, caplog):
    def warnings(**keys):
        settings = {"cosmology": {"Om0": 0.31}, "triangles": {"r": [5, 15]}, "ell_max": 0, **keys}
        config = parse_config(with_files(settings, tmp_path))
        caplog.clear()
        check_together(config, *scan([find_sources(config, role) for role in ("data", "randoms")], Executor()))
        return warnings_of(caplog)

    return warnings


def survey(region=PATCH, seed=0, randoms=900, form=None):
    form = form or region.columns
    return {"data": form(region.scatter(300, [seed, 0])), "randoms": form(region.scatter(randoms, [seed, 1]))}


def crossed(vertices="abb", **tracers):
    return {"tracers": tracers, "vertices": list(vertices)}


def in_one_box(vertices="abb", **changed):
    return crossed(vertices, **{name: {"data": data} for name, data in (CLUMPS | changed).items()}) | {"box": SIDES}


@pytest.mark.parametrize(
    ("vertices", "shift"), [("abb", SIDES / 2), ("baa", SIDES / 2), ("acb", [0, 80, 0]), ("aab", [-25, 0, 0])]
)
def test_a_tracer_that_was_moved_is_told_from_one_that_is_only_wrapped(told, vertices, shift):
    assert "same origin" in told(**in_one_box(vertices, b=CLUMPS["b"] - shift))
    assert told(**in_one_box(vertices, b=(CLUMPS["b"] + shift) % SIDES - shift)) == ""


def test_a_move_that_the_ranges_do_not_show(told):
    warning = told(**in_one_box(b=(CLUMPS["b"] + [30, 0, 100]) % SIDES))
    assert "b is moved by about (-30, 0, -100)" in warning


@pytest.mark.parametrize(("order", "back"), [([2, 1, 0], "z, y, x"), ([1, 2, 0], "z, x, y")])
def test_a_tracer_with_its_axes_exchanged(told, order, back):
    a, b = (CLUMPS[name] / SIDES * 150 for name in "ab")
    assert f"when {back} of b" in told(**in_one_box(a=a, b=b[:, order]) | {"box": 150})
    for other in (b, BOX.scatter(1000, 1) / SIDES * 150):
        assert told(**in_one_box(a=a, b=other) | {"box": 150}) == ""


def test_unclustered_tracers_are_judged_by_their_ranges(told):
    even = BOX.scatter(1000, 1)
    assert "may not have the same origin" in told(**in_one_box(b=even - SIDES / 2))
    strayed = {"path": even + np.random.default_rng(0).normal(0, 3, even.shape), "wrap": True}
    for same in (even, even + SIDES * [1, 0, -1], even[:5], strayed):
        assert told(**in_one_box(b=same)) == ""


def moving(name, twins=True, **keys):
    """With velocities, and perhaps with positions that these have shifted."""
    points = CLUMPS[name]
    velocities = np.random.default_rng(0).normal(0, 300, points.shape)
    shifted = (points + velocities / 100) % SIDES
    forms = {"{}": points, "v{}": velocities, "u{}": velocities} | ({"{}_rsd": shifted} if twins else {})
    return {"path": {form.format(axis): forms[form][:, at] for form in forms for at, axis in enumerate("xyz")}, **keys}


def shift(**keys):
    return {"redshift_space": {"redshift": 0, **keys}}


def taking(**columns):
    return {"columns": columns}


@pytest.mark.parametrize("keys", [taking(x="x_rsd"), taking(x="(x + vx / 100) % 120"), taking(x="(ux/100 + x) % 120")])
def test_columns_that_are_shifted_along_another_axis_than_the_line_of_sight(told, keys):
    box = {"data": moving("a", **keys), "box": SIDES}
    assert "Give `line_of_sight: x`" in told(**box, **ANISOTROPIC)
    assert told(**box, **ANISOTROPIC, line_of_sight="x") == told(**box) == ""


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        (taking(z="z_rsd") | shift(), "shifts it twice"),
        (taking(z="(z + vz / 100) % 200") | shift(), "shifts it twice"),
        (taking(z="(z + vx / 100) % 200"), "a velocity along x"),
        (taking(z="(z + 50) % 200") | shift(), None),
        (taking(x="(x + ux / 100) % 120", y="(y + uy / 100) % 160", z="(z + uz / 100) % 200") | shift(), None),
    ],
)
def test_a_shift_in_columns_is_judged_as_any_other(told, keys, fault):
    warning = told(data=moving("a", **keys), box=SIDES)
    assert fault in warning if fault else warning == ""


@pytest.mark.parametrize(
    ("a", "b", "agree"),
    [
        (shift(), {"twins": False}, False),
        (shift(), shift(axis="x"), False),
        (shift(), shift(redshift=1), False),
        (taking(z="z_rsd"), {}, False),
        (taking(z="z_rsd"), taking(x="x_rsd"), False),
        (taking(z="(z + vz / 100) % 200"), {"twins": False}, False),
        (taking(z="z_rsd"), shift(), True),
        (taking(z="z_rsd"), taking(z="(z + vz / 100) % 200"), True),
        (taking(z="z_rsd"), {"twins": False}, True),
        (taking(x="x_rsd", y="y_rsd", z="z_rsd"), shift(axis="y"), True),
        ({}, {"twins": False}, True),
    ],
)
def test_tracers_must_be_in_one_redshift_space(told, a, b, agree):
    for vertices in ("abb", "baa"):
        warning = told(**in_one_box(vertices, a=moving("a", **a), b=moving("b", **b)))
        assert warning == "" if agree else "not in one redshift space" in warning


def test_parts_must_be_in_one_redshift_space(told):
    north, south = survey(), survey(mocks.SkyPatch((0, 20), (-20, 0), (0.1, 0.13)), 1)
    for part in (north, south):
        part["data"] = {"path": part["data"] | {"Z_OBS": part["data"]["REDSHIFT"]}}
    assert told(parts={"north": north, "south": south}) == ""
    north["data"] |= taking(redshift="Z_OBS")
    assert "south is not shifted, though it has Z_OBS" in told(parts={"north": north, "south": south})


FIELDS = {
    "farther": (((150, 175), (0, 25), (0.16, 0.19)), "never meet"),
    "elsewhere": (((0, 20), (-20, 0), (0.1, 0.13)), "never meet"),
    "touching": (((150, 175), (0, 25), (0.13, 0.16)), "hardly overlap"),
    "half shared": (((150, 175), (0, 25), (0.115, 0.145)), None),
    "a small field inside": (((160, 163), (10, 13), (0.1, 0.13)), None),
}


@pytest.mark.parametrize(("ranges", "fault"), FIELDS.values(), ids=FIELDS)
def test_tracers_must_share_a_volume(told, ranges, fault):
    tracers = {"a": survey(), "b": survey(mocks.SkyPatch(*ranges), 1), "c": survey(seed=2)}
    for vertices in ("abb", "acb"):
        warning = told(**crossed(vertices, **tracers))
        assert f"a and b {fault}" in warning if fault else warning == ""


def test_a_tracer_in_parts_needs_to_meet_the_other_in_one(told):
    north, south = survey(), survey(mocks.SkyPatch((0, 20), (-20, 0), (0.1, 0.13)), 1)
    assert told(**crossed(a={"parts": {"south": south, "north": north}}, b=survey(seed=2))) == ""


def test_three_tracers_that_meet_only_in_twos(told):
    def without(third):
        return mocks.SkyPatch((0, 180), (0, 10), (0.1, 0.13), mask=lambda ra, dec: ra // 60 != third)

    tracers = {name: survey(without(third), third) for third, name in enumerate("abc")}
    assert "a and b and c hardly overlap" in told(**crossed("abc", **tracers))


@pytest.mark.parametrize(
    "change", [lambda points: points * 1000, lambda points: points / 1000, lambda points: points - SIDES * 0.55]
)
def test_open_cubes_in_other_units_or_with_other_origins(told, change):
    assert "hardly overlap" in told(**crossed(a=survey(BOX), b=survey(BOX, 1, form=change)))


def test_open_cubes_of_one_size_must_be_at_one_place(told):
    def beside(change):
        return told(**crossed(a=survey(BOX), b=survey(BOX, 1, form=change)))

    assert "blocks of one size" in beside(lambda points: points - [0, 0, 100])
    assert beside(np.asarray) == beside(lambda points: points / 2 + 30) == ""


def test_masks_in_a_box_meet_across_its_faces(told):
    def slab(seed, low):
        return survey(BOX, seed, form=lambda points: points * [1, 1, 0.2] + [0, 0, low])

    assert "never meet" in told(**crossed(a=slab(0, 0), b=slab(1, 100)), box=SIDES)
    assert "tracers" not in told(**crossed(a=slab(0, 0), b=slab(1, 200)), box=SIDES)


def with_directions(columns, source, rows):
    """Some rows take the source's sky positions, in another order and in single precision."""
    taken = {name: np.resize(source[name][::-1], rows).astype("f4") for name in ("RA", "DEC")}
    return columns | {name: np.r_[values, columns[name][rows:]] for name, values in taken.items()}


@pytest.mark.parametrize(
    ("vertices", "randoms", "shared"), [("abb", 900, 900), ("cab", 900, 200), ("bca", 100_000, 20_000)]
)
def test_randoms_that_share_their_sky_positions(told, vertices, randoms, shared):
    a, b, c = (survey(seed=seed, randoms=randoms) for seed in range(3))
    b["randoms"] = with_directions(b["randoms"], a["randoms"], shared)
    warning = told(**crossed(vertices, a=a, b=b, c=c))
    assert "share directions on the sky" in warning
    # The samples of the largest share 1,800 directions, so this allows over four errors and a few lost to rounding.
    assert float(warning.split("about ")[1].split("%")[0]) == pytest.approx(100 * shared / randoms, rel=0.15)


def test_randoms_with_the_sky_positions_of_their_galaxies(told):
    own = survey()
    assert "share directions" in told(data=own["data"], randoms=with_directions(own["randoms"], own["data"], 900))


def test_the_same_randoms_and_rounded_angles_share_nothing_false(told):
    a, b = survey(randoms=5000), survey(seed=1, randoms=5000)
    copy = {name: values[::-1].astype("f4") for name, values in a["randoms"].items()}
    assert told(**crossed("aab", a=a, b=b | {"randoms": copy})) == ""
    for columns in (*a.values(), *b.values()):
        columns |= {name: columns[name].round(1) for name in ("RA", "DEC")}
    assert told(**crossed(a=a, b=b)) == ""


def test_rounded_redshifts_of_shared_randoms_matter_only_between_the_shells(told):
    a, b = survey(), survey(seed=1)
    b["randoms"] = a["randoms"] | {"REDSHIFT": a["randoms"]["REDSHIFT"].round(4)}
    assert "share directions" in told(**crossed("aab", a=a, b=b))
    assert told(**crossed("abb", a=a, b=b)) == ""


@pytest.mark.parametrize("corner", [0, -SIDES / 2, [300, -80, 0]], ids=["corner", "centre", "outside"])
def test_a_block_has_no_observer_unless_one_is_asked_for(told, corner):
    block = survey(BOX, form=lambda points: points + corner)
    assert "line_of_sight is not given" in told(**block, **ANISOTROPIC)
    for keys in ({}, *(ANISOTROPIC | keys for keys in ({"line_of_sight": "primary"}, {"line_of_sight": "y"}))):
        assert told(**block, **keys) == ""
    assert told(**block, **ANISOTROPIC, box=SIDES) == ""


@pytest.mark.parametrize(
    "ranges",
    [((150, 175), (0, 25), (0.1, 0.13)), ((-5, 5), (-5, 5), (0.1, 0.13)), ((0, 360), (-90, 90), (0, 0.04))],
    ids=["patch", "along an axis", "whole sky"],
)
def test_a_survey_in_cartesian_positions_has_its_observer(told, ranges):
    assert told(**survey(mocks.SkyPatch(*ranges), form=np.asarray), **ANISOTROPIC) == ""


def test_a_fixed_axis_suits_only_the_sky_around_it(told):
    assert "line_of_sight is z, but the positions are on the sky" in told(**survey(), **ANISOTROPIC, line_of_sight="z")
    assert told(**survey(), **ANISOTROPIC) == ""
    assert told(**survey(mocks.SkyPatch((0, 360), (80, 90), (0.1, 0.13))), **ANISOTROPIC, line_of_sight="z") == ""


def test_a_fixed_axis_in_cartesian_positions_is_doubted_only_for_a_cone(told):
    def along_z(region=PATCH, form=np.asarray):
        return told(**survey(region, randoms=3000, form=form), **ANISOTROPIC, line_of_sight="z")

    assert "fill a survey's cone" in along_z()
    assert along_z(mocks.SkyPatch((0, 360), (80, 90), (0.1, 0.13))) == ""
    ball = mocks.SkyPatch((0, 360), (-90, 90), (0, 0.04))
    for place in ([0, 0, 0], [120, 120, 120], [2000, 0, 0]):
        for region, turn in ((ball, TURN), (BOX, TURN), (BOX, np.eye(3))):
            assert along_z(region, lambda points, turn=turn, place=place: points @ turn + place) == ""


TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
FLAT = {
    "line": lambda points: points[:, [0, 0, 0]],
    "plane": lambda points: points[:, [0, 1, 0]],
    "tilted, wrapped and rounded": lambda points: (points * [1, 1, 0] @ TURN % SIDES).round(3),
    "one redshift": lambda points: PATCH.columns(points) | {"REDSHIFT": np.full(len(points), 0.1)},
    "RA twice": lambda points: PATCH.columns(points) | {"DEC": PATCH.columns(points)["RA"] - 150},
}


@pytest.mark.parametrize("shape", FLAT)
def test_points_that_lack_a_dimension(told, shape):
    on_sky = shape in ("one redshift", "RA twice")
    flat = survey(PATCH if on_sky else BOX, form=FLAT[shape])
    assert told(**flat).count("do not fill three dimensions") == 2
    assert on_sky or "do not fill three dimensions" in told(data=flat["randoms"], box=SIDES)


def test_a_line_with_some_scatter_does_not_fill_its_box(told):
    rng = np.random.default_rng(0)
    assert "fill only part" in told(data=(rng.random((1500, 1)) * 150 + rng.normal(0, 1, (1500, 3))) % 150, box=150)


@pytest.mark.parametrize(
    "ranges",
    [((0, 120), (26, 27.5), (0.01, 0.05)), ((10, 10.3), (5, 5.3), (0.2, 2)), ((0, 360), (-90, 90), (1, 1.02))],
    ids=["slice", "pencil", "shell"],
)
def test_a_thin_survey_has_three_dimensions(told, ranges):
    assert told(**survey(mocks.SkyPatch(*ranges))) == ""


def test_a_run_makes_these_checks(client, caplog):
    tp.measure(**survey(BOX), triangles={"r": [5, 15]}, ell_max=0, client=client, **ANISOTROPIC)
    assert "line_of_sight is not given" in warnings_of(caplog)
