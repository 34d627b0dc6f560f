"""A task's multipoles, and their cost.

`nnn` and `rrr` are [ell, shell, shell]: symmetric in the shells, with (2 ell + 1) in and the self terms out.
"""

import numpy as np

from ...estimators.counts import Arrays
from ...estimators.legendre import shell_volumes
from ..common.counting import pair_counts, pair_nanoseconds, shell_shares, triplet_arrays
from ..protocol import ArraySpec, Pause, Points, Surroundings
from ..recipe import Recipe


def arrays(recipe: Recipe) -> dict[str, ArraySpec]:
    shells = len(recipe.binning.shells)
    return triplet_arrays(recipe, (recipe.ell_max + 1, shells, shells))


def pass_nanoseconds(ell_max: int, mixed: bool, shares: np.ndarray, within: np.ndarray) -> np.ndarray:
    """One sample around each primary, which has so many points `within` a ball. The shells hold `shares` of it."""
    shells, harmonics, neighbours = len(shares), (ell_max + 1) ** 2, within * shares.sum()
    per_pair = 2.9 + 0.03 * harmonics if mixed else 3.6 + 0.066 * harmonics
    filled = -np.expm1(-neighbours[:, None] * shares[:: -(-shells // 8)] / shares.sum()).mean(axis=1)
    overhead = 300 + shells * (25 + 0.4 * harmonics + filled * (30 + 0.9 * harmonics))
    return overhead + 0.025 * harmonics * shells**2 + per_pair * neighbours


def nanoseconds(recipe: Recipe, around: Surroundings) -> np.ndarray:
    data, split = (
        pass_nanoseconds(recipe.ell_max, recipe.precision == "mixed", shell_shares(recipe), within)
        for within in (around.near.data, around.near.split)
    )
    return around.over_passes(data, split) + pair_nanoseconds(recipe, around)


def paper_hours(recipe: Recipe) -> tuple[float, int]:
    binning = recipe.binning
    hours = 3e-6 * shell_volumes(np.array(binning.shells)).sum() if binning.single else 50 * (binning.r_max / 150) ** 3
    return (recipe.ell_max / 10) ** 1.5 * float(hours), 2


def count(recipe: Recipe, samples: Points, primaries: Points, pause: Pause) -> Arrays:
    from ...kernels.shd import count_multipoles

    shells, member = recipe.binning.disjoint_shells()
    sums = count_multipoles(samples, primaries, shells, recipe.ell_max, mixed=recipe.precision == "mixed", pause=pause)
    nnn, rrr = sums.nnn, sums.rrr
    if recipe.binning.single:
        nnn, rrr = (np.einsum("as,bt,lst->lab", member, member, each) for each in (nnn, rrr))
    return {"nnn": nnn, "rrr": rrr} | pair_counts(recipe, sums.nn, sums.rr, samples, primaries, pause)


def settle(recipe: Recipe, summed: Arrays) -> Arrays:
    return summed | {name: summed[name][: recipe.ell_max + 1] for name in ("nnn", "rrr") if name in summed}
