"""The MULTIPOLES table in other forms: a cube, a plot and ENCORE's files."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ..common.plots import shell_grid, shells_title
from ..protocol import Plots, Tables

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

ELL, QUANTITY = "\N{SCRIPT SMALL L}", "Legendre coefficient of ζ"


def zeta_cube(table: Table) -> np.ndarray:
    """ZETA as [ell, shell12, shell13]."""
    by_pair = np.array(table["ZETA"]).reshape(-1, table["ELL"].max() + 1)
    if len(by_pair) == 1:
        return by_pair.reshape(-1, 1, 1)
    edges, a, b = shell_grid(table[:: by_pair.shape[1]])
    cube = np.empty((by_pair.shape[1], len(edges) - 1, len(edges) - 1))
    cube[:, b, a] = by_pair.T
    cube[:, a, b] = by_pair.T  # over the others, where the table has both orders
    return cube


def _draw(tables: Tables) -> Figure:
    from ..common import drawing

    table = tables["multipoles"]
    if (cube := zeta_cube(table)).shape[1] > 1:
        return drawing.maps(
            cube, shell_grid(tables["multipoles"])[0], [f"{ELL} = {ell}" for ell in range(len(cube))], QUANTITY
        )
    figure, (axes,) = drawing.panels(1, shells_title(table))
    drawing.series(axes, np.array(table["ELL"]), table, "ZETA")
    drawing.whole_ticks(axes, f"multipole {ELL}")
    drawing.finish(axes, QUANTITY, table["ZETA"])
    return figure


MULTIPOLE_PLOTS: Plots = {"multipoles": _draw}


def encore_ranges(edges: np.ndarray) -> list[str]:
    """The radii have three digits, as ENCORE prints, or more if they need them."""
    low, high = (np.format_float_scientific(edge, min_digits=2) for edge in edges[[0, -1]])
    return [f"## Bins: {len(edges) - 1}", f"## Minimum Radius = {low}", f"## Maximum Radius = {high}"]


def encore_line(values: np.ndarray, spec: str) -> str:
    return "".join(f"{value:{spec}}\t" for value in values)


def encore_3pcf(tables: Tables) -> dict[str, list[str]]:
    """zeta in the basis (-1)^l sqrt(2l + 1) P_l / (4 pi), for the pairs of different shells, and xi.

    Readers skip a fixed number of lines: six above the shells' indices for zeta, and four for xi.
    """
    cube, edges = zeta_cube(tables["multipoles"]), shell_grid(tables["multipoles"])[0]
    shells = cube.shape[1]
    if "VERTEX1" in tables["multipoles"].meta:
        raise InputError("ENCORE's layout holds one tracer, and this is a cross-correlation. Export as csv or ecsv")
    if shells < 2:
        raise InputError(
            "ENCORE's layout holds all configurations of two or more shells, and this result has one pair of shells. "
            "Export as csv or ecsv"
        )
    if not np.allclose(np.diff(edges), np.diff(edges).mean(), rtol=1e-9, atol=0):
        log.warning("These shells are not equally wide, as readers of ENCORE's files assume. Take the edges from XI.")
    ranges = encore_ranges(edges)
    a, b = np.triu_indices(shells, 1)
    ells = np.arange(len(cube))
    zeta = cube[:, a, b] * ((-1.0) ** ells * 4 * np.pi / np.sqrt(2 * ells + 1))[:, None]
    return {
        "encore.zeta_3pcf.txt": [
            f"## Order: {ells[-1]}",
            *ranges,
            "## Format: the index of the inner shell, the index of the outer shell, then a line for each multipole",
            "## Each of those lines starts with its ell",
            *("\t" + encore_line(indices, "2d") for indices in (a, b)),
            *(f"{ell}\t{encore_line(values, '.16e')}" for ell, values in enumerate(zeta)),
        ],
        "encore.zeta_2pcf.txt": [
            *ranges,
            "## Format: the index of the shell, then xi",
            encore_line(np.arange(shells), "2d"),
            encore_line(tables["xi"]["XI"], ".16e"),
        ],
    }
