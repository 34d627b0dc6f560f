"""Figures of a Result. They are made without pyplot, so they need no display and leave no global state."""

import io
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from ..errors import InputError
from .writing import output_file

if TYPE_CHECKING:
    from .result import Result

# Labels are plain Unicode and margins are fixed: mathtext and automatic layout each cost more than the drawing.
R12, R13, R23 = (f"{name} [Mpc/h]" for name in ("r₁₂", "r₁₃", "r₂₃"))
ELL = "\N{SCRIPT SMALL L}"
THIRD_LABELS = {"SIDE": R23, "THETA": "θ [rad]", "COSTHETA": "cos θ"}
COLOURS = colormaps["RdBu_r"].with_extremes(bad="0.6")
MOST_CURVES = 6
MOST_MARKERS = 2000
MOST_PIXELS = 2000


class Plot(Figure):
    """A Figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def draw(result: "Result", kind: str) -> Figure:
    if kind not in KINDS:
        raise InputError(f"there is no plot called {kind!r}. Give one of {', '.join(KINDS)}")
    if kind not in _applicable(result):
        lack = "covariance" if kind == "correlation" else "multipoles, since it is a direct count"
        raise InputError(f"cannot plot {kind}: this result has no {lack}. Give one of {', '.join(_applicable(result))}")
    return KINDS[kind](result)


def save(result: "Result", directory: Path, kinds: Iterable[str] | None, format: str) -> list[Path]:
    figures = {directory / f"{kind}.{format}": draw(result, kind) for kind in kinds or _applicable(result)}
    for path, figure in figures.items():
        with output_file(path) as temporary:
            figure.savefig(temporary, dpi=110)
    return list(figures)


def _applicable(result: "Result") -> list[str]:
    lacking = {"multipoles": result.multipoles is None, "correlation": result.cov_triangles is None}
    return [kind for kind in KINDS if not lacking.get(kind)]


def _panels(rows: int, title: str) -> tuple[Figure, list[Axes]]:
    """Panels above each other that share their x axis."""
    height = 1.9 + 2.4 * rows
    figure = Plot(figsize=(8, height))
    margins = {"left": 0.14, "right": 0.97, "bottom": 0.6 / height, "top": 1 - 0.45 / height, "hspace": 0.08}
    panels = list(figure.subplots(rows, sharex=True, squeeze=False, gridspec_kw=margins)[:, 0])
    panels[0].set_title(title, y=1)
    for axes in panels:
        axes.axhline(0, color="0.75", linewidth=0.8)
    return figure, panels


def _centres(table: Table, name: str) -> np.ndarray:
    return np.array(table[f"{name}_MIN"] + table[f"{name}_MAX"]) / 2


def _shells(table: Table) -> str:
    """The two shells of the first row."""
    low12, high12, low13, high13 = (f"{edge:.4g}" for edge in table["R12_MIN", "R12_MAX", "R13_MIN", "R13_MAX"][0])
    return f"r₁₂ in [{low12}, {high12}), r₁₃ in [{low13}, {high13}) Mpc/h"


def _errors(table: Table, column: str) -> np.ndarray | None:
    return np.array(table["ZETA_ERR"]) if column == "ZETA" and "ZETA_ERR" in table.colnames else None


def _series(axes: Axes, x: np.ndarray, table: Table, column: str, **style: Any) -> None:
    """A column with its error bars. Flagged rows get a cross."""
    y, few = np.array(table[column]), len(table) <= MOST_MARKERS
    style = {"marker": "o" if few else "", "markersize": 3.5, "linewidth": 1.0} | style
    axes.errorbar(x, y, _errors(table, column), elinewidth=0.7, **style)
    for flag, label in (("SLOW_SERIES", "r₂₃ can reach zero"), ("UNSTABLE", "unstable edge correction")):
        if flag in table.colnames and (flagged := np.array(table[flag])).any():
            known = label in axes.get_legend_handles_labels()[1]
            axes.plot(x[flagged], y[flagged], "kx", markersize=8, label=None if known else label)


def _typical(values: np.ndarray) -> tuple[float, float]:
    """The median and the largest size among the values that are finite and not zero."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return (float(np.median(sizes)), float(sizes.max())) if len(sizes) else (1.0, 1.0)


