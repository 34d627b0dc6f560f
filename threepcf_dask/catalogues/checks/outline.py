"""Points that lie outside the volume that a sample of randoms outlines.

A sample leaves gaps at its corners and where it thins out, and some sound galaxies fall in them. So do some of the
randoms themselves, which shows how many to expect.
"""

import numpy as np

from ...errors import InputError
from ...logs import Log
from ..faults import row_name
from ..summary import Summary
from ..table import label
from .clouds import NEIGHBOURS, Cloud, cell_keys, cell_size, look_up, surprise_of_excess
from .memory import kept, remembered

log = Log(__name__)

_ENOUGH_RANDOMS = 1000  # to outline a volume
_MOST_SAMPLED = 100_000
_SURPRISE = 9  # -ln of the chance that sound galaxies stray to so many places
_PLACE = 0.5  # of a cell's side
_FAR = 4  # times the size of cell at which no random is alone


def _directions(points: np.ndarray) -> np.ndarray:
    return Cloud(points, np.ones(len(points))).on_sphere.points


class _Outline:
    """Some randoms in cubic cells. A point is outside if the 27 cells around it hold none."""

    def __init__(self, sample: np.ndarray, low: np.ndarray, size: float) -> None:
        self.sample, self.low, self.size = sample, low, size
        self.cells, self.counts = np.unique(self.keys(sample), return_counts=True)

    @staticmethod
    @remembered
    def of(randoms: Summary) -> "_Outline":
        sample = randoms.sample[:, :3]
        if len(sample) > _MOST_SAMPLED:
            sample = sample[np.random.default_rng(0).choice(len(sample), _MOST_SAMPLED, replace=False)]
        sample, extent = np.array(sample, order="F"), float(np.max(randoms.high - randoms.low)) or 1.0
        return _Outline(sample, randoms.low, cell_size(sample, randoms.low, extent))

    @kept
    def on_sphere(self) -> "_Outline":
        directions = _directions(self.sample)
        low = directions.min(axis=0)
        return _Outline(directions, low, cell_size(directions, low, np.ptp(directions, axis=0).max() or 1.0))

    def keys(self, points: np.ndarray) -> np.ndarray:
        return cell_keys(points, self.low, self.size)

    def coarser(self, factor: float) -> "_Outline":
        return _Outline(self.sample, self.low, factor * self.size)

    def _around(self, centres: np.ndarray, least: int) -> np.ndarray:
        """Whether the 27 cells around each hold so many randoms. Most are settled by their own."""
        at, found = look_up(self.cells, centres)
        enough = self.counts[at] * found >= least
        at, found = look_up(self.cells, centres[~enough] + NEIGHBOURS[:, None])
        enough[~enough] = (self.counts[at] * found).sum(axis=0) >= least
        return enough

    def outside(self, points: np.ndarray) -> np.ndarray:
        centres, which = np.unique(self.keys(points), return_inverse=True)
        return ~self._around(centres, 1)[which]

    @property
    @kept
    def alone(self) -> int:
        """How many of the randoms are outside the others."""
        return int(np.count_nonzero(~self._around(self.cells, 2)))

    @kept
    def generous(self) -> "_Outline":
        whole = self
        while whole.alone:
            whole = whole.coarser(2**0.5)
        return whole.coarser(_FAR)

    @property
    def by_chance(self) -> float:
        return self.alone / len(self.sample)

    def explains(self, strays: np.ndarray, sampled: int) -> bool:
        """Whether chance could put these of so many galaxies outside. A clump strays as one, so places are counted."""
        places = len(np.unique(np.floor(strays / (_PLACE * self.size)), axis=0))
        if surprise_of_excess(places, self.alone, sampled / len(self.sample)) > _SURPRISE:
            return False
        return not self.generous().outside(strays).any()


def _explained(outline: _Outline, points: np.ndarray, outside: np.ndarray) -> bool:
    """A survey that fades with distance still has a sharp edge on the sky, so both outlines are asked."""
    sky, directions = outline.on_sphere(), _directions(points)
    return outline.explains(points[outside], len(points)) and sky.explains(
        directions[sky.outside(directions)], len(points)
    )


def column_ranges(summary: Summary) -> str:
    columns = list(summary.ranges.items())[:3]
    return f"In the {summary.source.title}, " + ", ".join(f"{name} is {a:.6g} to {b:.6g}" for name, (a, b) in columns)


def check_volume(data: Summary, randoms: Summary) -> None:
    points, extent = np.asfortranarray(data.sample[:, :3]), randoms.high - randoms.low
    outline = _Outline.of(randoms) if len(randoms.sample) >= _ENOUGH_RANDOMS else None
    if outline:
        outside, by_chance = outline.outside(points), outline.by_chance
        margin, (near, far) = 0.02 * extent.max(), randoms.depth
        if data.source.pieces[0].conversion.on_sky:
            distance = np.linalg.norm(points, axis=1)
            outside |= (distance < near - 0.02 * (far - near)) | (distance > far + 0.02 * (far - near))
        refuse_above = max(0.05 + 5 * by_chance, 9.5 / len(points))
    else:
        outside, by_chance = np.zeros(len(points), bool), 0.0
        margin, refuse_above = 0.5 * extent.max(), 0.5 if randoms.rows >= 20 else 1.0
    outside |= np.any((points < randoms.low - margin) | (points > randoms.high + margin), axis=1)
    count = float(data.sample_share[outside].sum())
    refused = count > refuse_above * data.rows
    if count <= 3 * by_chance * data.rows:
        return
    if outline and not refused and _explained(outline, points, outside):
        return
    file, row = data.sample_origin[outside.argmax()]
    path, exact = data.source.files[file], len(points) == data.rows
    message = (
        f"{data.source.label}: {'' if exact else 'about '}{count:,.0f} of {data.rows:,} rows lie outside the volume "
        f"of the randoms ({randoms.source.label}); {'the first' if exact else 'one'} is {row_name(path, row)}"
        f"{f' of {label(path)}' if data.source.files[1:] else ''}. {column_ranges(data)}; {column_ranges(randoms)}. "
        "Check that both have the same footprint, `select`, `columns` and `units`"
    )
    if refused:
        raise InputError(message)
    log.warning("%s", message)
