"""Data, randoms and box that do not belong together are told of. Clustering is not."""

import numpy as np
import pytest
from catalogues.reading import warnings_of
from support import public_file
from surveys import same_bits, scatter

import threepcf_dask as tp
from threepcf_dask import mocks
from threepcf_dask.catalogues import with_files
from threepcf_dask.catalogues.checks import check_split_files, compare
from threepcf_dask.config import parse_config
from threepcf_dask.pipeline.running import Executor
from threepcf_dask.pipeline.scanning import find_sources, scan

BINS = {"triangles": {"r": [5, 10]}, "ell_max": 0}
PATCH, BOX = mocks.SkyPatch((-15, 15), (0, 30), (0.1, 0.13)), mocks.Box(200)
CAPS = mocks.SkyPatch((0, 60), (0, 20), (0.1, 0.14), mask=lambda ra, dec: abs(ra - 30) > 10)
RAGGED = mocks.SkyPatch((0, 40), (-10, 10), (0, 0.12), mask=lambda ra, dec: np.sin(ra / 3) + np.cos(dec / 2) > -0.3)
MODELS = {
    "Thomas": mocks.Thomas(1e-4, 4),
    "few clumps": mocks.Thomas(1e-5, 3),
    "broad clumps": mocks.Thomas(5e-6, 12),
    "lognormal": mocks.Lognormal(*mocks.linear_power(bias=2), cell=10),
}


def weighted(region, positions):
    return region.columns(positions) | {
        "WEIGHT": np.random.default_rng([1, len(positions)]).uniform(0.5, 1.5, len(positions))
    }


@pytest.fixture
def summaries(tmp_path):
    def summarised(data, randoms=None, **keys):
        settings = {"data": data, "randoms": randoms, "cosmology": {"Om0": 0.31}, **BINS, **keys}
        config = parse_config(with_files(settings, tmp_path))
        found = scan([find_sources(config, role) for role in ("data", "randoms")], Executor())
        return *(parts[0].summary if parts else None for parts in found), config.box

    return summarised


@pytest.fixture
def told(summaries, caplog):
    def warnings(*catalogues, **keys):
        caplog.clear()
        compare(*summaries(*catalogues, **keys))
        return warnings_of(caplog)

    return warnings


SKY_CUTS = {
    "DEC < 15": "where Dec is 15 to 30",
    "REDSHIFT < 0.125": "where distance (Mpc/h) is 36",
    "abs(REDSHIFT - 0.115) > 0.003": "where distance (Mpc/h) is 32",
    "abs(RA - 7) > 2": "where RA is",
    "(RA + 15) % 360 + DEC < 42": "around RA",
    "abs((RA + 15) % 360 - DEC) > 4": "around RA",
    "RA > 100 or DEC < 15": "around RA",
    "DEC < 20 and RA > 100 and REDSHIFT < 0.12": "beyond",
    "DEC < 15 or WEIGHT < 0.503": "where Dec is 1",
}


@pytest.mark.parametrize("cut", SKY_CUTS)
def test_a_cut_made_on_the_data_alone(told, cut):
    data, randoms = weighted(PATCH, MODELS["Thomas"].sample(PATCH, 2e-3)), weighted(PATCH, PATCH.scatter(12_000, 1))
    warning = told({"path": data, "select": cut}, randoms)
    assert "only part of the randoms' volume" in warning
    assert SKY_CUTS[cut] in warning
    if "WEIGHT" not in cut:
        assert told({"path": data, "select": cut}, {"path": randoms, "select": cut}) == ""


def test_a_mask_with_many_holes_on_the_data_alone(told):
    data, randoms = (weighted(PATCH, PATCH.scatter(rows, rows)) for rows in (8000, 24_000))
    for mask in ("(RA // 5 + DEC // 5) % 2 > 0", "sin(RA * 0.7) * sin(DEC * 0.8) < 0.2"):
        assert "only part of the randoms' volume" in told({"path": data, "select": mask}, randoms)
        assert told({"path": data, "select": mask}, {"path": randoms, "select": mask}) == ""


def test_a_box_that_is_too_large_for_a_few_clumps(told):
    assert "fill only part" in told(MODELS["few clumps"].sample(mocks.Box(250), 1e-4), box=[250, 250, 300])


def test_a_lattice_fills_its_box_and_so_does_a_mask_with_randoms(told):
    assert told(np.reshape(np.mgrid[0:200:6.25, 0:200:6.25, 0:200:6.25], (3, -1)).T, box=200) == ""
    catalogues = (weighted(BOX, BOX.scatter(rows, rows)) for rows in (2000, 6000))
    assert told(*({"path": each, "select": "X > 100 or Y > 100"} for each in catalogues), box=200) == ""


def test_a_cut_made_by_weights_of_zero(told):
    data, randoms = (weighted(PATCH, PATCH.scatter(rows, rows)) for rows in (1000, 4000))
    cut = {"weight": "where(DEC < 20, WEIGHT, 0)"}
    assert "no galaxies, where Dec is" in told({"path": data} | cut, randoms)
    assert "have no weight, where Dec is" in told(data, {"path": randoms} | cut)
    assert told({"path": data} | cut, {"path": randoms} | cut) == ""


@pytest.mark.parametrize("with_randoms", [False, True])
@pytest.mark.parametrize(
    "cut",
    [
        "X < 180",
        "abs(Y - 70) > 12",
        "X + Y < 280",
        "(X + Y) % 200 > 40",
        "(X - 100) ** 2 + (Y - 100) ** 2 + (Z - 100) ** 2 < 1e4",
        "X > 100 or Y > 100 or Z < 100",
        "X < 40 and Y < 40 and Z < 40",
    ],
)
def test_a_box_that_the_galaxies_do_not_fill(told, cut, with_randoms):
    data = {"path": weighted(BOX, MODELS["Thomas"].sample(BOX, 1e-3)), "select": cut}
    assert "fill only part" in told(data, BOX.scatter(10_000, 1) if with_randoms else None, box=200)