def _finish(axes: Axes, label: str, values: Any, legend: bool = True) -> None:
    """Label the y axis, and make it logarithmic away from zero if a few values would flatten the rest."""
    median, largest = _typical(np.array(values))
    if largest > 30 * median:
        highest = math.floor(math.log10(largest))
        lowest = min(math.ceil(math.log10(median)), highest - 1)
        linear, stride = 10.0**lowest, 1 + (highest - lowest) // 4
        decades = 10.0 ** np.arange(lowest, highest + 2, stride)
        axes.set_yscale("symlog", linthresh=linear, linscale=stride)
        axes.yaxis.set_major_locator(FixedLocator([*-decades, 0, *decades]))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.autoscale_view()
        label += f"  (linear within ±{linear:g})"
    axes.yaxis.set_major_formatter(FuncFormatter(_tick))
    axes.set_ylabel(label)
    if legend and axes.get_legend_handles_labels()[1]:
        axes.legend(fontsize="small", loc="best" if len(values) <= MOST_MARKERS else "upper right")


def _tick(value: float, _: Any = None) -> str:
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def _multipoles(result: "Result") -> Figure:
    table, cube = result.multipoles, result.zeta_ell
    assert table is not None
    assert cube is not None
    if cube.shape[1] > 1:
        return _maps(cube, np.append(result.xi["R_MIN"], result.xi["R_MAX"][-1]))
    figure, (axes,) = _panels(1, _shells(table))
    _series(axes, np.array(table["ELL"]), table, "ZETA")
    axes.set_xlabel(f"multipole {ELL}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _finish(axes, "Legendre coefficient of ζ", table["ZETA"])
    return figure


def _maps(cube: np.ndarray, edges: np.ndarray) -> Figure:
    """A map of each multipole, on one colour scale that is linear near zero and logarithmic far from it."""
    columns = min(len(cube), max(4, math.ceil(math.sqrt(len(cube)))))
    rows = math.ceil(len(cube) / columns)
    left, right, bottom, top, side, gap = 0.75, 1.45, 0.6, 0.15, 2.0 if columns > 1 else 3.2, 0.12  # inches
    width, height = left + columns * (side + gap) + right, bottom + rows * (side + gap) + top
    figure = Plot(figsize=(width, height))
    median, largest = _typical(cube)
    linear = max(median, 1e-5 * largest)
    norm = AsinhNorm(linear, -largest, largest)
    logarithmic = edges[0] > 0 and edges[-1] - edges[-2] > 3 * (edges[1] - edges[0])
    ticks = np.array(MaxNLocator(4).tick_values(edges[0], edges[-1]))
    if logarithmic:
        ticks = np.outer(10.0 ** np.arange(-6, 6), [1] if edges[-1] > 200 * edges[0] else [1, 3]).ravel()
    ticks = ticks[(edges[0] <= ticks) & (ticks < edges[-1])]
    for ell, values in enumerate(cube):
        row, column = divmod(ell, columns)
        corner = (left + column * (side + gap)) / width, (bottom + (rows - 1 - row) * (side + gap)) / height
        axes = figure.add_axes((*corner, side / width, side / height))
        mesh = axes.pcolormesh(edges, edges, values.T, norm=norm, cmap=COLOURS, rasterized=True)
        if logarithmic:
            axes.set(xscale="log", yscale="log")
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 2}
        axes.text(0.05, 0.95, f"{ELL} = {ell}", transform=axes.transAxes, va="top", bbox=box)
        for axis, label, outer in ((axes.xaxis, R12, ell + columns >= len(cube)), (axes.yaxis, R13, column == 0)):
            axis.set_minor_locator(NullLocator())
            axis.set_ticks(ticks if outer else [], map(_tick, ticks) if outer else [])
            axis.set_label_text(label if outer else "")
    place = figure.add_axes(
        (1 - (right - 0.05) / width, bottom / height, 0.2 / width, 1 - (bottom + top + gap) / height)
    )
    decades = 10.0 ** np.arange(math.ceil(math.log10(linear) + 0.2), math.floor(math.log10(largest)) + 1)
    marks = [*-decades[::-1], 0, *decades] if len(decades) > 1 else MaxNLocator(6, symmetric=True)
    figure.colorbar(mesh, place, ticks=marks, format=FuncFormatter(_tick), label="Legendre coefficient of ζ")
    return figure


