"""Stage: the catalogues, sorted into tiles that a task can read."""

from .painting import HELD_OUT, PRIMARIES, PROBES, THINNED
from .segments import DamagedStage
from .stage import Stager, count_tiles, stage_all
from .tiles import Staged, Tiles, load

__all__ = [
    "HELD_OUT", "PRIMARIES", "PROBES", "THINNED",
    "DamagedStage", "Staged", "Stager", "Tiles", "count_tiles", "load", "stage_all",
]  # fmt: skip
