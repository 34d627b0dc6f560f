"""The plots of the TRIANGLES and XI tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..protocol import Plots, Tables

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

MOST_CURVES = 6


def _centres(table: Table, name: str) -> np.ndarray:
    return np.array(table[f"{name}_MIN"] + table[f"{name}_MAX"]) / 2


def shells_title(table: Table) -> str:
    """The two shells of the first row."""
    low12, high12, low13, high13 = (f"{edge:.4g}" for edge in table["R12_MIN", "R12_MAX", "R13_MIN", "R13_MAX"][0])
    return f"r₁₂ in [{low12}, {high12}), r₁₃ in [{low13}, {high13}) Mpc/h"


def _zeta_and_q(table: Table) -> dict[str, str]:
    return {"ZETA": "ζ"} | ({"Q": "Q"} if np.isfinite(table["Q"]).any() else {})


def _triangles(tables: Tables) -> Figure:
    from . import drawing

    table = tables["triangles"]
    columns = _zeta_and_q(table)
    single = table.meta["CONFIGS"] == "SINGLE"
    figure, panels = drawing.panels(
        len(columns), shells_title(table) if single else "All triangles, sorted by r₁₂, r₁₃, then r₂₃"
    )
    starts = np.flatnonzero(np.diff(table["R12_MIN"])) + 0.5
    for axes, (column, label) in zip(panels, columns.items(), strict=True):
        axes.vlines(starts, 0, 1, transform=axes.get_xaxis_transform(), color="0.9", linewidth=0.6, zorder=0)
        drawing.series(axes, np.arange(len(table)), table, column, markersize=2.5, linewidth=0.5)
        drawing.finish(axes, label, table[column], legend=axes is panels[0])
    drawing.whole_ticks(panels[-1], "triangle index" + (" (a grey line where r₁₂ changes)" if len(starts) else ""))
    return figure


def _third(tables: Tables) -> Figure:
    """In all configurations, a few pairs of shells with r13 near 2 r12, each over every third side that closes."""
    from . import drawing

    table = tables["triangles"]
    columns, single = _zeta_and_q(table), table.meta["CONFIGS"] == "SINGLE"
    curves = [table] if single else _chosen_pairs(table, tables["xi"])
    figure, panels = drawing.panels(len(columns), shells_title(table) if single else "Some pairs of shells")
    for axes, (column, label) in zip(panels, columns.items(), strict=True):
        both = single and column == "ZETA" and "ZETA_SE" in table.colnames
        for index, curve in enumerate(curves):
            name = "ZETA_DS" if both else None if single else shells_title(curve)
            drawing.series(axes, _centres(curve, "THIRD"), curve, column, color=f"C{index}", label=name)
        if both:
            axes.plot(_centres(table, "THIRD"), np.array(table["ZETA_SE"]), "C1--", linewidth=1, label="ZETA_SE")
        drawing.finish(axes, label, np.concatenate([curve[column] for curve in curves]), legend=axes is panels[0])
    panels[-1].set_xlabel(drawing.THIRD_LABELS[table.meta["PARAM"]])
    return figure


def _chosen_pairs(table: Table, shells: Table) -> list[Table]:
    """The table lists each triangle once, so a short third side is found in a row that names it first."""
    centres, edges = _centres(shells, "R"), np.array(shells["R_MIN"])
    sides = np.searchsorted(edges, [table[f"{name}_MIN"] for name in ("R12", "R13", "THIRD")])
    inner = np.arange(np.count_nonzero(2 * centres <= centres[-1]) or 1)
    curves = []
    for a in np.unique(inner[np.linspace(0, len(inner) - 1, MOST_CURVES).round().astype(int)]):
        b = abs(centres - 2 * centres[a]).argmin()
        rest = sides.sum(axis=0) - a - b
        holds = (np.sort([np.full_like(rest, a), np.full_like(rest, b), rest], axis=0) == sides).all(axis=0)
        curve = table[holds]
        for name, shell in (("R12", a), ("R13", b), ("THIRD", rest[holds])):
            curve[f"{name}_MIN"], curve[f"{name}_MAX"] = shells["R_MIN"][shell], shells["R_MAX"][shell]
        curves.append(curve)
    return curves


def _xi(tables: Tables) -> Figure:
    from . import drawing

    table = tables["xi"]
    figure, panels = drawing.panels(2, "Two-point correlation function")
    r, xi = _centres(table, "R"), np.array(table["XI"])
    for axes, values, label in zip(panels, (xi, r**2 * xi), ("ξ", "r² ξ [(Mpc/h)²]"), strict=True):
        axes.errorbar(r, values, xerr=r - np.array(table["R_MIN"]), fmt="o", markersize=3.5, elinewidth=0.7)
        drawing.finish(axes, label, values)
    panels[-1].set_xlabel("r [Mpc/h]")
    return figure


TRIANGLE_PLOTS: Plots = {"triangles": _triangles, "third": _third, "xi": _xi}
