"""The figures show the result's numbers, and can be drawn from awkward ones."""

from dataclasses import replace

import numpy as np
import pytest
from estimators.reference import all_configurations
from numpy.testing import assert_allclose, assert_array_equal
from products.samples import ALL, RECORDS, SINGLE, invented, result_from, result_of, suite_of
from support import threepcf

from threepcf_dask.cli.results import KINDS
from threepcf_dask.errors import InputError
from threepcf_dask.products import mean_result, save_plots
from threepcf_dask.statistics import PLOT_KINDS


def test_maps_show_each_multipole():
    result = result_of()
    *maps, _ = result.plot().axes
    assert_array_equal([axes.collections[0].get_array() for axes in maps], result.zeta_ell)
    assert (maps[0].get_xlabel(), maps[0].get_ylabel()) == ("r₁₂ [Mpc/h]", "r₁₃ [Mpc/h]")


def test_zeta_and_q_against_the_angle_with_error_bars():
    result = suite_of(SINGLE)
    zeta, q = result.plot("third").axes
    line, _, (bars,) = zeta.containers[0]
    assert_allclose(line.get_xydata().T, [np.pi * np.arange(0.5, 5) / 5, result.triangles["ZETA"]])
    assert_allclose(np.ptp(np.array(bars.get_segments())[:, :, 1], axis=1) / 2, result.triangles["ZETA_ERR"])
    assert_allclose(q.containers[0][0].get_xydata()[:, 1], result.triangles["Q"])
    assert q.get_xlabel() == "θ [rad]"


def test_all_configurations_against_the_third_side_find_rows_in_any_order():
    result = result_of(ALL, "direct")
    (curve,) = result.plot("third").axes[0].containers
    zeta = {(row["R12_MIN"], row["R13_MIN"], row["THIRD_MIN"]): row["ZETA"] for row in result.triangles}
    assert curve.get_label() == "r₁₂ in [10, 20), r₁₃ in [20, 30) Mpc/h"
    assert_allclose(curve[0].get_xydata(), [(15, zeta[10, 10, 20]), (25, zeta[10, 20, 20]), (35, zeta[10, 20, 30])])


def test_the_correlation_matrix():
    result = suite_of(SINGLE, "direct")
    image = result.plot("correlation").axes[0].images[0]
    assert_allclose(image.get_array(), np.corrcoef(result.sample_triangles.T))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("binning", "ell_max", "empty"),
    [(all_configurations([0, 1]), 0, False), (all_configurations([1, 4, 16]), 1, True), (SINGLE, 3, True)],
    ids=["one bin", "logarithmic and all NaN", "single and all NaN"],
)
def test_every_kind_is_drawn_from_an_awkward_result(binning, ell_max, empty, tmp_path):
    counts = invented(binning, ell_max=ell_max)
    if empty:
        counts = replace(
            counts, arrays=counts.arrays | {name: 0 * counts[name] for name in ("rrr", "rr")}, pair_edges=None
        )
    paths = save_plots(mean_result([result_from(counts)] * 2, **RECORDS), tmp_path)
    assert [path.stem for path in paths] == ["multipoles", "third", "triangles", "xi", "correlation"]
    assert sorted(KINDS) == sorted(PLOT_KINDS)
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in paths)


@pytest.mark.parametrize(
    ("kind", "message"), [("multipoles", "direct count"), ("correlation", "no covariance"), ("zeta", "no plot called")]
)
def test_a_plot_that_does_not_apply_is_refused(kind, message):
    with pytest.raises(InputError, match=message):
        result_of(ALL, "direct").plot(kind)


def test_the_command_draws_all_that_apply(tmp_path):
    result_of(ALL, "direct").write(tmp_path)
    done = threepcf("plot", tmp_path)
    assert done.stdout.split() == [str(tmp_path / f"{kind}.png") for kind in ("third", "triangles", "xi")]
    assert len(list(tmp_path.glob("*.png"))) == 3
