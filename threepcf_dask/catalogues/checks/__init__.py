"""Whether catalogues belong together, judged from their samples. Only what is surely wrong is refused."""

from .comparing import compare
from .copies import warn_of_near_copies
from .outline import warn_of_other_volume
from .split_files import check_split_files

__all__ = ["check_split_files", "compare", "warn_of_near_copies", "warn_of_other_volume"]