def _zeta_and_q(table: Table) -> dict[str, str]:
    return {"ZETA": "ζ"} | ({"Q": "Q"} if np.isfinite(table["Q"]).any() else {})


def _triangles(result: "Result") -> Figure:
    table = result.triangles
    columns = _zeta_and_q(table)
    single = table.meta["CONFIGS"] == "SINGLE"
    figure, panels = _panels(len(columns), _shells(table) if single else "All triangles, sorted by r₁₂, r₁₃, then r₂₃")
    starts = np.flatnonzero(np.diff(table["R12_MIN"])) + 0.5
    for axes, (column, label) in zip(panels, columns.items(), strict=True):
        axes.vlines(starts, 0, 1, transform=axes.get_xaxis_transform(), color="0.9", linewidth=0.6, zorder=0)
        _series(axes, np.arange(len(table)), table, column, markersize=2.5, linewidth=0.5)
        _finish(axes, label, table[column], legend=axes is panels[0])
    panels[-1].set_xlabel("triangle index" + (" (a grey line where r₁₂ changes)" if len(starts) else ""))
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _third(result: "Result") -> Figure:
    """In all configurations, a few pairs of shells with r13 near 2 r12, each over every third side that closes."""
    table = result.triangles
    columns, single = _zeta_and_q(table), table.meta["CONFIGS"] == "SINGLE"
    curves = [table] if single else _chosen_pairs(table, result.xi)
    figure, panels = _panels(len(columns), _shells(table) if single else "Some pairs of shells")
    for axes, (column, label) in zip(panels, columns.items(), strict=True):
        both = single and column == "ZETA" and "ZETA_SE" in table.colnames
        for index, curve in enumerate(curves):
            name = "ZETA_DS" if both else None if single else _shells(curve)
            _series(axes, _centres(curve, "THIRD"), curve, column, color=f"C{index}", label=name)
        if both:
            axes.plot(_centres(table, "THIRD"), np.array(table["ZETA_SE"]), "C1--", linewidth=1, label="ZETA_SE")
        _finish(axes, label, np.concatenate([curve[column] for curve in curves]), legend=axes is panels[0])
    panels[-1].set_xlabel(THIRD_LABELS[table.meta["PARAM"]])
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


def _xi(result: "Result") -> Figure:
    table = result.xi
    figure, panels = _panels(2, "Two-point correlation function")
    r, xi = _centres(table, "R"), np.array(table["XI"])
    for axes, values, label in zip(panels, (xi, r**2 * xi), ("ξ", "r² ξ [(Mpc/h)²]"), strict=True):
        axes.errorbar(r, values, xerr=r - np.array(table["R_MIN"]), fmt="o", markersize=3.5, elinewidth=0.7)
        _finish(axes, label, values)
    panels[-1].set_xlabel("r [Mpc/h]")
    return figure


def _correlation(result: "Result") -> Figure:
    both = {"MULTIPOLES": result.cov_multipoles, "TRIANGLES": result.cov_triangles}
    covariances = {name: matrix for name, matrix in both.items() if matrix is not None}
    figure = Plot(figsize=(1.2 + 5 * len(covariances), 5), layout="constrained")
    panels = figure.subplots(1, len(covariances), squeeze=False)[0]
    for axes, (name, covariance) in zip(panels, covariances.items(), strict=True):
        step = math.ceil(len(covariance) / MOST_PIXELS)
        shown = covariance[::step, ::step]
        sigma = np.sqrt(np.where(np.diagonal(shown) > 0, np.diagonal(shown), np.nan))
        ends = (-0.5, len(covariance) - 0.5)
        image = axes.imshow(shown / np.outer(sigma, sigma), COLOURS, Normalize(-1, 1), origin="lower", extent=ends * 2)
        image.set_interpolation("nearest")  # averaging pixels would wash out the diagonal
        axes.set(xlabel=f"row of {name}", ylabel=f"row of {name}")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    figure.colorbar(image, ax=panels, label="correlation coefficient")
    figure.suptitle(f"Correlation matrix of ζ ({result.covariance_info['kind']})")
    return figure


KINDS: dict[str, Callable[["Result"], Figure]] = {
    "multipoles": _multipoles,
    "third": _third,
    "triangles": _triangles,
    "xi": _xi,
    "correlation": _correlation,
}
