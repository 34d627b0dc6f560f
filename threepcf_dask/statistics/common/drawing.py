"""The parts of figures. They are made without pyplot, so they need no display and leave no global state.

Matplotlib is slow to import, so a statistic imports this module only inside the functions that draw.
"""

import io
import math
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from ..sampled import flags_of

# Labels are plain Unicode and margins are fixed: mathtext and automatic layout each cost more than the drawing.
R12, R13, R23 = (f"{name} [Mpc/h]" for name in ("r₁₂", "r₁₃", "r₂₃"))
THIRD_LABELS = {"SIDE": R23, "THETA": "θ [rad]", "COSTHETA": "cos θ"}
COLOURS = colormaps["RdBu_r"].with_extremes(bad="0.6")
MOST_MARKERS = 2000
_FLAG_LABELS = {"SLOW_SERIES": "r₂₃ can reach zero", "CORNER": "from a corner of its shells: biased"}


class Plot(Figure):
    """A Figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def panels(rows: int, title: str) -> tuple[Figure, list[Axes]]:
    """Panels above each other that share their x axis."""
    height = 1.9 + 2.4 * rows
    figure = Plot(figsize=(8, height))
    margins = {"left": 0.14, "right": 0.97, "bottom": 0.6 / height, "top": 1 - 0.45 / height, "hspace": 0.08}
    column = list(figure.subplots(rows, sharex=True, squeeze=False, gridspec_kw=margins)[:, 0])
    column[0].set_title(title, y=1)
    for axes in column:
        axes.axhline(0, color="0.75", linewidth=0.8)
    return figure, column


def mark_changes(axes: Axes, key: Any) -> None:
    """Over rows, a grey line wherever this key changes."""
    starts = np.flatnonzero(np.diff(key)) + 0.5
    axes.vlines(starts, 0, 1, transform=axes.get_xaxis_transform(), color="0.9", linewidth=0.6, zorder=0)


def series(axes: Axes, x: np.ndarray, table: Table, column: str, **style: Any) -> None:
    """A column with its error bars. Flagged rows get a cross."""
    y, few = np.array(table[column]), len(table) <= MOST_MARKERS
    style = {"marker": "o" if few else "", "markersize": 3.5, "linewidth": 1.0} | style
    errors = np.array(table[f"{column}_ERR"]) if f"{column}_ERR" in table.colnames else None
    axes.errorbar(x, y, errors, elinewidth=0.7, **style)
    for flag in flags_of(column):
        if flag in table.colnames and (flagged := np.array(table[flag])).any():
            label = _FLAG_LABELS.get(flag, "unstable edge correction")
            known = label in axes.get_legend_handles_labels()[1]
            axes.plot(x[flagged], y[flagged], "kx", markersize=8, label=None if known else label)


def _typical(values: np.ndarray) -> tuple[float, float]:
    """The median and the largest size among the values that are finite and not zero."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return (float(np.median(sizes)), float(sizes.max())) if len(sizes) else (1.0, 1.0)


def finish(axes: Axes, label: str, values: Any, legend: bool = True) -> None:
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


def whole_ticks(axes: Axes, label: str) -> None:
    """Label an x axis that counts."""
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _tick(value: float, _: Any = None) -> str:
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def maps(cube: np.ndarray, edges: np.ndarray, names: list[str], quantity: str) -> Figure:
    """A map over two shells of each plane, on one colour scale that is linear near zero and logarithmic far from it."""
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
    for plane, values in enumerate(cube):
        row, column = divmod(plane, columns)
        corner = (left + column * (side + gap)) / width, (bottom + (rows - 1 - row) * (side + gap)) / height
        axes = figure.add_axes((*corner, side / width, side / height))
        mesh = axes.pcolormesh(edges, edges, values.T, norm=norm, cmap=COLOURS, rasterized=True)
        if logarithmic:
            axes.set(xscale="log", yscale="log")
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 2}
        axes.text(0.05, 0.95, names[plane], transform=axes.transAxes, va="top", bbox=box)
        for axis, label, outer in ((axes.xaxis, R12, plane + columns >= len(cube)), (axes.yaxis, R13, column == 0)):
            axis.set_minor_locator(NullLocator())
            axis.set_ticks(ticks if outer else [], map(_tick, ticks) if outer else [])
            axis.set_label_text(label if outer else "")
    place = figure.add_axes(
        (1 - (right - 0.05) / width, bottom / height, 0.2 / width, 1 - (bottom + top + gap) / height)
    )
    decades = 10.0 ** np.arange(math.ceil(math.log10(linear) + 0.2), math.floor(math.log10(largest)) + 1)
    marks = [*-decades[::-1], 0, *decades] if len(decades) > 1 else MaxNLocator(6, symmetric=True)
    figure.colorbar(mesh, place, ticks=marks, format=FuncFormatter(_tick), label=quantity)
    return figure
