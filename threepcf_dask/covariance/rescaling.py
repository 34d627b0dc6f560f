"""Scaling the randoms to each sample of regions, as they are scaled to the whole survey.

A sample has 1 + e times the data that its randoms stand for. So R' = (1 + e) R and N' = N - e R, and

    RRR' = (1 + e1)(1 + e2)(1 + e3) RRR
    NNN' = NNN - e1 RNN - e2 NRN - e3 NNR + 2 e1 e2 e3 RRR
    NN'  = NN - e1 e2 RR

where each vertex has the e of its tracer. A count with one N has been put at its mean, as in NRR = e1 RRR. What that
leaves out is a product of two fluctuations of the survey's mean density.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..estimators.counts import Arrays, Counts


class Scaled(NamedTuple):
    """A count with N at some vertices, and how it depends on the scale of the randoms."""

    name: str
    randoms: str  # the same count with R at each
    vertices: tuple[int, ...]  # whose tracers they are: 0 for the primary, and 1 or 2 for a shell
    with_r: tuple[str, ...] = ()  # the count with R at each vertex in turn. The first is counted. Pairs need none.
    plain: Any = ...  # indexes the entries that are sums of weights, with no harmonics
    own: Any = ...  # indexes the entries that have these vertices


class Rescaling(NamedTuple):
    """A statistic's counts that depend on the scale. Those that a run lacks are passed over."""

    counts: tuple[Scaled, ...]
    modelled: Callable[[Counts, Counts], Arrays]  # from a region and the whole survey: the `with_r` but for the first

    @property
    def around_randoms(self) -> dict[str, str]:
        """For each count that needs it, the name of the same count around random primaries alone."""
        return {each.name: each.with_r[0] for each in self.counts if each.with_r}


TRIPLETS = Scaled("nnn", "rrr", (0, 1, 2), ("rnn", "nrn", "nnr"), plain=0)
PAIRS = Scaled("nn", "rr", (0, 1)), Scaled("nn_13", "rr_13", (0, 2)), Scaled("pair_nn", "pair_rr", (1, 2))


def _over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def xi_of_sides(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """NN / RR in each shell, for the sides 12 and 13. It is zero where there are no random pairs."""
    xi12, xi13 = (_over(counts.of_side("nn", side), counts.of_side("rr", side)) for side in ("12", "13"))
    return xi12, xi13


def _of_labels(region: Counts, whole: Counts) -> Arrays:
    """NNR_K(a, b) = xi12(a) RRR_K(a, b), and NRN_K(a, b) = xi13(b) RRR_K(a, b)."""
    xi12, xi13 = xi_of_sides(region)
    return {"nnr": xi12[:, None] * region["rrr"], "nrn": xi13 * region["rrr"]}


OF_LABELS = Rescaling((TRIPLETS, *PAIRS), _of_labels)


def excesses(tracers: Iterable[np.ndarray], times: np.ndarray) -> np.ndarray:
    """e as [tracer, region], for a sample that has each region so many `times`.

    Each tracer, starting with the primary's, has its weights as [region, part, data | scaled randoms]. For each part

        e = (sum of data - sum of randoms) / sum of randoms,    over the sample

    and a region takes the mean of its parts' e.

    A tracer may reach far beyond the primary's, into a region that has most of its weight but few of the counts. A
    sample without that region is hardly smaller. So the divisor keeps at least the share that the primary's tracer
    keeps in that part's regions.
    """
    found, primary = [], None
    for weights in tracers:
        data, randoms = np.moveaxis(weights, -1, 0)
        total, here = randoms.sum(axis=0), abs(randoms).sum(axis=1, keepdims=True)
        mix = np.where(here > 0, _over(abs(randoms), here), total / total.sum())
        primary = here if primary is None else primary
        kept = _over(times @ (mix * primary), (mix * primary).sum(axis=0))
        found.append(mix @ _over(times @ (data - randoms), np.maximum(times @ randoms, kept * total)))
    return np.array(found)


def rescaled(sample: Counts, counts: Iterable[Scaled], by_region: Arrays, times: np.ndarray, e: np.ndarray) -> Counts:
    """The sample with its randoms scaled by 1 + e[vertex, region]. `by_region` has every `randoms` and `with_r`."""
    changed: Arrays = {}
    for name, randoms, vertices, with_r, _, own in counts:
        at_vertices = e[list(vertices)]
        uniform = (len(vertices) - 1 if with_r else -1) * at_vertices.prod(axis=0)
        factors = times * np.array([(1 + at_vertices).prod(axis=0) - 1, uniform])
        more_r, more_n = np.tensordot(factors, by_region[randoms], 1)
        for excess, source in zip(at_vertices, with_r, strict=False):
            more_n -= np.tensordot(times * excess, by_region[source], 1)
        for target, more in ((name, more_n), (randoms, more_r * (sample[randoms] != 0))):
            changed.setdefault(target, sample[target].copy())[own] += more[own]
    return sample | changed
