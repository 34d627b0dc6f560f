"""From direct counts to the TRIANGLES table: zeta = NNN / RRR."""

from ...estimators.counts import Counts
from ...estimators.legendre import triangle_rows
from ...estimators.two_point import ratio, two_point
from ..common.tables import triangle_columns, with_xi
from ..protocol import Estimate
from .periodic import connected_triangles


def estimate(counts: Counts, whole: Counts | None = None) -> Estimate:
    rows, pairs = tuple(triangle_rows(counts.binning).T), two_point(counts)
    nnn, rrr = (counts["nnn"][rows], counts["rrr"][rows]) if counts.has_randoms else connected_triangles(counts)
    triangles = triangle_columns(counts.binning, nnn, rrr, ratio(nnn, rrr), pairs)
    return with_xi(counts.binning, {"triangles": triangles}, pairs, [], "direct")
