"""Points on a line or a surface, of any tilt or curve."""

import logging

import numpy as np

from ..summary import Summary
from .clouds import Cloud
from .outline import column_ranges

log = logging.getLogger(__name__)

_SAMPLED, _PATCHES, _NEIGHBOURS = 2000, 15, 20
_THINNEST = 2e-3  # of a patch's length. Points that fill space give about 0.3.


def _thickness(patch: np.ndarray) -> float:
    """The scatter of some neighbours about a curved surface, over their spread along it."""
    axes, spreads, _ = np.linalg.svd(patch - patch.mean(axis=0), full_matrices=False)
    u, v, across = axes.T
    surface = np.column_stack([np.ones(len(patch)), u, v, u * u, u * v, v * v])
    return float(np.linalg.norm(across - surface @ np.linalg.lstsq(surface, across)[0]) * spreads[2] / spreads[0])


def warn_of_lost_dimension(summary: Summary) -> None:
    points = Cloud.of(summary).at_most(_SAMPLED).distinct.points
    if len(points) < 2 * _NEIGHBOURS:
        return
    centres = points[np.linspace(0, len(points) - 1, _PATCHES).astype(int)]
    nearest = np.square(points - centres[:, None]).sum(axis=2).argpartition(_NEIGHBOURS)[:, :_NEIGHBOURS]
    if np.median([_thickness(patch) for patch in points[nearest]]) < _THINNEST:
        log.warning(
            "%s: the points lie on a line or a surface, and do not fill three dimensions. %s. Check that `columns` "
            "names three different coordinates, and that none is constant or follows from the others",
            summary.source.label, column_ranges(summary),
        )  # fmt: skip
