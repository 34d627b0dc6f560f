"""Whether catalogues belong together, judged from their samples. Only what is surely wrong is refused."""

from .comparing import compare
from .copies import warn_of_near_copies
from .directions import warn_of_shared_directions
from .observer import warn_of_unlikely_sight
from .origins import warn_of_displaced_block, warn_of_other_origin
from .outline import warn_of_other_volume
from .overlap import warn_of_little_overlap
from .spaces import warn_of_other_spaces
from .split_files import check_split_files
from .tracer import TracerParts

__all__ = [
    "TracerParts",
    "check_split_files", "compare", "warn_of_displaced_block", "warn_of_little_overlap", "warn_of_near_copies",
    "warn_of_other_origin", "warn_of_other_spaces", "warn_of_other_volume", "warn_of_shared_directions",
    "warn_of_unlikely_sight",
]  # fmt: skip
