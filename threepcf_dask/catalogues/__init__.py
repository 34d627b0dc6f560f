"""From catalogue files to checked positions in Mpc/h and weights.

`resolve` reads headers and cuts a catalogue into pieces. `scan_piece` and `read_piece` each stream one piece, in any
process. `summarise` and `compare` turn the scans into refusals and warnings.
"""

from .comparing import compare
from .memory import as_catalogue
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
    "as_catalogue",
    "catalogue_files",
    "compare",
    "read_piece",
    "resolve",
    "scan_piece",
    "summarise",
]
