"""A task's direct counts, and their cost.

`nnn` and `rrr` are [shell, shell, third bin]. In a single configuration only [0, 1, :] is counted.
"""

import numpy as np

from ...estimators.counts import Arrays
from ...estimators.legendre import shell_volumes
from ..common.counting import pair_counts, pair_nanoseconds, shell_shares, triplet_arrays
from ..protocol import ArraySpec, Pause, Points, Surroundings
from ..recipe import Recipe


def arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    shells = len(recipe.binning.shells)
    return triplet_arrays(recipe, (shells, shells, len(recipe.binning.third_edges) - 1))


def _each_triangle_once(recipe: Recipe) -> bool:
    """Regions need each triplet with its own primary, so they count a triangle from every vertex."""
    return not recipe.binning.single and recipe.regions == 1


def nanoseconds(recipe: Recipe, around: Surroundings) -> np.ndarray:
    shares, (_, member) = shell_shares(recipe), recipe.binning.disjoint_shells()
    inner, outer = member[[0, -1]] @ shares / shares.sum()
    tried = min(2 * inner * outer, 1.0) if recipe.binning.single else 1.0
    part = 0.5 if _each_triangle_once(recipe) else 1.0
    data, split = around.near.data * shares.sum() * part, around.near.split * shares.sum() * part
    is_data, splits, lots = around.is_data, around.splits, around.lots
    couples = np.where(is_data, lots * data**2 / 2 + splits * split * (data + split / 2), (data + split) ** 2 / 2)
    listed = np.where(is_data, lots * data + splits * (data + split), data + split)
    own = 2.4 * tried * couples + 30 * listed + (400 + 60 * len(shares)) * np.where(is_data, splits + 1, 1)
    return own + pair_nanoseconds(recipe, around)


def paper_hours(recipe: Recipe) -> tuple[float, int]:
    binning = recipe.binning
    if binning.single:
        return 2e-10 * float(shell_volumes(np.array(binning.shells)).prod()), 3
    return 4e4 * (binning.r_max / 150) ** 6, 3


def count(recipe: Recipe, samples: Points, primaries: Points, pause: Pause) -> Arrays:
    from ...kernels.direct import count_triplets

    binning, (shells, member) = recipe.binning, recipe.binning.disjoint_shells()
    wanted = np.outer(*member) > 0 if binning.single else np.ones((len(shells),) * 2, bool)
    sums = count_triplets(
        samples, primaries, shells, wanted | wanted.T, np.array(binning.third_edges), binning.parametrisation,
        once=_each_triangle_once(recipe), random_triplets=not recipe.reuses_rrr, pause=pause,
    )  # fmt: skip
    nnn, rrr = sums.nnn, sums.rrr
    if binning.single:
        nnn, rrr = np.zeros((2, 2, 2, nnn.shape[2]))
        nnn[0, 1], rrr[0, 1] = (np.einsum("s,t,stc->c", *member, each) for each in (sums.nnn, sums.rrr))
    return {"nnn": nnn, "rrr": rrr} | pair_counts(recipe, sums.nn, sums.rr, samples, primaries, pause)


def settle(recipe: Recipe, summed: Arrays) -> Arrays:
    """Where RRR is reused, the kernel left the triplets of randoms alone out of NNN."""
    return summed | {"nnn": summed["nnn"] - summed["rrr"]} if recipe.reuses_rrr else summed
