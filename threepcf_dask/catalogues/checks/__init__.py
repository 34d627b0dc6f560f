"""Whether catalogues belong together, judged from their samples. Only what is surely wrong is refused."""

from .clouds import TracerParts
from .comparing import compare
from .directions import warn_of_shared_directions
from .sight import warn_of_other_spaces, warn_of_unlikely_sight
from .split_files import check_split_files
from .tracers import warn_of_displaced_block, warn_of_little_overlap, warn_of_near_copies, warn_of_other_origin

__all__ = [
    "TracerParts",
    "check_split_files", "compare", "warn_of_displaced_block", "warn_of_little_overlap", "warn_of_near_copies",
    "warn_of_other_origin", "warn_of_other_spaces", "warn_of_shared_directions",
    "warn_of_unlikely_sight",
]  # fmt: skip
