"""The ANISOTROPIC and XI_MULTIPOLES tables in other forms: plots, and the basis of Slepian and Eisenstein."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...estimators.labels import tripolar
from ..common.plots import by_label, by_tracers, centres, label_name, scaled_xi, shell_grid, shells_title
from ..protocol import Plots, Tables

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

LEADING = ((0, 0, 0), (1, 1, 0), (2, 2, 0), (2, 0, 2), (1, 1, 2), (2, 2, 2), (4, 0, 4), (2, 2, 4))
QUANTITY = "tripolar coefficient of ζ"


def _draw_maps(tables: Tables) -> Figure:
    from ..common import drawing

    table = tables["anisotropic"]
    leading = by_label(table, "L", LEADING)
    if len(leading[0, 0, 0]) == 1:
        return _draw_one_pair(table, leading)
    edges, a, b = shell_grid(leading[0, 0, 0])
    cube = np.empty((len(leading), len(edges) - 1, len(edges) - 1))
    for plane, ((l1, l2, ell), rows) in zip(cube, leading.items(), strict=True):
        plane[b, a] = table["ZETA"][(table["L1"] == l2) & (table["L2"] == l1) & (table["L"] == ell)]
        plane[a, b] = rows["ZETA"]  # over the others, where the table has both orders
    return drawing.maps(cube, edges, list(map(label_name, leading)), QUANTITY)


def _draw_one_pair(table: Table, leading: dict[tuple[int, int, int], Table]) -> Figure:
    from astropy.table import vstack

    from ..common import drawing

    figure, (axes,) = drawing.panels(1, shells_title(table))
    rows = vstack(list(leading.values()))
    drawing.series(axes, np.arange(len(rows)), rows, "ZETA", linestyle="")
    axes.set_xticks(range(len(rows)), map(label_name, leading))
    drawing.finish(axes, QUANTITY, rows["ZETA"])
    return figure


def _draw_diagonals(tables: Tables) -> Figure:
    """A panel for each L."""
    from ..common import drawing

    table = tables["anisotropic"]
    leading = by_label(table, "L", LEADING)
    if len(leading[0, 0, 0]) == 1:
        return _draw_one_pair(table, leading)
    diagonals = {ells: rows[rows["R12_MIN"] == rows["R13_MIN"]] for ells, rows in leading.items()}
    orders = sorted({ell for _, _, ell in diagonals})
    figure, panels = drawing.panels(len(orders), "The leading multipoles of equal shells")
    for axes, order in zip(panels, orders, strict=True):
        own = {ells: rows for ells, rows in diagonals.items() if ells[2] == order}
        for index, (ells, rows) in enumerate(own.items()):
            drawing.series(axes, centres(rows, "R12"), rows, "ZETA", color=f"C{index}", label=label_name(ells))
        drawing.finish(axes, f"ζ with L = {order}", np.concatenate([rows["ZETA"] for rows in own.values()]))
    panels[-1].set_xlabel("r₁₂ = r₁₃ [Mpc/h]")
    return figure


def _draw_xi_multipoles(tables: Tables) -> Figure:
    from ..common import drawing

    blocks = by_tracers(tables["xi_multipoles"])
    figure, panels = drawing.panels(len(blocks), "Multipoles of the two-point correlation function")
    for axes, (name, table) in zip(panels, blocks.items(), strict=True):
        shown = table[np.isin(table["ELL"], (0, 2, 4))]
        for ell in np.unique(shown["ELL"]):
            rows, label = shown[shown["ELL"] == ell], "ξ" + chr(ord("₀") + ell)
            axes.errorbar(centres(rows, "R"), *scaled_xi(rows, 2), fmt="o-", ms=3.5, lw=1, elinewidth=0.7, label=label)
        drawing.finish(axes, f"r² ξ [(Mpc/h)²] {name or ''}", scaled_xi(shown, 2)[0])
    panels[-1].set_xlabel("r [Mpc/h]")
    return figure


TRIPOLAR_PLOTS: Plots = {"anisotropic": _draw_maps, "diagonals": _draw_diagonals, "xi_multipoles": _draw_xi_multipoles}


def converted(zeta: np.ndarray, ell_max: int) -> np.ndarray:
    """From [..., row of ANISOTROPIC] to the coefficients of Y_l1m conj(Y_l2m), with m in the place of L."""
    labels = tripolar(ell_max)
    by_pair, (l1, l2, _) = zeta.reshape(*zeta.shape[:-1], -1, len(labels.ells)) / labels.norms, labels.ells.T
    parts = np.concatenate([by_pair[..., own] @ matrix for own, matrix in labels.blocks], axis=-1)
    return (4 * np.pi / np.sqrt((2 * l1 + 1) * (2 * l2 + 1)) * parts).reshape(zeta.shape)


def slepian_table(table: Table, samples: np.ndarray | None) -> Table:
    """With the `samples` of its covariance, it has errors."""
    ell_max = int(table["L1"].max())
    result = table["R12_MIN", "R12_MAX", "R13_MIN", "R13_MAX", "L1", "L2"]
    result["M"] = (table["L"] - abs(table["L1"] - table["L2"])) // 2
    result["ZETA"], result["UNSTABLE"] = converted(np.array(table["ZETA"]), ell_max), table["UNSTABLE"]
    if samples is not None:
        # Each kind of covariance has its own factor on the samples' variance, which any row shows.
        spread = samples.std(axis=0)
        known = np.flatnonzero(spread > 0)[:1]
        factor = table["ZETA_ERR"][known[0]] / spread[known[0]] if len(known) else np.nan
        result["ZETA_ERR"] = factor * converted(samples, ell_max).std(axis=0)
    return result
