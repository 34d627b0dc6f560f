"""From catalogue files to checked positions in Mpc/h and weights.

`resolve` reads headers and cuts a catalogue into pieces. `scan_piece` and `read_piece` each stream one piece, in any
process. `summarise` and `compare` turn the scans into refusals and warnings.
"""

from . import checks
from .checks import check_split_files, compare, warn_of_other_volume
from .doubts import warn_of_shared_points
from .objects import with_files
from .reading import Page, read_piece
from .scanning import PieceScan, scan_piece
from .source import Piece, Source, catalogue_files, resolve
from .summary import Summary, summarise

__all__ = [
    "Page",
    "Piece",
    "PieceScan",
    "Source",
    "Summary",
    "catalogue_files",
    "check_split_files",
    "checks",
    "compare",
    "read_piece",
    "resolve",
    "scan_piece",
    "summarise",
    "warn_of_other_volume",
    "warn_of_shared_points",
    "with_files",
]
