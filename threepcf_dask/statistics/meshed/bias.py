"""Removing the mesh's bias from summed counts.

An error in the randoms' a_lm(b) meets the galaxies that cluster around a primary in shell a. So NNN_l(a, b) is too
large by xi(a) B_l(a, b) + xi(b) B_l(b, a), and by the same for the quadrupole of xi, which redshift space makes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...estimators.counts import Counts

_LEAST_SPREAD = 0.1  # of P_2 over a shell's pairs. It is 0.2 without edges.


class Corrected(NamedTuple):
    """Counts as one split would give them. The rest is [l, a, b]."""

    counts: Counts
    bias: np.ndarray
    variance: np.ndarray  # of the bias, from the probes' noise


def over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def _both_ways(values: np.ndarray) -> np.ndarray:
    return values + values.swapaxes(-1, -2)


def _with_z(values: np.ndarray) -> np.ndarray:
    """From [..., 3 lines of sight, shell] to 4."""
    return np.concatenate([values, -values[..., 1:, :].sum(axis=-2, keepdims=True)], axis=-2)


def _clustering(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """xi_0 and xi_2 as [line of sight, shell], from pairs whose directions the edges make uneven."""
    rr = counts["rr"] * (counts["rr_met"] != 0)
    xi, moment, mean = (
        over(each, rr) for each in (counts["nn"], _with_z(counts["nn_quadrupoles"]), _with_z(counts["rr_quadrupoles"]))
    )
    quadrupole = (moment - mean * xi) / np.maximum(1 / 5 + 2 / 7 * mean - mean**2, _LEAST_SPREAD)
    return xi - mean * quadrupole, quadrupole


def _line_of_sight(counts: Counts) -> int:
    """The one along which the pairs show the clearest quadrupole."""
    return int((_clustering(counts)[1] ** 2 * abs(counts["rr"])).sum(axis=1).argmax())


def summed(member: np.ndarray, triplets: np.ndarray) -> np.ndarray:
    """From layers to shells."""
    return triplets if np.array_equal(member, np.eye(len(member))) else member @ triplets @ member.T


def corrected(counts: Counts, whole: Counts) -> Corrected:
    """`counts` are those of the `whole` survey, or of some of its regions."""
    # A galaxy's pairs with randoms are counted from both ends, which only the whole survey holds.
    rr_lack = whole["rr_lack"] * over(counts["rr"], whole["rr"])
    # They show the mean error of a monopole far better than the probes do, and leave it little noise.
    sharper = np.outer(over(counts["rr"], counts["weight"]), rr_lack - counts["rr_probed"])
    lack, rrr, variance = counts["lack"].copy(), counts["rrr"].copy(), counts["lack_squares"].copy()
    lack[0], rrr[0], variance[0] = lack[0] + sharper, rrr[0] + _both_ways(sharper), 0

    sight = _line_of_sight(whole)
    xi, quadrupole = (each[sight][:, None] for each in _clustering(counts))
    along = counts["lack_quadrupoles"]
    bias = _both_ways(xi * lack + quadrupole * (along[:, sight] if sight < 3 else -along[:, 1] - along[:, 2]))
    variance = _both_ways((xi**2 + quadrupole**2 / 5) * variance) * (1 + np.eye(len(xi)))

    # The mesh's tails reach where no pair is, and there the counts must be zero.
    member, met = whole["member"], counts["rr_met"] != 0
    arrays = {
        "nnn": summed(member, counts["nnn"] - bias),
        "rrr": summed(member, rrr * np.outer(met, met)),
        "nn": member @ counts["nn"],
        "rr": member @ ((counts["rr"] + rr_lack) * met),
    }
    if counts.pair_edges is not None:
        arrays |= {"pair_nn": counts["pair_nn"], "pair_rr": counts["pair_rr"] * (counts["pair_met"] != 0)}
    return Corrected(replace(counts, arrays=arrays), summed(member, bias), summed(member, variance))


def in_shells(whole: Counts) -> Counts:
    """Only the monopole of RRR, and uncorrected: enough to tell a sample's rounding from its triplets."""
    return replace(whole, arrays={"rrr": summed(whole["member"], whole["rrr"][:1])})


def least_variance(counts: Counts) -> np.ndarray:
    """That of NNN_l(a, b) from the galaxies' shot noise as primaries alone. The whole variance is larger."""
    power = np.maximum(over(counts["power"], counts["weight"]), 0) @ counts["member"].T
    ells, overlap = np.arange(len(power))[:, None, None], counts["member"] @ counts["member"].T > 0
    return (2 * ells + 1) * (1 + overlap) * counts["weights_squared"][0] * power[:, :, None] * power[:, None]
