"""From direct counts to the TRIANGLES table: zeta = NNN / RRR."""

from ...estimators.counts import Counts
from ...estimators.legendre import triangle_rows
from ...estimators.two_point import ratio, two_point
from ..common.tables import triangle_columns, with_xi
from ..protocol import Estimate


def estimate(counts: Counts) -> Estimate:
    rows, pairs = tuple(triangle_rows(counts.binning).T), two_point(counts)
    nnn, rrr = counts["nnn"][rows], counts["rrr"][rows]
    triangles = triangle_columns(counts.binning, nnn, rrr, ratio(nnn, rrr), pairs)
    return with_xi(counts.binning, {"triangles": triangles}, pairs, [], "direct")
