"""Removing the mesh's bias from summed counts of any labels and tracers.

An error in one tracer's a_lm meets the other tracer's galaxies that cluster around the primary. Their mean is that
tracer's window times xi(r, mu) = sum xi_L P_L. So each side adds sum_L xi_L(a) B_L(a, b) to NNN, where B_L is the
product of the window times P_L in shell a, and the error in shell b.
"""

from dataclasses import replace

import numpy as np

from ...estimators.counts import Counts
from ...estimators.edge_correction import three_j_squared
from ..common.labels import Labels, isotropic, tripolar
from ..meshed.bias import Corrected, over, summed
from .counting import times_legendre, xi_orders

_LEAST_SPREAD = 0.3  # of a sum of P_L over a shell's pairs, against that without edges


def labels_in(whole: Counts) -> Labels:
    return (tripolar if whole["tripolar"] else isotropic)(len(whole["power"]) - 1)


def _clustering(nn: np.ndarray, rr: np.ndarray, orders: range) -> np.ndarray:
    """xi_L as [order, side, a], from pair multipoles [ell, side, a].

    What the pairs hardly tell apart, as in a thin survey, hardly matters to the bias either, and is held back.
    """
    scale = np.sqrt(2 * np.array(orders) + 1.0)
    coupling = three_j_squared(len(rr) - 1)[:, orders][..., orders] * np.outer(scale, scale)
    spreads, axes = np.linalg.eigh(np.einsum("psa,pkl->sakl", over(rr, rr[0]), coupling))
    along = np.einsum("sakx,ksa->sax", axes, over(nn[orders], rr[0]) / scale[:, None, None])
    return np.einsum("sakx,sax,k->ksa", axes, along / np.maximum(spreads, _LEAST_SPREAD), scale)


def corrected(counts: Counts, whole: Counts) -> Corrected:
    """`counts` are those of the `whole` survey, or of some of its regions."""
    labels, member, met = labels_in(whole), whole["member"], counts["rr_met"] != 0
    (l1, l2, _), orders, rr = labels.ells.T, xi_orders(labels.ell_max), counts["rr_ell"] * met

    def both_ways(sides: np.ndarray) -> np.ndarray:
        return sides[0] + labels.flipped(sides[-1])

    # The pairs that were counted from both ends give the mean error of a monopole far better than the probes do.
    # So in the labels with l2 = 0, their figure replaces the probes'.
    rr_lack = whole["rr_lack"] * over(counts["rr_ell"][0], whole["rr_ell"][0])
    factors = (2 * np.arange(len(rr)) + 1)[:, None, None]
    window = np.array([factors * times_legendre(over(rr, factors * counts["weight"]), order) for order in orders])
    sharper = np.einsum("oksa,k,sb->oskab", window[:, l1], l2 == 0, (rr_lack - counts["rr_probed"])[::-1])

    xi = _clustering(counts["nn_ell"], rr, orders)
    bias = both_ways(np.einsum("osa,oskab->skab", xi, counts["lack"] + sharper))
    strength = np.einsum("osa,o->sa", xi**2, 1 / (2 * np.array(orders) + 1))
    variance = both_ways(np.einsum("sa,k,skab->skab", strength, l2 > 0, counts["lack_squares"]))
    if len(met) == 1:
        variance *= 1 + (l1 == l2)[:, None, None] * np.eye(len(member.T))

    rr[0] += rr_lack * met
    nn, rr = (each[: labels.ell_max + 1] @ member.T for each in (counts["nn_ell"], rr))
    arrays = {
        "nnn": summed(member, counts["nnn"] - bias),
        "rrr": summed(member, (counts["rrr"] + both_ways(sharper[0])) * np.outer(met[0], met[-1])),
        **{"nn_ell": nn, "nn": nn[0, 0], "nn_13": nn[0, -1], "rr_ell": rr, "rr": rr[0, 0], "rr_13": rr[0, -1]},
    }
    if counts.pair_edges is not None:
        arrays |= {"pair_nn": counts["pair_nn"], "pair_rr": counts["pair_rr"] * (counts["pair_met"] != 0)}
    return Corrected(replace(counts, arrays=arrays), summed(member, bias), summed(member, variance))


def least_variance(counts: Counts) -> np.ndarray:
    """That of NNN[label, a, b] from the galaxies' shot noise as primaries alone. The whole variance is larger."""
    labels, power = labels_in(counts), np.maximum(over(counts["power"], counts["weight"]), 0) @ counts["member"].T
    l1, l2, _ = labels.ells.T
    return counts["weights_squared"][0] * np.einsum("k,ka,kb->kab", labels.norms, power[l1, 0], power[l2, -1])
