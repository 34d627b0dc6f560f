"""A task's direct counts, and their cost.

`nnn` and `rrr` are [shell, shell, third bin]. In a single configuration only [0, 1, :] is counted.
"""

import numpy as np

from ...estimators.counts import Arrays
from ...estimators.legendre import shell_volumes
from ..common.counting import pair_nanoseconds, shell_pairs, shell_shares, third_side_pairs, triplet_arrays
from ..common.labelled import ROUNDING
from ..protocol import ArraySpec, Pause, Surroundings, Vertices
from ..recipe import Recipe


def arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    shells = len(recipe.binning.shells)
    specs = triplet_arrays(recipe, (shells, shells, len(recipe.binning.third_edges) - 1))
    return specs | {
        f"{name}_{side}": specs[name] for side in _further_histograms(recipe) for name in ("pair_nn", "pair_moments")
    }


def _further_histograms(recipe: Recipe) -> list[str]:
    """In a box without randoms, side bins need the fine histogram of every side."""
    crossed = recipe.binning.vertices and recipe.binning.parametrisation == "side"
    return ["12", "13"] if crossed and not recipe.has_randoms else []


def _each_triangle_once(recipe: Recipe) -> bool:
    """Regions and tracers need each triplet with its own primary, so they count a triangle from every vertex."""
    return not recipe.binning.single and recipe.regions == 1 and not recipe.binning.vertices


def nanoseconds(recipe: Recipe, around: Surroundings) -> np.ndarray:
    shares, (_, member) = shell_shares(recipe), recipe.binning.disjoint_shells()
    inner, outer = member[[0, -1]] @ shares / shares.sum()
    tried = min(2 * inner * outer, 1.0) if recipe.binning.single else 1.0
    part = 0.5 if _each_triangle_once(recipe) else 1.0
    data, split = around.near.data * shares.sum() * part, around.near.split * shares.sum() * part
    is_data, splits, lots = around.is_data, around.splits, around.lots
    couples = np.where(is_data, lots * data**2 / 2 + splits * split * (data + split / 2), (data + split) ** 2 / 2)
    listed = np.where(is_data, lots * data + splits * (data + split), data + split)
    if around.other:
        more = (around.other.data + around.other.split) * shares.sum()
        passes = np.where(is_data, max(splits, 1), 1)
        couples, listed = passes * (data + split) * more, passes * (data + split + more)
        tried = inner * outer if recipe.binning.single else 1.0
    own = 2.4 * tried * couples + 30 * listed + (400 + 60 * len(shares)) * np.where(is_data, splits + 1, 1)
    return own + pair_nanoseconds(recipe, around)


def paper_hours(recipe: Recipe) -> tuple[float, int]:
    binning = recipe.binning
    if binning.single:
        return 2e-10 * float(shell_volumes(np.array(binning.shells)).prod()), 3
    return 4e4 * (binning.r_max / 150) ** 6, 3


def count(recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
    from ...kernels.direct import count_triplets
    from ...kernels.pairs import count_pairs

    binning, (shells, member), primaries = recipe.binning, recipe.binning.disjoint_shells(), vertices.first.primaries
    wanted = np.outer(*member) > 0 if binning.single else np.ones((len(shells),) * 2, bool)
    if binning.ordered:
        counts = _crossed(recipe, vertices, wanted, pause)
    else:
        sums = count_triplets(
            vertices.second.samples, primaries, shells, wanted | wanted.T, np.array(binning.third_edges),
            binning.parametrisation, once=_each_triangle_once(recipe), random_triplets=not recipe.reuses_rrr,
            pause=pause,
        )  # fmt: skip
        counts = {"nnn": sums.nnn, "rrr": sums.rrr} | shell_pairs(recipe, [sums.nn], [sums.rr])
    for name in ("nnn", "rrr") if binning.single else ():
        disjoint, counts[name] = counts[name], np.zeros((2, 2, len(binning.third_edges) - 1))
        counts[name][0, 1] = np.einsum("s,t,stc->c", *member, disjoint)
    for side, tracer in zip(_further_histograms(recipe), (vertices.second, vertices.third), strict=False):
        pairs = count_pairs(tracer.samples, primaries, recipe.pair_edges(), once=False, pause=pause)
        counts |= {f"pair_nn_{side}": pairs.nn, f"pair_moments_{side}": pairs.moments}
    return counts | third_side_pairs(recipe, vertices, pause)


def _crossed(recipe: Recipe, vertices: Vertices, wanted: np.ndarray, pause: Pause) -> Arrays:
    """With two tracers in the shells. The triplets are still in the disjoint shells."""
    from ...kernels.direct import count_crossed_triplets
    from ...kernels.shell_pairs import count_shell_pairs

    binning, shells, primaries = recipe.binning, recipe.binning.disjoint_shells()[0], vertices.first.primaries
    second, third, edges = vertices.second.samples, vertices.third.samples, np.array(binning.third_edges)
    nnn, rrr = count_crossed_triplets(
        second, third, primaries, shells, wanted, edges, binning.parametrisation, pause=pause
    )
    by_cosine = binning.parametrisation == "costheta"
    if edges[-1] >= 1 if by_cosine else binning.parametrisation == "theta" and edges[0] <= 0:  # a bin has self terms
        (every,), (random,) = count_shell_pairs(vertices.shared, primaries, shells, pause=pause)
        own = np.arange(len(shells)), np.arange(len(shells)), -1 if by_cosine else 0
        nnn[own] -= every * wanted.diagonal()
        rrr[own] = np.where(abs(rrr[own] + random) > ROUNDING * abs(random), rrr[own] + random, 0) * wanted.diagonal()
    nn, rr = zip(*(count_shell_pairs(each, primaries, shells, pause=pause) for each in (second, third)), strict=True)
    return {"nnn": nnn, "rrr": rrr} | shell_pairs(recipe, nn, rr)


def settle(recipe: Recipe, summed: Arrays) -> Arrays:
    """Where RRR is reused, the kernel left the triplets of randoms alone out of NNN."""
    return summed | {"nnn": summed["nnn"] - summed["rrr"]} if recipe.reuses_rrr else summed