@pytest.mark.parametrize("how", ["number", "weight"])
@pytest.mark.parametrize("apart", ["on the sky", "in redshift"])
def test_separate_areas_with_unequal_randoms(told, apart, how):
    region, kept = (CAPS, "RA >= 0") if apart == "on the sky" else (PATCH, "abs(REDSHIFT - 0.115) > 0.005")
    first = "RA < 30" if apart == "on the sky" else "REDSHIFT < 0.115"
    data = {"path": weighted(region, region.scatter(5000, 0)), "select": kept}
    randoms = {"path": weighted(region, region.scatter(30_000, 1)), "select": kept}
    assert told(data, randoms) == ""
    randoms["path"]["LOT"] = np.arange(30_000) % 3
    keys = {"select": f"{kept} and ({first} or LOT > 0)"} if how == "number" else {"weight": f"where({first}, 3, 2)"}
    warning = told(data, randoms | keys)
    assert "`parts`" in warning
    assert float(warning.split(" has ")[1].split()[0]) == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("region", [BOX, CAPS, RAGGED], ids=["box", "caps", "ragged"])
@pytest.mark.slow
def test_clustering_sets_off_nothing(told, model, region):
    for seed in range(3):
        data = weighted(region, MODELS[model].sample(region, 1e-3, seed))
        randoms = None if region is BOX else weighted(region, region.scatter(10_000, 99))
        assert told(data, randoms, **region.configuration()) == ""


def test_galaxies_in_the_gaps_of_few_randoms_are_not_outside(told):
    """Their redshifts thin out at both ends. About one such survey in a thousand may draw a warning."""
    for seed in range(12):
        rng = np.random.default_rng(seed)
        data, randoms = (
            PATCH.columns(PATCH.scatter(rows, rng)) | {"REDSHIFT": rng.normal(0.5, 0.06, rows)} for rows in (600, 1200)
        )
        assert told(data, randoms) == ""


@pytest.mark.parametrize(("rows", "redshift"), [(1, 0.3), (40, 0.15)], ids=["one far", "some near"])
def test_a_few_galaxies_outside_the_randoms_are_named(told, rows, redshift):
    data, randoms = (PATCH.columns(PATCH.scatter(count, count)) for count in (2000, 4000))
    data["REDSHIFT"][:rows] = redshift
    assert f"{rows} of 2,000 rows lie outside the volume" in told(data, randoms)


def test_gama_sets_off_nothing(told):
    assert told(public_file("gama_g15_galaxies.tsv"), public_file("gama_g15_randoms.tsv")) == ""


@pytest.mark.parametrize(
    "fault", [None, "one cap", "a shell", "a corner", "more in one cap", "sorted and cut"], ids=lambda fault: str(fault)
)
def test_split_files_must_each_cover_the_survey(summaries, caplog, fault):
    files = [weighted(CAPS, CAPS.scatter(rows, rows)) for rows in (3000, 8000, 5000)]
    files[0]["WEIGHT"] *= 1000
    ra, dec, redshift, _ = files[1].values()
    kept = {"one cap": ra < 30, "a shell": redshift < 0.135, "a corner": (ra > 10) | (dec > 8)}
    kept |= {"more in one cap": (ra < 30) | (np.arange(8000) % 2 == 0), "sorted and cut": dec < 17}
    files[1] = {name: values[kept.get(fault, slice(None))] for name, values in files[1].items()}
    randoms = summaries(files[0], files)[1]
    if fault:
        with pytest.raises(tp.InputError, match=r"table 1 of the randoms .* must cover the whole survey.*`parts`"):
            check_split_files(randoms)
    else:
        check_split_files(randoms)
        assert warnings_of(caplog) == ""


def test_a_suite_whose_mocks_are_caps(client, caplog):
    data, randoms = (
        [scatter(seed + at, rows) + np.array([500 * at, 0, 0, 0]) for at in (0, 1)]
        for seed, rows in ((0, 200), (9, 600))
    )
    tp.measure(data, randoms, suite={"randoms": "separate"}, client=client, **BINS)
    assert "covers another volume" in warnings_of(caplog)
    caplog.clear()
    tp.measure(data, np.vstack(randoms), suite={}, client=client, **BINS)
    assert "one cap of several" in warnings_of(caplog)


def test_wrap_brings_points_back_into_the_box(client, caplog):
    points, keys = scatter(1, 600), BINS | {"box": 100, "client": client}
    moved = points + np.random.default_rng(0).normal(0, 2, (600, 4)) * [0, 1, 1, 0]
    with pytest.raises(tp.InputError, match="add `wrap: true`"):
        tp.measure(moved, **keys)
    randoms = scatter(2, 1200) - [50, 50, 50, 0]
    expected = tp.measure(moved % 100, randoms % 100, **keys)
    assert same_bits(tp.measure({"path": moved, "wrap": True}, randoms, **keys), expected)
    assert warnings_of(caplog) == ""
    for scale in (1.09, 1000):
        caplog.clear()
        tp.measure({"path": scatter(3, 2000, 100 * scale), "wrap": True}, **keys)
        assert "`wrap` folds them in" in warnings_of(caplog)
    with pytest.raises(tp.InputError, match="wrap is for a periodic box"):
        tp.measure({"path": points, "wrap": True}, randoms, **BINS)
