"""Removing the mesh's bias from summed counts, for any labels K and any tracers.

W(a) is the window's a_lm in layer a, and d(b) is the error of the mesh's. That error meets the galaxies that cluster
around a primary. Their mean is the window times xi(r, mu) = sum over L of xi_L(r) P_L(mu). So

    bias of NNN_K(a, b) = sum over L, and over the slices s of a, of xi_L(s) B_KL(s, b); and that with the sides swapped
    B_KL(s, b) = sum over the randoms of w, times the product K of (P_L W)(s) and d(b)

B comes mostly from the edges of a layer, where xi is far from its mean if it is steep. So the first layers have slices.
"""

import numpy as np

from ...binning import membership
from ...estimators.counts import Counts
from ...estimators.edge_correction import three_j_squared
from ...estimators.labels import Labels
from ...recipe import Recipe
from ..protocol import Finished
from ..summing import without_rounding
from .layers import of_triplets, slices_of

SLICED_ORDER = 4  # the highest L of xi
_LEAST_SPREAD, _LEAST_GUESSED = 0.1, 0.3  # of an eigenvalue of G, below; and where G lacks some of RR's multipoles
_TRUSTED = 2.0  # errors. Under a tenth of a bias is left.
_MOST_UNRESOLVED = 0.05  # of the power in a shell. It adds twice that share to a variance.


def highest_harmonic(ell_max: int) -> int:
    """Of the kernels, which need xi's quadrupole."""
    return max(ell_max, 2)


def sights_of(recipe: Recipe) -> list[str]:
    """The lines of sight that mu may be taken along."""
    return [recipe.sight] if recipe.sight else ["primary", "x", "y", "z"]


def pair_ell_max(recipe: Recipe) -> int:
    """Of the pairs in each layer."""
    return highest_harmonic(recipe.ell_max) if recipe.sight else 2


