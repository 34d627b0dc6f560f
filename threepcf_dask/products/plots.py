"""Drawing a result: its statistic's own plots, and the correlation matrices of any covariances."""

import math

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..estimators.counts import Arrays
from ..statistics import PLOT_KINDS, maker_of
from ..statistics.common.drawing import COLOURS, Plot
from ..statistics.protocol import Tables

MOST_PIXELS = 2000


def applicable(tables: Tables, covariances: Arrays) -> list[str]:
    return sorted(maker_of(tables).plots) + ["correlation"] * bool(covariances)


def draw(kind: str, tables: Tables, covariances: Arrays, covariance_kind: str | None) -> Figure:
    statistic, kinds = maker_of(tables), applicable(tables, covariances)
    if kind not in kinds:
        if kind not in PLOT_KINDS:
            raise InputError(f"there is no plot called {kind!r}. Give one of {', '.join(PLOT_KINDS)}")
        lack = "covariance" if kind == "correlation" else f"{kind}, since it is {statistic.title}"
        raise InputError(f"cannot plot {kind}: this result has no {lack}. Give one of {', '.join(kinds)}")
    return _correlation(covariances, covariance_kind) if kind == "correlation" else statistic.plots[kind](tables)


def _correlation(covariances: Arrays, kind: str | None) -> Figure:
    rows, columns = math.ceil(len(covariances) / 3), min(len(covariances), 3)
    figure = Plot(figsize=(1.2 + 5 * columns, 5 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, 1 + index) for index in range(len(covariances))]
    for axes, (name, covariance) in zip(panels, covariances.items(), strict=True):
        step = math.ceil(len(covariance) / MOST_PIXELS)
        shown = covariance[::step, ::step]
        sigma = np.sqrt(np.where(np.diagonal(shown) > 0, np.diagonal(shown), np.nan))
        ends = (-0.5, len(covariance) - 0.5)
        image = axes.imshow(shown / np.outer(sigma, sigma), COLOURS, Normalize(-1, 1), origin="lower", extent=ends * 2)
        image.set_interpolation("nearest")  # averaging pixels would wash out the diagonal
        axes.set(xlabel=f"row of {name.upper()}", ylabel=f"row of {name.upper()}")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    figure.colorbar(image, ax=panels, label="correlation coefficient")
    figure.suptitle(f"Correlation matrices ({kind})")
    return figure
