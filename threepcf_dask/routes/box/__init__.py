"""A periodic box without randoms. The data are counted alone, and the randoms' terms are integrated: see `excess`.

Beside the raw DDD and DD, a task stores for each fine bin of pairs `pair_moments`, the sums of w w r^2 and w w r^4.
Sighted labels also need `pair_by_angle`, as `kernels.pairs` describes it. `coincident` is the sum of w w over distinct
points at zero distance, which no bin holds.
"""

import numpy as np

from ...estimators.counts import Arrays, ArraySpec, Counts
from ...estimators.legendre import shell_volumes, triangle_rows
from ...statistics.protocol import Pause, Surroundings, Vertices
from ..protocol import Finished
from ..splits import BySplits
from .labels import connected_labels, pair_ells
from .triangles import connected_triangles


class InBox(BySplits):
    @property
    def _ells(self) -> range:
        return pair_ells(self.recipe.binning, self.recipe.ell_max * self.sighted)

    @property
    def _further_sides(self) -> list[str]:
        """Direct counts of a cross-correlation need the fine histogram of every side for side bins."""
        binning = self.recipe.binning
        return ["12", "13"] if self.statistic.counter and binning.vertices and binning.parametrisation == "side" else []

    def arrays(self) -> dict[str, ArraySpec]:
        bins = len(self.pair_edges()) - 1
        specs = self.arrays_of_data() | {"pair_moments": ArraySpec((2, bins), 2), "coincident": ArraySpec((), 2)}
        if self.sighted:
            specs["pair_by_angle"] = ArraySpec(((np.array(self._ells) + 1) // 2, 3, bins), 2)
        names = ("pair_nn", "pair_moments")
        return specs | {f"{name}_{side}": specs[name] for side in self._further_sides for name in names}

    def pair_nanoseconds(self, around: Surroundings) -> np.ndarray | float:
        return super().pair_nanoseconds(around) * (1 + 0.2 * self.recipe.ell_max * self.sighted)

    def count_third_side(self, vertices: Vertices, pause: Pause) -> Arrays:
        from ...kernels.pairs import count_pairs

        (first, second, third, _), edges = vertices, self.pair_edges()
        points, axis = (third.samples["data"], second.primaries["data"]), "xyz".index(self.recipe.sight or "z")
        pairs = count_pairs(*points, edges, once=second is third, ells=self._ells, axis=axis, pause=pause)
        at_zero = pairs.coincident
        if second is not third:
            at_zero = _distinct_at_zero(*second.primaries["data"], *third.primaries["data"])
        counts = {"pair_nn": pairs.nn, "pair_moments": pairs.moments, "pair_by_angle": pairs.by_angle}
        for side, tracer in zip(self._further_sides, (second, third), strict=False):
            pairs = count_pairs(tracer.samples["data"], first.primaries["data"], edges, once=False, pause=pause)
            counts |= {f"pair_nn_{side}": pairs.nn, f"pair_moments_{side}": pairs.moments}
        return counts | {"coincident": np.array(at_zero)}

    def finish(self, sums: Counts, whole: Counts) -> Finished:
        binning, (nnn, rrr) = sums.binning, np.zeros((2, *sums["nnn"].shape))
        if sums.labels:
            a, b = binning.shell_pairs().T
            nnn[:, a, b], rrr[0, a, b] = connected_labels(sums, sums.labels)
        else:
            rows = tuple(triangle_rows(binning).T)
            nnn[rows], rrr[rows] = connected_triangles(sums)
        rr = np.outer([sums.uniform_pairs(side) for side in ("12", "13")], shell_volumes(np.array(binning.shells)))
        counts = {"nnn": nnn, "rrr": rrr, "nn": sums["nn"] - rr[0], "nn_13": sums.of_side("nn", "13") - rr[1]}
        if self.sighted:
            counts["rr_ell"] = np.eye(sums.ell_max + 1, 1)[..., None] * rr[: 1 + binning.ordered]
            counts["nn_ell"] = sums["nn_ell"] - counts["rr_ell"]
        return Finished(sums | counts | {"rr": rr[0], "rr_13": rr[1]})


def _distinct_at_zero(one: np.ndarray, other: np.ndarray) -> float:
    """The sum of w w over the pairs of two tracers that are at one place, and are not one object."""
    from ...kernels.matching import matching_rows
    from ...kernels.pairs import coincident

    rows, partners = matching_rows(one, other)
    every = (coincident(np.concatenate([one, other])) - coincident(one) - coincident(other)) / 2
    return every - float((one[rows, 3] * other[partners, 3]).sum())