def highest_order(recipe: Recipe, whole: bool = False) -> int:
    """The highest L of B, or of xi in a layer that is left `whole`."""
    return SLICED_ORDER if len(slices_of(recipe)[0]) and not whole else min(pair_ell_max(recipe) // 2 * 2, SLICED_ORDER)


def with_legendre(sums: np.ndarray, order: int) -> np.ndarray:
    """From the sums of P_L as [L, ...], those of P_L P_order. Sums beyond the last count as zero."""
    size = len(sums)
    coupling = three_j_squared(max(size - 1, order))[order, :size, :size] * (2 * np.arange(size) + 1)
    return np.einsum("lp,p...->l...", coupling, sums)


def _over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def _xi(nn: np.ndarray, rr: np.ndarray, top: int = SLICED_ORDER) -> np.ndarray:
    """xi_L as [order, side, a], from pair multipoles [ell, side, a], whose directions the edges make uneven.

        mean of P_L xi = sum over L' of G_LL' xi_L',    where G_LL' = mean of P_L P_L', over the random pairs

    What the pairs hardly tell apart, as in a thin survey, hardly matters to the bias either, and is held back.
    """
    orders = np.arange(0, min(top + 1, len(nn)), 2)
    scale = np.sqrt(2 * orders + 1.0)  # makes G the identity without edges
    coupling = three_j_squared(len(rr) - 1)[:, orders][..., orders] * np.outer(scale, scale)
    least = _LEAST_SPREAD if len(rr) > 2 * orders[-1] else _LEAST_GUESSED
    spreads, axes = np.linalg.eigh(np.einsum("psa,pkl->sakl", _over(rr, rr[0]), coupling))
    along = np.einsum("sakx,ksa->sax", axes, _over(nn[orders], rr[0]) / scale[:, None, None])
    return np.einsum("sakx,sax,k->ksa", axes, along / np.maximum(spreads, least), scale)


def _clearest_sight(whole: Counts) -> int:
    """The line of sight along which the pairs show the largest quadrupole."""
    each = zip(whole["nn_ell"], whole["rr_ell"] * (whole["rr_met"] != 0), strict=True)
    return int(np.argmax([(_xi(nn, rr, 2)[1] ** 2 * abs(rr[0])).sum() for nn, rr in each]))


def _summed(member: np.ndarray, triplets: np.ndarray) -> np.ndarray:
    """From layers to shells."""
    return triplets if np.array_equal(member, np.eye(len(member))) else member @ triplets @ member.T


def _variance(labels: Labels, member: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """That of x(a, b) + x(b, a) in shells, where the x [side, K, layer, layer] are independent, with variances `terms`.

    With one tracer and l1 = l2, an x whose layers both lie in both shells stands twice in that sum.
    """
    variance = _summed(member, terms[0] + labels.flipped(terms[-1]))
    if len(terms) == 1:
        (a, b), alike = np.nonzero(member @ member.T), labels.ells[:, 0] == labels.ells[:, 1]
        common = member[a] * member[b]
        variance[:, a, b] += 2 * alike[:, None] * (common @ terms[0] * common).sum(axis=-1)
    return variance


def _in_pieces(sums: Counts, sight: int, xi: np.ndarray, orders: int) -> tuple[np.ndarray, np.ndarray]:
    """xi_L as [order, side, s], where a whole layer keeps that of `xi`; and the pairs that weigh a layer's slices."""
    xi, pairs = np.pad(xi, [(0, orders - len(xi)), (0, 0), (0, 0)]), np.ones(xi.shape[1:])
    if "nn_sliced" in sums.arrays:
        nn, rr = sums["nn_sliced"][sight], sums["rr_sliced"][sight]
        xi[..., : rr.shape[-1]], pairs[:, : rr.shape[-1]] = _xi(nn, rr), rr[0]
    return xi, pairs


def corrected(recipe: Recipe, sums: Counts, whole: Counts, table: str) -> Finished:
    """`sums` are those of the `whole` survey, or of some of its regions. Warnings name the `table`."""
    assert sums.labels
    assert recipe.mesh
    labels, layers, sight = sums.labels, of_triplets(recipe).shells, _clearest_sight(whole)
    member, within = membership(np.array(sums.binning.shells), layers), membership(layers, np.vstack(slices_of(recipe)))
    met = sums["rr_met"] != 0  # the mesh's tails reach where no pair is, and there the counts must be zero
    nn, rr, (l1, l2, _) = sums["nn_ell"][sight], sums["rr_ell"][sight] * met, labels.ells.T
    b_kl = np.concatenate([sums["lack"][:1], np.split(sums["lack"][1:], len(sums["nn_ell"]))[sight]])
    orders = np.arange(0, 2 * len(b_kl), 2)

    def both_ways(sides: np.ndarray) -> np.ndarray:
        return sides[0] + labels.flipped(sides[-1])

    # Where l2 = 0, B has a part (mean of P_L W_l1)(a) (sum of w d_00)(b). The pairs that were counted from both ends
    # give that sum far better than the probes do, though only for the whole survey. So their figure replaces it.
    d_00 = whole["rr_lack"] * _over(sums["rr_ell"][0, 0], whole["rr_ell"][0, 0])
    factors = (2 * np.arange(len(rr)) + 1)[:, None, None]
    mean_w = np.array([factors * with_legendre(_over(rr, factors * sums["weight"]), int(order)) for order in orders])
    mean_w[1:] *= bool(recipe.mesh.slices or recipe.sight)  # as format 2 had it
    sharper = np.zeros((len(orders), *sums["lack_squares"].shape))
    sharper[:, :, l2 == 0] = np.einsum("oksa,sb->oskab", mean_w[:, l1[l2 == 0]], (d_00 - sums["rr_probed"])[::-1])

    xi_s, pairs = _in_pieces(sums, sight, _xi(nn, rr) @ within, len(orders))
    xi_a, xi_squared = (_over(each * pairs @ within.T, pairs @ within.T) for each in (xi_s, xi_s**2))  # layers' means
    one_way = within @ np.einsum("ost,osktb->sktb", xi_s, b_kl) + np.einsum("osa,oskab->skab", xi_a, sharper)
    bias = _summed(member, both_ways(one_way))
    mean_square = np.einsum("osa,o->sa", xi_squared, 1 / (2 * orders + 1))  # over directions too
    variance = _variance(labels, member, np.einsum("sa,k,skab->skab", mean_square, l2 > 0, sums["lack_squares"]))

    rr[0] += d_00 * met
    nn, rr = (each[: sums.ell_max + 1] @ member.T for each in (nn, rr))
    rrr = _summed(member, (sums["rrr"] + both_ways(sharper[0])) * np.outer(met[0], met[-1]))
    counts = sums | {
        "nnn": _summed(member, sums["nnn"]) - bias,
        "rrr": without_rounding(rrr, _summed(member, whole["rrr"][:1])) if sums.is_sample else rrr,
        **{"nn_ell": nn, "nn": nn[0, 0], "nn_13": nn[0, -1], "rr_ell": rr, "rr": rr[0, 0], "rr_13": rr[0, -1]},
        "nnn_variance": variance,
        "primary_noise": _over(*sums["weights_squared"][::-1]),
    }
    if "rnn" in sums.arrays:  # no galaxies cluster around a random primary, so this bias is not in it
        counts |= {"rnn": _summed(member, sums["rnn"])}
    if sums.pair_edges is not None:
        counts |= {"pair_rr": sums["pair_rr"] * (sums["pair_met"] != 0)}
    if sums.is_sample:
        return Finished(counts)
    return Finished(counts, {"MESH_BIAS": bias}, _too_large(counts, bias, member, table) + _too_coarse(sums, member))


def _too_large(counts: Counts, bias: np.ndarray, member: np.ndarray, table: str) -> list[str]:
    """The whole variance of NNN is larger than that from the galaxies' shot noise as primaries, which is

        (sum of w^2) h^2 [C_l1(a) C_l2(b) + C_l(a and b)^2],    where C_l is the mean of sum_m a_lm^2

    The second term is there only for one tracer, and l1 = l2.
    """
    assert counts.labels
    labels, (l1, l2, _), (a, b) = counts.labels, counts.labels.ells.T, counts.binning.shell_pairs().T
    c = np.maximum(_over(counts["power"], counts["weight"]), 0)
    twice = ((l1 == l2) * (c.shape[1] == 1))[:, None] * (c[l1, 0] @ (member[a] * member[b]).T) ** 2
    least = (c[l1, 0] @ member.T)[:, a] * (c[l2, -1] @ member.T)[:, b] + twice
    error = np.sqrt(counts["weights_squared"][0] * labels.norms[:, None] * least)
    noise = np.sqrt(counts["nnn_variance"][:, a, b])
    doubted = ((abs(bias[:, a, b]) - 3 * noise > _TRUSTED * error) | (noise > error)) & (counts["rrr"][0, a, b] != 0)
    if not doubted.any():
        return []
    shortest = np.array(counts.binning.shells)[[a, b], 1].min(axis=0)[doubted.any(axis=0)].max()
    return [
        f"The mesh's bias (column MESH_BIAS) or its noise exceeds the statistical error in {doubted.sum()} of "
        f"{doubted.size} bins of {table}, each with a side under {shortest:g} Mpc/h. It was subtracted, but what is "
        "left may matter. Leave those sides out, try half the window.cell, or use window: splits."
    ]


def _too_coarse(sums: Counts, member: np.ndarray) -> list[str]:
    """What the mesh misses of the window acts like more shot noise."""
    missed, power = (sums[name].sum(axis=0) @ member.T for name in ("unresolved", "power"))
    share = np.divide(missed, power, out=np.zeros(power.shape), where=power > 0).max()
    if share <= _MOST_UNRESOLVED:
        return []
    return [
        f"The footprint has detail that is finer than the mesh, which adds up to {2 * share:.0%} to the variance of "
        "ZETA. A Gaussian covariance lacks that. Use a smaller window.cell, or window: splits."
    ]
