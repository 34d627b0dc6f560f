"""Stage: the catalogues, sorted into tiles that a task can read."""

from .segments import DamagedStage
from .stage import Stager, count_tiles, stage_all
from .tiles import Staged, Tiles, load

__all__ = ["DamagedStage", "Staged", "Stager", "Tiles", "count_tiles", "load", "stage_all"]
