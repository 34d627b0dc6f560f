"""A small survey whose 3PCF is known exactly, measured from its files as any other would be."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .api import run
from .display import Display
from .errors import InputError
from .files import atomic_path
from .mocks import SkyPatch, Thomas, write_mocks
from .products import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

log = logging.getLogger(__name__)

MODEL = Thomas(parent_density=4e-4, width=4.0)
HOLES = [(168, 14, 3.0), (190, 24, 2.2), (183, 6, 1.6), (197, 11, 2.6), (175, 27, 1.3), (160, 20, 1.2)]  # degrees
CONFIGURATION = {
    "ell_max": 4,
    "triangles": {"r": {"min": 2, "max": 18, "bins": 8}},
    "covariance": {"kind": "jackknife", "regions": 200},
    "plots": False,
}


def _footprint(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    """A ragged outline with round holes."""
    x, y = (ra - 180) / 30, (dec - 17) / 20
    angle = np.arctan2(y, x)
    observed = np.hypot(x, y) < 0.82 + 0.09 * np.sin(3 * angle + 1) + 0.05 * np.sin(8 * angle) + 0.03 * np.sin(
        23 * angle
    )
    for hole_ra, hole_dec, radius in HOLES:
        observed &= np.hypot(ra - hole_ra, dec - hole_dec) > radius
    return observed


def run_demo(directory: Path, progress: Display | None = None) -> Path:
    """Write the survey and its configuration in `directory`, measure it, and return the path of the plot."""
    if (directory / "config.yaml").exists() and not (directory / "data.fits").exists():
        raise InputError(f"{directory} holds a config.yaml that is not the demo's. Choose another folder")
    patch = SkyPatch(ra=(150, 210), dec=(-3, 37), redshift=(0.08, 0.2), mask=_footprint)
    config = write_mocks(
        directory, MODEL, patch, density=2.5e-3, randoms=8, configuration=CONFIGURATION, overwrite=True
    )
    log.info("wrote a survey of %.0f square degrees, and %s to measure it", patch.area, config)
    return _plot(run(config, overwrite=True, progress=progress), directory)


def _plot(result: Result, directory: Path) -> Path:
    from astropy.io import fits
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4))
    sky, curves = figure.add_axes((0.06, 0.13, 0.33, 0.77)), figure.add_axes((0.48, 0.13, 0.5, 0.77))
    galaxies = fits.getdata(directory / "data.fits")
    sky.plot(galaxies["RA"], galaxies["DEC"], ",", color="0.15")
    sky.set(xlim=(210, 150), xlabel="RA [deg]", ylabel="Dec [deg]", title=f"{len(galaxies):,} mock galaxies", aspect=1)
    _draw_multipoles(curves, result)
    with atomic_path(directory / "demo.png") as temporary:
        figure.savefig(temporary, dpi=100)
    return directory / "demo.png"


def _draw_multipoles(axes: "Axes", result: Result) -> None:
    table = result.multipoles
    assert table is not None
    rows = table[(table["R12_MIN"] == 6) | (table["R13_MIN"] == 6)]
    other = (rows["R12_MIN"] + rows["R13_MIN"] - 6) + 1  # the centre of whichever shell is not 6 to 8
    known = MODEL.expected_multipoles(rows)
    for ell in range(3):
        chosen = rows["ELL"] == ell
        axes.plot(other[chosen], known[chosen], color=f"C{ell}", linewidth=1)
        values, errors = rows["ZETA"][chosen], rows["ZETA_ERR"][chosen]
        axes.errorbar(other[chosen], values, errors, fmt="o", color=f"C{ell}", ms=4, capsize=2, label=f"ℓ = {ell}")  # noqa: RUF001
    axes.plot([], [], color="0.3", linewidth=1, label="known answer")
    axes.set(
        xlabel="r₁₃ [Mpc/h]", ylabel="multipole of ζ at r₁₂ = 6 to 8 Mpc/h", title="Measured, with jackknife errors"
    )
    axes.legend(frameon=False)
