"""The arrays that stand beside a statistic's triplets, and the fine histogram of pairs. `Counts` describes them."""

import numpy as np

from ...estimators.counts import Arrays
from ..protocol import ArraySpec, Pause, Points, Surroundings
from ..recipe import Recipe


def triplet_arrays(recipe: Recipe, shape: tuple[int, ...]) -> dict[str, ArraySpec]:
    """`nnn` and `rrr` of this shape, and the pairs. Without randoms, `nnn` is the raw DDD."""
    triplets, pairs = ArraySpec(shape, 3), ArraySpec((len(recipe.binning.shells),), 2)
    specs = {"nnn": triplets, "nn": pairs}
    if recipe.has_randoms:
        specs |= {"rr": pairs} if recipe.reuses_rrr else {"rrr": triplets, "rr": pairs}
    if recipe.has_pairs:
        specs["pair_nn"] = fine = ArraySpec((len(recipe.pair_edges()) - 1,), 2)
        alone = {"pair_moments": ArraySpec((2, *fine.shape), 2), "coincident": ArraySpec((), 2)}
        specs |= {"pair_rr": fine} if recipe.has_randoms else alone
    return specs


def shell_shares(recipe: Recipe) -> np.ndarray:
    """Each disjoint shell's share of the ball that holds them all."""
    shells, _ = recipe.binning.disjoint_shells()
    return (shells[:, 1] ** 3 - shells[:, 0] ** 3) / recipe.binning.r_max**3


def pair_nanoseconds(recipe: Recipe, around: Surroundings) -> np.ndarray | float:
    far = around.far
    return around.over_passes(200 + 3.0 * far.data, 200 + 3.0 * far.split) if recipe.has_pairs else 0.0


def pair_counts(
    recipe: Recipe, nn: np.ndarray, rr: np.ndarray, samples: Points, primaries: Points, pause: Pause
) -> Arrays:
    """The pairs of each shell, from those of the disjoint ones. Counts the fine histogram, if it is wanted."""
    _, member = recipe.binning.disjoint_shells()
    counts = {"nn": (member * nn).sum(axis=1), "rr": (member * rr).sum(axis=1)}
    if recipe.has_pairs:
        from ...kernels.pairs import count_pairs

        pairs = count_pairs(samples, primaries, recipe.pair_edges(), pause=pause)
        counts |= {"pair_nn": pairs.nn, "pair_rr": pairs.rr, "pair_moments": pairs.moments}
        counts["coincident"] = np.array(pairs.coincident)
    return counts
