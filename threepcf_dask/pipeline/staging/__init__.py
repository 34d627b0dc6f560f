"""Stage: the catalogues, sorted into tiles that a task can read."""

from .segments import DamagedStage
from .stage import Stager, count_tiles
from .tiles import Staged, Tiles, load

__all__ = ["DamagedStage", "Staged", "Stager", "Tiles", "count_tiles", "load"]
