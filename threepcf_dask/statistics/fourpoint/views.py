"""The FOURPOINT table in other forms: plots and ENCORE's files."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...kernels.quadruplets.steps import shell_triples
from ...kernels.quadruplets.wigner import four_labels
from ..common.plots import by_label, label_name, shell_grid
from ..multipoles.views import encore_3pcf, encore_line, encore_ranges
from ..protocol import Plots, Tables

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

_EVEN, _ODD = ((0, 0, 0), (1, 1, 0), (0, 1, 1), (1, 1, 2)), ((1, 1, 1), (1, 2, 2), (2, 1, 2), (2, 2, 1))
_MOST_LABELS = 13


def _draw_one_triple(rows: Table, title: str, columns: dict[str, str]) -> Figure:
    """The first labels side by side, on one scale."""
    from ..common import drawing

    figure, (axes,) = drawing.panels(1, title)
    for column, name in columns.items():
        drawing.series(axes, np.arange(len(rows)), rows, column, label=name, linestyle="")
    axes.set_xticks(range(len(rows)), map(label_name, rows["L1", "L2", "L3"].iterrows()), fontsize="small")
    axes.set_ylabel("ζ")
    axes.legend(fontsize="small")
    return figure


def _draw(tables: Tables, leading: tuple[tuple[int, int, int], ...], title: str, columns: dict[str, str]) -> Figure:
    """A panel for each label that the table has."""
    from ..common import drawing

    table = tables["fourpoint"]
    if not np.ptp(table["R14_MIN"]):
        degree = np.array(table["L1"] + table["L2"] + table["L3"])
        rows = np.flatnonzero(degree % 2 == sum(leading[0]) % 2)
        return _draw_one_triple(table[rows[np.argsort(degree[rows], kind="stable")][:_MOST_LABELS]], title, columns)
    found = by_label(table, "L3", leading)
    figure, panels = drawing.panels(len(found) or 1, title if found else f"{title}: none at ell_max 0")
    for axes, (ells, rows) in zip(panels, found.items(), strict=False):
        drawing.mark_changes(axes, rows["R12_MIN"])
        for column, name in columns.items():
            drawing.series(axes, np.arange(len(rows)), rows, column, label=name, markersize=2.5, linewidth=0.5)
        values = np.concatenate([rows[column] for column in columns])
        drawing.finish(axes, label_name(ells), values, legend=axes is panels[0])
    drawing.whole_ticks(panels[-1], "triple of shells, sorted by r₁₂, r₁₃, then r₁₄ (a grey line where r₁₂ changes)")
    return figure


def _draw_even(tables: Tables) -> Figure:
    columns = {"ZETA": "full", "ZETA_DISC": "disconnected", "ZETA_CONNECTED": "connected"}
    return _draw(tables, _EVEN, "Four-point function, even parity", columns)


def _draw_odd(tables: Tables) -> Figure:
    return _draw(tables, _ODD, "Four-point function, odd parity", {"ZETA": "full", "ZETA_CONNECTED": "connected"})


FOURPOINT_PLOTS: Plots = {"fourpoint": _draw_even, "parity": _draw_odd}


def encore_4pcf(tables: Tables) -> dict[str, list[str]]:
    """The 3PCF's files, zeta in the basis B / (4 pi)^1.5, and the disconnected piece, whose file has no odd labels.

    Readers skip six lines above the shells' indices.
    """
    table, edges = tables["fourpoint"], shell_grid(tables["multipoles"])[0]
    ell_max, triples = table.meta["ELL_MAX"], shell_triples(len(edges) - 1)
    labels = four_labels(ell_max)

    def lines(column: str, kept: np.ndarray | slice) -> list[str]:
        values = (4 * np.pi) ** 1.5 * np.array(table[column]).reshape(len(triples), -1).T
        return [
            f"## Order: {ell_max}",
            *encore_ranges(edges),
            "## Format: the indices of the inner, the middle and the outer shell, then a line for each multipole",
            "## Each of those lines starts with its l1, l2 and l3",
            *("\t\t\t" + encore_line(indices, "2d") for indices in triples.T),
            *(
                encore_line(ells, "d") + encore_line(own, ".16e")
                for ells, own in zip(labels[kept], values[kept], strict=True)
            ),
        ]

    return encore_3pcf(tables) | {
        "encore.zeta_4pcf.txt": lines("ZETA", slice(None)),
        "encore.zeta_discon_4pcf.txt": lines("ZETA_DISC", labels.sum(axis=1) % 2 == 0),
    }
