"""From catalogue files to checked positions in Mpc/h and weights.

`resolve` reads headers and cuts a catalogue into pieces. `scan_piece` and `read_piece` each stream one piece, in any
process. `summarise` and `checks` turn the scans into refusals and warnings.
"""

from . import checks
from .doubts import warn_of_shared_points
from .objects import with_files
from .reading import read_piece
from .scanning import PieceScan, scan_piece
from .source import Piece, Source, catalogue_files, resolve
from .summary import Summary, summarise

__all__ = [
    "Piece", "PieceScan", "Source", "Summary",
    "catalogue_files", "checks", "read_piece", "resolve", "scan_piece", "summarise", "warn_of_shared_points",
    "with_files",
]  # fmt: skip
