"""Cutting a task's primaries into portions, each of which shares one patch of each level."""

from collections.abc import Iterator, Sequence

import numpy as np

from .nodes import Level
from .painting import bounding_box
from .primaries import PROBES

_WIDEST_PORTION = 96  # in the finest cells
_PROBE_BYTES = 50e6  # of a portion's a_lm at its probes


def portions(
    primaries: Sequence[np.ndarray], levels: Sequence[Level], probe_bytes: int
) -> Iterator[tuple[list, np.ndarray]]:
    """Parts of the primaries that are small enough, and their boxes. So empty space costs nothing."""
    if not any(map(len, primaries)):
        return
    box = bounding_box(np.concatenate(primaries))
    axis = np.ptp(box, axis=0).argmax()
    low, middle, side = box[0, axis], box[:, axis].mean(), _WIDEST_PORTION * levels[0].cell if levels else np.inf
    if middle > low and (2 * (middle - low) > side or len(primaries[PROBES]) * probe_bytes > _PROBE_BYTES):
        for upper in (False, True):
            yield from portions([each[(each[:, axis] >= middle) == upper] for each in primaries], levels, probe_bytes)
    else:
        yield list(primaries), box
